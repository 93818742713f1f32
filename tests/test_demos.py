"""Every demo runs, ends in a check, and opens as a notebook."""

import ast
import runpy
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import nbformat
import pytest

DEMOS = sorted(Path(__file__).parents[1].glob("demos/*.py"))
every_demo = pytest.mark.parametrize("demo", DEMOS, ids=lambda path: path.stem)


def test_the_papers_figures_each_have_a_demo():
    assert {"slab", "crystal", "lamb_modes", "inclusion", "notch"} <= {demo.stem for demo in DEMOS}


@every_demo
def test_it_opens_as_a_notebook_that_ends_in_a_check(demo):
    notebook = jupytext.read(demo)
    nbformat.validate(notebook)
    first, *_, last = notebook.cells
    assert first.cell_type == "markdown"
    assert first.source.startswith("# ")
    code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    trees = [ast.parse(source) for source in code]  # No statement is split between cells.
    assert any(isinstance(node, ast.Assert) for node in ast.walk(trees[-1])), last.source
    assert not any("__file__" in source for source in code), "A notebook has no __file__."


@every_demo
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_it_runs(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        runpy.run_path(str(demo), run_name="__main__")
        for number in plt.get_fignums():
            plt.figure(number).canvas.draw()
    finally:
        plt.close("all")
