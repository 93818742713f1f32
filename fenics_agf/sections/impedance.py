"""The exact impedance of a fluid or an isotropic solid beyond a plate's or a pipe's open walls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, hankel1e, hankel2e, jve

from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.uniform.sheet import Points
from fenics_agf.physics import voigt
from fenics_agf.physics.materials import Fluid, Medium
from fenics_agf.sections.strip import Strip

# Where Hankel's functions overflow, their ratio is known from so many steps of their recurrence.
RECURRENCE = 12
# There are so many guesses for each of their zeros, and so many steps find those.
GUESSES, NEWTON_STEPS = 4, 8


def has_closed_form(medium: Medium) -> bool:
    """Whether a medium's impedance has one."""
    return isinstance(medium, Fluid) or medium.isotropic


class _Wall(NamedTuple):
    """An open wall: its medium, its y or its radius, +1 or -1 for its normal, and its unknowns."""

    medium: Medium
    place: float
    sense: int
    components: list[int]


class ExactWalls:
    """The open walls of those components of a strip that are coupled. See `OpenImpedance`.

    Args:
        strip: It has no ray.
        components: Those of the guide.
        to_nodes: From the guide's unknowns to the strip's `[node, component]`, flattened.
    """

    def __init__(self, strip: Strip, components: Sequence[int], to_nodes: Matrix) -> None:
        self._strip, stack = strip, strip.stack
        ends = {end: [c for c in components if strip.lives[end, c]] for end in stack.open_ends}
        ends = {end: living for end, living in ends.items() if living}
        self._walls = [
            _Wall(stack.media[end], strip.y[end], 1 if end else -1, living)
            for end, living in ends.items()
        ]
        self.picks = to_nodes[[4 * (end % len(strip.y)) + c for end in ends for c in ends[end]]]
        self.depth = max(stack.thicknesses[end] for end in ends) / strip.period

    def branches(self, omega: float) -> np.ndarray:
        """See `OpenImpedance`."""
        return self._branches(omega)[0]

    def guesses(self, omega: float) -> Points:
        """See `OpenImpedance`. They are the waves that creep round a pipe."""
        strip, branches = self._strip, self.branches(omega)
        radius = strip.y[-1] - strip.stack.thicknesses[-1]
        z = _hankel_zeros(strip.variation.order or 0)
        q = z * strip.period / radius if len(z) else z
        first, *rest = (Points.crossing(branches, i, q) for i in range(1, len(branches)))
        return sum(rest, first)

    def at(self, omega: float, points: Points) -> np.ndarray:
        """See `OpenImpedance`."""
        strip, size = self._strip, self.picks.shape[0]
        k, first = points.phase / strip.period, 0
        forces = np.zeros((len(points), size, size), complex)
        for wall, columns in zip(self._walls, self._branches(omega)[1], strict=True):
            p, s = points.roots[:, columns].T / strip.period
            if isinstance(wall.medium, Fluid):
                slope = self._slope(wall, p) / wall.medium.density(omega)
                traction = slope[:, None, None]
            else:
                motion, stress = self._waves(wall, omega, k, p, s)
                traction = np.linalg.solve(motion, stress).swapaxes(1, 2)
                traction = traction[:, wall.components][:, :, wall.components]
            scales = strip.scales[wall.components]
            block = slice(first, first := first + len(scales))
            area = -wall.sense * strip._area(wall.place)
            forces[:, block, block] = area * scales.conj()[:, None] * traction * scales
        return forces

    def denominator(self, omega: float, points: Points) -> np.ndarray:
        """See `OpenImpedance`. It vanishes where waves go out although the wall is still."""
        strip, logs = self._strip, np.zeros(len(points), complex)
        k, (order, kappa) = points.phase / strip.period, strip.variation
        for wall, columns in zip(self._walls, self._branches(omega)[1], strict=True):
            p, s = points.roots[:, columns].T / strip.period
            is_coupled = len(wall.components) > 1
            if order is None:
                logs += np.log(k**2 + kappa**2 + p * s) if is_coupled else 0
            elif not is_coupled:
                logs += _log_hankel(order + (wall.components == [2]), p * wall.place)
            else:
                motion = self._waves(wall, omega, k, p, s)[0]
                logs += np.log(np.linalg.det(motion))
                logs += _log_hankel(order, p * wall.place) + 2 * _log_hankel(order, s * wall.place)
                if order == 0:  # Twisting is a guide of its own.
                    logs -= _log_hankel(1, s * wall.place)
        return logs

    def _branches(self, omega: float) -> tuple[np.ndarray, list[list[int]]]:
        """The branch points, and for each wall those of its longitudinal and its shear wave."""
        kappa, period = self._strip.variation.wavenumber, self._strip.period
        known: dict[complex, int] = {}
        columns = [
            [known.setdefault(square, len(known) + 1) for square in self._squares(wall, omega)]
            for wall in self._walls
        ]
        return np.r_[0j, (np.array(list(known)) - kappa**2) * period**2], columns

    def _squares(self, wall: _Wall, omega: float) -> tuple[complex, complex]:
        """The k² of those two waves. If only one plays a part, it stands for both."""
        medium = wall.medium
        if isinstance(medium, Fluid):
            return (omega**2 * medium.density(omega) / medium.bulk_modulus(omega),) * 2
        lam, mu = self._lame(wall, omega)
        longitudinal = mu if wall.components == [2] else lam + 2 * mu
        return omega**2 * medium.rho / longitudinal, omega**2 * medium.rho / mu

    def _lame(self, wall: _Wall, omega: float) -> tuple[complex, complex]:
        assert not isinstance(wall.medium, Fluid)
        moduli, kind = wall.medium.moduli(omega), self._strip.kind
        lam = (voigt.reduced(moduli, kind) if kind == "plane_stress" else moduli)[0, 1]
        return complex(lam), complex(moduli[5, 5])

    def _slope(self, wall: _Wall, q: np.ndarray) -> np.ndarray:
        """The slope along y or the radius of a scalar wave that goes out, and is 1 on the wall."""
        order = self._strip.variation.order
        if order is None:
            return 1j * wall.sense * q
        return (_hankel_ratio(order, q * wall.place) - order) / wall.place

    def _waves(
        self, wall: _Wall, omega: float, k: np.ndarray, p: np.ndarray, s: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The motion and σ·y of the waves that go out into a solid, as `[point, wave, component]`.

        One is the gradient of a scalar and crosses the wall with p. Two are of shear, with s.
        Round a pipe, in the terms of `Strip`, these have U = V = k H(m + 1) with W = is H(m), and
        U = -V = k H(m - 1) with W = -is H(m). Unlike the usual pair, they stay apart as s → 0.
        """
        (m, kappa), r = self._strip.variation, wall.place
        one, fast = np.ones_like(k), self._slope(wall, p)
        # Each is [wave, component, point].
        if m is None:
            slow = self._slope(wall, s)
            first = [1j * k, fast, 1j * kappa * one]
            second = [1j * k * slow, k**2 + kappa**2, 1j * kappa * slow]
            motion = np.array([first, second, [kappa * one, 0 * one, -k]])
            slopes = motion * np.array([fast, slow, slow])[:, None]
            sideways = 1j * kappa * motion[:, 1]
        else:
            below = _hankel_ratio(m, s * r)
            slow = (below - m) / r
            above, W = 2 * m - below, 1j * s**2 * r
            motion = np.array(
                [
                    [1j * k, fast, -m / r * one],
                    [W, k * above, k * above],
                    [-W, k * below, -k * below],
                ]
            )
            up, down = k * (s**2 * r - (m + 1) * above / r), k * ((m - 1) * below / r - s**2 * r)
            curvature = (m / r) ** 2 - p**2 - fast / r
            first = [1j * k * fast, curvature, m * (1 / r - fast) / r]
            slopes = np.array([first, [W * slow, up, up], [-W * slow, down, -down]])
            sideways = -(motion[:, 2] + m * motion[:, 1]) / r
        lam, mu = self._lame(wall, omega)
        stress = mu * (slopes + np.stack([1j * k * motion[:, 1], slopes[:, 1], sideways], axis=1))
        stress[0, 1] -= lam * self._squares(wall, omega)[0]
        return motion.transpose(2, 0, 1), stress.transpose(2, 0, 1)


def _hankel_zeros(m: int) -> np.ndarray:
    """Points along the string of zeros that H(m) has below the real axis, down to about -55°.

    By Debye's expansion they lie at z = m/cos β, where m (tan β - β) is a multiple of -π.
    """
    turns = -np.pi * np.arange(0.2, 0.35 * m, 1 / GUESSES) / max(m, 1)
    beta = np.cbrt(-3 * turns) * np.exp(-1j * np.pi / 3)
    for _ in range(NEWTON_STEPS):
        beta -= (np.tan(beta) - beta - turns) / np.tan(beta) ** 2
    return m / np.cos(beta)


def _hankel(m: int, z: np.ndarray) -> np.ndarray:
    """Hankel's function that goes out, times exp(-iz). It is not finite where it overflows."""
    with np.errstate(all="ignore"):
        values = hankel1e(m, z)
        # Below the real axis, SciPy gives zero for orders over 85. There H = 2J - H⁽²⁾.
        low = z[values == 0]
        twice = 2 * jve(m, low) * np.exp(-1j * low.real)
        values[values == 0] = twice - hankel2e(m, low) * np.exp(-2j * low)
    return values


def _hankel_ratio(m: int, z: np.ndarray) -> np.ndarray:
    """The ratio z H(m - 1)/H(m)."""
    below, here = _hankel(m - 1, z), _hankel(m, z)
    if (is_finite := np.isfinite(here)).all():
        return z * below / here
    ratio = np.zeros_like(z)
    for order in range(max(m - RECURRENCE, 1), m):
        ratio = z**2 / (2 * order - ratio)
    ratio[is_finite] = z[is_finite] * (below[is_finite] / here[is_finite])
    return ratio


def _log_hankel(m: int, z: np.ndarray) -> np.ndarray:
    """The logarithm of zᵐ H(m) exp(-iz). Where H overflows, it is from the series at small z."""
    logs = np.log(_hankel(m, z)) + m * np.log(z)
    if m > 2:
        series = z**2 / (4 * m - 4) + z**4 / (32 * (m - 1) ** 2 * (m - 2))
        small = gammaln(m) + m * np.log(2) - np.log(1j * np.pi) + series - 1j * z
        logs = np.where(np.isfinite(logs), logs, small)
    return logs
