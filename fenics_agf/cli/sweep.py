"""A sweep that keeps each frequency as it is finished, and goes on from those already kept."""

from itertools import count
from pathlib import Path

import numpy as np

from fenics_agf.cli import console
from fenics_agf.cli.job import Job
from fenics_agf.errors import InputError
from fenics_agf.io.folder import JOURNAL
from fenics_agf.io.journal import Finished, Journal
from fenics_agf.io.store import SWEEP_FILE, Stored, load, save
from fenics_agf.parallel import on_root
from fenics_agf.results.channels import Sent
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.results.sweep import Sweep


def resumable_sweep(job: Job, omegas: np.ndarray, sent: Sent, out: Path) -> Sweep:
    """The case's S-matrices, saved in the folder `out`, which the job must hold."""
    journal = Journal(out / JOURNAL)
    finished = on_root(job.world, lambda: _finished(journal, out / SWEEP_FILE, omegas))
    missing = [i for i in range(len(omegas)) if i not in finished]
    if finished:
        console.say(f"Resuming: {len(finished)} of {len(omegas)} frequencies are already solved.")
    if missing:
        with console.progress("Solving") as show:
            show(len(finished), len(omegas))
            done = count(len(finished) + 1)

            def keep(i: int, S: SMatrix, error: float) -> None:
                on_root(job.world, lambda: journal.append(missing[i], S, error))
                show(next(done), len(omegas))

            rest = job.system.sweep(
                omegas[missing],
                job.case.solver.tol,
                incoming=sent,
                method=job.case.solver.method,
                callback=keep,
                comm=job.world if job.grouped else None,
            )
        finished |= {i: (S, error) for i, S, error in zip(missing, rest, rest.error, strict=True)}
    smatrices, errors = zip(*(finished[i] for i in range(len(omegas))), strict=True)
    sweep = Sweep(smatrices, np.array(errors))

    def store() -> None:
        if missing or journal.path.exists():
            save(out / SWEEP_FILE, sweep, case=job.text)
            journal.path.unlink(missing_ok=True)

    on_root(job.world, store)
    return sweep


def load_earlier(file: Path) -> Stored | None:
    """The result file of an earlier run of the same case, if there is a sound one."""
    try:
        return load(file) if file.exists() else None
    except InputError as error:
        console.warn(f"{error} Solving again.")
        return None


def _finished(journal: Journal, file: Path, omegas: np.ndarray) -> Finished:
    found = journal.read()
    stored = load_earlier(file)
    if stored and stored.sweep:
        found |= dict(enumerate(zip(stored.sweep, stored.sweep.error, strict=True)))
    return {i: kept for i, kept in found.items() if i < len(omegas) and kept[0].omega == omegas[i]}
