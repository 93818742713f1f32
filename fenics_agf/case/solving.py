"""A case's sweep, to its accuracy. In a folder it keeps each frequency, and goes on from there."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fenics_agf import __version__
from fenics_agf.case.case import INERT, Case
from fenics_agf.case.incoming import resolved
from fenics_agf.case.setup import Setup
from fenics_agf.errors import InputError, warn
from fenics_agf.io.folder import JOURNAL
from fenics_agf.io.journal import Finished, Journal
from fenics_agf.io.store import SWEEP_FILE, Stored, load, save
from fenics_agf.parallel import on_root
from fenics_agf.results.channels import Sent
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.results.sweep import Sweep

if TYPE_CHECKING:
    from fenics_agf.accuracy.ladder import Rung, Settled
    from fenics_agf.system import OpenSystem

# The subfolder in which each run of a study, and each step towards an accuracy, has its own.
SOLVED = "solved"


class Watcher:
    """Is told how the work goes. This one says nothing."""

    def progress(self, label: str) -> AbstractContextManager[Callable[[int, int], None]]:
        """What to tell how many steps are done, of how many."""
        return nullcontext(lambda done, total: None)

    def resumed(self, solved: int, total: int, part: str = "", things: str = "frequencies") -> None:
        """So much of the work was kept."""


def folder_of(case: Case, fingerprint: str, out: Path) -> Path:
    """Where a case's sweep is kept. Its name follows from all that decides the numbers."""
    unused: Any = dict.fromkeys(INERT, True) | {"solver": {"groups"}}
    tables = case.model_dump(exclude=unused, exclude_none=True)
    judged = case.solver.accuracy is not False and case.output.families
    facts = [__version__, fingerprint, case.highest, tables, judged]
    return out / SOLVED / hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:20]


def load_earlier(file: Path) -> Stored | None:
    """The result file of an earlier run of the same case, if there is a sound one."""
    try:
        return load(file) if file.exists() else None
    except InputError as error:
        warn(f"{error} Solving again.")
        return None


def stored(folder: Path | None, omegas: np.ndarray) -> Sweep | None:
    """The finished sweep in a folder."""
    found = folder and load_earlier(folder / SWEEP_FILE)
    sweep = found.sweep if found else None
    return sweep if sweep and np.array_equal(sweep.omega, omegas) else None


def refined(
    setup: Setup,
    omegas: np.ndarray,
    out: Path | None,
    watcher: Watcher,
    report: Callable[[Settled[Sweep]], object] = lambda _: None,
) -> Settled[Sweep]:
    """The case's S-matrices to its accuracy. Each mesh has a folder of its own within `out`."""
    from fenics_agf.accuracy.powers import Powers, with_errors  # These need FEniCSx.
    from fenics_agf.case.refining import on_rung, settled

    def sweep(rung: Rung, chosen: np.ndarray) -> Sweep:
        step = on_rung(setup, rung)
        with step.in_step():
            sent = resolved(step, omegas)
        if chosen is not omegas:
            return swept(step, chosen, sent, None, Watcher())
        folder = out and folder_of(step.case, rung.model.fingerprint, out)
        return swept(step, omegas, sent, folder, watcher, part=f" at degree {rung.degree}")

    found = settled(setup, Powers(omegas, sweep, setup.case.output.families), report)
    return replace(found, result=with_errors(found))


def swept(
    setup: Setup,
    omegas: np.ndarray,
    sent: Sent,
    folder: Path | None,
    watcher: Watcher,
    text: str | None = None,
    part: str = "",
) -> Sweep:
    """The S-matrices on one mesh, saved with the case's `text` in a folder that is theirs alone."""
    sweep = on_root(setup.world, lambda: stored(folder, omegas))
    if folder is None:
        sweep = _solve(setup, omegas, sent, None, watcher, part)
    elif sweep is None:
        sweep = _solve(setup, omegas, sent, Journal(folder / JOURNAL), watcher, part)
        on_root(setup.world, partial(save, folder / SWEEP_FILE, sweep, case=text))
    else:
        watcher.resumed(len(sweep), len(omegas), part)
    if folder is not None:
        on_root(setup.world, lambda: (folder / JOURNAL).unlink(missing_ok=True))
    if not sweep.incoming:
        warn("No lead has an open channel at these frequencies. Try higher ones.")
    return sweep


def _solve(
    setup: Setup,
    omegas: np.ndarray,
    sent: Sent,
    journal: Journal | None,
    watcher: Watcher,
    whole: str,
) -> Sweep:
    """Circumferential orders are solved in turn, and follow each other in the journal."""
    from fenics_agf.case import sums  # These need FEniCSx.
    from fenics_agf.case.orders import Orders

    world, solver = setup.world, setup.case.solver
    kept: Finished = on_root(world, journal.read) if journal else {}

    def solve(system: OpenSystem, sent: Sent, first: int, part: str) -> Sweep:
        finished = {
            i: kept[first + i]
            for i, omega in enumerate(omegas)
            if first + i in kept and kept[first + i][0].omega == omega
        }
        missing = [i for i in range(len(omegas)) if i not in finished]
        if finished:
            watcher.resumed(len(finished), len(omegas), part)
        if missing:
            with watcher.progress(f"Solving{part}") as show:
                show(len(finished), len(omegas))
                done = count(len(finished) + 1)

                def keep(i: int, S: SMatrix, error: float) -> None:
                    if journal is not None:
                        on_root(world, lambda: journal.append(first + missing[i], S, error))
                    show(next(done), len(omegas))

                rest = system.sweep(
                    omegas[missing],
                    solver.tol,
                    incoming=sent,
                    method=solver.method,
                    callback=keep,
                    comm=world if setup.model.mesh.comm.size < world.size else None,
                )
            finished |= dict(zip(missing, zip(rest, rest.error, strict=True), strict=True))
        smatrices, errors = zip(*(finished[i] for i in range(len(omegas))), strict=True)
        return Sweep(smatrices, np.array(errors))

    if not isinstance(setup.system, Orders):
        return solve(setup.system, sent, 0, whole)
    with setup.in_step():
        shares = setup.system.excited(sent, omegas)
    parts = []
    for n, (order, share) in enumerate(shares.items()):
        label = f" order {order} ({n + 1} of {len(shares)}){whole}"
        parts.append(solve(setup.system.orders[order], share, n * len(omegas), label))
    return sums.of_sweeps(parts)
