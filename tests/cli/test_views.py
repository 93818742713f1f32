"""A case's 3D field is cut, and a pipe's has cylindrical components, without being asked."""

from pathlib import Path

import numpy as np
import pytest

from fenics_agf import plot
from fenics_agf.plot import fields, style

ROD = """\
physics = "elastic_3d"
leads = ["left", "right"]
incoming = [["left", "T(0,1)"]]
[geometry]
shape = "rod"
radius = "10 mm"
length = "20 mm"
cell_size = "5 mm"
[materials.rod]
E = 210e9
nu = 0.29
rho = 7850
[frequencies]
values = ["10 kHz"]
[solver]
accuracy = false
[output]
paraview = false
scales = []
"""


@pytest.fixture
def drawn(monkeypatch):
    """In place of each field's picture, its footnote and each panel's largest value."""
    pictures, peaks = {}, {}

    def add(self, axes, values, label, signed=True):
        peaks[label] = np.nanmax(np.abs(values))

    def finish(figure, path):
        pictures[path.name] = figure.get_supxlabel().replace("\n", " "), peaks.copy()
        peaks.clear()

    monkeypatch.setattr(fields.Painter, "add", add)
    monkeypatch.setattr(style, "finish", finish)
    for name in ("mesh", "transmission_loss"):  # Only to save time.
        monkeypatch.setattr(plot, name, lambda *_, **__: None)
    return pictures


def test_a_torsional_wave_is_circumferential_on_the_surface_and_in_the_cut(command, drawn):
    command(ROD)
    assert list(drawn) == ["field.png", "field-cut.png"]
    for note, peaks in drawn.values():
        along, radial, around, size = peaks.values()
        assert list(peaks)[:3] == ["Re u$_{x}$", "Re u$_{r}$", "Re u$_{θ}$"]
        assert max(along, radial) < 2e-3 * around
        assert around == pytest.approx(size, rel=0.05)
        assert "axis along x through (0, 0, 0) mm" in note
    assert drawn["field-cut.png"][0].startswith("Cut at z = 0 mm.")

    assert "output.cuts: The cut misses" in command(ROD + 'cuts = "x = 2 cm"', status=2).err
    assert not Path("out/earlier-1").exists()
    command(ROD + 'cuts = "X=-0.2cm"\naxis = "none"')
    note, peaks = drawn["field-cut.png"]
    assert note == "Cut at x = -2 mm."
    assert peaks["Re u$_{y}$"] == pytest.approx(peaks["Re u$_{z}$"], rel=0.01)
