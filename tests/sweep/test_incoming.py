"""Solving only for the channels that are sent in."""

import numpy as np
import pytest
from cli_samples import assert_same_sweep, rows
from guides import WORLD
from hypothesis import given
from hypothesis import strategies as st
from test_sweep import plate

import fenics_agf as agf
from fenics_agf.results.channels import Channel, as_sent, open_among

LOSSES = pytest.mark.parametrize("material", [{}, {"mu": 1 - 0.02j}], ids=["lossless", "lossy"])


def columns(S, channels):
    return S.matrix[:, [S.index(channel) for channel in channels]]


@pytest.mark.parallel
@LOSSES
def test_the_columns_are_those_of_the_whole_matrix(material):
    part = plate(**material).smatrix(5.0, incoming=[("right", "A1"), ("left", 0)])
    system = plate(**material)
    whole = system.smatrix(5.0)
    assert part.incoming == (("right", "A1"), ("left", "A0"))
    assert part.channels == whole.channels == whole.incoming
    assert part.matrix == pytest.approx(columns(whole, part.incoming), abs=1e-12)
    for read in (agf.SMatrix.amplitude, agf.SMatrix.power, agf.SMatrix.transmission_loss):
        entry = ("left", "S0"), ("right", "A1")
        assert read(part, *entry) == pytest.approx(read(whole, *entry))
    assert part.absorbed(("left", 0)) == pytest.approx(whole.absorbed(("left", 0)), abs=1e-12)
    assert part.select("A0").matrix == pytest.approx(whole.select("A0").matrix[:, :1])
    by_lead = system.smatrix(5.0, incoming="right")
    assert by_lead.block("left", "right") == pytest.approx(whole.block("left", "right"))
    with pytest.raises(agf.InputError, match="left S0 was not sent in"):
        part.power("right", ("left", "S0"))


@pytest.mark.parallel
@LOSSES
@pytest.mark.parametrize("method", ["direct", "reduced"])
def test_a_sweep_has_a_column_wherever_its_channel_is_open(material, method):
    system, sent = plate(**material, cells=(9, 8)), ("left", "A1")
    omegas = np.linspace(2.5, 6, 30 if method == "reduced" else 4)
    sweep = system.sweep(omegas, incoming=sent, method=method, fields=True)
    assert sweep.incoming == (sent,)
    assert np.isnan(sweep.amplitude(("right", 0), sent)).tolist() == (omegas < np.pi).tolist()
    assert (np.mean(sweep.error > 0) > 0.6) == (method == "reduced")
    for S, estimate in zip(sweep[::3], sweep.error[::3], strict=True):
        exact = columns(system.smatrix(S.omega), S.incoming)
        assert np.abs(S.matrix - exact).max(initial=0) <= estimate + 1e-10 <= 1.01e-6
    field = system.field(omegas[-1], sent).x.array
    assert sweep.field(len(omegas) - 1, sent).x.array == pytest.approx(field, abs=1e-4)


def test_files_and_plots_hold_just_those_columns(tmp_path):
    sweep = plate(cells=(6, 4)).sweep([2.0, 4.0, 5.0], incoming=("left", "A1"))
    agf.io.save(tmp_path / "part.npz", sweep)
    stored = agf.load(tmp_path / "part.npz")
    assert_same_sweep(stored.sweep, sweep)
    assert (stored.format, [S.sent for S in stored.sweep]) == (5, [S.sent for S in sweep])
    agf.io.write_csv(tmp_path / "part.csv", sweep)
    table = rows(tmp_path / "part.csv")
    assert [(row["lead_in"], row["mode_in"]) for row in table] == [("left", "A1")] * 12
    labels = [axes.get_ylabel() for axes in agf.plot.power(sweep, "left").axes]
    assert [label for label in labels if label.endswith(" in")] == ["A1 in"]
    with pytest.raises(agf.InputError, match="needs all columns"):
        agf.io.write_touchstone(tmp_path / "part", sweep)


@pytest.mark.parallel
def test_bad_channels_are_explained():
    system = plate(WORLD, cells=(6, 4))
    for incoming, message in [
        (("left", "A7"), "'A7'.*A0"),
        (("middle", 0), "no lead 'middle'"),
        ([], "empty"),
        ([("left", 0, 1)], "a pair"),
    ]:
        with pytest.raises(agf.InputError, match=message):
            system.smatrix(2.0, incoming=incoming)
        with pytest.raises(agf.InputError, match=message):
            system.sweep([1.0, 2.0], incoming=incoming)
    assert system._core.solver.factorisations == 0
    with pytest.warns(agf.ModelWarning, match="'A7'.* is closed throughout"):
        system.sweep([2.0], incoming=[("left", "A0"), ("left", "A7")])


CHANNELS = [Channel(lead, mode) for lead in "ab" for mode in ("A0", "S0", "A1")]


@given(st.lists(st.sampled_from(range(6)), min_size=1), st.booleans())
def test_columns_come_once_each_in_the_order_given(chosen, by_number):
    incoming = [(i // 3, i % 3) if by_number else list(CHANNELS[i]) for i in chosen]
    assert open_among(CHANNELS, as_sent(["a", "b"], incoming)) == list(dict.fromkeys(chosen))
