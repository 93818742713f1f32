"""Wide leads, solved sector by sector, against the plain dense solver."""

import numpy as np
import pytest
from everyday import AIR, KHZ, STEEL, WOOL, system
from guides import box, bump, elastic, facet_leads

import fenics_agf as agf
from fenics_agf.geometry.mesh.distribute import distribute
from fenics_agf.modes.bloch.split import SplitSolver

pytestmark = pytest.mark.filterwarnings("ignore::fenics_agf.errors.CoarseMeshWarning")
LOSSY = agf.Material.from_speeds(cp=5960, cs=3260, rho=7932, loss=0.2)
NOTCH = {"depth": 0.002, "width": 0.003, "angle": 90, "length": 0.02}


def pipe(**shape):
    return agf.geometry.pipe(radius=0.012, thickness=0.004, **NOTCH | {"cell_size": 0.008} | shape)


def moved(model, move):
    def make():
        raw = model._make()
        raw.points = move(raw.points)
        return raw

    return distribute(make, model.mesh.comm)


def swirled(points):
    """Each radius is turned by an angle of its own, which leaves the mesh no mirror plane."""
    across = points[:, 1] + 1j * points[:, 2]
    across = across * np.exp(40j * np.abs(across))
    return np.c_[points[:, 0], across.real, across.imag]


def tilted(points):
    return points @ np.linalg.qr(np.array([[3, 1, 2], [1, 4, 1], [0.5, 2, 5]]))[0].T


def both(model, medium, degree=2, **options):
    return [system(model, medium, degree, lead_solver=s, **options) for s in ("auto", "dense")]


def assert_same(fast, plain, omega):
    assert all(isinstance(lead.solver, SplitSolver) for lead in fast._core.leads)
    assert not any(isinstance(lead.solver, SplitSolver) for lead in plain._core.leads)
    S, exact = fast.smatrix(omega), plain.smatrix(omega)
    assert S.channels == exact.channels != ()
    assert np.abs(S.matrix - exact.matrix).max() < 1e-8
    assert S.wavenumber == pytest.approx(exact.wavenumber, rel=1e-8)


@pytest.mark.parametrize(
    ("make", "medium", "options", "kilohertz"),
    [
        (pipe, STEEL.material, {}, (5, 130)),
        (pipe, LOSSY, {}, (20, 110)),
        (pipe, LOSSY, {"max_attenuation": 200}, (60,)),
        (lambda: pipe(cell_size=0.005), STEEL.material, {"walls": {"inner": "clamped"}}, (230,)),
        (lambda: moved(pipe(leads="facets"), swirled), STEEL.material, {}, (60,)),
        (lambda: moved(pipe(), tilted), STEEL.material, {}, (60,)),
        (
            lambda: agf.geometry.rod(radius=0.01, cell_size=0.008, **NOTCH),
            STEEL.material,
            {},
            (110,),
        ),
    ],
    ids=["pipe", "lossy", "more channels", "clamped", "no mirror", "tilted", "rod"],
)
def test_orders_give_the_dense_solvers_s(make, medium, options, kilohertz):
    fast, plain = both(make(), medium, **options)
    assert len(fast._core.leads[0].solver.layer.orders) >= 5
    for omega in np.array(kilohertz) * KHZ:
        assert_same(fast, plain, omega)


@pytest.mark.parametrize("fluid", [AIR, WOOL], ids=["air", "wool"])
@pytest.mark.slow
def test_a_round_duct_too(fluid):
    model = agf.geometry.rod(
        radius=0.05, depth=0.02, width=0.02, angle=90, length=0.08, cell_size=0.022
    )
    assert_same(*both(model, fluid, 3), 3 * KHZ)


def test_a_bar_is_split_by_its_mirror_planes():
    domain = box(0.5, (5, 4, 4), "hexahedron")
    forms = elastic(domain, rho=bump((0.25, 0.7), 0.1, 3))
    fast, plain = (
        agf.OpenSystem(*forms, facet_leads(domain), lead_solver=s) for s in ("auto", "dense")
    )
    assert_same(fast, plain, 3.5)


def test_a_material_that_does_not_repeat_round_the_axis_is_not_split_by_order():
    ply = agf.Material.orthotropic(E=(2e11, 2e11, 1e11), nu=(0.3, 0.3, 0.2), G=(7e10,) * 3, rho=7e3)
    fast, plain = both(pipe(), ply)
    assert not fast._core.leads[0].solver.layer.orders
    assert_same(fast, plain, 60 * KHZ)


@pytest.mark.parallel
def test_fields_down_the_lead_and_velocities_are_the_same():
    found = []
    model = agf.geometry.pipe(radius=0.012, thickness=0.004, cell_size=0.009, **NOTCH)
    for own in both(model, STEEL.material):
        lead = own._core.leads_at(40 * KHZ)[0]
        step = lead.solver.stepper(40 * KHZ, lead.self_energy)
        field = np.cos(np.arange(lead.self_energy.size))[:, None]
        far = field
        for _ in range(70):
            far = step(far)[-len(field) :]
        assert step(field, 70) == pytest.approx(step(far), rel=1e-8, abs=1e-9)
        found.append(
            (step(field), step(field, 70), *lead.solver.velocities(40 * KHZ, lead.self_energy))
        )
    for fast, plain in zip(*found, strict=True):
        assert fast == pytest.approx(plain, rel=1e-8, abs=1e-9)
