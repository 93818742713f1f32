"""Solving a study. Groups of ranks share out its runs, and each finished one is kept."""

from __future__ import annotations

import gc
import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

from fenics_agf.case import build, solving
from fenics_agf.case.case import Case
from fenics_agf.case.combinations import Plan, Run
from fenics_agf.case.incoming import resolved
from fenics_agf.case.setup import Setup, split, system_of
from fenics_agf.errors import Error, InputError, ModelWarning, concerning, explained, warn
from fenics_agf.io.atomic import WriteError, atomic
from fenics_agf.io.store import SWEEP_FILE, save
from fenics_agf.io.units import angular
from fenics_agf.parallel import gathered, in_step, on_root, together
from fenics_agf.results.study import Study
from fenics_agf.results.sweep import Sweep

_WARNINGS = "warnings.json"
# More different warnings than this are only counted.
_MAX_WARNINGS = 10


@dataclass
class _Outcome:
    """What became of a run. One that misses an accuracy it asks for has a sweep and a fault."""

    sweep: Sweep | None = None
    fault: str | None = None
    warnings: list[str] = field(default_factory=list)


def check(plan: Plan, folder: Path, world: MPI.Intracomm) -> list[str]:
    """Refuse an impossible combination before any is solved. Returns each mesh file's fingerprint.

    The values of all are checked, and one of each kind is built whole.
    """
    with together(world):
        for run in plan.runs[world.rank :: world.size]:
            with _about(run):
                _check_values(run.case, folder)
    kinds = [_kind(run) for run in plan.runs]
    fingerprints: dict[str, str] = {}
    for kind, run in zip(kinds, plan.runs, strict=True):
        if kind not in fingerprints:
            with in_step(world, world), _about(run), _recording([]):
                setup, omegas = _set_up(run.case, folder, world)
                resolved(setup, omegas)
                fingerprints[kind] = setup.model.fingerprint if run.case.mesh else ""
    return [fingerprints[kind] for kind in kinds]


def solve(
    plan: Plan,
    fingerprints: Sequence[str],
    folder: Path,
    out: Path | None,
    world: MPI.Intracomm,
    watcher: solving.Watcher,
) -> tuple[Study, str | None]:
    """The runs that could be solved, and what went wrong with any others.

    Args:
        plan: The study.
        fingerprints: What `check` returned.
        folder: That of the case file.
        out: Where runs are kept, or None.
        world: All ranks.
        watcher: Is told of each run.
    """
    from fenics_agf.leads.memory import LeadMemory  # It needs FEniCSx.

    each = zip(plan.runs, fingerprints, strict=True)
    homes = [solving.folder_of(run.case, own, out or Path()) for run, own in each]
    distinct = dict(zip(homes, plan.runs, strict=True))

    def kept() -> dict[Path, _Outcome]:
        found = {home: _kept(home, run) for home, run in distinct.items() if out}
        return {home: outcome for home, outcome in found.items() if outcome is not None}

    outcomes = on_root(world, kept)
    if outcomes:
        watcher.resumed(len(outcomes), len(distinct), things="runs")
    if waiting := [home for home in distinct if home not in outcomes]:
        solver = plan.runs[0].case.solver
        groups = solver.groups if "groups" in solver.model_fields_set else world.size
        groups = min(groups, world.size, len(waiting))
        comm, group = split(world, groups)
        omegas = np.unique(np.concatenate([_omegas(distinct[home].case) for home in waiting]))
        mine: dict[Path, _Outcome] = {}
        label = "Solving the study" + f" in {groups} groups" * (groups > 1)
        with (
            in_step(comm, world),
            _quick_collections(),
            LeadMemory(omegas).active(),
            watcher.progress(label) as show,
        ):
            show(len(outcomes), len(distinct))
            for home in waiting[group::groups]:
                mine[home] = _run(distinct[home].case, folder, out, out and home, comm)
                gc.collect()  # Each mesh holds communicators, of which MPI has only so many.
                show(min(len(outcomes) + groups * len(mine), len(distinct)), len(distinct))
        leaders = [rank for rank, own in enumerate(world.allgather(comm.rank)) if own == 0]
        for share in gathered(world, mine, leaders):
            outcomes |= share
    return _collected(plan, [outcomes[home] for home in homes])


def _about(run: Run) -> AbstractContextManager[None]:
    return concerning(f"study: with {run.label}")


def _omegas(case: Case) -> np.ndarray:
    return angular(case.require("frequencies").hertz)


def _check_values(case: Case, folder: Path) -> None:
    from fenics_agf.geometry.mesh.distribute import NoRanksError

    omegas = _omegas(case)
    with _recording([]):
        build.walls(case)
        for name, medium in build.media(case).items():
            with concerning(f"materials.{name}"):
                for ply in dict.fromkeys(getattr(medium, "plies", [medium])):
                    ply.check(omegas)
        if case.geometry is not None:
            with suppress(NoRanksError):
                build.model(case, folder, MPI.COMM_NULL)  # type: ignore[arg-type]


def _kind(run: Run) -> str:
    """What runs share if they differ only in the sizes of numbers. Zero may remove a flaw."""
    case = run.case
    words = [own if isinstance(own, str) and own[:1] != "[" else bool(own) for own in run.values]
    names = {"leads", "incoming", "orders", "mesh"}
    return json.dumps([words, case.model_dump(include=names), case.solver.degree])


def _set_up(case: Case, folder: Path, comm: MPI.Intracomm) -> tuple[Setup, np.ndarray]:
    omegas, model = _omegas(case), build.model(case, folder, comm)
    return Setup(case, model, comm, system_of(case, model, omegas.max())), omegas


def _run(
    case: Case, folder: Path, out: Path | None, home: Path | None, comm: MPI.Intracomm
) -> _Outcome:
    """Solve a run. If it falls short, only its meshes' sweeps are kept, for a later try."""
    outcome, quiet, is_finished = _Outcome(), solving.Watcher(), False
    try:
        with _recording(outcome.warnings):
            setup, omegas = _set_up(case, folder, comm)
            if case.solver.accuracy is False:
                outcome.sweep = solving.swept(setup, omegas, resolved(setup, omegas), home, quiet)
                is_finished = True
            else:
                found = solving.refined(setup, omegas, out, quiet)
                outcome.sweep, outcome.fault = found.result, found.shortfall
                is_finished = found.is_final  # Missing the default accuracy is no fault.
    except WriteError:
        raise
    except Error as error:
        outcome.fault = explained(error)
    if home is not None and is_finished:
        on_root(comm, partial(_keep, case, home, outcome))
    return outcome


def _keep(case: Case, home: Path, outcome: _Outcome) -> None:
    assert outcome.sweep is not None
    if case.solver.accuracy is not False:  # Otherwise it was solved into that folder.
        save(home / SWEEP_FILE, outcome.sweep)
    with atomic(home / _WARNINGS) as stream:  # Last, so that it marks the run as finished.
        json.dump(outcome.warnings, stream)


def _kept(home: Path, run: Run) -> _Outcome | None:
    with suppress(OSError, ValueError, TypeError):
        said = list(map(str, json.loads((home / _WARNINGS).read_bytes())))
        if (sweep := solving.stored(home, _omegas(run.case))) is not None:
            return _Outcome(sweep, None, said)
    return None


@contextmanager
def _quick_collections() -> Iterator[None]:
    """Keep the garbage collector from going through all that is imported, after every run."""
    is_ours = not gc.get_freeze_count()
    if is_ours:
        gc.freeze()
    try:
        yield
    finally:
        if is_ours:
            gc.unfreeze()


@contextmanager
def _recording(said: list[str]) -> Iterator[None]:
    """Keep the block's warnings, which only one rank of all would show."""
    with warnings.catch_warnings(record=True, action="always", category=ModelWarning) as caught:
        try:
            yield
        finally:
            said += dict.fromkeys(str(own.message) for own in caught)


def _collected(plan: Plan, outcomes: Sequence[_Outcome]) -> tuple[Study, str | None]:
    each = list(zip(plan.runs, outcomes, strict=True))
    runs_of: dict[str, list[Run]] = {}
    for run, outcome in each:
        for text in outcome.warnings:
            runs_of.setdefault(text, []).append(run)
    for text, runs in list(runs_of.items())[:_MAX_WARNINGS]:
        warn(f"{_named(runs, len(each))}: {text}")
    if len(runs_of) > _MAX_WARNINGS:
        warn(f"The study has {len(runs_of) - _MAX_WARNINGS:,} more warnings.")
    solved = [(run.values, own.sweep) for run, own in each if own.sweep is not None]
    failed = [(run, own.fault) for run, own in each if own.fault]
    fault = f"{_named([run for run, _ in failed], 0)}: {failed[0][1]}" if failed else None
    if not solved:
        raise InputError(f"No run of the study could be solved. {fault}")
    values, sweeps = zip(*solved, strict=True)
    return Study(plan.keys, plan.units, values, sweeps), fault


def _named(runs: Sequence[Run], total: int) -> str:
    if len(runs) == total:
        return "In every run"
    return f"With {runs[0].label}" + f", and in {len(runs) - 1:,} more runs" * (len(runs) > 1)
