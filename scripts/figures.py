"""Run demos and save their figures in docs/images: `python scripts/figures.py [NAME ...]`."""

import runpy
import sys
import warnings
from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]


def draw(demo: Path) -> None:
    """Save a demo's figures as NAME.png, NAME_2.png and so on."""
    runpy.run_path(str(demo), run_name="__main__")
    for count, number in enumerate(plt.get_fignums(), start=1):
        drawn = BytesIO()
        plt.figure(number).savefig(drawn, dpi=120)
        name = demo.stem if count == 1 else f"{demo.stem}_{count}"
        # A palette makes the file a third of the size.
        image = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        image.save(ROOT / "docs" / "images" / f"{name}.png", optimize=True)
    plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
    named = [ROOT / "demos" / f"{name}.py" for name in sys.argv[1:]]
    for demo in named or sorted(ROOT.glob("demos/*.py")):
        print(f"{demo.stem}:")
        draw(demo)
