"""From a layer's matrices to its modes and the lead's self-energy. Nothing here knows a mesh."""
