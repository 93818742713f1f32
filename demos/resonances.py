# %% [markdown]
# # The edge resonance of a plate
#
# The free end of a plate rings at one frequency, and leaks slowly into the mode S0. That ringing is
# a pole of the open system, just below the real axis. Thickness, density and shear speed are 1
# here, so ω is ω̄ = ωD/cₛ.

# %%
from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
from dolfinx import mesh

import fenics_agf as agf

domain = mesh.create_unit_square(MPI.COMM_WORLD, 8, 14, mesh.CellType.quadrilateral)
x = domain.geometry.x  # Grade the cells towards the corners of the free end, at x = 0.5.
x[:, 0], x[:, 1] = 0.5 * np.sin(np.pi * x[:, 0] / 2), 0.5 - 0.5 * np.cos(np.pi * x[:, 1])
face = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0], 0))
lead = agf.Lead(mesh.meshtags(domain, 1, face, 1), 1, "plate")
k, m = agf.elasticity(domain, agf.Material(E=2.6, nu=0.3, rho=1), degree=3)
system = agf.OpenSystem(k, m, [lead])

(pole,) = system.resonances(near=4.6, radius=0.3)
agf.plot.field(pole.field)

# %% [markdown]
# S0 is reflected whole at every frequency, so the resonance shows in the phase. The echo's delay,
# d(phase)/dω, has a peak whose place and width the pole predicts.

# %%
centre, decay = pole.omega.real, -pole.omega.imag
omegas = centre + decay * np.linspace(-6, 6, 61)
echo = np.array([S.amplitude(("plate", "S0"), ("plate", "S0")) for S in system.sweep(omegas)])
between = (omegas[1:] + omegas[:-1]) / 2
delay = np.angle(echo[1:] / echo[:-1]) / np.diff(omegas)
predicted = 2 * decay / ((between - centre) ** 2 + decay**2)

figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
axes.plot(between, predicted, color="0.75", linewidth=4, label="from the pole")
axes.plot(between, delay, ".", label="from a sweep")
axes.set(xlabel="ωD/cₛ", ylabel="delay of the S0 echo × cₛ/D")
axes.set_title(f"Edge resonance, Q = {pole.quality:.0f}")
axes.legend(frameon=False)
plt.show()

# %%
print(f"The edge resonance is at omega_bar = {pole.omega:.6f}")
assert np.abs(delay - predicted).max() < 0.01 * predicted.max()
assert abs(pole.omega - (4.630631 - 0.002185j)) < 1e-5
