"""The objects of the paper: the Green's function of the device, and the chain."""
