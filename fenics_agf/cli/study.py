"""`fenics-agf run` on a case with a [study]: one table of all its runs, and their plots."""

import hashlib
import time
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from fenics_agf import io
from fenics_agf.case import study
from fenics_agf.case.case import Case
from fenics_agf.case.combinations import Plan
from fenics_agf.cli import console, names, pictures, summary
from fenics_agf.cli.job import Task
from fenics_agf.cli.watcher import OnConsole
from fenics_agf.errors import InputError
from fenics_agf.parallel import on_root
from fenics_agf.results.settling import largest
from fenics_agf.results.study import Study

_TABLE = "study.csv"


def execute(path: Path, text: str, case: Case, plan: Plan, out: Path) -> None:
    """Solve every run of the case at `path` into the folder `out`."""
    start, world = time.monotonic(), MPI.COMM_WORLD
    runs, ranks = console.counted(len(plan.runs), "run"), console.counted(world.size, "rank")
    console.say(f"{path}: a study of {', '.join(plan.keys)} in {runs}, on {ranks}")
    with console.progress("Checking"):
        fingerprints = study.check(plan, path.parent, world)
    source = repr([case.geometry, sorted(set(fingerprints))])
    task = Task(case, text, case.leads, hashlib.sha256(source.encode()).hexdigest(), world)
    settings = case.model_dump(include={"output"})
    with task.output(out, "run", settings, [_TABLE, "planes.csv", *pictures.STUDY_FILES]):
        found, fault = study.solve(plan, fingerprints, path.parent, out, world, OnConsole())
        found = case.output.referred_study(found)
        modes = (channel.mode for sweep in found.sweeps for channel in sweep.channels)
        families = names.families(case.output.families, modes)
        on_root(world, lambda: _export(case, found, families, out))
    console.say(f"{len(found):,} of {runs} solved, in {time.monotonic() - start:.0f} s")
    _summarise(found)
    console.say(f"Results are in {out}, with the S-matrices in {out / _TABLE}")
    if fault:
        raise InputError(fault)


def _export(case: Case, found: Study, families: tuple[str, ...], out: Path) -> None:
    chosen = tuple(sweep.select(*families) for sweep in found.sweeps) if families else found.sweeps
    io.write_csv(out / _TABLE, replace(found, sweeps=chosen))
    io.write_planes(out / "planes.csv", found)
    if case.output.plots:
        pictures.of_study(case, found, families, out)


def _summarise(found: Study) -> None:
    each = list(zip(found.sweeps, found.values, strict=True))
    if known := [(largest(s.mesh_error), v) for s, v in each if s.mesh_error is not None]:
        error, values = max(known, key=lambda pair: pair[0])
        run = ", ".join(f"{key} = {value}" for key, value in zip(found.keys, values, strict=True))
        console.say(f"  estimated error of the mesh: {error:.1e} in power at most, with {run}")
    else:
        console.say(f"  {summary.NOT_ESTIMATED}")
    if error := max(largest(sweep.error) for sweep in found.sweeps):
        console.say(f"  estimated error of the reduced sweeps: {error:.1e}")
    summary.of_powers(found.sweeps)
