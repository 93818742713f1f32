"""Walls and joints that yield: impedances, perforated sheets and thin bonds."""

import cmath
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import jve

from fenics_agf.errors import InputError, warn
from fenics_agf.modes.terms import Law
from fenics_agf.physics.gas import AIR_VISCOSITY, DENSEST_GAS
from fenics_agf.physics.materials import Fluid, Medium
from fenics_agf.physics.quantities import Tabulated, array, loss_factor, positive, share

OF_SOLIDS = ("clamped", "sliding", "free")
OF_FLUIDS = ("soft", "hard")
# The medium at such a wall goes on for ever.
OPEN = "open"
# Rayleigh's end correction for both ends of a hole, in diameters.
END_CORRECTION = 0.85
# A bond is rigid if it yields less than this share of a cell beside it. Stiffer springs would only
# swamp the cell's own stiffness with their rounding.
RIGID_BOND = 1e-5


@dataclass(frozen=True, kw_only=True)
class Impedance:
    """A fluid's wall at which the pressure is Z times the speed into the wall.

    On a cut it is a sheet, and the pressure is the difference between the two sides.

    Attributes:
        resistance: The real part of Z, in Pa s/m.
        reactance: Its other part, which is positive for a mass and negative for a spring, whatever
            the sign of time.
        hertz: If given, the other two may each be a list, with a value for each frequency.
    """

    resistance: Any = 0.0
    reactance: Any = 0.0
    hertz: Any = None
    _value: Any = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        shape = np.shape(np.array(self.hertz, dtype=object))
        wanted = "one number, or one for each of hertz"
        R, X = (
            array(
                name, value, shape if isinstance(value, list | tuple | np.ndarray) else (), wanted
            )
            for name, value in (("resistance", self.resistance), ("reactance", self.reactance))
        )
        if R.min(initial=0) < 0:
            raise InputError(
                f"A resistance of {R.min():g} is active: the wall would give out energy. Make it "
                "zero or positive. Only the reactance may be negative."
            )
        Z = np.broadcast_to(R - 1j * X, shape)
        if not Z.all():
            raise InputError('An impedance of zero is a "soft" wall, or no sheet at all. Use that.')
        if Z.size and np.abs(Z).max() < 20:
            warn("The impedance looks like a multiple of ρc. It is in Pa s/m: air has 413.")
        table = (
            None if self.hertz is None else Tabulated.checked("an impedance", self.hertz, Z.ravel())
        )
        object.__setattr__(self, "_value", table or complex(Z))

    def law(self, *fluids: Medium) -> Law:
        """-iω/Z, which multiplies the square of the pressure or of its jump, beside some fluids.

        :meta private:
        """
        Z = self._value
        if isinstance(Z, Tabulated):
            return Law(lambda w: -1j * w / Z.at(w), (Z.check,), is_real=not Z.rows.real.any())
        return Law(lambda omega: -1j * omega / Z, is_real=not Z.real)


@dataclass(frozen=True, kw_only=True)
class Perforate:
    """A rigid sheet with round holes inside a fluid, with no flow through or along it.

    Attributes:
        porosity: The share of its area that is open.
        diameter: Of the holes, in metres.
        thickness: Of the sheet, in metres.
        viscosity: Of the fluid, in Pa s. A gas may leave it out, for air's at its temperature.
    """

    porosity: float
    diameter: float
    thickness: float
    viscosity: float | None = None

    def __post_init__(self) -> None:
        share("porosity", self.porosity)
        for name in ("diameter", "thickness"):
            if positive(name, getattr(self, name)) > 0.1:
                warn(f"{name} = {getattr(self, name):g} looks like mm. It is in metres.")
        if self.viscosity is not None:
            positive("viscosity", self.viscosity)

    def impedance(self, omega: complex, rho: float) -> complex:
        """The jump in pressure over the mean speed through it, for exp(-iωt).

        Each hole is Crandall's tube, of impedance iωρt J₀(s)/J₂(s) with s = (d/2) √(iωρ/η). Its
        ends add Rayleigh's mass and the viscous layer on the sheet, √(-iωρη), as in Maa (1998).
        """
        viscosity = self.viscosity or AIR_VISCOSITY
        s = self.diameter / 2 * cmath.sqrt(1j * omega * rho / viscosity)
        tube = 1j * omega * rho * self.thickness * jve(0, s) / jve(2, s)
        ends = cmath.sqrt(-1j * omega * rho * viscosity)
        ends -= 1j * omega * rho * END_CORRECTION * self.diameter
        return complex(tube + ends) / self.porosity

    def law(self, *fluids: Medium) -> Law:
        """See `Impedance`.

        :meta private:
        """
        fluid = min((m for m in fluids if isinstance(m, Fluid)), key=lambda m: m.rho)
        if self.viscosity is None and fluid.rho > DENSEST_GAS:
            raise InputError("A perforate in a liquid needs its viscosity, such as 1e-3 for water.")
        sheet = self if self.viscosity else replace(self, viscosity=fluid.viscosity_in_pores)
        return Law(lambda omega: -1j * omega / sheet.impedance(omega, fluid.rho))


@dataclass(frozen=True, kw_only=True)
class Bond:
    """Springs between two faces of solids, for a layer that is thin against its own wavelength.

    Attributes:
        normal_stiffness: In Pa/m. A layer has its longitudinal modulus over its thickness.
        shear_stiffness: In Pa/m. A layer has its shear modulus over its thickness.
        loss: The loss factor of both.
    """

    normal_stiffness: float
    shear_stiffness: float
    loss: float = 0.0

    def __post_init__(self) -> None:
        positive("normal_stiffness", self.normal_stiffness)
        if self.shear_stiffness != 0:
            positive("shear_stiffness", self.shear_stiffness)
        loss_factor(self.loss)

    def springs(self, modulus: float, size: float) -> np.ndarray:
        """The normal and the shear stiffness with their loss, between cells of a modulus and size.

        :meta private:
        """
        given = [self.normal_stiffness, self.shear_stiffness]
        return np.minimum(given, modulus / (RIGID_BOND * size)) * (1 - 1j * self.loss)


type Surface = str | Impedance | Perforate | Bond


def wall_kind(name: object, kind: object, has_solid: bool, has_fluid: bool) -> Surface:
    """What a wall is said to be, if the media at it allow that. A word is in lower case."""
    if isinstance(kind, Impedance | Perforate | Bond):
        is_of_solids = isinstance(kind, Bond)
        if has_fluid if is_of_solids else not has_fluid:
            cure = "A fluid takes an impedance or a perforate"
            cure = cure if is_of_solids else f"A solid takes a bond, or {', '.join(OF_SOLIDS)}"
            raise InputError(
                f"Wall {name!r} is on a {'fluid' if is_of_solids else 'solid'}, and "
                f"{type(kind).__name__} is not for that. {cure}."
            )
        return kind
    allowed = (*OF_SOLIDS * has_solid, *OF_FLUIDS * has_fluid, OPEN)
    if str(kind).casefold() not in allowed:
        raise InputError(
            f"Wall {name!r} cannot be {kind!r}. With this physics a wall is one of: "
            f"{', '.join(allowed)}."
        )
    return str(kind).casefold()
