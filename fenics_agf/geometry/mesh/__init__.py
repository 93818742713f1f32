"""A mesh with named groups, and what is done to any mesh."""
