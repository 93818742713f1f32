"""Refining a model until its powers settle.

Each step raises the degree by one, which serves the waves, and adds a layer of smaller cells at the
corners where the field is singular, which no degree serves well. Together they converge
exponentially, on any mesh, and leave the leads' cells as they are.
"""

from __future__ import annotations

import gc
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fenics_agf.errors import CoarseMeshWarning, Error, InputError, explained, warn
from fenics_agf.geometry.model import Model
from fenics_agf.physics.forms import MAX_DEGREE
from fenics_agf.refinement import Refinement
from fenics_agf.results import settling
from fenics_agf.results.channels import Incoming, family, is_among, match
from fenics_agf.results.sweep import Sweep
from fenics_agf.sweep.sweep import check_frequencies
from fenics_agf.system import OpenSystem

# The estimate must be this much below the accuracy. It has been seen to be too small by 2.
MARGIN = 2.5
# The same if a corner cannot be cut, since the slowest convergence is then assumed already.
_UNCUT_MARGIN = 1.25
# The share of the accuracy that a reduced sweep may use up.
SWEEP_SHARE = 0.01
_UNCUT = (
    " A corner of a wall or of a material touches a lead or an open or periodic wall, where the "
    "cells cannot be made smaller. If you can, mesh a short piece of guide between them."
)


class Step(NamedTuple):
    """One solution on the way to an accuracy.

    Attributes:
        degree: Of its elements.
        cells: How many its mesh has.
        unknowns: How many its system has.
        change: The largest change of any power since the step before. NaN for the first.
        error: The estimated error of its powers. NaN for the first.
    """

    degree: int
    cells: int
    unknowns: int
    change: float
    error: float


@dataclass(frozen=True, eq=False, repr=False)
class Converged:
    """What `converge` found.

    Attributes:
        sweep: The finest S-matrices. Their `mesh_error` is the estimate at each frequency.
        model: The finest mesh.
        system: The system on it, for fields and all else.
        steps: Every solution, from the first.
        shortfall: Why the accuracy was not reached, or None if it was.
    """

    sweep: Sweep
    model: Model
    system: OpenSystem
    steps: tuple[Step, ...]
    shortfall: str | None = None

    @property
    def error(self) -> float:
        """The largest estimated error of any power. NaN if not one refinement could be solved."""
        return self.steps[-1].error

    def __repr__(self) -> str:
        return f"Converged({self.sweep!r}, error={self.error:.1e}, degree={self.steps[-1].degree})"


def converge(
    model: Model,
    build: Callable[[Model, int], OpenSystem],
    omegas: ArrayLike,
    accuracy: float = 1e-3,
    *,
    degree: int = 2,
    incoming: Incoming = None,
    families: Sequence[str] = (),
    walls: Sequence[str | int] = (),
) -> Converged:
    """Sweep on ever finer meshes, until the powers have settled to within `accuracy`. Collective.

    If memory or the highest degree comes first, it warns and returns the best result so far.

    Args:
        model: The mesh to start from: a built-in shape, or one from `read_mesh`.
        build: Called as `build(model, degree)`, it makes the system on a mesh.
        omegas: The frequencies, in rad/s.
        accuracy: As a share of the incoming power.
        degree: The degree to start from.
        incoming: As for `OpenSystem.sweep`. Only these columns of S have to settle.
        families: Only these modes have to, such as ["L", "T"], and `mesh_error` is only theirs.
        walls: The groups that are clamped, soft or lined. The mesh is graded where they end too.
    """
    check_accuracy(accuracy, degree)
    omegas, tol = check_frequencies(omegas), min(1e-6, SWEEP_SHARE * accuracy)
    if not len(omegas):
        raise InputError("omegas is empty. Give the frequencies at which the powers are to settle.")

    def solve(_model: Model, _degree: int, system: OpenSystem) -> Sweep:
        return system.sweep(omegas, tol, incoming=incoming)

    found = refine(model, build, solve, accuracy, degree, walls, families)
    if found.shortfall:
        warn(found.shortfall)
    return found


def check_accuracy(accuracy: float, degree: int) -> None:
    """Refuse what cannot be refined."""
    if isinstance(accuracy, bool) or not (isinstance(accuracy, Real) and 0 < accuracy < 1):
        raise InputError(f"accuracy is a share of the power, such as 1e-3, not {accuracy!r}.")
    if not (isinstance(degree, Integral) and 0 < degree < MAX_DEGREE):
        raise InputError(
            f"accuracy raises the degree, up to {MAX_DEGREE}. Start from a whole number below "
            f"that, such as 2, and not from {degree!r}."
        )


def refine(
    model: Model,
    build: Callable[[Model, int], Any],
    solve: Callable[[Model, int, Any], Sweep],
    accuracy: float,
    degree: int,
    walls: Sequence[str | int],
    families: Sequence[str],
    report: Callable[[Sweep, Sequence[Step]], object] = lambda *_: None,
) -> Converged:
    """As `converge`, where `solve` sweeps a system and `report` is told of each step."""
    steps: list[Step] = []
    history: list[np.ndarray] = []

    def step(mesh: Model, system: Any, before: Sweep | None) -> Sweep:
        with warnings.catch_warnings(action="ignore", category=CoarseMeshWarning):
            sweep = solve(mesh, degree + len(steps), system)
        change = error = np.nan
        if before is not None:
            history.append(settling.changes(before, sweep, _spelt(families, sweep)))
            least = is_uncut * settling.uncut_ratio(degree + len(steps))
            errors = settling.remaining(history, least)
            sweep = replace(sweep, mesh_error=errors)
            change, error = map(settling.largest, (history[-1], errors))
        steps.append(Step(degree + len(steps), *_sizes(system), change, error))
        return sweep

    mesh, system = model, build(model, degree)
    if getattr(system, "function_space", None) is None:
        raise InputError(f"build must return an agf.OpenSystem, not {system!r}.")
    refinement = Refinement(model, system._core, walls)
    is_uncut = refinement.misses_a_corner
    margin = _UNCUT_MARGIN if is_uncut else MARGIN
    refinement.check_shape(accuracy)
    element, obstacle = system.function_space.ufl_element(), None
    sweep = step(mesh, system, None)
    report(sweep, steps)
    while not _is_settled(steps, accuracy, margin, system, sweep):
        if steps[-1].degree == MAX_DEGREE:
            obstacle = f"The degree is at its limit, {MAX_DEGREE}. Start from smaller cells."
            break
        system = None  # Its factors make room for the next one's.
        gc.collect()
        try:
            finer = refinement.graded(len(steps))
            system = build(finer, degree + len(steps))
            sweep, mesh = step(finer, system, sweep), finer
        except (Error, MemoryError) as error:
            obstacle, system = f"The next step failed. {explained(error)}", None
            break
        if system.function_space.ufl_element() == element:
            raise InputError("build must use the degree that it is given.")
        report(sweep, steps)
    system = system or build(mesh, steps[-1].degree)
    if obstacle:
        system.check_mesh(sweep.omega.max())
        obstacle += _UNCUT * is_uncut
    return Converged(sweep, mesh, system, tuple(steps), _shortfall(accuracy, steps[-1], obstacle))


def _spelt(families: Sequence[str], sweep: Sweep) -> list[str]:
    """Families as the modes spell them. If none comes in, all modes have to settle."""
    modes = [channel.mode for channel in sweep.channels]
    typed = [families] if isinstance(families, str) else families
    names = [name for own in typed if (name := match(own, [*map(family, modes), *modes]))]
    return names if any(is_among(channel.mode, names) for channel in sweep.incoming) else []


def _is_settled(
    steps: Sequence[Step], accuracy: float, margin: float, system: OpenSystem, sweep: Sweep
) -> bool:
    # Until two changes show how fast they shrink, only a change itself bounds the error.
    bound = max(margin * steps[-1].error, steps[-1].change * (len(steps) == 2))
    if not bound <= accuracy:
        return False
    # Two meshes that are far too coarse may agree, as when neither carries a wave at all.
    try:
        with warnings.catch_warnings(action="error", category=CoarseMeshWarning):
            system.check_mesh(sweep.omega.max())
    except CoarseMeshWarning:
        return False
    return True


def _shortfall(accuracy: float, best: Step, obstacle: str | None) -> str | None:
    known = "not known" if np.isnan(best.error) else f"about {best.error:.1e}"
    verdict = "confirmed" if best.error <= accuracy else "reached"
    return obstacle and (
        f"The accuracy of {accuracy:g} was not {verdict}. The best result is kept: at degree "
        f"{best.degree}, with {best.unknowns:,} unknowns, its error is {known}. {obstacle} Or ask "
        "for less accuracy, or for fewer modes, with incoming or families."
    )


def _sizes(system: OpenSystem) -> tuple[int, int]:
    """The numbers of cells and of unknowns."""
    space = system.function_space
    cells = space.mesh.topology.index_map(space.mesh.topology.dim).size_global
    return cells, space.dofmap.index_map.size_global * space.dofmap.index_map_bs
