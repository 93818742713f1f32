"""How much memory is free, and refusing a step that needs more.

Each step that takes much says so first, to `require`. What earlier steps hold is measured, and not
estimated, so errors do not add up, and what has been freed is seen as free.
"""

from __future__ import annotations

import ctypes
import gc
import os
import resource
import socket
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, NamedTuple

import psutil

from fenics_agf.errors import InputError, SolverError
from fenics_agf.parallel import lasting, together

if TYPE_CHECKING:
    from mpi4py import MPI

LIMIT = "FENICS_AGF_MEMORY_GB"
# Each rank keeps so many bytes for what is too small to be counted.
RESERVE = 5e7
# The same of its address space, of which BLAS and gmsh map far more than they fill.
ADDRESS_RESERVE = 4e8
# Measuring costs as much as a tiny solve, so small steps pass until they add up to this.
UNMEASURED = 1e7
# The share of what is free that a cache may take.
CACHE_SHARE = 0.1
COARSEN = "Use a coarser mesh, a lower degree or more machines."
# Where launchers tell how many ranks there are on this machine.
_LOCAL_RANKS = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE")
_unmeasured = 0.0


class _Cgroups(NamedTuple):
    """The files of one version of Linux's control groups. `cache` is part of `usage`."""

    root: str
    controller: str
    limits: tuple[str, ...]
    usage: str
    cache: tuple[str, ...]


_CGROUPS = (
    _Cgroups(
        "/sys/fs/cgroup",
        "",
        ("memory.max", "memory.high"),
        "memory.current",
        ("active_file", "inactive_file"),
    ),
    _Cgroups(
        "/sys/fs/cgroup/memory",
        "memory",
        ("memory.limit_in_bytes",),
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


class _Pool(NamedTuple):
    """Memory under one limit, as one rank sees it. The ranks that share it give it one `key`.

    Attributes:
        free: What nobody holds.
        share: What is left of this rank's equal part, which ranks that work together may pool.
    """

    key: str
    name: str
    free: float
    share: float


class _Room(NamedTuple):
    """What some ranks need of a pool, and what they may take."""

    name: str
    needed: float
    free: float
    ranks: int


def available(comm: MPI.Intracomm) -> float:
    """The bytes that all the ranks together may still take, in equal parts."""
    return comm.size * min(room.free / room.ranks for room in _rooms(comm, 0.0))


def fits(comm: MPI.Intracomm, needed: float) -> bool:
    """Whether each rank may take the further bytes that it needs. All get the same answer."""
    return _shortage(comm, needed) is None


def require(comm: MPI.Intracomm | None, needed: float, subject: str, cure: str = COARSEN) -> None:
    """Raise on all ranks, unless it `fits`. With no communicator, the other ranks are waiting."""
    if (room := _shortage(comm, needed)) is None:
        return
    held = psutil.Process().memory_info().rss
    held = held if comm is None else comm.allreduce(held)
    raise SolverError(
        f"The problem does not fit in memory. {subject} about {room.needed / 1e9:.3g} GB beyond "
        f"the {held / 1e9:.3g} GB in use, and {room.free / 1e9:.3g} GB are free {room.name}. "
        f"{cure} To try all the same, give a larger limit in {LIMIT}."
    )


def spare(most: float) -> float:
    """The bytes, up to `most`, in which this rank may keep what it could also compute again."""
    from mpi4py import MPI

    return min(most, CACHE_SHARE * available(MPI.COMM_SELF))


def address_limit() -> float:
    """That of `ulimit -v`, or infinity. It counts memory that is reserved and never filled, too."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return float("inf") if limit == resource.RLIM_INFINITY else limit


def _shortage(comm: MPI.Intracomm | None, needed: float) -> _Room | None:
    """The pool that lacks most, if any does even after all that is dropped has been freed."""
    global _unmeasured
    _unmeasured += needed
    is_due = _unmeasured >= UNMEASURED
    if not (is_due if comm is None else comm.allreduce(is_due)):
        return None
    _unmeasured = 0.0
    if all(room.needed <= room.free for room in _rooms(comm, needed)):
        return None
    _release(comm)
    short = [room for room in _rooms(comm, needed) if room.needed > room.free]
    return max(short, key=lambda room: room.needed - room.free, default=None)


def _release(comm: MPI.Intracomm | None) -> None:
    """Hand back to the system what nothing refers to any more."""
    gc.collect()
    if comm is not None:
        from petsc4py import PETSc

        PETSc.garbage_cleanup(lasting(comm, "PETSc"))
    with suppress(AttributeError):  # Only glibc has this, and needs it.
        ctypes.CDLL(None).malloc_trim(0)


def _rooms(comm: MPI.Intracomm | None, needed: float) -> list[_Room]:
    from mpi4py import MPI

    world = MPI.COMM_WORLD.size
    if comm is None:  # The others hold about as much as this rank, and leave it their shares.
        return [
            _Room(pool.name, needed, max(min(pool.free, world * pool.share), 0), 1)
            for pool in _pools(world, is_apart=False)
        ]
    with together(comm):
        pools = list(_pools(world, is_apart=comm.size < world))
    members: dict[str, list[tuple[float, _Pool]]] = defaultdict(list)
    for need, seen in comm.allgather((needed, pools)):
        for pool in seen:
            members[pool.key].append((need, pool))
    rooms = []
    for each in members.values():
        needs, views = zip(*each, strict=True)
        unheld = min(view.free for view in views) - RESERVE * len(views)
        free = min(unheld, sum(view.share for view in views))
        rooms.append(_Room(views[0].name, sum(needs), max(free, 0), len(views)))
    return rooms


def _pools(world: int, is_apart: bool) -> Iterator[_Pool]:
    """Those of this rank, which is one of `world`.

    If other ranks work apart from its own group, they may be about to take as much. It then keeps
    to its share of the machine.
    """
    usage, unlimited = psutil.Process().memory_info(), float("inf")
    held = usage.rss + RESERVE
    if (given := _given_limit()) is not None:
        yield _Pool(LIMIT, f"under {LIMIT} = {given / 1e9:g}", unlimited, given / world - held)
        return
    host, machine = socket.gethostname(), psutil.virtual_memory()
    local = next((int(os.environ[key]) for key in _LOCAL_RANKS if key in os.environ), 1)
    among = f", for each of {local} ranks" if is_apart and local > 1 else ""

    def pool(key: str, name: str, size: float, free: float) -> _Pool:
        return _Pool(host + key, name + among, free, size / local - held if among else unlimited)

    yield pool("", "on the machine", machine.total, machine.available)
    for folder, limit, used in _cgroup_limits(machine.total):
        name = f"under the container's or batch job's limit of {limit / 1e9:.3g} GB"
        yield pool(folder, name, limit, limit - (usage.rss if used is None else used))
    if (free := address_limit() - usage.vms - ADDRESS_RESERVE) < unlimited:
        yield _Pool(f"{host} {os.getpid()}", "under ulimit -v", free, unlimited)


def _given_limit() -> float | None:
    if not (given := os.environ.get(LIMIT)):
        return None
    with suppress(ValueError):
        if float(given) > 0:
            return 1e9 * float(given)
    raise InputError(f"{LIMIT} must be a number of gigabytes, not {given!r}.")


def _cgroup_limits(most: float) -> Iterator[tuple[str, int, int | None]]:
    """The folder, limit and use of each control group round this process that has under `most`.

    A container may see its own group as the root, whatever path the kernel gives for it.
    """
    lines = [line.split(":", 2) for line in _text(Path("/proc/self/cgroup")).splitlines()]
    for version in _CGROUPS:
        paths = (path for _, names, path in lines if version.controller in names.split(","))
        inner = PurePosixPath(next(paths, "").lstrip("/"))
        for folder in (Path(version.root, group) for group in (inner, *inner.parents)):
            limits = (_number(folder / name) for name in version.limits)
            if (limit := min(filter(None, limits), default=most)) >= most:
                continue
            if (used := _number(folder / version.usage)) is not None:
                # The kernel drops cached files before it kills anything.
                counts = (line.split() for line in _text(folder / "memory.stat").splitlines())
                used -= sum(int(size) for name, size in counts if name in version.cache)
            yield str(folder), int(limit), used


def _number(path: Path) -> int | None:
    text = _text(path).strip()
    return int(text) if text.isdigit() else None


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
