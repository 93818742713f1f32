"""Print where the time of the last `make test-all` went, as the tables of CONTRIBUTING.md."""

from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

REPORTS = Path(__file__).parents[1] / "build" / "times"
STAGES = {
    "quick": "`make test`, on one rank",
    "quick-on-ranks": "`make test`, the collective paths",
    "slow": "`make test-all`, on one rank",
    "slow-on-ranks": "`make test-all`, on three ranks",
}
LISTED = 8


def row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(f"{c:.0f}" if isinstance(c, float) else str(c) for c in cells) + " |")


def totals(tests: list[ElementTree.Element]) -> tuple[int, float, float]:
    """How many they are, their seconds, and the seconds that they spent on compiling forms."""
    compiling = (found for test in tests for found in test.findall("*/property[@name='compiling']"))
    seconds = sum(float(test.attrib["time"]) for test in tests)
    return len(tests), seconds, sum(float(found.attrib["value"]) for found in compiling)


row("stage", "seconds")
row("---", "---")
for name, stage in STAGES.items():
    if (report := REPORTS / f"{name}.xml").exists():
        row(stage, float(ElementTree.parse(report).getroot()[0].attrib["time"]))

folders = defaultdict(list)
for test in ElementTree.parse(REPORTS / "quick.xml").iter("testcase"):
    folders[test.attrib["classname"].split(".")[1]].append(test)
ranked = sorted(folders, key=lambda folder: -totals(folders[folder])[1])
print()
row("in `make test`", "tests", "seconds of one worker", "of which compiling forms")
row(*["---"] * 4)
for folder in ranked[:LISTED]:
    row(f"`{folder}`", *totals(folders[folder]))
row("the rest", *totals([test for folder in ranked[LISTED:] for test in folders[folder]]))
