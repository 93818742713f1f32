"""Run every test marked `parallel` again, on several ranks."""

import os
import re
import subprocess
import sys
from itertools import batched
from pathlib import Path

import pytest

TESTS = Path(__file__).parents[1]
FILES = [
    path
    for path in sorted(TESTS.glob("*/test_*.py"))
    if path != Path(__file__) and "mark.parallel" in path.read_text(encoding="utf-8")
]
# On three ranks, one may own no cell of any lead. But with two cores that takes twice as long as
# on two, so it is kept for the parts that share out meshes, leads and frequencies.
ON_THREE = ("case", "geometry", "leads", "plot", "setup", "sweep")
OTHERS = int(os.environ.get("RANKS", "2"))
# Each launch costs seconds, and each process grows as it goes.
LAUNCHES = [
    pytest.param(paths, ranks, id=f"{ranks} from {paths[0].parent.name}")
    for is_listed, ranks in ((True, 3), (False, OTHERS))
    for paths in batched((own for own in FILES if (own.parent.name in ON_THREE) == is_listed), 25)
]


def rerun(paths, ranks):
    """The exit status and output of the marked tests of some files under mpirun."""
    command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "pytest", *map(str, paths)]
    command += ["-q", "-m", "parallel", "-p", "no:cacheprovider"]
    # A test that hangs ends the job with each rank's traceback.
    command += ["-o", "faulthandler_timeout=180", "-o", "faulthandler_exit_on_timeout=true"]
    variables = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    variables["MPIEXEC_TIMEOUT"] = "600"  # Unlike a killed mpirun, this leaves no rank running.
    done = subprocess.run(command, env=variables, input="", capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize(("paths", "ranks"), LAUNCHES)
def test_on_several_ranks(paths, ranks):
    status, output = rerun(paths, ranks)
    assert status == 0, output
    assert len(re.findall(r"\d+ passed", output)) == ranks, output


def test_a_failure_on_one_rank_ends_the_job(tmp_path):
    (tmp_path / "conftest.py").write_text((TESTS / "conftest.py").read_text())
    (tmp_path / "test_split.py").write_text(
        "import pytest\n"
        "from mpi4py import MPI\n"
        "@pytest.mark.parallel\n"
        "def test_split():\n"
        "    assert MPI.COMM_WORLD.rank == 0\n"
        "    MPI.COMM_WORLD.barrier()\n"
    )
    status, output = rerun([tmp_path / "test_split.py"], 2)
    assert status != 0
    assert re.search("error on rank 1: .*test_split failed", output), output
    assert "Timeout" not in output
