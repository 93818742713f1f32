"""Sweeps of 200 frequencies with an Exterior, in bare factorisations of the same system.

That system holds the rays, and any lead's block.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from common import report, seconds

import fenics_agf as agf

FLUID = agf.Fluid(rho=1.0, c=1.0)
ANGLES = np.linspace(0, np.pi, 50)


def unit(system: agf.OpenSystem) -> tuple[int, float]:
    """The unknowns of the system as it was last solved, and the time of a refactorisation."""
    ksp, times = system._core.solver.ksp, []
    A = ksp.getOperators()[0]
    x, b = A.createVecs()
    b.set(1)
    for _ in range(5):
        A.scale(1.001)
        times.append(seconds(partial(ksp.solve, b, x)))
    return A.getSize()[0], float(np.median(times))


def values(result: agf.FarField | agf.SMatrix) -> np.ndarray:
    """What is compared of a result."""
    return result.pattern(ANGLES) if isinstance(result, agf.FarField) else result.matrix


def measure(
    work: str, make: Callable[[], agf.OpenSystem], solve: Callable[..., list], omegas: np.ndarray
) -> None:
    """Time a sweep, building the system included, and compare it with some direct solves."""
    make()  # Compiles the forms.
    systems, found = [], []

    def job() -> None:
        systems.append(make())
        found.extend(solve(systems[0], omegas, "auto"))

    time = seconds(job)
    count, bare = unit(systems[0])
    direct = solve(systems[0], omegas[10::20], "direct")
    pairs = zip(map(values, found[10::20]), map(values, direct), strict=True)
    error = max(np.abs(a - b).max() / np.abs(b).max() for a, b in pairs)
    report(
        f"{work}: {count:,} unknowns",
        f"{time / bare:.1f} units of {bare:.2f} s, error {error:.0e}",
        "25",
    )


def patterns(system: agf.OpenSystem, omegas: np.ndarray, method: str) -> list:
    """Each far field."""
    return system.far_fields(omegas, agf.PlaneWave((1, 0)), method=method)


def matrices(system: agf.OpenSystem, omegas: np.ndarray, method: str) -> list:
    """Each S-matrix."""
    return list(system.sweep(omegas, method=method))


def cylinder(degree: int, size: float) -> Callable[[], agf.OpenSystem]:
    """A hard one, within a boundary of radius 1."""
    model = agf.geometry.scatterer(radius=0.5, margin=0.5, cell_size=size, cell="triangle")
    return partial(agf.OpenSystem, *agf.acoustics(model, FLUID, degree), [model.exterior("outer")])


def mouth() -> Callable[[], agf.OpenSystem]:
    """A round duct of radius 1 in a baffle."""
    model = agf.geometry.duct_mouth(height=2, inner_radius=0, cell_size=0.02, leads="facets")
    forms = agf.acoustics(model, FLUID, kind="axisymmetric")
    return partial(agf.OpenSystem, *forms, [model.lead("left"), model.exterior("outer")])


def crack() -> Callable[[], agf.OpenSystem]:
    """In a half-space, so that the leads have an open wall."""
    model = agf.geometry.crack(depth=1, thickness=2, length=4, cell_size=0.1, leads="facets")
    forms = agf.elasticity(model, agf.Material(E=2.6, nu=0.3, rho=1))
    ends = [model.lead("left"), model.lead("right"), model.exterior("bottom")]
    return partial(agf.OpenSystem, *forms, ends)


measure("a duct's mouth, ka = 0.1 to 10", mouth(), matrices, np.linspace(0.1, 10, 200))
measure(
    "a cylinder's far field, kR = 1 to 10", cylinder(2, 0.02), patterns, np.linspace(1, 10, 200)
)
measure("the same, kR = 0.1 to 30", cylinder(2, 0.015), patterns, np.linspace(0.1, 30, 200))
measure("a Rayleigh wave at a crack", crack(), matrices, np.linspace(0.5, 4, 200))
