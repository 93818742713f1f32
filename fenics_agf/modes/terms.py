"""Z as a sum of constant matrices, each with a scalar factor: a power of ω, or any other law."""

from __future__ import annotations

import cmath
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fenics_agf.errors import InputError, warn
from fenics_agf.results.text import frequency_text

type Factor = Callable[[Any], complex]
type Key = int | Law

# The relative step of a central difference, at which truncation and rounding errors balance.
STEP = 1e-5
# A law is analytic if its slopes along and across the real axis agree to this share.
ANALYTIC = 1e-3
# The degree of the polynomial that stands in for one that is not, and the misfit that is reported.
FIT_DEGREE, MAX_MISFIT = 5, 1e-2


@dataclass(eq=False)
class Law:
    """A factor f(ω) that is no power of ω.

    Attributes:
        function: It takes any positive frequency, also outside the range in which it is true, as
            lossy modes are named by following them up from long waves.
        checks: Given the frequencies that the user asks for, each raises or warns if they are
            outside that range.
        is_stiffness: Whether its matrix holds derivatives.
        is_real: Whether it is known to be real at real frequencies.
        is_passive: Whether it is known that it brings no gain.
        steering: A further factor, which only keeps a wave's angle as ω changes. It stores no
            energy, and velocities hold it fixed.
        sign: That of a wavenumber along z, if it is known without trying frequencies.
    """

    function: Factor
    checks: tuple[Callable[[np.ndarray], None], ...] = ()
    is_stiffness: bool = False
    is_real: bool = False
    is_passive: bool = True
    steering: Factor | None = None
    sign: float | None = None
    _is_analytic: bool | None = field(default=None, init=False)
    _fit: Factor | None = field(default=None, init=False)

    @classmethod
    def given(cls, function: Any, name: str) -> Law:
        """A user's function, whose every value is checked."""
        if not callable(function):
            raise InputError(f"{name} must be a function of ω, not {function!r}.")

        def checked(omega: complex) -> complex:
            try:
                value = complex(function(omega))
                if not cmath.isfinite(value):
                    raise ValueError(f"it is {value}")
            except Exception as error:
                raise InputError(
                    f"{name} fails at {frequency_text(omega.real)} ({error}). It must give a "
                    "finite number at any positive ω, since a lossy lead's modes are followed up "
                    "from long waves. Beyond its data, let it keep its last value."
                ) from error
            return value

        return cls(checked, is_passive=False)

    def __call__(self, omega: complex) -> complex:
        """The factor, as a float if it is real."""
        if self._fit is not None:
            value = complex(self._fit(omega))
        elif not omega.imag:
            value = complex(self._value(float(omega.real)))
        elif self.is_analytic(omega.real):
            value = complex(self._value(complex(omega)))
        else:  # The parabola through three real frequencies, which is good near the axis.
            step = min(abs(omega.imag), omega.real / 2)
            below, here, above = (self._value(omega.real + s) for s in (-step, 0, step))
            z = 1j * omega.imag / step
            value = here + z * (above - below) / 2 + z**2 * (above - 2 * here + below) / 2
        return value if value.imag else value.real

    def times(self, other: Law) -> Law:
        """The product of two laws."""
        steerings = [law.steering for law in (self, other) if law.steering]
        return Law(
            lambda omega: self.function(omega) * other.function(omega),
            self.checks + other.checks,
            self.is_stiffness or other.is_stiffness,
            self.is_real and other.is_real,
            self.is_passive and other.is_passive,
            (lambda omega: np.prod([s(omega) for s in steerings])) if steerings else None,
        )

    def part(self, take: Callable[[complex], float]) -> Law:
        """Its real or its imaginary part, on the real axis."""
        return replace(self, function=lambda omega: take(self.function(omega)), is_real=True)

    def is_analytic(self, omega: float) -> bool:
        """Whether it takes complex frequencies, and obeys Cauchy and Riemann's equation there."""
        if self._is_analytic is None:
            step = 10 * STEP * omega
            along = self._value(omega + step) - self._value(omega - step)
            try:
                with warnings.catch_warnings(action="error"):
                    across = self._value(omega + 1j * step) - self._value(omega - 1j * step)
            except Exception:
                across = np.nan
            slack = ANALYTIC * (abs(along) + STEP**2 * abs(self._value(omega)))
            self._is_analytic = bool(abs(across - 1j * along) <= slack)
        return self._is_analytic

    @contextmanager
    def fitted(self, low: float, high: float) -> Iterator[None]:
        """Within the block, a polynomial that fits it over a range stands in for it."""
        omegas = np.linspace(low, high, 8 * FIT_DEGREE)
        values = np.array([self(omega) for omega in omegas.tolist()])
        fit = np.polynomial.Chebyshev.fit(omegas, values, FIT_DEGREE)
        if np.abs(fit(omegas) - values).max() > MAX_MISFIT * np.abs(values).max():
            warn(
                f"A table or a term is not smooth from {frequency_text(low)} to "
                f"{frequency_text(high)}, so its values at complex frequencies are off by over "
                f"{MAX_MISFIT:.0%}. Search a smaller disc."
            )
        self._fit = fit
        try:
            yield
        finally:
            self._fit = None

    def _value(self, omega: complex) -> complex:
        return self.function(omega) * (self.steering(omega) if self.steering else 1)


def monomial(factor: complex, power: int) -> Law:
    """The factor times a power of ω, to multiply another law by."""
    return Law(lambda omega: factor * omega**power, is_real=not factor.imag)


def weight(key: Key, omega: complex) -> complex:
    """What a term is multiplied by."""
    return key(omega) if isinstance(key, Law) else omega**key


def rate(key: Key, omega: complex, steered: bool = False) -> complex:
    """The derivative of `weight`. A law's steering is held fixed, unless it is `steered`."""
    if not isinstance(key, Law):
        return key * omega ** (key - 1)
    step = STEP * abs(omega)
    if steered or key.steering is None:
        return (key(omega + step) - key(omega - step)) / (2 * step)
    return key.steering(omega) * rate(replace(key, steering=None), omega)


def evaluate(terms: Mapping[Key, Any], omega: complex) -> Any:
    """The sum of the terms, each times its `weight`."""
    first, *rest = (weight(key, omega) * term for key, term in terms.items())
    return sum(rest, first)


def laws(keys: Iterable[Key]) -> list[Law]:
    """Those keys that are no powers."""
    return [key for key in keys if isinstance(key, Law)]


def powers[T](terms: Mapping[Key, T]) -> dict[int, T]:
    """The terms of K - iωC - ω²M alone, by rising power.

    A material that depends on frequency leaves its undamped moduli there, and only the difference
    to its laws. So they give the signs and the sizes of things.
    """
    return {power: terms[power] for power in range(3) if power in terms}


def check_range(keys: Iterable[Key], omegas: Any) -> None:
    """Raise or warn where some laws do not hold at frequencies that the user has asked for."""
    omegas = np.ravel(np.real(omegas))
    for check in dict.fromkeys(check for law in laws(keys) for check in law.checks):
        if len(omegas):
            check(omegas)


@contextmanager
def analytic(keys: Iterable[Key], low: float, high: float) -> Iterator[None]:
    """Within the block, all laws are analytic about a range of real frequencies."""
    with ExitStack() as stack:
        for law in laws(keys):
            if not law.is_analytic((low + high) / 2):
                stack.enter_context(law.fitted(low, high))
        yield
