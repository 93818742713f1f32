"""Layers of a plate or pipe, and the elements through them that a frequency needs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fenics_agf.branches.resolution import allowed_phase
from fenics_agf.errors import InputError
from fenics_agf.geometry.limits import positive, resolvable
from fenics_agf.physics.boundaries import OF_FLUIDS, OF_SOLIDS, wall_kind
from fenics_agf.physics.materials import Fluid, Material
from fenics_agf.results.text import frequency_text, length_text

type Medium = Material | Fluid

MAX_LAYERS = 1000
MAX_NODES = 1500
MIN_DEGREE, MAX_DEGREE = 5, 8
# The relative error of k that a layer's own waves may have, and that those of a slower layer may
# have in it, where they are only a tail. Past some times its own wavenumber, even that is rigid.
OWN_ERROR, TAIL_ERROR, MAX_TAIL = 1e-9, 1e-4, 5.0
# Modes that decay faster than this, in nepers over a layer's thickness, are not resolved in it.
MAX_DECAY = 40.0
# Fields that fall as a power of the radius need elements whose radii differ by less than this.
MAX_RADIUS_RATIO = 1.5


class Element(NamedTuple):
    """A stretch of one medium, through the thickness or along the radius."""

    start: float
    stop: float
    degree: int
    medium: Medium


@dataclass(frozen=True)
class Stack:
    """Layers from the bottom or from the inside.

    Attributes:
        inner_radius: None for a plate.
        walls: What the first and the last surface are, in lower case.
    """

    thicknesses: tuple[float, ...]
    media: tuple[Medium, ...]
    inner_radius: float | None
    walls: tuple[str, str]

    @classmethod
    def checked(
        cls,
        layers: Sequence[float],
        media: Any,
        inner_radius: float | None,
        walls: Mapping[str, str],
    ) -> Stack:
        """The stack that a user's arguments describe."""
        if not isinstance(layers, list | tuple | np.ndarray) or not 0 < len(layers) <= MAX_LAYERS:
            raise InputError(
                f"layers must be a list of 1 to {MAX_LAYERS} thicknesses, such as [0.006, 0.003]."
            )
        for number, layer in enumerate(layers, start=1):
            if isinstance(layer, Real) and layer == 0:
                raise InputError(f"Layer {number} has no thickness. Give it one, or leave it out.")
        thicknesses = [positive(f"The thickness of layer {i + 1}", t) for i, t in enumerate(layers)]
        if inner_radius is not None and inner_radius != 0:
            inner_radius = positive("inner_radius", inner_radius)
            resolvable("inner_radius", inner_radius, sum(thicknesses))
        resolvable("The thinnest layer", min(thicknesses), sum(thicknesses))
        each = _media(media, len(thicknesses))
        sides = _walls(walls, inner_radius, isinstance(each[0], Fluid))
        # Neighbours of one medium are one layer, so a symmetric stack gets a symmetric grid.
        runs = [list(run) for _, run in groupby(zip(thicknesses, each, strict=True), _identity)]
        merged = tuple(sum(thickness for thickness, _ in run) for run in runs)
        return cls(merged, tuple(run[0][1] for run in runs), inner_radius, sides)

    @property
    def is_fluid(self) -> bool:
        """Whether the layers are fluids, and not solids."""
        return isinstance(self.media[0], Fluid)

    def elements(self, omega: float, decay: float) -> list[Element]:
        """Enough for all waves up to a frequency, and for modes up to a rate of decay."""
        own = [math.hypot(omega / medium.slowest_speed, decay) for medium in self.media]
        levels = (self.inner_radius or 0.0) + np.cumsum([0, *self.thicknesses])
        if sum(k * t for k, t in zip(own, self.thicknesses, strict=True)) > MAX_NODES / 2:
            raise InputError(
                f"The layers, {length_text(sum(self.thicknesses))} in all, are over "
                f"{MAX_NODES / 2 / math.tau:.0f} wavelengths thick at {frequency_text(omega)}. "
                "Check the units: layers are in metres, frequencies in Hz and moduli in Pa."
            )
        # A wave that cuts on decays by about √loss of its bulk k, and so may other channels.
        deepest = max(k * min(m.loss, 1) ** 0.5 for k, m in zip(own, self.media, strict=True))
        elements = []
        for (start, stop), medium, k in zip(pairwise(levels), self.media, own, strict=True):
            tail = max(min(max(own), MAX_TAIL * k), min(deepest, MAX_DECAY / (stop - start)))
            waves = (k, OWN_ERROR), (tail, TAIL_ERROR)
            breaks = [start, stop]
            if self.inner_radius is not None and start > 0:
                steps = math.ceil(math.log(stop / start, MAX_RADIUS_RATIO))
                breaks = np.geomspace(start, stop, steps + 1).tolist()
            for a, b in pairwise(breaks):
                count = math.ceil((b - a) / _longest(MAX_DEGREE, waves))
                degrees = range(MIN_DEGREE, MAX_DEGREE)
                fits = (p for p in degrees if (b - a) / count <= _longest(p, waves))
                degree = next(fits, MAX_DEGREE)
                ends = pairwise(np.linspace(a, b, count + 1).tolist())
                elements += [Element(*pair, degree, medium) for pair in ends]
        return elements


def _longest(degree: int, waves: Sequence[tuple[float, float]]) -> float:
    """The longest element in which each (wavenumber, error) holds."""
    return min(allowed_phase(degree, error) / k for k, error in waves)


def _identity(layer: tuple[float, Medium]) -> list[Any]:
    return [np.asarray(value).tolist() for value in vars(layer[1]).values()]


def _media(media: Any, count: int) -> list[Medium]:
    """One medium for each layer, from one for all, a list, or a dict by region."""
    regions = [f"layer{number}" for number in range(1, count + 1)]
    if isinstance(media, Mapping):
        given = {str(name).strip().casefold(): medium for name, medium in media.items()}
        listed = ", ".join(regions) if count < 4 else f"layer1 to layer{count}"
        for name in given.keys() - set(regions):
            raise InputError(f"The section has no region {name!r}. Its regions are: {listed}.")
        for name in (name for name in regions if name not in given):
            raise InputError(f"Region {name!r} has no material. Give it one.")
        media = [given[name] for name in regions]
    each = list(media) if isinstance(media, list | tuple) else [media] * count
    if len(each) != count:
        raise InputError(f"There are {count} layers and {len(each)} media. Give one for each.")
    is_fluid(each)
    return each


def is_fluid(media: Sequence[Any]) -> bool:
    """Whether some media are all fluids. Otherwise they must all be solids."""
    for kind in (Material, Fluid):
        if all(isinstance(medium, kind) for medium in media):
            return kind is Fluid
    raise InputError(f"A section's media must all be agf.Material or all agf.Fluid, not {media!r}.")


def _walls(walls: Mapping[str, str], inner_radius: float | None, of_fluid: bool) -> tuple[str, str]:
    names = ("bottom", "top") if inner_radius is None else ("inner", "outer")
    allowed = OF_FLUIDS if of_fluid else OF_SOLIDS
    kinds = dict.fromkeys(names, allowed[-1])
    known = names[inner_radius == 0 :]
    for name, kind in walls.items():
        if str(name).strip().casefold() not in known:
            raise InputError(f"The section has no wall {name!r}. It has: {', '.join(known)}.")
        kinds[str(name).strip().casefold()] = wall_kind(name, kind, allowed)
    return kinds[names[0]], kinds[names[1]]
