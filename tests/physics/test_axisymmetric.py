"""Rods, pipes and round ducts on 2D meshes."""

import numpy as np
import pytest
from closed_forms import round_wavenumbers
from everyday import (
    AIR,
    BORE,
    CARBON,
    KHZ,
    STEEL,
    assert_reciprocal_and_lossless,
    assert_sweep_within,
    system,
    wavenumbers,
)
from scipy.special import jnp_zeros

import fenics_agf as agf

ROUND = "axisymmetric"
GROOVE = {"width": 0.004, "depth": STEEL.thickness / 2, "length": 0.02}


def tube(inner=BORE, thickness=STEEL.thickness, cells=4, **shape):
    return agf.geometry.plate(
        thickness=thickness, inner_radius=inner, cell_size=thickness / cells, **shape
    )


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize(
    ("inner", "shape"),
    [(BORE, {}), (0.0, {}), (0.0, {"cell": "triangle", "leads": "facets"})],
    ids=["pipe", "rod", "rod of triangles"],
)
def test_modes_are_the_roots_of_the_exact_equation(inner, shape, order):
    omega = (70 if inner else 400) * KHZ
    found = system(tube(inner, **shape), STEEL.material, 4, ROUND, order=order).modes("left", omega)
    exact = round_wavenumbers(omega, order, STEEL, inner)
    exact = np.sort(np.r_[exact, [omega / STEEL.cs] * (order == 0)])
    assert np.sort(np.abs(found.wavenumber)) == pytest.approx(exact, rel=2e-6)
    section = agf.Section.pipe(inner, [STEEL.thickness], STEEL.material, [order]).modes(omega)
    named = {n.rstrip("c"): k for n, k in wavenumbers(section).items() if n[-1] != "s"}
    assert wavenumbers(found) == pytest.approx(named, rel=2e-6)


@pytest.mark.parametrize("order", [0, 1, 3])
def test_the_axis_keeps_the_rate_of_convergence_and_one_value(order):
    omega = 600 * KHZ
    exact = round_wavenumbers(omega, order, STEEL, 0.0)[0]
    errors = []
    for cells in (8, 16):
        rod = system(tube(0.0, cells=cells), STEEL.material, 2, ROUND, order=order)
        modes = rod.modes("left", omega)
        errors.append(np.abs(modes.wavenumber - exact).min())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)
    along, outward, around = np.abs(modes.shapes[:, modes.points[:, 1].argmin()]).T
    size = np.abs(modes.shapes).max(axis=(1, 2))
    assert np.all((along > 0.01 * size).any() == (order == 0))
    assert np.all((outward > 0.01 * size).any() == (order == 1))
    assert outward == pytest.approx(around, abs=1e-5 * size.max())


@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_round_duct_has_bessels_modes(order):
    radius, omega = 0.05, 8 * KHZ
    model = tube(0.0, radius, 8)
    k, m = agf.acoustics(model, AIR, 4, kind=ROUND, order=order)
    modes = agf.OpenSystem(k, m, [model.lead("left")]).modes("left", omega)
    across = np.r_[[0.0] * (order == 0), jnp_zeros(order, 4)] / radius
    exact = np.sqrt((omega / AIR.c) ** 2 - across[across < omega / AIR.c] ** 2)
    assert modes.wavenumber == pytest.approx(exact, rel=1e-6)
    assert modes.names[0] == (f"F({order},1)" if order else "L(0,1)")
    if order == 0:  # 1 W through the whole duct.
        power = abs(modes.shapes[0, 0, 0]) ** 2 / (2 * AIR.rho * AIR.c) * np.pi * radius**2
        assert power == pytest.approx(1, rel=1e-6)


def test_shapes_carry_a_watt_in_the_whole_pipe_as_those_of_a_3d_mesh_do():
    omega, outer = 30 * KHZ, BORE + STEEL.thickness
    solid = system(agf.geometry.pipe(radius=outer, thickness=STEEL.thickness), STEEL.material, 3)
    whole = solid.modes("left", omega)
    for order, name, twin in ((0, "T(0,1)", "T(0,1)"), (1, "F(1,1)", "F(1,1)c")):
        flat = system(tube(), STEEL.material, 3, ROUND, order=order).modes("left", omega)
        along = 1 if order else 2
        top = np.linalg.norm(whole.points[:, 1:] - [outer, 0], axis=1).argmin()
        own = flat.shapes[flat.index(name), flat.points[:, 1].argmax(), along]
        assert abs(own) == pytest.approx(abs(whole.shapes[whole.index(twin), top, along]), rel=2e-3)


@pytest.mark.slow
def test_a_groove_scatters_as_in_3d():
    """On one grid they differ only round the pipe, and both then converge to the same limit."""
    omega, outer = 40 * KHZ, 0.012
    wall, groove = 0.004, {"width": 0.004, "depth": 0.002, "length": 0.016}

    def powers(S, ending=""):
        return {
            (out.lead, out.mode.removesuffix(ending), sent.mode.removesuffix(ending)): S.power(
                out, sent
            )
            for sent in S.channels
            for out in S.channels
            if sent.lead == "left"
        }

    def flat(degree, size):
        model = agf.geometry.layered_plate(
            layers=[wall], inner_radius=outer - wall, cell_size=size, **groove
        )
        each = (system(model, STEEL.material, degree, ROUND, order=m) for m in range(3))
        return {key: power for own in each for key, power in powers(own.smatrix(omega)).items()}

    def misfit(first, second):
        return max(abs(first[key] - second[key]) for key in first)

    model = agf.geometry.pipe(radius=outer, thickness=wall, cell_size=0.004, **groove)
    solid = [powers(system(model, STEEL.material, p).smatrix(omega), "c") for p in (2, 3)]
    converged = flat(4, 0.00025)
    assert {"L(0,1)", "T(0,1)", "F(1,1)", "F(2,1)"} <= {sent for *_, sent in converged}
    assert misfit(flat(3, 0.004), solid[1]) < 2e-3
    assert misfit(converged, solid[1]) < min(0.05, 0.6 * misfit(converged, solid[0]))


@pytest.mark.parallel
def test_torsion_at_a_step_has_the_long_wave_limit():
    thick, thin = STEEL.thickness, 0.003
    model = agf.geometry.step(thickness=thick, right_thickness=thin, inner_radius=BORE)
    S = system(model, STEEL.material, kind=ROUND).smatrix(0.1 * KHZ)
    first, second = ((BORE + t) ** 4 - BORE**4 for t in (thick, thin))
    reflected = abs(S.amplitude(("left", "T(0,1)"), ("left", "T(0,1)")))
    assert reflected == pytest.approx((first - second) / (first + second), rel=1e-5)
    assert S.power(("left", "L(0,1)"), ("left", "T(0,1)")) < 1e-20
    assert_reciprocal_and_lossless(S)


@pytest.mark.parallel
@pytest.mark.parametrize(("inner", "order"), [(BORE, 0), (0.0, 1)])
def test_a_reduced_sweep_is_within_its_tolerance(inner, order):
    model = agf.geometry.notch(thickness=STEEL.thickness, inner_radius=inner, cell_size=0.001)
    grooved = system(model, STEEL.material, kind=ROUND, order=order)
    assert_sweep_within(grooved, np.linspace(20, 300, 70) * KHZ)


def test_a_round_chamber_has_its_plane_wave_loss():
    model = agf.geometry.expansion_chamber(inner_radius=0, chamber_length=1.0)
    omega = np.pi / 2 * AIR.c
    S = system(model, AIR, kind=ROUND).smatrix(omega)
    exact = 10 * np.log10(1 + (9 - 1 / 9) ** 2 / 4)
    assert S.transmission_loss("right", ("left", "L(0,1)")) == pytest.approx(exact, abs=0.15)


@pytest.mark.parallel
def test_bad_input_is_explained():
    with pytest.raises(agf.InputError, match=r"crosses the axis.*half with y ≥ 0"):
        agf.acoustics(agf.geometry.expansion_chamber(), AIR, kind=ROUND)
    model = tube()
    with pytest.raises(agf.InputError, match=r"helical.*3D mesh"):
        agf.elasticity(model, CARBON.turned(45), kind=ROUND)
    for order in (-1, 1.5, True, 501):
        with pytest.raises(agf.InputError, match="order must be a whole number"):
            agf.elasticity(model, STEEL.material, kind=ROUND, order=order)
    with pytest.raises(agf.InputError, match='needs kind="axisymmetric"'):
        agf.elasticity(model, STEEL.material, order=1)
    with pytest.raises(agf.InputError, match="does not run along x"):
        system(model, STEEL.material, kind=ROUND, leads=["top"])
    V = agf.elasticity(model, STEEL.material, kind=ROUND)[0].arguments()[0].ufl_function_space()
    with pytest.raises(agf.InputError, match=r"V\.clone"):
        agf.elasticity(V, STEEL.material, kind=ROUND, order=1)
    agf.elasticity(V.clone(), STEEL.material, kind=ROUND, order=1)
