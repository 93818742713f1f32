"""The load of a [pulse] table as a linear form."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh

from fenics_agf.case.tables import PulseTable
from fenics_agf.equation.facts import components_of
from fenics_agf.errors import InputError
from fenics_agf.fem.compiler import Compiler
from fenics_agf.geometry.mesh.model import Group, Model
from fenics_agf.physics.materials import Fluid
from fenics_agf.physics.weak import PhysicsSpace


def load(table: PulseTable, physics: str, model: Model, space: fem.FunctionSpace) -> ufl.Form:
    """A traction or a wall's acceleration on a group, or a force spread evenly over it."""
    ((kind, values),) = table.loads.items()
    assert isinstance(space, PhysicsSpace)
    weak = space.physics
    kinds = ["traction", "force"] * weak.has_solid + ["acceleration"] * weak.has_fluid
    if kind not in kinds:
        raise InputError(f"with {physics} physics and these media, a load is {' or '.join(kinds)}.")
    test = weak.q if kind == "acceleration" else weak.v
    size = int(np.prod(test.ufl_shape))
    if len(values) != size:
        wanted = f"[{', '.join(components_of(space)[:size])}]" if size > 1 else "one number"
        raise InputError(f"with {physics} physics, {kind} is {wanted}, not {[*values]}.")
    assert table.group is not None
    measure = _measure(model, model.group(table.group, None if kind == "force" else "facets"))
    # The load acts on its own medium alone.
    is_fluid = [isinstance(medium, Fluid) for medium in weak.filling.media]
    on = weak.around * weak.filling.coefficient("on", np.equal(is_fluid, kind == "acceleration"))
    extent = model.mesh.comm.allreduce(fem.assemble_scalar(Compiler().form(on * measure)))
    if not extent:
        raise InputError(f"group {table.group!r} has no medium that {kind} can act on.")
    density = np.array(values, dtype=complex).reshape(test.ufl_shape)
    density = density / extent if kind == "force" else density
    return on * ufl.inner(fem.Constant(model.mesh, density), test) * measure


def _measure(model: Model, group: Group) -> Any:
    """The measure of a group, under one tag, so that every group shares the compiled forms."""
    domain = model.mesh
    tags = model.cell_tags if group.kind == "cells" else model.facet_tags
    entities = model.members(group)
    if group.kind == "facets":
        domain.topology.create_connectivity(tags.dim, tags.dim + 1)
        outer = np.isin(mesh.exterior_facet_indices(domain.topology), entities).sum()
        if domain.comm.allreduce(outer) < group.size:
            raise InputError(
                f"group {group.name!r} has facets inside the mesh. Load a part of the boundary, "
                "or put a force on a group of cells."
            )
    marked = mesh.meshtags(domain, tags.dim, entities, 1)
    return ufl.Measure("dx" if group.kind == "cells" else "ds", domain, 1, subdomain_data=marked)
