"""Keeping MPI ranks in step when something fails on only one of them."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from fenics_agf.errors import SolverError

if TYPE_CHECKING:
    from mpi4py import MPI


@contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise on every rank an error that the block raises on any. The block must not communicate."""
    error: Exception | None = None
    try:
        yield
    except Exception as caught:
        error = caught
    if comm.size > 1 and comm.allreduce(error is not None):
        rank, first = next((i, e) for i, e in enumerate(comm.allgather(_portable(error))) if e)
        raise error if error is not None and rank == comm.rank else first
    if error is not None:
        raise error


def on_root[T](comm: MPI.Intracomm, job: Callable[[], T]) -> T:
    """Run a job on rank 0 and give its result, or its error, to every rank."""
    return shared_out(comm, [job])[0]


def shared_out[T](comm: MPI.Intracomm, jobs: Sequence[Callable[[], T]]) -> list[T]:
    """Deal independent jobs out to the ranks and give all results to every rank."""
    with together(comm):
        mine = [job() for job in jobs[comm.rank :: comm.size]]
    if comm.size == 1:
        return mine
    shares = comm.allgather(mine)
    return [shares[i % comm.size][i // comm.size] for i in range(len(jobs))]


def _portable(error: Exception | None) -> Exception | None:
    """The error itself if it survives the trip to another rank, or else its message."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return SolverError(f"{type(error).__name__}: {error}")
