"""A layer's element matrices, as a lead is built from them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fenics_agf.fem.kernels import Cells
from fenics_agf.leads.layer.mesh import LayerMesh, Terms
from fenics_agf.modes.layer import turned
from fenics_agf.modes.terms import laws
from fenics_agf.rounding import NOISE


class LayerCells(NamedTuple):
    """A layer's cells, with the matrices of `shrunk_terms` and those without the walls."""

    mesh: LayerMesh
    shrunk: Terms
    inside: Terms

    def turned(self, factor: complex) -> LayerCells:
        """These times a factor of unit size."""
        terms, shrunk, inside = (
            {power: turned(matrices, factor) for power, matrices in own.items()}
            for own in (self.mesh.terms, self.shrunk, self.inside)
        )
        return LayerCells(replace(self.mesh, terms=terms), shrunk, inside)

    def part(self, chosen: np.ndarray, fixed: np.ndarray) -> LayerCells:
        """Some of the cells, in which other degrees of freedom are held."""
        mesh = self.mesh
        terms, shrunk, inside = (
            {key: matrices[chosen] for key, matrices in own.items()}
            for own in (mesh.terms, self.shrunk, self.inside)
        )
        values, covered = (
            [a[chosen] for a in own] for own in (mesh.cells.values, mesh.cells.covered)
        )
        cells = Cells(mesh.cells.x[chosen], values, covered)
        names = "labels", "mesh_dofs", "points", "corners", "directions"
        places = {n: own[chosen] for n in names if (own := getattr(mesh, n)) is not None}
        kept = replace(mesh, cells=cells, terms=terms, fixed=fixed, **places)
        return LayerCells(kept, shrunk, inside)

    def surfaces(self) -> Terms:
        """What walls and joints add to the matrices. Each side of a joint is taken by itself."""
        added = {key: whole - self.inside[key] for key, whole in self.mesh.terms.items()}
        return {
            key: matrices * (np.abs(matrices) > NOISE * np.abs(self.inside[key]).max())
            for key, matrices in added.items()
        }

    def without_idle_laws(self) -> LayerCells:
        """Without the terms of media and walls that only the device has."""
        idle = [law for law in laws(self.mesh.terms) if not self.mesh.terms[law].any()]
        terms, shrunk, inside = (
            {key: matrices for key, matrices in own.items() if key not in idle}
            for own in (self.mesh.terms, self.shrunk, self.inside)
        )
        return LayerCells(replace(self.mesh, terms=terms), shrunk, inside)
