"""Elastic solids and fluids, in SI units."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from fenics_agf.errors import InputError, ModelWarning
from fenics_agf.physics import voigt

# Diamond's modulus, in GPa, is below this, and its wave speed is below that.
_STIFFEST_IN_GPA = 1300
_FASTEST = 25e3


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Material:
    """An elastic solid. The plain constructor makes an isotropic one.

    Args:
        E: Young's modulus in Pa.
        nu: Poisson's ratio.
        rho: Density in kg/m³.
        loss: The loss factor η: every modulus is multiplied by 1 - iη.

    Attributes:
        stiffness: The 6 by 6 matrix without loss, in the mesh's frame and in the order xx, yy,
            zz, yz, xz, xy.
    """

    stiffness: np.ndarray
    rho: float
    loss: float

    def __init__(self, *, E: float, nu: float, rho: float, loss: float = 0.0) -> None:
        E, nu = _positive("E", E), _number("nu", nu)
        if not -1 < nu < 0.5:
            raise InputError(f"Poisson's ratio nu must be above -1 and below 0.5, not {nu:g}.")
        lam, mu = E * nu / ((1 + nu) * (1 - 2 * nu)), E / (2 * (1 + nu))
        self._set(voigt.isotropic(lam, mu), rho, loss, ("E", E))

    @classmethod
    def from_lame(cls, *, lam: float, mu: float, rho: float, loss: float = 0.0) -> Material:
        """An isotropic solid from Lamé's constants λ and μ, in Pa."""
        lam, mu = _number("lam", lam), _positive("mu", mu)
        if 3 * lam + 2 * mu <= 0:
            raise InputError(f"lam must be above -2 mu / 3 = {-2 * mu / 3:g}, not {lam:g}.")
        if 0.01 < lam < min(_STIFFEST_IN_GPA, 1e-6 * mu):
            _warn(f"lam = {lam:g} looks like GPa beside mu = {mu:g}. Moduli are in Pa.")
        return object.__new__(cls)._set(voigt.isotropic(lam, mu), rho, loss, ("mu", mu))

    @classmethod
    def from_speeds(cls, *, cp: float, cs: float, rho: float, loss: float = 0.0) -> Material:
        """An isotropic solid from its bulk longitudinal and shear speeds, in m/s."""
        cp, cs, rho = _positive("cp", cp), _positive("cs", cs), _positive("rho", rho)
        if 3 * cp**2 <= 4 * cs**2:
            raise InputError(
                f"The longitudinal speed cp ({cp:g}) must be over 1.155 times the shear speed cs "
                f"({cs:g}). Are they swapped?"
            )
        if cp < 20 and rho > 100:
            _warn(f"cp = {cp:g} looks like km/s or mm/µs. Speeds are in m/s.")
        stiffness = voigt.isotropic(rho * (cp**2 - 2 * cs**2), rho * cs**2)
        return object.__new__(cls)._set(stiffness, rho, loss, None)

    @classmethod
    def orthotropic(
        cls,
        *,
        E: Sequence[float],
        nu: Sequence[float],
        G: Sequence[float],
        rho: float,
        loss: float = 0.0,
        orientation: ArrayLike | None = None,
    ) -> Material:
        """A solid with three planes of symmetry, from its engineering constants.

        Args:
            E: (E1, E2, E3) in Pa.
            nu: (nu12, nu13, nu23), where nu12 is the contraction along 2 under a pull along 1.
            G: (G12, G13, G23) in Pa.
            rho: Density in kg/m³.
            loss: The loss factor.
            orientation: As for `anisotropic`.
        """
        young = _array("E", E, (3,), "three moduli (E1, E2, E3)")
        poisson = _array("nu", nu, (3,), "three ratios (nu12, nu13, nu23)")
        shear = _array("G", G, (3,), "three moduli (G12, G13, G23)")
        least = ("E", young.min()) if young.min() < shear.min() else ("G", shear.min())
        compliance = np.diag([1 / _positive("Each E and G", m) for m in (*young, *shear[::-1])])
        for (i, j), ratio in zip(((0, 1), (0, 2), (1, 2)), poisson, strict=True):
            compliance[i, j] = compliance[j, i] = -ratio / young[i]
        if np.linalg.eigvalsh(compliance)[0] <= 1e-14 * compliance.max():
            raise InputError(
                f"No stable solid has nu = {poisson.tolist()} with E = {young.tolist()}. The order "
                "is (nu12, nu13, nu23), and nu12 is the contraction along 2 under a pull along 1."
            )
        stiffness = voigt.turned(np.linalg.inv(compliance), _axes(orientation))
        return object.__new__(cls)._set(stiffness, rho, loss, least)

    @classmethod
    def anisotropic(
        cls, *, C: ArrayLike, rho: float, loss: float = 0.0, orientation: ArrayLike | None = None
    ) -> Material:
        """Any solid, from its stiffness matrix.

        Args:
            C: The symmetric 6 by 6 matrix in Pa, in Voigt's order 11, 22, 33, 23, 13, 12.
            rho: Density in kg/m³.
            loss: The loss factor.
            orientation: Three angles in degrees, by which the material is turned about the
                mesh's x, then y, then z axis. Or three rows: the directions of its axes 1, 2 and
                3. By default these lie along x, y and z.
        """
        matrix = _array("C", C, (6, 6), "a 6 by 6 matrix")
        mismatch = np.abs(matrix - matrix.T)
        if mismatch.max() > 1e-6 * np.abs(matrix).max():
            i, j = np.unravel_index(mismatch.argmax(), mismatch.shape)
            raise InputError(
                f"C must be symmetric, but C{i + 1}{j + 1} = {matrix[i, j]:g} and "
                f"C{j + 1}{i + 1} = {matrix[j, i]:g}. Write out both triangles."
            )
        if np.linalg.eigvalsh(matrix)[0] <= 1e-14 * np.abs(matrix).max():
            raise InputError(
                "C is not positive definite, so no stable solid has it. Check its entries, and "
                "that their order is 11, 22, 33, 23, 13, 12."
            )
        stiffness = voigt.turned(matrix, _axes(orientation))
        return object.__new__(cls)._set(stiffness, rho, loss, ("C", matrix.diagonal().min()))

    @property
    def isotropic(self) -> bool:
        """Whether the stiffness is the same in all directions."""
        nearest = voigt.isotropic(self.stiffness[0, 1], self.stiffness[5, 5])
        return bool(np.abs(self.stiffness - nearest).max() <= 1e-13 * self.stiffness.max())

    @property
    def slowest_speed(self) -> float:
        """The shear speed in m/s, or in general the least bulk speed over sampled directions."""
        n = np.array([d for d in np.ndindex(7, 7, 4) if d != (3, 3, 0)]) - (3, 3, 0)
        n = n / np.linalg.norm(n, axis=1, keepdims=True)
        christoffel = np.einsum("ijkl,nj,nl->nik", voigt.tensor(self.stiffness), n, n)
        return math.sqrt(np.linalg.eigvalsh(christoffel).min() / self.rho)

    def _set(
        self, stiffness: np.ndarray, rho: float, loss: float, modulus: tuple[str, float] | None
    ) -> Material:
        stiffness.flags.writeable = False
        vars(self).update(stiffness=stiffness, rho=_positive("rho", rho), loss=_loss(loss))
        if modulus is not None:
            _check_units(*modulus, self.rho)
        return self

    def __repr__(self) -> str:
        rest = f"rho={self.rho:g}, loss={self.loss:g}"
        if not self.isotropic:
            return f"Material(anisotropic, {rest})"
        lam, mu = self.stiffness[0, 1], self.stiffness[5, 5]
        nu = lam / (2 * (lam + mu))
        return f"Material(E={2 * mu * (1 + nu):g}, nu={nu:g}, {rest})"


@dataclass(frozen=True, kw_only=True)
class Fluid:
    """An acoustic medium.

    Attributes:
        rho: Density in kg/m³.
        c: Speed of sound in m/s.
        loss: The loss factor η: the bulk modulus is multiplied by 1 - iη.
    """

    rho: float
    c: float
    loss: float = 0.0

    def __post_init__(self) -> None:
        rho, c = _positive("rho", self.rho), _positive("c", self.c)
        vars(self).update(rho=rho, c=c, loss=_loss(self.loss))
        if c < 20 and rho > 100:
            _warn(f"c = {c:g} looks like km/s or mm/µs. Speeds are in m/s.")

    @property
    def slowest_speed(self) -> float:
        """The speed of sound."""
        return self.c


def _check_units(name: str, modulus: float, rho: float) -> None:
    """Catch moduli and densities from a data sheet. Scaled values near 1 pass."""
    if modulus < _STIFFEST_IN_GPA and rho >= 100:
        raise InputError(
            f"{name} = {modulus:g} looks like GPa. Moduli are in Pa: write {modulus:g}e9. "
            "A solid that really is so soft can be given by its wave speeds."
        )
    if modulus < 1e3 * _STIFFEST_IN_GPA and rho > 1500:
        _warn(f"{name} = {modulus:g} looks like MPa for a solid so dense. Moduli are in Pa.")
    if modulus > _FASTEST**2 * rho and rho < 25:
        _warn(f"rho = {rho:g} looks like g/cm³ or t/mm³. Densities are in kg/m³.")


def _warn(message: str) -> None:
    ours = (__file__.removesuffix(".py"), "<string")  # The second is a dataclass's __init__.
    warnings.warn(message, ModelWarning, skip_file_prefixes=ours)


def _number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < 1e100:
        hint = " Give damping as loss=." if isinstance(value, complex) else ""
        raise InputError(f"{name} must be a finite real number, not {value!r}.{hint}")
    return float(value)


def _positive(name: str, value: object) -> float:
    number = _number(name, value)
    if number < 1e-100:
        raise InputError(f"{name} must be positive, not {number:g}.")
    return number


def _loss(value: object) -> float:
    loss = _number("loss", value)
    if loss < 0:
        raise InputError(f"loss must be zero or positive, not {loss:g}: that would be gain.")
    if loss > 1:
        _warn(
            f"loss = {loss:g} is more than most rubbers have. For {loss:g}%, write {loss / 100:g}."
        )
    return loss


def _array(name: str, value: ArrayLike, shape: tuple[int, ...], wanted: str) -> np.ndarray:
    entries = np.array(value, dtype=object)
    if entries.shape != shape:
        raise InputError(f"{name} must be {wanted}, not {value!r}.")
    return np.reshape([_number(f"Each entry of {name}", entry) for entry in entries.flat], shape)


def _axes(orientation: ArrayLike | None) -> np.ndarray:
    """The directions of the material's axes, as rows."""
    from scipy.spatial.transform import Rotation

    if orientation is None:
        return np.eye(3)
    wanted = "three angles in degrees about x, y and z, or three directions"
    if np.array(orientation, dtype=object).ndim < 2:
        angles = _array("orientation", orientation, (3,), wanted)
        return Rotation.from_euler("xyz", angles, degrees=True).as_matrix().T
    axes = _array("orientation", orientation, (3, 3), wanted)
    axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-300)
    if np.abs(axes @ axes.T - np.eye(3)).max() > 2e-3:
        raise InputError("The three directions of orientation must be at right angles.")
    # Directions typed with a few digits are moved to the nearest exact frame.
    left, _, right = np.linalg.svd(axes)
    return left @ right
