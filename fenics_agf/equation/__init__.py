"""What is to be solved: the forms, and the facts that are known of them."""

from fenics_agf.environment import require

require()  # MPI has to load ahead of DOLFINx.
