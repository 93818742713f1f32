"""Sweeps with a porous lining, against the same with a constant loss."""

import numpy as np
from common import report, seconds, unknowns

import fenics_agf as agf

AIR = agf.Fluid(rho=1.204, c=343)
WOOL = agf.Fluid(rho=1.204, c=343, porous="miki", resistivity=5000)
OMEGAS = 2 * np.pi * np.linspace(50, 4000, 200)
# With the wool's speed, impedance and loss in the middle of the band.
_k = OMEGAS[100] * np.sqrt(WOOL.density(OMEGAS[100]) / WOOL.bulk_modulus(OMEGAS[100]))
CONSTANT = agf.Fluid(
    rho=abs(WOOL.density(OMEGAS[100])), c=OMEGAS[100] / _k.real, loss=2 * _k.imag / _k.real
)


def compare(work: str, model: agf.geometry.Model, air: str, lining: str) -> None:
    """Time both sweeps, building the systems included."""
    leads = [model.lead("left"), model.lead("right")]
    times = []
    for medium in (WOOL, CONSTANT):
        k, m = agf.acoustics(model, {air: AIR, lining: medium}, kind="axisymmetric")

        def sweep(k: object = k, m: object = m) -> None:
            agf.OpenSystem(k, m, leads).sweep(OMEGAS)

        times.append(min(seconds(sweep) for _ in range(3)))
    measured = f"{times[0] / times[1]:.2f} times the {times[1]:.1f} s of a constant loss"
    report(f"{work}: {unknowns(k):,} unknowns", measured, "1.5")


silencer = agf.geometry.silencer(inner_radius=0, cell_size=0.0015)
compare("A packed silencer", silencer, "duct", "lining")
duct = agf.geometry.layered_plate(
    inner_radius=0, layers=[0.1, 0.05], width=0.1, depth=0.03, length=0.4, cell_size=0.0025
)
compare("A duct whose leads are lined too", duct, "layer1", "layer2")
