"""The equations of guides with open walls. Each function vanishes at a mode's wavenumber."""

import numpy as np
from scipy.optimize import brentq, newton
from scipy.special import h1vp, hankel1, jv, jvp

import fenics_agf as agf


def bulk(medium, omega):
    """The wavenumbers of a medium's longitudinal wave, and of its shear wave if it has one."""
    if isinstance(medium, agf.Fluid):
        return [omega * np.sqrt(medium.rho / medium.bulk_modulus(omega) + 0j)]
    return omega * np.sqrt(medium.rho / medium.moduli(omega).diagonal()[[0, 5]] + 0j)


def outward(bulk, k):
    """The wavenumber across a wall of the field that goes out, or that falls off."""
    return np.exp(0.25j * np.pi) * np.sqrt(-1j * (bulk**2 - k**2))


def root_near(function, k):
    return newton(function, k, x1=k * (1 + 1e-11), tol=1e-13 * abs(k), maxiter=100, disp=False)


def immersed_plate(k, omega, thickness, solid, fluid, family):
    """Schoch's equation, for the family "S" or "A"."""
    (kp, ks), (kf,) = bulk(solid, omega), bulk(fluid, omega)
    p, s = np.sqrt(kp**2 - k**2), np.sqrt(ks**2 - k**2)
    tp, ts = (-np.tan(q * thickness / 2) for q in (p, s))
    if family == "S":
        tp, ts = -1 / tp, -1 / ts
    dry = (s**2 - k**2) ** 2 * tp / p + 4 * k**2 * s * ts
    return dry * outward(kf, k) - 1j * fluid.rho / solid.rho * ks**4


def half_space(k, omega, solid, fluid=None):
    """Rayleigh's equation, or under a fluid Scholte's."""
    kp, ks = bulk(solid, omega)
    p, s = outward(kp, k), outward(ks, k)
    load = fluid.rho / solid.rho * ks**4 * p / outward(*bulk(fluid, omega), k) if fluid else 0
    return (s**2 - k**2) ** 2 + 4 * k**2 * p * s + load


def love(k, inner, outer, thickness, ratio=1.0):
    """For a free layer on a half-space, with their bulk wavenumbers and the ratio of their moduli.

    The even modes of a slab of twice the thickness obey it too.
    """
    q = np.sqrt(inner**2 - k**2 + 0j)
    return q * np.sin(q * thickness) + 1j * ratio * outward(outer, k) * np.cos(q * thickness)


def trapped_in_layer(inner, outer, thickness, ratio=1.0, step=np.pi):
    """All real roots of `love`, from the largest. With half the step, a slab's odd modes too."""

    def turn(k, number):
        q = np.sqrt(inner**2 - k**2)
        return q * thickness - np.arctan2(ratio * np.sqrt(k**2 - outer**2), q) - number * step

    count = int(np.ceil(turn(outer, 0) / step))
    return [brentq(turn, outer, inner, args=(n,), xtol=1e-15 * inner) for n in range(count)]


def pipe(k, omega, order, radii, solid, around):
    """The determinant of a pipe, or of a rod if it has one radius, in a fluid or a solid."""
    kinds = [(jv, jvp), (hankel1, h1vp)][: len(radii)]
    inside = [
        np.hstack([_potentials(k, omega, order, solid, r, kind, False) for kind in kinds])
        for r in radii
    ]
    outside = _potentials(k, omega, order, around, radii[-1], (hankel1, h1vp), True)
    shared = [0, 3, 4, 5] if isinstance(around, agf.Fluid) else slice(None)
    rows = [np.hstack([inside[-1], outside])[shared]]
    rows += [np.hstack([own, 0 * outside])[3:] for own in inside[:-1]]
    return np.linalg.det(np.vstack(rows))


def _potentials(k, omega, m, medium, r, kind, goes_out):
    """For each Bessel potential: r times the motion, and r² times the tractions in GPa."""
    Z, dZ = kind
    p, *q = (outward(b, k) if goes_out else np.sqrt(b**2 - k**2) for b in bulk(medium, omega))
    f, df, kr = Z(m, p * r), p * r * dZ(m, p * r), k * r
    if not q:
        return np.transpose([[df, 0, 0, -medium.rho * (omega * r) ** 2 * f / 1e9, 0, 0]])
    qr = q[0] * r
    g, dg = Z(m, qr), qr * dZ(m, qr)
    motion = [
        [df, -m * f, 1j * kr * f],
        [m * g, -dg, 0],
        [1j * kr * dg, -1j * kr * m * g, qr**2 * g],
    ]
    stress = [
        [(2 * m**2 + kr**2 - qr**2) * f - 2 * df, 2 * m * (f - df), 2j * kr * df],
        [2 * m * (dg - g), (qr**2 - 2 * m**2) * g + 2 * dg, 1j * kr * m * g],
        [2j * kr * ((m**2 - qr**2) * g - dg), 2j * kr * m * (g - dg), (qr**2 - kr**2) * dg],
    ]
    return np.hstack([motion, medium.moduli(omega)[5, 5] / 1e9 * np.array(stress)]).T / [1, 1, r]
