"""One name stands for one thing."""

import re
from collections import Counter
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "fenics_agf"


def test_no_two_modules_share_a_class_name():
    texts = (path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    counts = Counter(name for text in texts for name in re.findall(r"(?m)^class ([A-Z]\w*)", text))
    assert len(counts) > 100
    assert [name for name, count in counts.items() if count > 1] == []
