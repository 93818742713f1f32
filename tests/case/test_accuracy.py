"""Refining to an accuracy: the estimate against the true error."""

import csv
import math
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import fenics_agf as agf
from fenics_agf.geometry.mesh.corners import shape_error
from fenics_agf.geometry.mesh.distribute import distribute
from fenics_agf.geometry.shapes import grid
from fenics_agf.memory import LIMIT
from fenics_agf.refinement import Refinement
from fenics_agf.results import settling
from fenics_agf.solve.exteriors import Exteriors

ROOT = Path(__file__).parents[2]
PLASTIC, STEEL = agf.Material(E=8e9, nu=0.34, rho=1180), agf.physics.material("steel")
AIR = agf.physics.material("air")


def builder(forms):
    def build(model, degree):
        k, m = forms(model, degree)
        return agf.OpenSystem(k, m, [model.lead("left"), model.lead("right")])

    return build


plate = builder(lambda model, degree: agf.elasticity(model, PLASTIC, degree))
pipe = builder(lambda model, degree: agf.elasticity(model, STEEL, degree, "axisymmetric"))
duct = builder(lambda model, degree: agf.acoustics(model, AIR, degree))


def chamber(**keys):
    return agf.geometry.expansion_chamber(chamber_height=0.1, cell_size=0.025, **keys)


@pytest.mark.parametrize(
    ("make", "accuracy"),
    [
        (lambda: agf.geometry.notch(cell_size=0.02, corner_size=0.02), 3e-3),
        (lambda: agf.read_mesh(ROOT / "meshes" / "notch.msh", unit="mm"), 1e-2),
    ],
    ids=["ungraded", "file"],
)
def test_the_notch_against_its_converged_values(make, accuracy):
    with open(ROOT / "tests" / "reference" / "notch_converged.csv") as stream:
        rows = list(csv.DictReader(stream))
    bars = sorted({float(row["omega_bar"]) for row in rows})
    omegas = np.multiply(bars, PLASTIC.slowest_speed / 0.08)
    found = agf.converge(make(), plate, omegas, accuracy, incoming="left")
    true = max(
        abs(
            found.sweep[bars.index(float(row["omega_bar"]))].power(
                (row["lead_out"], int(row["mode_out"])), ("left", int(row["mode_in"]))
            )
            - float(row["power"])
        )
        for row in rows
    )
    assert true < accuracy
    assert found.error / 5 < true < 5 * found.error
    assert found.error == found.sweep.mesh_error.max()
    assert found.shortfall is None


def test_a_groove_in_a_3_inch_pipe():
    sizes = {"width": 0.0032, "depth": 0.00275, "inner_radius": 0.03896}
    omegas = math.tau * np.array([40e3, 70e3])
    # Another mesher and another kind of grading, converged to about 1e-5.
    fine = agf.geometry.notch(thickness=0.00549, cell_size=0.002, corner_size=1e-7, **sizes)
    reference = pipe(fine, 4).sweep(omegas)
    coarse = agf.geometry.layered_plate(layers=[0.00549], cell_size=0.002, **sizes)
    found = agf.converge(coarse, pipe, omegas, 1e-2)
    true = settling.changes(reference, found.sweep).max()
    assert settling.changes(reference, pipe(coarse, 2).sweep(omegas)).max() > 1e-2
    assert true < 1e-2
    assert found.error / 5 < true < 5 * found.error


@pytest.mark.slow
def test_the_same_groove_in_3d():
    wall = {"thickness": 0.00549, "width": 0.0032, "depth": 0.00275}
    omegas, echo = [math.tau * 25e3], [("left", "T(0,1)")] * 2
    fine = agf.geometry.notch(cell_size=0.002, corner_size=1e-7, inner_radius=0.03896, **wall)
    reference = pipe(fine, 4).sweep(omegas).power(*echo)[0]
    coarse = agf.geometry.pipe(radius=0.04445, length=0.03, cell_size=0.0175, **wall)
    solid = builder(lambda model, degree: agf.elasticity(model, STEEL, degree))
    found = agf.converge(coarse, solid, omegas, 1e-2, incoming=echo[:1])
    true = abs(found.sweep.power(*echo)[0] - reference)
    assert found.steps[1].cells > found.steps[0].cells
    assert true < 1e-2
    assert found.error / 5 < true < 5 * found.error


def bare_chamber():
    """`chamber` with none of its duct meshed, so that the leads start at its corners."""
    x, y = np.linspace(0, 0.3, 13), np.linspace(-0.05, 0.05, 5)
    raw = grid.filled(x, y, lambda x, y: np.full(x.shape, "duct"))
    for name, first in (("left", 0), ("right", 60)):
        raw.add(name, "interval", first + np.array([[1, 2], [2, 3]]))
    return raw


@pytest.mark.parallel
def test_corners_that_touch_a_lead_converge_slowly_and_the_estimate_knows():
    model, omegas = distribute(bare_chamber, MPI.COMM_WORLD), [3e3, 9e3]
    reference = duct(chamber(corner_size=1e-5), 3).sweep(omegas)
    for accuracy, degree in ((3e-3, 3), (1e-3, 4)):
        found = agf.converge(model, duct, omegas, accuracy)
        true = settling.changes(reference, found.sweep).max()
        assert found.steps[-1].degree == degree
        assert found.error / 2 < true < min(2 * found.error, accuracy)


def patched(is_patch, spare=0, lead="cells"):
    """A strip of 10 by 4 mm in square cells, with `spare` more of them before each lead's two."""
    x, y = np.arange(-2 - spare, 13 + spare), np.arange(5)

    def make():
        raw = grid.filled(x, y, lambda x, y: np.where(is_patch(x, y), "patch", "host"))
        index = np.arange(len(raw.points)).reshape(len(x), len(y))
        sides = {"bottom": index[:, 0], "top": index[:, -1], "liner": index[2 + spare : 8, -1]}
        for name, part in (("left", index[:3]), ("right", index[:-4:-1])):
            if lead == "cells":
                raw.add(name, "quadrilateral", grid.quadrilaterals(np.sort(part, axis=0)))
            else:
                sides[name] = part[0]
        for name, nodes in sides.items():
            raw.add(name, "interval", np.column_stack([nodes[:-1], nodes[1:]]))
        raw.points = raw.points * 1e-3
        return raw

    return distribute(make, MPI.COMM_WORLD)


def inlay(x, y):
    return (x > 0) & (x < 10) & (y > 2)


inlaid = builder(lambda model, p: agf.elasticity(model, {"host": PLASTIC, "patch": STEEL}, p))


@pytest.mark.parallel
def test_so_do_the_corners_of_a_material():
    omegas = math.tau * np.array([30e3, 100e3])
    reference = agf.converge(patched(inlay, spare=1), inlaid, omegas, 1e-4).sweep
    found = agf.converge(patched(inlay), inlaid, omegas, 1e-2)
    true = settling.changes(reference, found.sweep).max()
    assert found.error / 2 < true < min(2 * found.error, 1e-2)


UNCUT = {
    "an inlay beside the leads": (True, inlay, {}),
    "an inlay a cell away": (False, inlay, {"spare": 1}),
    "a crystal": (True, lambda x, y: (x % 2 < 1) & (abs(y - 2) < 1), {}),
    "layers in leads of cells": (False, lambda x, y: y > 2, {}),
    "layers in leads of facets": (False, lambda x, y: y > 2, {"lead": "facets"}),
    "a liner up to a lead": (True, lambda x, y: y > 2, {"walls": ["liner"]}),
    "a liner a cell away": (False, lambda x, y: y > 2, {"walls": ["liner"], "spare": 1}),
    "a liner through leads of cells": (False, lambda x, y: y > 2, {"walls": ["top"]}),
    "and of facets": (False, lambda x, y: y > 2, {"walls": ["top"], "lead": "facets"}),
    "a bar along a periodic wall": (True, inlay, {"periodic": True, "lead": "facets"}),
    "a slab across": (False, lambda x, y: abs(x - 5) < 2, {"periodic": True, "lead": "facets"}),
    "a slab between free walls": (False, lambda x, y: abs(x - 5) < 2, {}),
}


@pytest.mark.parallel(cases=3)
@pytest.mark.parametrize("name", UNCUT)
def test_which_corners_cannot_be_cut(name):
    expected, is_patch, keys = UNCUT[name]
    model = patched(is_patch, keys.get("spare", 0), keys.get("lead", "cells"))
    k, m = agf.elasticity(model, {"host": PLASTIC, "patch": STEEL}, 2)
    periodic = [model.periodic("bottom", "top")] if "periodic" in keys else []
    leads = [model.lead("left"), model.lead("right")]
    system = agf.OpenSystem(k, m, leads, periodic=periodic)
    assert Refinement(model, system._core, keys.get("walls", ())).misses_a_corner is expected


def test_regions_of_one_material_have_no_corners():
    model = patched(inlay)
    system = builder(lambda own, p: agf.elasticity(own, {"host": STEEL, "patch": STEEL}, p))
    assert not Refinement(model, system(model, 2)._core, ()).misses_a_corner


def round_duct(sides, is_curved, tmp_path):
    """A short one of unit radius, in wedges or in the built-in curved cells."""
    if is_curved:
        return agf.geometry.rod(radius=1, length=2, cell_size=math.tau / sides)
    rim = np.exp(1j * math.tau * np.arange(sides) / sides)
    nodes = [(x, own.real, own.imag) for x in (0, 0.5, 1) for own in (*rim, 0j)]
    lines = ["*NODE", *(f"{i}, {x}, {y}, {z}" for i, (x, y, z) in enumerate(nodes, 1))]
    lines.append("*ELEMENT, TYPE=AC3D6")
    for i in range(2 * sides):
        face = np.array([sides, i % sides, (i + 1) % sides]) + 1 + i // sides * (sides + 1)
        lines.append(", ".join(map(str, (i + 1, *face, *face + sides + 1))))
    (tmp_path / "duct.inp").write_text("\n".join(lines))
    return agf.read_mesh(tmp_path / "duct.inp")


@pytest.mark.parametrize(
    ("sides", "is_curved"), [(12, False), (40, False), (16, True), (32, True), (8, False)]
)
def test_the_area_that_facets_lose_is_read_from_their_kinks(sides, is_curved, tmp_path):
    arc = math.tau / sides
    # A parabola's segment is two thirds of its chord times its height.
    segment = 4 / 3 * math.sin(arc / 2) * (1 - math.cos(arc / 2)) * is_curved
    lost = 1 - (math.sin(arc) + 2 * segment) / arc
    found = shape_error(round_duct(sides, is_curved, tmp_path)._make(), np.zeros(0, int))
    assert found == pytest.approx(lost if sides > 8 else 0, rel=0.05)


def test_a_round_duct_in_flat_facets_is_not_passed_as_accurate(tmp_path):
    def build(model, degree):
        k, m = agf.acoustics(model, AIR, degree)
        return agf.OpenSystem(k, m, [model.lead("xmin"), model.lead("xmax")])

    with pytest.warns(agf.ModelWarning, match=r"too roughly.*about 4\.6%.*second-order"):
        agf.converge(round_duct(12, False, tmp_path), build, [100.0], 1e-2, degree=1)
    with warnings.catch_warnings(action="error", category=agf.ModelWarning):
        agf.converge(round_duct(40, False, tmp_path), build, [100.0], 0.1, degree=1)
        agf.converge(chamber(), duct, [3e3], 1e-2)


@pytest.mark.parallel
def test_ranks_refine_as_one_does():
    shared, alone = (
        agf.converge(chamber(comm=comm), duct, [3e3, 9e3], 1e-2)
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert shared.model.fingerprint == alone.model.fingerprint != chamber().fingerprint
    np.testing.assert_allclose(shared.steps, alone.steps, rtol=1e-6)


def test_the_best_result_is_kept_when_memory_runs_out(monkeypatch):
    def build(model, degree):
        monkeypatch.setenv(LIMIT, "1e-6" if degree == 4 else "10")
        return duct(model, degree)

    with pytest.warns(agf.ModelWarning, match="1e-09 was not reached.*degree 3.*fit in memory"):
        found = agf.converge(chamber(), build, [3e3], 1e-9)
    assert [step.degree for step in found.steps] == [2, 3]
    assert found.error > 1e-9
    np.testing.assert_allclose(found.system.smatrix(3e3).matrix, found.sweep[0].matrix, atol=1e-9)


def test_meshes_that_agree_but_are_too_coarse_have_not_settled():
    """A uniform duct lets all through on any mesh."""
    model = agf.geometry.plate(thickness=0.01, length=0.25, cell_size=[0.05, 0.01])
    found = agf.converge(model, duct, [math.tau * 5200], 1e-3, degree=3)
    assert found.steps[1].change < 1e-10
    assert len(found.steps) > 2


def test_open_leads_are_surveyed_once_on_each_mesh_and_coarse_cells_still_show(monkeypatch):
    def build(model, degree):
        k, m = agf.acoustics(model, {"layer1": AIR, "layer2": agf.Fluid(rho=1.2, c=400)}, degree)
        return agf.OpenSystem(
            k, m, [model.lead("left"), model.lead("right"), model.exterior("top")]
        )

    def cover(self, system, omegas, original=Exteriors.cover):
        surveyed = self._waves
        is_stale = original(self, system, omegas)
        if self._waves is not surveyed:
            covered.append(omegas)
        return is_stale

    covered, omegas = [], [math.tau * 7000, math.tau * 7200]
    monkeypatch.setattr(Exteriors, "cover", cover)
    model = agf.geometry.layered_plate(
        layers=[0.02, 0.01], length=0.2, cell_size=[0.05, 0.01], leads="facets"
    )
    found = agf.converge(model, build, omegas, 0.9, degree=3)
    assert found.steps[1].change < 0.1
    assert len(found.steps) > 2
    assert covered == [omegas] * len(found.steps)


def test_only_the_chosen_families_have_to_settle():
    """At 4 kHz the duct has a second mode, whose powers settle sooner."""
    every, second = (
        agf.converge(chamber(), duct, [math.tau * 4e3], 0.9, families=own) for own in ((), "m1")
    )
    coarse, fine = duct(chamber(), 2).sweep([math.tau * 4e3]), second.sweep
    moved = abs(coarse.power("right", ("left", "M1")) - fine.power("right", ("left", "M1")))
    assert second.steps[1].change == pytest.approx(moved[0])
    assert second.steps[1].change < every.steps[1].change


def test_changes_that_shrink_by_a_known_ratio():
    history = [np.array([0.1, np.nan]), np.array([0.05, np.nan])]
    np.testing.assert_allclose(settling.remaining(history), [0.05, np.nan])  # 1/2 + 1/4 + ...
    assert settling.remaining(history[::-1])[0] > 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"accuracy": 0}, "a share of the power"),
        ({"degree": 8}, "raises the degree"),
        ({"omegas": []}, "omegas is empty"),
        ({"build": lambda model, degree: duct(chamber(), degree)}, "the model that it is given"),
        ({"build": lambda model, degree: None}, "must return an agf.OpenSystem"),
        ({"build": lambda model, degree: duct(model, 2)}, "the degree that it is given"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(agf.InputError, match=message):
        agf.converge(**{"model": chamber(), "build": duct, "omegas": [3e3]} | arguments)
