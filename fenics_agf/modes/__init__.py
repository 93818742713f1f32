"""From a layer's matrices to Bloch modes, self-energies and names. Nothing here knows a mesh."""
