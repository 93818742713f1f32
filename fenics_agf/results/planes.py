"""The plane across each lead at which S is measured."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fenics_agf.errors import InputError
from fenics_agf.results.channels import find_lead

type Place = float | Sequence[float]
type Places = Place | Mapping[Any, Place] | None

# A distance is a whole number of periods if it is so to this share of one.
WHOLE = 1e-6


class Plane(NamedTuple):
    """The points x at which `axis` · x = `position`.

    Attributes:
        axis: The unit vector along the lead. It points towards rising x, y or z, whichever way
            the lead leaves the mesh.
        position: Where the lead's amplitudes and phases are measured.
        face: Where the mesh ends.
        sense: 1 if the lead leaves the mesh along `axis`, and -1 if against it.
        period: That of a crystal, or 0 for a uniform guide.
    """

    axis: tuple[float, float, float]
    position: float
    face: float
    sense: int
    period: float

    @property
    def depth(self) -> float:
        """How far it lies from the face, towards the mesh."""
        return self.sense * (self.face - self.position)

    def __str__(self) -> str:
        along = int(np.argmax(np.abs(self.axis)))
        if np.isclose(self.axis[along], 1):
            return f"{'xyz'[along]} = {self.position:.6g} m"
        return f"{self.position:.6g} m along ({', '.join(f'{c + 0:.3g}' for c in self.axis)})"


def moved(planes: Mapping[str, Plane], places: Places) -> dict[str, Plane]:
    """Each lead's plane at its place, or at its face if it is given none."""
    leads = list(planes)
    if isinstance(places, Mapping):
        by_lead: Any = {leads[find_lead(leads, lead)]: place for lead, place in places.items()}
    else:
        by_lead = dict.fromkeys(leads, places)
    return {lead: _at(lead, plane, by_lead.get(lead)) for lead, plane in planes.items()}


def in_words(planes: Mapping[str, Plane]) -> str:
    """Where S is measured, as a sentence without its full stop."""
    are_faces = not any(plane.depth for plane in planes.values())
    start = "S is measured at the ends of the mesh" if are_faces else "S is referred to planes"
    return f"{start}: " + ", ".join(f"{lead} at {plane}" for lead, plane in planes.items())


def _at(lead: str, plane: Plane, place: Place | None) -> Plane:
    if place is None:
        return plane._replace(position=plane.face)
    is_point = isinstance(place, list | tuple | np.ndarray) and np.iterable(place)
    numbers: Any = list(place) if is_point else [place]  # type: ignore[arg-type]
    are_real = all(isinstance(number, Real) and math.isfinite(number) for number in numbers)
    if not are_real or (is_point and len(numbers) not in (2, 3)):
        raise InputError(
            f"A reference plane is a coordinate along the lead, or a point in it, not {place!r}. "
            "The flaw of a built-in shape lies at 0."
        )
    position = float(np.dot(numbers, plane.axis[: len(numbers)]) if is_point else numbers[0])
    if plane.period:
        count = (position - plane.face) / plane.period
        if abs(count - round(count)) > WHOLE:
            raise InputError(
                f"Lead {lead!r} is a crystal, whose waves repeat only every {plane.period:.6g} m. "
                f"Refer it to {plane.face + round(count) * plane.period:.9g}, or to any other "
                "plane that lies a whole number of periods from its face."
            )
    return plane._replace(position=position)
