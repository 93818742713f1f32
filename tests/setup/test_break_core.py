"""The script that breaks the core is too slow for CI, so check only that it fits the source."""

import runpy
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_each_break_finds_its_one_place():
    breaks = runpy.run_path(str(ROOT / "scripts" / "break_core.py"))["BREAKS"]
    found = {
        name: (ROOT / "fenics_agf" / file).read_text(encoding="utf-8").count(old)
        for name, (file, old, _, _) in breaks.items()
    }
    assert found
    assert {name: count for name, count in found.items() if count != 1} == {}
