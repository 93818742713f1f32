"""Sweeps of 200 frequencies between periodic walls, as shares of a direct sweep."""

from typing import Any

import numpy as np
from common import report, seconds

import fenics_agf as agf

OMEGAS, SENT = 2 * np.pi * np.linspace(50e3, 650e3, 200), ("left", "D(0)")
MODEL = agf.geometry.inclusion(
    thickness=0.004, width=0.002, height=0.002, length=0.012, cell_size=0.00006, leads="facets"
)


def measure(work: str, wavevector: Any, loss: float) -> None:
    """A row of bars in water, with its system built each time."""
    media = {
        "plate": agf.Fluid(rho=1000, c=1480),
        "inclusion": agf.Fluid(rho=1200, c=900, loss=loss),
    }
    k, m = agf.acoustics(MODEL, media)
    leads, walls = (
        [MODEL.lead("left"), MODEL.lead("right")],
        [MODEL.periodic("bottom", "top", wavevector)],
    )
    found = {}

    def time(omegas: np.ndarray, method: str) -> float:
        def job() -> None:
            system = agf.OpenSystem(k, m, leads, periodic=walls)
            found[method] = system.sweep(omegas, incoming=SENT, method=method)

        return seconds(job)

    time(OMEGAS[-1:], "direct")  # Compiles the forms.
    setup = time(OMEGAS[-1:], "direct")
    direct = setup + (time(OMEGAS[5::10], "direct") - setup) * 199 / 19
    share = time(OMEGAS, "auto") / direct
    pairs = zip(list(found["auto"])[5::10], found["direct"], strict=True)
    error = max(np.abs(a.matrix - b.matrix).max() for a, b in pairs)
    count = k.arguments()[0].ufl_function_space().dofmap.index_map.size_global
    report(f"{work}: {count:,} unknowns", f"{share:.2f} of {direct:.0f} s, error {error:.0e}")


def at_20_degrees(omega: float) -> tuple[float, float]:
    """In the water."""
    return 0, omega / 1480 * np.sin(np.radians(20))


measure("head on", None, 0)
measure("at 20 degrees", at_20_degrees, 0)
measure("the same with loss", at_20_degrees, 0.05)
