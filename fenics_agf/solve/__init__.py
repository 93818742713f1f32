"""From the device's matrices and the leads' stiffnesses to fields, S-matrices and resonances."""
