"""How time and memory grow with the mesh, on one rank and, for a million unknowns, on two."""

import subprocess
import sys
from pathlib import Path


def measure(cells_across: int, ranks: int = 1) -> list[list[float]]:
    """Unknowns, seconds, gigabytes and the most rows on a rank: ours, and then the bare ones."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, str(Path(__file__).with_name("size.py"))]
    outputs = (
        subprocess.check_output([*command, who, str(cells_across)]) for who in ("ours", "bare")
    )
    return [list(map(float, output.split())) for output in outputs]


if __name__ == "__main__":
    ours, bare = (
        [b / a for a, b in zip(*pair, strict=True)]
        for pair in zip(measure(50), measure(160), strict=True)
    )
    print(f"| Time at {ours[0]:.1f} times the unknowns | {ours[1]:.1f} times | {bare[1]:.1f} |")
    print(f"| Memory, likewise | {ours[2]:.1f} times | {bare[2]:.1f} |")
