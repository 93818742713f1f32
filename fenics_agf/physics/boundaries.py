"""Walls by group name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx import default_scalar_type, fem
from dolfinx.mesh import entities_to_geometry

from fenics_agf.errors import InputError
from fenics_agf.geometry.model import Model

OF_SOLIDS = ("clamped", "sliding", "free")
OF_FLUIDS = ("soft", "hard")


def walls(model: Model, V: fem.FunctionSpace, kinds: Mapping[Any, str]) -> list[fem.DirichletBC]:
    """Boundary conditions for groups of facets. Leads continue the walls that reach them.

    Args:
        model: The model whose groups are named.
        V: The forms' function space: `k.arguments()[0].ufl_function_space()`.
        kinds: For each group of a solid, "clamped" (no displacement), "sliding" (no normal
            displacement, on walls normal to x, y or z) or "free". For a fluid, "soft" (no
            pressure) or "hard". A wall that is not named is free, or hard.
    """
    if not isinstance(V, fem.FunctionSpace) or V.mesh is not model.mesh:
        raise InputError("V must be a function space on the model's mesh.")
    vector = len(V.value_shape) > 0
    unknown = getattr(V, "agf_unknown", None)
    allowed: tuple[str, ...] = OF_FLUIDS if unknown == "pressure" else OF_SOLIDS
    if not vector and unknown is None:
        allowed += OF_FLUIDS

    bcs = []
    for name, kind in kinds.items():
        tags = model.group(name, "facets").tags
        facets = model.facet_tags.indices[np.isin(model.facet_tags.values, tags)]
        word = wall_kind(name, kind, allowed)
        if word in ("clamped", "soft"):
            bcs.append(_zero(V, facets))
        elif word == "sliding" and vector:
            bcs += [_zero(V.sub(i), part) for i, part in _by_normal(model, name, facets).items()]
    return bcs


def wall_kind(name: object, kind: object, allowed: tuple[str, ...]) -> str:
    """What a wall is said to be, in lower case."""
    if str(kind).casefold() not in allowed:
        raise InputError(
            f"Wall {name!r} cannot be {kind!r}. With this physics a wall is one of: "
            f"{', '.join(allowed)}."
        )
    return str(kind).casefold()


def _zero(V: fem.FunctionSpace, facets: np.ndarray) -> fem.DirichletBC:
    dofs = fem.locate_dofs_topological(V, V.mesh.topology.dim - 1, facets)
    zero = fem.Constant(V.mesh, np.zeros(V.value_shape, dtype=default_scalar_type))
    return fem.dirichletbc(zero, dofs, V)


def _by_normal(model: Model, name: object, facets: np.ndarray) -> dict[int, np.ndarray]:
    """Sort a wall's facets by the axis that they are normal to."""
    mesh = model.mesh
    nodes = entities_to_geometry(mesh, mesh.topology.dim - 1, facets)
    extent = np.ptp(mesh.geometry.x[nodes, : mesh.geometry.dim], axis=1)
    normal = extent <= 1e-8 * extent.max(axis=1, keepdims=True)
    if mesh.comm.allreduce(int(np.sum(~normal.any(axis=1)))):
        raise InputError(
            f"Wall {name!r} is curved or slanted, and a sliding wall must be normal to x, y or z. "
            "Turn the mesh, or add a stiff normal spring on the wall to the form k."
        )
    counts = mesh.comm.allreduce(normal.sum(axis=0))
    return {int(axis): facets[normal[:, axis]] for axis in np.flatnonzero(counts)}
