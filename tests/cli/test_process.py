"""The command tunes its own process, and not that of a program which calls it."""

import subprocess
import sys

import pytest

# It loads all that a pulse needs, and then finds no case.
SCRIPT = """
import gc, sys
from fenics_agf.cli.main import main
before = gc.get_freeze_count()
status = main({})
print(status, gc.isenabled(), gc.get_freeze_count() > before, "scipy.signal" in sys.modules)
"""


@pytest.mark.parametrize(("arguments", "is_frozen"), [("", True), ("sys.argv[1:]", False)])
def test_only_the_command_hides_its_imports_from_the_collector(arguments, is_frozen, tmp_path):
    line = [sys.executable, "-c", SCRIPT.format(arguments), "pulse", "missing.toml"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["2", "True", str(is_frozen), "False"]
