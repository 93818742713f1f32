"""From tags and forms to a layer's matrices.

Each rank holds a copy of the few cells that define a lead, so the result does not depend on the
partition, and a rank that owns none of them takes part like any other.
"""

from fenics_agf.environment import require

require()  # MPI has to load ahead of DOLFINx.
