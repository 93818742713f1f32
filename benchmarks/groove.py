"""A groove round a 3-inch pipe, in 3D and about the axis, on one grid through the wall."""

import numpy as np
from common import report, seconds, unknowns

import fenics_agf as agf

STEEL = agf.Material.from_speeds(cp=5960, cs=3260, rho=7932)
BORE, WALL, CELL = 0.03896, 0.00549, 0.004
GROOVE = {"width": 0.006, "depth": 0.002, "length": 0.022, "leads": "facets"}
OMEGAS = 2 * np.pi * np.linspace(30e3, 70e3, 200)
ECHOES = ("T(0,1)", "L(0,2)")


def swept(
    model: agf.geometry.Model, degree: int = 2, method: str = "auto", **options: object
) -> agf.Sweep:
    """From the mesh to the S-matrices."""
    k, m = agf.elasticity(model, STEEL, degree, **options)
    return agf.OpenSystem(k, m, [model.lead("left"), model.lead("right")]).sweep(
        OMEGAS, method=method
    )


def flat(size: float) -> agf.geometry.Model:
    """The wall's section along the pipe."""
    return agf.geometry.layered_plate(layers=[WALL], inner_radius=BORE, cell_size=size, **GROOVE)


def error(sweep: agf.Sweep) -> float:
    """The largest in the power of an echo."""
    pairs = [(("left", name),) * 2 for name in ECHOES]
    return max(np.abs(sweep.power(*pair) - converged.power(*pair)).max() for pair in pairs)


def about_the_axis(orders: range, method: str = "auto") -> tuple[float, list[agf.Sweep]]:
    """The time and the sweeps of some orders."""
    model, sweeps = flat(CELL), []
    each = (swept(model, 2, method, kind="axisymmetric", order=order) for order in orders)
    return seconds(lambda: sweeps.extend(each)), sweeps


converged = swept(flat(CELL / 16), 4, kind="axisymmetric")
about_the_axis(range(3))  # Compiles the forms.
pipe = agf.geometry.pipe(radius=BORE + WALL, thickness=WALL, cell_size=CELL, **GROOVE)
k, m = agf.elasticity(pipe, STEEL)
agf.OpenSystem(k, m, [pipe.lead("left")])  # Likewise.

found: list[agf.Sweep] = []
solid = seconds(lambda: found.append(swept(pipe)))
report(f"200 frequencies in 3D: {unknowns(k):,} unknowns", f"{solid:.0f} s")
report("Its error in the echoes", f"{error(found[0]):.1e}")
highest = max(int(mode[2:].split(",")[0]) for _, mode in found[0].channels)
for name, orders, method in (
    ("Order 0", range(1), "reduced"),
    ("Order 0", range(1), "auto"),
    (f"All {highest + 1} orders", range(highest + 1), "reduced"),
):
    time, sweeps = about_the_axis(orders, method)
    measured = f"{solid / time:.0f} times as fast, error {error(sweeps[0]):.1e}"
    report(f"{name} about the axis, {method}", measured, "100")
