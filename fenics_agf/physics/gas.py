"""Air at one atmosphere, which stands in for whatever is not said of a gas."""

from fenics_agf.errors import InputError
from fenics_agf.physics.quantities import number

# At 20 °C: its temperature in K, density in kg/m³, speed of sound in m/s and viscosity in Pa s.
ROOM, AIR_DENSITY, AIR_SPEED, AIR_VISCOSITY = 293.15, 1.204, 343.2, 1.82e-5
# Its ratio of specific heats, Prandtl's number, and the constant of Sutherland's law in K.
GAMMA, PRANDTL, SUTHERLAND = 1.4, 0.71, 110.4
# A fluid that is denser than this, in kg/m³, is no gas.
DENSEST_GAS = 100.0
# A temperature below the first, in K, was meant in °C. Above the second, air falls apart.
COLDEST, HOTTEST = 150.0, 2000.0
ZERO_CELSIUS = 273.15


def kelvin(value: object) -> float:
    """A gas's temperature."""
    if (checked := number("temperature", value)) < COLDEST:
        raise InputError(
            f"temperature = {checked:g} looks like °C. It is in kelvin: for {checked:g} °C, write "
            f"{checked + ZERO_CELSIUS:g}. For a gas that really is so cold, give its own values."
        )
    if checked > HOTTEST:
        raise InputError(f"temperature must be at most {HOTTEST:g} K, not {checked:g}.")
    return checked


def air_density(temperature: float) -> float:
    """That of an ideal gas."""
    return AIR_DENSITY * ROOM / temperature


def air_speed(temperature: float) -> float:
    """The speed of sound √(γRT), with the γ of room air."""
    return AIR_SPEED * (temperature / ROOM) ** 0.5


def air_viscosity(temperature: float) -> float:
    """By Sutherland's law."""
    ratio = (temperature / ROOM) ** 1.5 * (ROOM + SUTHERLAND) / (temperature + SUTHERLAND)
    return AIR_VISCOSITY * ratio
