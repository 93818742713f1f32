"""The `fenics-agf` command."""
