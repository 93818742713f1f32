"""The equations of guides with open walls. Each function vanishes at a mode's wavenumber."""

import numpy as np
from scipy.optimize import brentq, newton
from scipy.special import h1vp, hankel1, jv, jvp

import fenics_agf as agf


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_ground(rng):
    """From rock to mud."""
    ratio = between(rng, 1.5, 50)
    cp = between(rng, 1500, 1500 + 3000 * 1.5 / ratio)
    return agf.Material.from_speeds(
        cp=cp, cs=cp / ratio, rho=rng.uniform(1400, 2600), loss=rng.choice([0, 0, 0.05])
    )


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


def layer_on_half_space(k, omega, thickness, layer, below):
    """The determinant of a solid layer's Rayleigh waves. It has no branch points of the layer."""

    def states(medium, p, s):  # The motion, and the tractions in GPa, of waves that go up.
        mu = medium.moduli(omega)[5, 5] / 1e9
        longitudinal = [k, p, 2 * mu * k * p, mu * (s**2 - k**2)]
        shear = [s, -k, mu * (s**2 - k**2), -2 * mu * k * s]
        return _as_columns([longitudinal, shear])

    p, s = (_upper(b**2 - k**2) for b in bulk(layer, omega))
    up, down = states(layer, p, s), states(layer, -p, -s)
    through = np.exp(1j * thickness * np.stack([p, s], axis=-1))[..., None, :]
    leaving = states(below, *(-outward(b, k) for b in bulk(below, omega)))
    rows = [[up, down * through, leaving], [up * through, down, 0 * leaving]]
    return np.linalg.det(np.block(rows)[..., [0, 1, 2, 3, 6, 7], :]) / (
        p * s * np.exp(1j * thickness * (p + s))
    )


def pipe(k, omega, order, radii, solid, around):
    """The determinant of a pipe, or of a rod if it has one radius, in a fluid or a solid.

    It is divided by what vanishes at the pipe's own bulk waves, and has no branch points there.
    The fast phase of the waves outside is taken out too.
    """
    kinds = [(jv, jvp), (hankel1, h1vp)][: len(radii)]
    inside = [
        np.block([_potentials(k, omega, order, solid, r, kind, False) for kind in kinds])
        for r in radii
    ]
    outside = _potentials(k, omega, order, around, radii[-1], (hankel1, h1vp), True)
    shared = [0, 3, 4, 5] if isinstance(around, agf.Fluid) else slice(None)
    rows = [[np.block([inside[-1], outside])[..., shared, :]]]
    rows += [[np.block([own, 0 * outside])[..., 3:, :]] for own in inside[:-1]]
    p, q = (_upper(b**2 - k**2) * radii[-1] for b in bulk(solid, omega))
    trivial = q**4 if len(radii) > 1 or not order else p**order * q ** (2 * order + 2)
    across = [outward(b, k) for b in bulk(around, omega)]
    each = [np.exp(1j * own * radii[-1]) / (own * radii[-1]) ** order for own in across]
    turning = np.prod([*each, *each[1:]], axis=0)
    return np.linalg.det(np.block(rows)) / (trivial * turning)


def count_roots(function, bulks, reach, gap):
    """How many roots have 0 < Re k² < reach² and |Im k²| < reach², by the argument principle.

    The path goes round the cuts of `outward`, which run straight up from each of the `bulks`
    squared, at the share `gap` of that.
    """
    top = reach**2
    corners = [1j * top, 0, -1j * top, (1 - 1j) * top, (1 + 1j) * top]
    for b in sorted(np.square(bulks), key=lambda b: -b.real):
        turn = b + gap * abs(b) * np.array([1 - 1j, -1 - 1j])
        corners += [turn[0].real + 1j * top, *turn, turn[1].real + 1j * top]
    corners = np.array([*corners, corners[0]]) + gap**2 * top * np.equal(np.real([*corners, 0]), 0)
    crowded = np.geomspace(gap / 10, 0.1, 60)
    shares = np.r_[0, crowded, np.linspace(0.11, 0.89, 60), 1 - crowded[::-1]]
    path = np.r_[(corners[:-1, None] + np.diff(corners)[:, None] * shares).ravel(), corners[0]]
    values = function(np.sqrt(path))
    for _ in range(40):
        steps = np.log(values[1:] / values[:-1])
        if not len(rough := np.flatnonzero(np.abs(steps) > 0.7)):
            return round(steps.imag.sum() / (2 * np.pi))
        middle = (path[rough] + path[rough + 1]) / 2
        path = np.insert(path, rough + 1, middle)
        values = np.insert(values, rough + 1, function(np.sqrt(middle)))
        assert len(path) < 1e5
    raise AssertionError("A root lies on the path.")


def _upper(square):
    return 1j * np.sqrt(-square + 0j)


def _as_columns(columns):
    """A matrix for each k, from lists of entries."""
    return np.stack([np.stack(np.broadcast_arrays(*own), axis=-1) for own in columns], axis=-1)


def _potentials(k, omega, m, medium, r, kind, goes_out):
    """For each Bessel potential: r times the motion, and r² times the tractions in GPa."""
    Z, dZ = kind
    p, *q = (outward(b, k) if goes_out else _upper(b**2 - k**2) for b in bulk(medium, omega))
    f, df, kr = Z(m, p * r), p * r * dZ(m, p * r), k * r
    if not q:
        return _as_columns([[df, 0, 0, -medium.rho * (omega * r) ** 2 * f / 1e9, 0, 0]])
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
    mu = medium.moduli(omega)[5, 5] / 1e9
    return np.block([[_as_columns(motion)], [mu * _as_columns(stress)]]) / [1, 1, r]
