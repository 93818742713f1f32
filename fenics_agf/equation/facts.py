"""What the author of some forms can tell of their unknown, beyond the forms themselves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from fenics_agf.branches.units import Units


@dataclass(frozen=True, eq=False)
class Facts:
    """A function space carries these as `agf_facts`. A user's own forms have the defaults.

    Attributes:
        axes: How many components a vector has, if not as many as a point.
        order: If the mesh is turned about the x axis, the circumferential order.
        obliquity: If waves may run obliquely through media that look alike in all directions of
            the x-z plane, this gives the present sign of their wavenumber along z.
        units: What turns the forms into symmetric ones.
        held: Conditions that always apply, as on an axis or where a field does not live.
        lives: If a field lives in only some cells, whether it does, as `[owned cell, component]`.
        gains_in_bulk: Whether some solid has a slight gain under a pure change of volume, though
            all its waves decay.
    """

    axes: int | None = None
    order: int | None = None
    obliquity: Callable[[], float] | None = None
    units: Units = Units()  # noqa: RUF009
    held: tuple[fem.DirichletBC, ...] = ()
    lives: np.ndarray | None = None
    gains_in_bulk: bool = False


def facts_of(space: Any) -> Facts:
    """Those of a function space."""
    return getattr(space, "agf_facts", None) or Facts()


def components_of(space: Any) -> tuple[str, ...]:
    """What a field's components are called: a vector's by their axes, and a lone scalar's ""."""
    facts = facts_of(space)
    pressure = ("p",) * (facts.units.pressure is not None)
    count = space.value_size - len(pressure)
    if count == 1:
        return ("",)
    if count != (facts.axes or space.mesh.geometry.dim):
        return tuple(map(str, range(count)))
    return (("x", "y", "z")[:count] if facts.order is None else ("x", "r", "theta")) + pressure
