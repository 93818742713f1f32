"""Which mode is which: families, names, phases and cut-offs. Nothing here knows a mesh."""
