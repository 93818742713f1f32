"""From the device's matrices and the leads' stiffnesses to fields, S-matrices and resonances."""

from fenics_agf.environment import require

require()  # MPI has to load ahead of DOLFINx.
