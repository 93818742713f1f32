"""A distributed mesh with named groups of cells and facets."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from fenics_agf.errors import InputError

if TYPE_CHECKING:
    from dolfinx.mesh import Mesh, MeshTags

    from fenics_agf.geometry.raw import RawMesh
    from fenics_agf.leads.lead import Exterior, Lead
    from fenics_agf.leads.periodic import Periodic, Wavevector

type Kind = Literal["cells", "facets"]


@dataclass(frozen=True)
class Group:
    """A physical group.

    Attributes:
        name: Its name in the file, or else its number as text.
        kind: "cells" or "facets".
        number: Its number in the file.
        tags: The values that mark it in the model's `cell_tags` or `facet_tags`. Where groups
            overlap, the shared part has a value of its own.
        size: How many cells or facets it holds, on all ranks together.
    """

    name: str
    kind: Kind
    number: int
    tags: tuple[int, ...]
    size: int


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A mesh in metres, with its groups.

    Attributes:
        mesh: The DOLFINx mesh.
        cell_tags: Marks the cells that are in a group.
        facet_tags: Marks the facets that are in a group.
        groups: The groups by name. A name that cells and facets share is followed by " (cells)"
            or " (facets)".
        fingerprint: A hash of the points, cells and groups, the same on any number of ranks.
        cuts: The groups along which `cut` has opened the mesh.
    """

    mesh: Mesh
    cell_tags: MeshTags
    facet_tags: MeshTags
    groups: dict[str, Group]
    fingerprint: str
    cuts: frozenset[str] = frozenset()
    _make: Callable[[], RawMesh] | None = None

    def group(self, name: str | int, kind: Kind | None = None) -> Group:
        """Find a group by its name, in any letter case, or by its number.

        Args:
            name: The name or number.
            kind: Look only among the groups of "cells", or of "facets".
        """
        found = self._matches(str(name))
        if not found:
            known = [key for key, group in self.groups.items() if kind in (None, group.kind)]
            close = difflib.get_close_matches(str(name).casefold(), known, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(
                f"The mesh has no group {name!r}.{hint} Its groups"
                f"{f' of {kind}' if kind else ''} are: {_listed(known) or 'none'}."
            )
        usable = [key for key in found if kind in (None, self.groups[key].kind)]
        if not usable:
            known = [key for key, group in self.groups.items() if group.kind == kind]
            raise InputError(
                f"Group {name!r} holds {self.groups[found[0]].kind}, but a group of {kind} is "
                f"needed here. The mesh has: {_listed(known) or 'none'}."
            )
        if len(usable) > 1:
            raise InputError(f"{name!r} fits several groups. Write one of: {_listed(usable)}.")
        return self.groups[usable[0]]

    def lead(self, name: str | int) -> Lead:
        """The lead that continues a group: a flat piece of boundary, or a block of cells."""
        from fenics_agf.leads.lead import Lead

        # Cells and facets are numbered apart, and the whole mesh is not what "lead 1" means.
        cells = self.mesh.topology.index_map(self.mesh.topology.dim).size_global
        found = [self.groups[key] for key in self._matches(str(name))]
        found = [group for group in found if (group.kind, group.size) != ("cells", cells)]
        group = found[0] if len(found) == 1 else self.group(name)
        tags = self.cell_tags if group.kind == "cells" else self.facet_tags
        return Lead(tags, group.tags[0] if len(group.tags) == 1 else group.tags, name=group.name)

    def exterior(self, *names: str | int, name: str | None = None, tol: float = 1e-6) -> Exterior:
        """The open space beyond some groups of facets. By default it has the first one's name."""
        from fenics_agf.leads.lead import Exterior

        groups = [self.group(own, "facets") for own in names]
        if not groups:
            raise InputError('Name the groups of facets that are open, as model.exterior("outer").')
        tags = sorted({tag for group in groups for tag in group.tags})
        return Exterior(self.facet_tags, tags, groups[0].name if name is None else name, tol)

    def periodic(
        self, first: str | int, second: str | int, wavevector: Wavevector | None = None
    ) -> Periodic:
        """Two groups of facets as `agf.Periodic` walls."""
        from fenics_agf.leads.periodic import Periodic

        a, b = (self.group(own, "facets") for own in (first, second))
        return Periodic(self.facet_tags, a.tags, b.tags, wavevector, f"{a.name}/{b.name}")

    def cut(self, *names: str | int) -> Model:
        """A new model, cut open inside, so that a bond or a sheet can join the two faces.

        With neither, a cut is an open crack in a solid and a rigid baffle in a fluid.

        Args:
            *names: Each is a group of facets, or two regions that touch, as "layer1/layer2".
        """
        from fenics_agf.geometry.cut import add_interface, cut
        from fenics_agf.geometry.distribute import distribute

        if (source := self._make) is None:
            raise InputError("Only a built-in shape, or a model from agf.read_mesh, can be cut.")
        wanted: dict[str, list[int]] = {}
        for name in map(str, names):
            if self.is_interface(name):
                wanted[name] = [self.group(own, "cells").number for own in name.split("/")]
            else:
                group = self.group(name, "facets")
                wanted[group.name] = [group.number]

        def make() -> RawMesh:
            raw = source()
            for name, groups in wanted.items():
                if name not in self.cuts:
                    number = add_interface(raw, name, *groups) if groups[1:] else groups[0]
                    raw = cut(raw, number, name)
            return raw

        return replace(distribute(make, self.mesh.comm), cuts=self.cuts | wanted.keys())  # type: ignore[arg-type]

    def is_interface(self, name: str | int) -> bool:
        """Whether a name is no group's, and stands for where two regions touch."""
        return str(name).count("/") == 1 and not self._matches(str(name))

    def _matches(self, name: str) -> list[str]:
        """The keys of the groups that fit a name best."""
        if name in self.groups:
            return [name]
        groups = self.groups.items()
        return (
            [key for key, group in groups if group.name == name]
            or [key for key, group in groups if _plain(name) in (_plain(key), _plain(group.name))]
            or [key for key, group in groups if str(group.number) == name.strip()]
        )

    def __repr__(self) -> str:
        topology = self.mesh.topology
        count = topology.index_map(topology.dim).size_global
        return f"Model({count} {topology.cell_type.name} cells, groups={list(self.groups)})"


def _plain(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names))
