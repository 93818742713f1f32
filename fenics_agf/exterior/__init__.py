"""From a tagged boundary and the forms to the matrices of the open space beyond it.

Every point of the boundary sends out a complex ray, and the forms are integrated along those. Each
rank holds a copy of the cells at the boundary, and the unknowns on the rays from its own ones.
"""

from fenics_agf.environment import require

require()  # MPI has to load ahead of DOLFINx.
