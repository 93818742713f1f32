"""Quantities as people type them, such as "3mm" or "70 GPa". Pint knows the units."""

import math
import re
from fractions import Fraction
from functools import cache
from typing import Any

from fenics_agf.results.modes import DECIBELS_PER_NEPER

# The unit in which a key's bare number is meant, with its name and an example.
KINDS = {
    "": ("a pure number", "2%"),
    "m": ("a length", "3 mm"),
    "Hz": ("a frequency", "50 kHz"),
    "s": ("a time", "20 us"),
    "deg": ("an angle", "45 deg"),
    "Pa": ("a modulus or a stress", "70 GPa"),
    "kg/m^3": ("a density", "2.7 g/cm^3"),
    "m/s": ("a speed", "6.3 mm/us"),
    "m/s^2": ("an acceleration", "9.8 m/s^2"),
    "N": ("a force", "10 N"),
    "N/m": ("a force for each metre of width", "10 N/m"),
    "Pa/m": ("a stiffness for each area", "60 GPa/mm"),
    "Pa s": ("a viscosity", "1 mPa s"),
    "Pa s/m": ("an impedance", "415 rayl"),
    "Pa s/m^2": ("a flow resistivity", "10 kPa s/m^2"),
    "rad/m": ("a wavenumber", "0.2 rad/mm"),
    "dB/m": ("an attenuation", "0.1 dB/mm"),
    "Np/m": ("an attenuation", "2 Np/m"),
}
_MAX_UNIT = 40
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_QUANTITY = re.compile(rf"(?:(\d+)[ -])?(\d+/\d+)\s*(\D.*)|({_NUMBER})\s*(\D.*|1/.*)")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁻−", "01234--")
_WORDS = {
    # Pint's own mil is an angle, and it cannot divide its decibel by a length.
    **{"mil": "thou", "mils": "thou", "dB": "level", "db": "level", "Np": "level_in_nepers"},
    **{word: word.lower() for word in ("MM", "CM", "IN", "Inch", "Kg", "KG", "PSI", "KSI")},
    # Data sheets run the second into the unit before it, where Pint would read a plural.
    **{f"{unit}s": f"{unit}*s" for unit in ("N", "kN", "Pa", "kPa", "mPa")},
    "Msi": "Mpsi",
}
# Pint computes what it reads, so it sees only names, and powers of one digit.
_FACTOR = r"[^\W\d]+(?:\^-?[1-9])?"
_PRODUCT = rf"{_FACTOR}(?:[ *]{_FACTOR})*"
_UNIT = re.compile(rf"(?:{_PRODUCT}|1)(?:/(?:{_FACTOR}|\({_PRODUCT}\)))*")


def has_unit(value: object) -> bool:
    """Whether a value is text with more in it than a number."""
    try:
        float(value if isinstance(value, str) else 0)
    except ValueError:
        return True
    return False


def converted(text: str, unit: str) -> float:
    """A typed quantity as a number in one of `KINDS`, or a ValueError that says what is wrong."""
    kind, example = KINDS[unit]
    wanted = f'This key takes {kind}, such as "{example}"'
    wanted += f", or a bare number in {unit}." if unit else "."
    shown = repr(text if len(text) <= 60 else f"{text[:57]}...")
    plain = " ".join(text.replace("\u2212", "-").split())
    if re.match(r"[-+]?\d+,\d", plain):
        raise ValueError(f"{shown}: use a point for decimals, and no comma between thousands.")
    if (found := _QUANTITY.fullmatch(plain)) is None or len(plain) > 2 * _MAX_UNIT:
        raise ValueError(f"{shown} is not a finite number. {wanted}")
    whole, fraction, after_fraction, decimal, after_decimal = found.groups()
    if fraction and not int(fraction.partition("/")[2]):
        raise ValueError(f"{shown} is not a finite number. {wanted}")
    number = float(int(whole or 0) + Fraction(fraction)) if fraction else float(decimal)
    typed = (after_fraction or after_decimal).strip().removesuffix(".")
    if re.match(r"m(hz|pa)$", typed):
        raise ValueError(f"{shown} could mean milli or mega. Write M for mega, as in MHz and MPa.")
    if (given := _in_roots(typed)) is None:
        raise ValueError(f"{shown} has a unit that is not known. {wanted}")
    size, roots = given
    own_size, own_roots = _in_roots(unit) or (1.0, {})
    # A wavenumber or an attenuation may leave out its radians or nepers. Hz are never rad/s.
    is_bare = unit in ("rad/m", "Np/m") and roots == {"meter": -1}
    if roots != own_roots and not is_bare:
        raise ValueError(f"{shown} is not {kind}. {wanted}")
    # Rounded, so that "3 mm" is the very same number as 0.003.
    value = float(f"{number * size / (1.0 if is_bare else own_size):.15g}")
    if not math.isfinite(value):
        raise ValueError(f"{shown} is not a finite number. {wanted}")
    return value


@cache
def _in_roots(typed: str) -> tuple[float, dict[str, float]] | None:
    """A unit's size in Pint's root units, and their powers. The radian is one of them."""
    text = _for_pint(typed)
    if len(typed) > _MAX_UNIT or not _UNIT.fullmatch(text):
        return None
    registry = _registry()
    try:
        roots = registry.Quantity(1.0, text).to_root_units()
    except Exception:  # Its parser raises whatever a strange name leads to.
        return None
    return float(roots.magnitude), dict(roots.unit_items())


def _for_pint(typed: str) -> str:
    def prefixed(match: re.Match[str]) -> str:
        prefix = {"K": "k", "g": "G"}.get(match[1], match[1])
        return prefix + {"h": "Hz", "p": "Pa", "r": "rayl"}[match[2][0].lower()]

    text = {"%": "percent", "°": "deg", "º": "deg"}.get(typed, typed)
    text = "in" if text in ('"', "″", "”") else text
    text = re.sub(r"[⁰¹²³⁴⁻]+", lambda match: f"^{match[0].translate(_SUPERSCRIPTS)}", text)
    text = re.sub(r"\s*([*/^])\s*", r"\1", re.sub(r"[·⋅.]", "*", text.replace("**", "^")))
    text = re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", text)
    text = re.sub(r"\b([kKMgG]?)((?i:hz|pa|rayls?))\b", prefixed, text)
    text = re.sub(r"[^\W\d]+", lambda match: _WORDS.get(match[0], match[0]), text)
    return f"1{text}" if text.startswith("/") else text


@cache
def _registry() -> Any:
    import pint  # It takes a third of a second, which a case without units is spared.

    registry: Any = pint.UnitRegistry()
    registry.define("rayl = Pa * s / m")
    registry.define("level = [level]")
    registry.define(f"level_in_nepers = {DECIBELS_PER_NEPER!r} * level")
    return registry
