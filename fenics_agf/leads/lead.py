"""The user's description of a lead."""

from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np
from dolfinx.mesh import MeshTags

from fenics_agf.errors import InputError


class Lead:
    """A semi-infinite guide that continues the mesh.

    Args:
        tags: Facet tags, to continue a flat piece of boundary along its normal. Or cell tags, to
            repeat a block of cells at the mesh's end for ever.
        tag: The value, or values, that mark the facets or cells.
        name: The lead's name in results and messages. The default is "lead" and the tag.
        period: For a block of cells, the length that repeats. The default is the shortest that
            does.
    """

    def __init__(
        self,
        tags: MeshTags,
        tag: int | Sequence[int],
        name: str | None = None,
        *,
        period: float | None = None,
    ) -> None:
        values = np.ravel(np.asarray(tag, dtype=object))
        self.name = "lead" + "_".join(map(str, values)) if name is None else name
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A lead's name must be some text, not {name!r}.")
        if not isinstance(tags, MeshTags):
            raise InputError(
                f"Lead {self.name!r} needs a mesh's facet tags or cell tags "
                f"(dolfinx.mesh.MeshTags), not {type(tags).__name__}."
            )
        if not len(values) or not all(isinstance(value, Integral) for value in values):
            raise InputError(f"Lead {self.name!r} needs a whole number as its tag, not {tag!r}.")
        if tags.topology.dim - tags.dim not in (0, 1):
            raise InputError(
                f"Lead {self.name!r} has tags of dimension {tags.dim} on a mesh of dimension "
                f"{tags.topology.dim}. Pass facet tags or cell tags."
            )
        self.tags = tags
        self.tag = tuple(int(value) for value in values)
        self.period = period
        if period is not None and not (self.of_cells and isinstance(period, Real) and period > 0):
            raise InputError(
                f"Lead {self.name!r}: period must be a positive length, for a lead of cells."
            )

    @property
    def of_cells(self) -> bool:
        """Whether the lead is a block of cells, and not a piece of boundary."""
        return bool(self.tags.dim == self.tags.topology.dim)

    def __repr__(self) -> str:
        return f"Lead({self.name!r}, {'cells' if self.of_cells else 'facets'} {self.tag})"
