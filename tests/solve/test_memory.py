"""A job under a memory limit stays under it, or is refused before it passes it."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import psutil
import pytest

import fenics_agf as agf
from fenics_agf import memory

HERE = Path(__file__).parent
GB = 10**9
ROOT, JOB = "/sys/fs/cgroup", "/system.slice/slurmstepd.scope/job_1"
OLD = f"{ROOT}/memory"


@pytest.mark.parametrize(
    ("job", "limit", "ranks", "stages"),
    [
        ("plate", "given", 1, ["mesh of", "matrices alone", "factorisation"]),
        ("plate", "given", 2, ["mesh of", "matrices alone", "factorisation"]),
        ("plate", "address", 1, ["ulimit -v"]),
        ("duct", "given", 1, ["729 unknowns on a face"]),
        ("mouth", "given", 1, ["open space"]),
    ],
)
def test_a_job_stays_under_each_limit_or_is_refused(job, limit, ranks, stages):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    paths = os.pathsep.join([str(HERE.parent), *sys.path])
    done = subprocess.run(
        [*launcher, sys.executable, str(HERE / "memory_jobs.py"), job, limit],
        capture_output=True,
        text=True,
        timeout=600,
        env=os.environ | {"PYTHONPATH": paths},
    )
    assert done.returncode == 0, done.stderr
    attempts = json.loads(done.stdout.splitlines()[-1])
    assert all(attempt["peak"] <= attempt["limit"] for attempt in attempts), attempts
    refusals = [attempt["refusal"] for attempt in attempts if attempt["refusal"]]
    assert all("does not fit in memory" in refusal for refusal in refusals), refusals
    assert all(any(stage in refusal for refusal in refusals) for stage in stages), refusals
    # What fits with half as much again to spare is never refused.
    solved = next(attempt for attempt in attempts if not attempt["refusal"])
    refused = [attempt["limit"] for attempt in attempts if attempt["refusal"]]
    assert max(refused) < 1.5 * solved["peak"]


@pytest.fixture
def machine(monkeypatch):
    """Files that stand in for those of a machine with 64 GB, of which 60 are free."""
    files = {}
    monkeypatch.delenv(memory.LIMIT, raising=False)
    monkeypatch.setattr(memory, "_text", lambda path: str(files.get(str(path), "")))
    monkeypatch.setattr(memory, "address_limit", lambda: np.inf)
    sizes = SimpleNamespace(total=64 * GB, available=60 * GB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: sizes)
    return files


def new(folder, limit, used):
    return {f"{ROOT}{folder}/memory.max": limit, f"{ROOT}{folder}/memory.current": used}


def old(folder, limit, used):
    return {
        f"{OLD}{folder}/memory.limit_in_bytes": limit,
        f"{OLD}{folder}/memory.usage_in_bytes": used,
    }


def inside(groups):
    return {"/proc/self/cgroup": groups}


CGROUPS = {
    "none": ({}, 60),
    "no limit": (inside(f"0::{JOB}") | new(JOB, "max", GB), 60),
    "no limit, v1": (inside("4:memory:/") | old("", 2**63 - 4096, GB), 60),
    "container": (inside("0::/") | new("", 8 * GB, 3 * GB), 5),
    "container, v1": (inside("4:memory:/docker/0a1b") | old("", 8 * GB, 3 * GB), 5),
    "batch job": (inside(f"0::{JOB}/step_0/user/task_0") | new(JOB, 8 * GB, GB), 7),
    "batch job, v1": (
        inside("5:cpu:/other\n4:hugetlb,memory:/slurm/job_1\n0::/other")
        | old("/slurm/job_1", 8 * GB, GB)
        | old("/other", GB, GB),
        7,
    ),
    "a fuller group outside": (
        inside(f"0::{JOB}") | new(JOB, 8 * GB, GB) | new("/system.slice", 20 * GB, 18 * GB),
        2,
    ),
    "throttled": (
        inside(f"0::{JOB}") | new(JOB, "max", GB) | {f"{ROOT}{JOB}/memory.high": 4 * GB},
        3,
    ),
    "cached files": (
        new("", 8 * GB, 8 * GB)
        | {f"{ROOT}/memory.stat": f"shmem {GB}\nactive_file {GB}\ninactive_file {5 * GB}"},
        6,
    ),
    "cached files, v1": (
        old("", 8 * GB, 8 * GB)
        | {f"{OLD}/memory.stat": f"inactive_file {GB}\ntotal_inactive_file {5 * GB}"},
        5,
    ),
}


@pytest.mark.parallel
@pytest.mark.parametrize(("files", "free"), CGROUPS.values(), ids=CGROUPS)
def test_ranks_share_what_their_control_groups_leave(machine, files, free):
    machine |= files
    world = MPI.COMM_WORLD
    left = free * GB - world.size * memory.RESERVE
    assert memory.available(world) == pytest.approx(left)
    assert memory.fits(world, 0.99 * left * (world.rank == 0))
    with pytest.raises(agf.SolverError, match="on the machine" if free == 60 else "batch job's"):
        memory.require(world, 1.01 * left / world.size, "It takes")


@pytest.mark.parallel
def test_ranks_that_work_apart_each_keep_to_their_share(machine, monkeypatch):
    ranks, held = MPI.COMM_WORLD.size, psutil.Process().memory_info().rss + memory.RESERVE
    machine |= new("", 48 * GB, 0)
    if ranks > 1:
        assert memory.available(MPI.COMM_SELF) == pytest.approx(48 * GB / ranks - held, abs=1e7)
    monkeypatch.setenv(memory.LIMIT, "100")
    assert memory.available(MPI.COMM_SELF) == pytest.approx(100 * GB / ranks - held, abs=1e7)


def test_what_is_held_counts_until_it_is_dropped(monkeypatch):
    assert not memory.fits(MPI.COMM_SELF, np.inf)  # That frees what earlier tests have dropped.
    monkeypatch.setenv(memory.LIMIT, str(psutil.Process().memory_info().rss / GB + 0.3))
    assert memory.fits(MPI.COMM_SELF, 0.2 * GB)
    cycle = [np.ones(GB // 80)]
    cycle.append(cycle)
    assert not memory.fits(MPI.COMM_SELF, 0.2 * GB)
    del cycle
    assert memory.fits(MPI.COMM_SELF, 0.2 * GB)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "shape",
    [
        lambda: agf.geometry.inclusion(thickness=0.004, width=0.002, length=100),
        lambda: agf.geometry.notch(thickness=0.004, width=0.002, depth=0.001, length=100),
        lambda: agf.geometry.pipe(length=100, cell_size=0.004),
        lambda: agf.geometry.quarter_wave_resonator(length=1000),
        lambda: agf.geometry.scatterer(margin=1.0, cell_size=0.001, interior="empty"),
    ],
)
def test_a_mesh_that_would_not_fit_is_not_made(machine, shape):
    machine |= new("", 2 * GB, GB)
    with pytest.raises(agf.SolverError, match=r"A mesh of [\d,]+ cells.*lengths are in metres"):
        shape()


@pytest.mark.parallel
def test_a_limit_that_is_no_number_on_one_rank_is_refused_on_all(monkeypatch):
    monkeypatch.setenv(memory.LIMIT, "8" if MPI.COMM_WORLD.rank else "8 GB")
    with pytest.raises(agf.InputError, match="a number of gigabytes, not '8 GB'"):
        memory.available(MPI.COMM_WORLD)
