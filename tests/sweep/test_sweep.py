"""Reduced sweeps, wide leads and the solver's options, against plain direct solves."""

import pickle

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import pytest
import ufl
from everyday import assert_sweep_within
from guides import (
    WORLD,
    box,
    bump,
    carved,
    cell_leads,
    elastic,
    facet_leads,
    held,
    roughen,
    scalar,
    space,
    strip,
    walls,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import fenics_agf as agf


def check(system, omegas, tol=1e-6, most=8):
    """Sweep both ways, and return the reduced sweep."""
    before = system._core.solver.factorisations
    reduced = system.sweep(omegas, tol, method="reduced")
    assert system._core.solver.factorisations - before <= most
    direct = system.sweep(omegas, method="direct")
    assert [S.channels for S in reduced] == [S.channels for S in direct]
    errors = np.array(
        [np.abs(a.matrix - b.matrix).max(initial=0) for a, b in zip(reduced, direct, strict=True)]
    )
    assert errors.max() <= tol
    assert reduced.error.max() <= tol
    assert np.all(errors <= reduced.error + 1e-10)
    return reduced


def plate(comm=WORLD, leads=facet_leads, cells=(12, 16), **material):
    domain = roughen(strip(1.5, cells, "triangle", comm), 0.01, lambda x: abs(x[0] - 0.75) > 0.45)
    return agf.OpenSystem(
        *elastic(domain, **{"rho": bump((0.7, 0.8), 0.3, 4), **material}), leads(domain)
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"mu": 1 - 0.02j}, {"leads": lambda domain: cell_leads(domain, 0.25)}],
    ids=["plain", "lossy", "no mirror"],
)
def test_cut_ons_and_the_backward_band(options):
    system = plate(**options)
    sweep = check(system, np.r_[np.linspace(0.1, 8, 64), np.pi + 1e-5, 5.76, 6.284])
    assert ("left", "S1b") in sweep.channels
    assert not system.lossless or sweep.energy_error.max() < 1e-9


@pytest.mark.parametrize("tol", [1e-3, 1e-9])
def test_other_tolerances(tol):
    check(plate(), np.linspace(3, 7, 62), tol)


@pytest.mark.parametrize("loss", [0, 0.01])
@pytest.mark.parametrize("top", [3.0, 3.2])
def test_a_wide_duct_with_no_channel_over_most_or_all_of_the_sweep(top, loss):
    domain = strip(0.5, (4, 36))
    k, m = scalar(domain, mu=1 - 1j * loss, rho=bump((0.25, 0.7), 0.15, 2))
    system = agf.OpenSystem(k, m, facet_leads(domain), bcs=[held(space(k), walls)])
    assert len(check(system, np.linspace(1, top, 64)).channels) == (2 if top > np.pi else 0)


def test_a_lead_of_cells_with_holes_and_band_gaps():
    holes = lambda x: (abs(x[0] % 1 - 0.5) < 0.25) & (abs(x[1] - 0.5) < 0.25)  # noqa: E731
    domain = carved(strip(3, (12, 16)), holes)
    system = agf.OpenSystem(*elastic(domain, rho=bump((1.5, 0.9), 0.3, 3)), cell_leads(domain, 1))
    sweep = check(system, np.linspace(0.3, 4, 62), most=10)
    assert {len(S.channels) for S in sweep} >= {2, 4}


@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_random_scatterers(seed):
    random = np.random.default_rng(seed)
    discs = [
        bump(
            random.uniform([0.4, 0], [2.1, 1]),
            random.uniform(0.1, 0.25),
            10 ** random.uniform(-1, 1.3),
        )
        for _ in range(5)
    ]
    domain = strip(2.5, (25, 10), "triangle")
    k, m = scalar(
        domain,
        rho=lambda x: np.prod([d(x) for d in discs[:3]], axis=0),
        mu=lambda x: discs[3](x) * discs[4](x),
    )
    bcs = [held(space(k), walls)] * (seed % 2)
    check(agf.OpenSystem(k, m, facet_leads(domain), bcs=bcs), random.uniform(0.3, 9, 50), most=12)


def test_a_narrow_resonance_between_the_training_frequencies():
    domain = strip(14, (112, 2))
    layers = lambda x: np.where((abs(x[0] - 7) % 1 > 0.75) & (abs(x[0] - 7) < 6), 9, 1)  # noqa: E731
    system = agf.OpenSystem(*scalar(domain, rho=layers), facet_leads(domain))
    poles = system.resonances(1.7, 0.5)
    assert any(pole.quality == np.inf for pole in poles)  # Trapped across the duct.
    pole = max((pole for pole in poles if pole.quality < 1e10), key=lambda pole: pole.quality)
    assert pole.quality > 1e5
    peak = pole.omega.real + pole.omega.imag * np.array([0, 1, -30])
    sweep = check(system, np.r_[peak, np.linspace(0.5, 2.9, 90)], most=15)
    assert sweep.power(("right", 0), ("left", 0))[:3] == pytest.approx([1, 0.5, 1 / 901], abs=1e-3)


@pytest.mark.parallel
def test_ranks_agree_and_fields_are_rebuilt():
    omegas = np.linspace(0.5, 7, 64)
    system, seen = plate(), []
    sweep = system.sweep(
        omegas, method="reduced", fields=True, callback=lambda i, S, error: seen.append(i)
    )
    alone = plate(MPI.COMM_SELF).sweep(omegas, method="reduced")
    assert sorted(seen) == list(range(64))
    assert max(np.abs(a.matrix - b.matrix).max() for a, b in zip(sweep, alone, strict=True)) < 1e-9
    expected = system.field(omegas[40], ("left", "S0")).x.array
    del system
    assert sweep.field(40, ("left", "S0")).x.array == pytest.approx(expected, abs=1e-4)
    assert len(pickle.loads(pickle.dumps(sweep))) == 64


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["direct", "reduced"])
def test_groups_of_ranks_share_the_frequencies(method):
    omegas, group = np.linspace(4, 1, 9), WORLD.Split(WORLD.rank // 2)
    system = plate(group, cells=(6, 4))
    shared = system.sweep(omegas, method=method, comm=WORLD)
    assert system._core.solver.factorisations <= 9 // ((WORLD.size + 1) // 2) + 1
    assert shared.omega == pytest.approx(omegas)
    for S in shared:
        assert S.matrix == pytest.approx(system.smatrix(S.omega).matrix, abs=1e-6)


@pytest.mark.parallel
def test_an_error_in_a_callback_on_one_rank_is_raised_on_all():
    def fail(*_):
        if WORLD.rank == 0:
            raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        plate(cells=(6, 4)).sweep([1, 2], callback=fail)


@pytest.mark.parallel
def test_options_reach_mumps_and_a_small_workspace_is_enlarged():
    domain = box(1, (8, 6, 6), "hexahedron")
    forms = scalar(domain, 1, rho=bump((0.5, 0.5), 0.3, 3))
    plain = agf.OpenSystem(*forms, facet_leads(domain))
    PETSc.Options()["tight_mat_mumps_icntl_14"] = -70
    tight = agf.OpenSystem(
        *forms, facet_leads(domain), petsc_options_prefix="tight_", petsc_options={"pc_type": "lu"}
    )
    assert tight.smatrix(4.0).matrix == pytest.approx(plain.smatrix(4.0).matrix, abs=1e-10)
    del PETSc.Options()["tight_mat_mumps_icntl_14"]
    kinds = [system._core.solver.ksp.getPC() for system in (plain, tight)]
    assert [pc.getType() for pc in kinds] == ["cholesky", "lu"]
    assert kinds[1].getFactorMatrix().getMumpsIcntl(14) >= 40


def test_a_misspelt_petsc_option_is_pointed_out():
    domain, options = strip(), {"pc_tpye": "lu", "mat_mumps_icntl_14": 50}
    with pytest.warns(agf.ModelWarning, match="options pc_tpye[.]"):
        agf.OpenSystem(*scalar(domain), facet_leads(domain), petsc_options=options).smatrix(1)


@pytest.mark.parametrize(
    ("kind", "omega"),
    [("mirrored", 5.9), ("mirrored", 14.0), ("lossy", 4.0), ("general", 2.0), ("bar", 2.5)],
)
def test_the_sparse_lead_solver_matches_the_dense_one(kind, omega, monkeypatch):
    domain = (
        box(0.5, (4, 7, 7), "hexahedron") if kind == "bar" else strip(0.125, (5, 40), "triangle")
    )
    depth = 0.125 if kind == "bar" else 0.025
    # The scatterer starts one cell from the face.
    rho = lambda x: 1 + 30 * ((x[0] > depth) & (x[0] < 3 * depth) & (abs(x[1] - 0.8) < 0.1))  # noqa: E731
    forms = elastic(domain, 1 if kind == "bar" else 2, rho=rho, mu=1 - 0.05j * (kind == "lossy"))
    leads = cell_leads(domain, depth) if kind == "general" else facet_leads(domain)
    dense = agf.OpenSystem(*forms, leads, lead_solver="dense").smatrix(omega)
    monkeypatch.delattr("fenics_agf.modes.bloch.solver.dense_spectrum")
    sparse = agf.OpenSystem(*forms, leads, lead_solver="sparse").smatrix(omega)
    assert sparse.channels == dense.channels
    assert np.abs(sparse.matrix - dense.matrix).max() < 1e-6


def test_the_sparse_solver_finds_a_slow_wave_far_from_all_others():
    domain = strip(0.06, (3, 50))
    soft = lambda x: np.where(x[1] < 0.02, 2e-4, 1)  # noqa: E731
    forms = scalar(domain, 3, mu=soft)
    dense, sparse = (
        agf.OpenSystem(*forms, facet_leads(domain), lead_solver=s).smatrix(2.0)
        for s in ("dense", "sparse")
    )
    assert dense.wavenumber[0] > 50 * dense.wavenumber[1]
    assert sparse.matrix == pytest.approx(dense.matrix, abs=1e-6)


@pytest.mark.parallel(cases=1)
@pytest.mark.parametrize("loss", [0.05, 0])
def test_a_duct_with_a_mean_flow_is_reduced_too(loss):
    domain = strip(2, (16, 8))
    k, m = scalar(domain, 3, rho=bump((1, 0.3), 0.3, 2 + 20j * loss))
    v, u = k.arguments()
    k -= 0.09 * ufl.inner(u.dx(0), v.dx(0)) * ufl.dx
    c = 0.3 * (ufl.inner(u.dx(0), v) - ufl.inner(u, v.dx(0))) * ufl.dx
    system = agf.OpenSystem(k, m, facet_leads(domain), c)
    S = system.smatrix(5.0).matrix
    assert np.abs(S - S.T).max() > 0.1
    assert_sweep_within(system, np.linspace(1, 7, 60))
