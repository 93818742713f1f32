"""What an exterior adds to a lead whose walls are open."""

from dataclasses import dataclass

import numpy as np

from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.terms import Key


@dataclass(frozen=True, eq=False)
class Extension:
    """What lies beyond a lead's open walls, for one layer.

    Its *nodes* are unknowns of the face: those of the mesh on the open rim, and those along the
    rays from there. All components of a point follow each other, in the order of the mesh's
    components, held ones included.

    Attributes:
        terms: On `[node, axial level]` flattened, with the levels of the field's Lagrange element
            rising from the inner face to the outer one. Vectors are in the mesh's axes. They have
            the keys, the factors and the time convention of the layer's element matrices.
        lengthened: The same, differentiated with respect to the log of the ray's length.
        base: For each node, the mesh's global degree of freedom from which its ray starts.
        dofs: For each node, its global number in the device, or -1 if it is held. That of a node
            of the mesh is its base.
        offset: As `[node, 3]`, a real displacement from its base along its ray: zero for a node of
            the mesh, and distinct for distinct points. The basis along a ray is hierarchical, so
            these only serve to order and to mirror the nodes.
    """

    terms: dict[Key, Matrix]
    lengthened: dict[Key, Matrix]
    base: np.ndarray
    dofs: np.ndarray
    offset: np.ndarray
