"""A sweep that keeps each frequency as it is finished, and goes on from those already kept."""

from __future__ import annotations

from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fenics_agf.cli import console
from fenics_agf.cli.job import Job
from fenics_agf.errors import InputError
from fenics_agf.io.folder import JOURNAL
from fenics_agf.io.journal import Journal
from fenics_agf.io.store import SWEEP_FILE, Stored, load, save
from fenics_agf.parallel import on_root
from fenics_agf.results.channels import Sent
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.results.sweep import Sweep

if TYPE_CHECKING:
    from fenics_agf.system import OpenSystem


def resumable_sweep(job: Job, omegas: np.ndarray, sent: Sent, out: Path) -> Sweep:
    """The case's S-matrices, saved in the folder `out`, which the job must hold."""
    journal, file = Journal(out / JOURNAL), out / SWEEP_FILE
    sweep = on_root(job.world, lambda: _stored(file, omegas))
    if sweep is None:
        sweep = _solve(job, omegas, sent, journal)
        on_root(job.world, partial(save, file, sweep, case=job.text))
    else:
        announce(len(sweep), len(omegas))
    on_root(job.world, lambda: journal.path.unlink(missing_ok=True))
    return sweep


def load_earlier(file: Path) -> Stored | None:
    """The result file of an earlier run of the same case, if there is a sound one."""
    try:
        return load(file) if file.exists() else None
    except InputError as error:
        console.warn(f"{error} Solving again.")
        return None


def _stored(file: Path, omegas: np.ndarray) -> Sweep | None:
    stored = load_earlier(file)
    sweep = stored.sweep if stored else None
    return sweep if sweep and np.array_equal(sweep.omega, omegas) else None


def _solve(job: Job, omegas: np.ndarray, sent: Sent, journal: Journal) -> Sweep:
    """Circumferential orders are solved in turn, and follow each other in the journal."""
    from fenics_agf.case.orders import Orders, joined_sweeps

    kept = on_root(job.world, journal.read)

    def solve(system: OpenSystem, sent: Sent, first: int = 0, part: str = "") -> Sweep:
        finished = {
            i: kept[first + i]
            for i, omega in enumerate(omegas)
            if first + i in kept and kept[first + i][0].omega == omega
        }
        missing = [i for i in range(len(omegas)) if i not in finished]
        if finished:
            announce(len(finished), len(omegas), part)
        if missing:
            with console.progress(f"Solving{part}") as show:
                show(len(finished), len(omegas))
                done = count(len(finished) + 1)

                def keep(i: int, S: SMatrix, error: float) -> None:
                    on_root(job.world, lambda: journal.append(first + missing[i], S, error))
                    show(next(done), len(omegas))

                rest = system.sweep(
                    omegas[missing],
                    job.case.solver.tol,
                    incoming=sent,
                    method=job.case.solver.method,
                    callback=keep,
                    comm=job.world if job.grouped else None,
                )
            finished |= dict(zip(missing, zip(rest, rest.error, strict=True), strict=True))
        smatrices, errors = zip(*(finished[i] for i in range(len(omegas))), strict=True)
        return Sweep(smatrices, np.array(errors))

    if not isinstance(job.system, Orders):
        return solve(job.system, sent)
    parts = job.system.excited(sent)
    return joined_sweeps(
        [
            solve(system, own, n * len(omegas), f" order {order} ({n + 1} of {len(parts)})")
            for n, (order, system, own) in enumerate(parts)
        ]
    )


def announce(solved: int, total: int, part: str = "") -> None:
    """Say how much of the work was kept."""
    console.say(f"Resuming{part}: {solved} of {total} frequencies are already solved.")
