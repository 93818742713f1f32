"""From the device's matrices and the leads' self-energies to fields and S at one frequency."""

from fenics_agf.environment import require

require()  # MPI has to load ahead of DOLFINx.
