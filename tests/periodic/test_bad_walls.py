"""Periodic walls that cannot be, and what users are told of them."""

import re

import gmsh
import numpy as np
import pytest
import ufl
from dolfinx import fem
from gratings import cell, in_bar, leads, scalar_forms, walls
from guides import at, tags
from open_space import drawn, rectangle

import fenics_agf as agf

pytestmark = pytest.mark.parallel
SIDES = {1: at(0, 0), 2: at(0, 1), 3: at(1, 0), 4: at(1, 1)}


def solve(domain, ends, pairs, **options):
    forms = scalar_forms(domain, in_bar, 1, 1, 3)
    return agf.OpenSystem(*forms, ends, periodic=pairs, **options).smatrix(3.0)


def test_meshes_that_differ_are_told_how_to_match_in_gmsh():
    def attempt(cure):
        def draw(occ):
            body = rectangle(occ, (0, 0), (1, 1))
            occ.synchronize()
            exec(cure, {"gmsh": gmsh, "first": 1, "second": 3})
            return body

        domain = drawn(draw, lambda x: 0.15 + 0.1 * x[0] * x[1], order=1)[0]
        sides = tags(domain, 1, SIDES)
        return solve(domain, leads(sides), walls(sides, (0, 1)))

    with pytest.raises(agf.InputError, match=r"'3/4'.*do not match near \(0\.\d+, [01]\)") as error:
        attempt("")
    S = attempt(re.search(r"gmsh\.model.*\]\)", str(error.value))[0])
    assert S.matrix[1, 0] == pytest.approx(np.exp(1j * np.sqrt(8)), abs=1e-4)


@pytest.mark.parametrize(
    ("second", "match"),
    [
        (lambda x: np.isclose(x[1], 1) & (x[0] < 0.51), "not a translation of the other"),
        (at(0, 1), "not a translation of the other"),
        (at(1, 0.5), "inside the mesh"),
        (at(1, 7), "no facet has the tag 4"),
    ],
)
def test_walls_that_are_no_pair(second, match):
    domain, _ = cell((4, 4))
    sides = tags(domain, 1, {1: at(0, 0), 3: at(1, 0), 4: second})
    with pytest.raises(agf.InputError, match=match):
        solve(domain, leads(sides)[:1], walls(sides, None))


@pytest.mark.parametrize(
    ("wavevector", "match"),
    [
        ((1, 2), r"the part \(1, 0\).*along a lead"),
        ((0, 2, 1), r"the part \(0, 0, 1\)"),
        (lambda omega: (omega, 0), r"the part \(3, 0\) at .*Hz"),
        ((0, 1j), "2 real, finite numbers"),
        (2.0, "2 real, finite numbers"),
        ((0, np.nan), "2 real, finite numbers"),
        (lambda omega: 1 / 0, "fails at .*division by zero"),
    ],
)
def test_wavevectors_that_cannot_be(wavevector, match):
    domain, sides = cell((4, 4))
    with pytest.raises(agf.InputError, match=match):
        solve(domain, leads(sides), walls(sides, wavevector))


def test_what_does_not_go_with_periodic_walls():
    domain, sides = cell((4, 4))
    pairs, (k, m) = (
        walls(sides, lambda omega: (0, omega / 2)),
        scalar_forms(domain, in_bar, 1, 1, 3),
    )
    v, u = k.arguments()
    V, system = v.ufl_function_space(), agf.OpenSystem(k, m, leads(sides), periodic=pairs)
    held = fem.dirichletbc(0j, fem.locate_dofs_geometrical(V, at(1, 1)), V)
    half = tags(domain, 1, {1: lambda x: np.isclose(x[0], 0) & (x[1] < 0.51)})
    lined = ufl.inner(u, v) * ufl.ds(subdomain_data=sides)(3)
    burst, load = agf.Signal.tone_burst(3.0, cycles=3), ufl.conj(v) * ufl.dx
    for match, attempt in {
        "must be a list": lambda: solve(domain, leads(sides), pairs[0]),
        "two periodic walls": lambda: solve(domain, leads(sides), pairs * 2),
        "and an Exterior": lambda: solve(domain, [agf.Exterior(sides, 1)], pairs),
        "face lies in a periodic wall": lambda: solve(domain, [agf.Lead(sides, 3)], pairs),
        "one periodic wall, and not": lambda: solve(domain, [agf.Lead(half, 1)], pairs),
        "holds only one": lambda: agf.OpenSystem(k, m, leads(sides), bcs=[held], periodic=pairs),
        r"ds\(3\)": lambda: agf.OpenSystem(k + lined, m, leads(sides), periodic=pairs),
        "Pass omega": lambda: agf.LinearProblem(
            k - m, None, leads=leads(sides), periodic=pairs
        ).solve(),
        "A load reaches": lambda: system.pulse(burst, [(0.5, 0.5)], load=load),
        "paper's objects": lambda: system.green(3.0),
        "Excitability": lambda: system.modes("left", 3.0, point=(0, 0.5)),
    }.items():
        with pytest.raises(agf.InputError, match=match):
            attempt()
