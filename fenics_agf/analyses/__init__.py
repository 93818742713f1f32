"""What else the self-energy gives: Green's functions, dispersion, resonances, pulses, gradients."""
