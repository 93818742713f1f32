"""The modes and the self-energy of a layer that repeats."""
