"""A wrong self-energy shows in `boundary_error`, though energy is conserved."""

import numpy as np
import pytest
from guides import cell_leads, elastic, facet_leads, strip

import fenics_agf as agf
from fenics_agf.modes.bloch import self_energy, solver

pytestmark = pytest.mark.parallel


def plate(kind="mirrored", mu=1.0, **options):
    domain = strip(1, (5, 6), "quadrilateral" if kind == "mirrored" else "triangle")
    leads = facet_leads(domain) if kind == "mirrored" else cell_leads(domain, 0.2)
    return agf.OpenSystem(*elastic(domain, 3, mu=mu), leads, **options)


def reflection(S):
    return np.abs(S.block("left", "left")).max()


def spoil(monkeypatch, share, when=lambda: True):
    """Make the real part of each self-energy wrong, after everything else is done with it."""
    build = self_energy.build_self_energy

    def spoilt(*arguments):
        found = build(*arguments)
        change = share * found.matrix.real * when()
        return solver.replace(found, Sigma=found.matrix + change)

    monkeypatch.setattr(solver, "build_self_energy", spoilt)


@pytest.mark.parallel(cases=4)
@pytest.mark.parametrize("kind", ["mirrored", "general"])
@pytest.mark.parametrize("omega", [0.01, 1.0, 5.9])
@pytest.mark.parametrize("share", [1e-3, 0.3])
def test_it_is_as_large_as_the_false_reflection(monkeypatch, kind, omega, share):
    assert plate(kind).smatrix(omega).boundary_error < 1e-8
    spoil(monkeypatch, share)
    with pytest.warns(agf.ModelWarning, match="open boundary.*boundary_error"):
        S = plate(kind).smatrix(omega)
    assert S.energy_error < 1e-8
    assert 0.1 * reflection(S) < S.boundary_error < 30 * max(reflection(S), share)


def test_a_safer_solver_is_tried_first(monkeypatch):
    builds = []
    spoil(monkeypatch, 0.3, lambda: builds.append(1) or len(builds) == 1)
    S = plate().smatrix(2)
    assert max(reflection(S), S.boundary_error) < 1e-10


def test_it_follows_the_damping_of_decimation():
    for eta in (1e-8, 1e-6):
        S = plate(lead_solver=agf.Decimation(eta)).smatrix(2)
        assert 0.1 < S.boundary_error / reflection(S) < 10


def test_sweeps_carry_it():
    sweep = plate(mu=1 - 0.1j).sweep(np.linspace(1, 3, 70), method="reduced")
    assert np.all((sweep.boundary_error > 0) & (sweep.boundary_error < 1e-9))
