"""What the commands say and write of the error of the mesh."""

from pathlib import Path
from typing import Any

import numpy as np

from fenics_agf.accuracy.ladder import Settled, Step
from fenics_agf.cli import console
from fenics_agf.errors import InputError
from fenics_agf.io.tables import write_table


def steps_file(subject: str = "") -> str:
    """The name of the table of steps: that of the S-matrix, or of something else."""
    return f"accuracy{'-' * bool(subject)}{subject}.csv"


def write_steps(path: Path, found: Settled[Any]) -> None:
    """A row for each mesh that was solved, if the error was estimated."""
    if found.steps:
        write_table(path, list(Step._fields), found.steps)


def say_step(things: str, found: Settled[Any]) -> None:
    """Print the latest step, and by how much some things have changed in it."""
    step = found.steps[-1]
    change = f": {things} change by {step.change:.1e}" * (len(found.steps) > 1)
    console.say(f"Degree {step.degree}, {step.cells:,} cells, {step.unknowns:,} unknowns{change}")
    if found.rung.degree < step.degree:
        console.say(f"That gives the error of degree {found.rung.degree}, which is kept.")


def described(found: Settled[Any] | None, measure: str) -> str:
    """The error, for a summary."""
    if found is None or np.isnan(found.error):
        return "error of the mesh: not estimated"
    return f"estimated error of the mesh: {found.error:.1e} {measure}"


def require(*found: Settled[Any] | None) -> None:
    """End a command that has written its best results, if they miss the accuracy it was asked."""
    for settled in found:
        if settled is not None and settled.shortfall:
            raise InputError(settled.shortfall)
