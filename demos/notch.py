# %% [markdown]
# # A notch in a plate
#
# A notch, 8 mm wide, cuts halfway through a plate 80 mm thick. The mesh around it is unstructured,
# and graded towards its corners. Only the two leads have to repeat.

# %%
import numpy as np

import fenics_agf as agf

D, E, nu, rho = 0.08, 8e9, 0.34, 1180
cs = np.sqrt(E / (2 * (1 + nu) * rho))

model = agf.geometry.notch(thickness=D, width=0.008, depth=0.04)
k, m = agf.elasticity(model, agf.Material(E=E, nu=nu, rho=rho))
system = agf.OpenSystem(k, m, [model.lead("left"), model.lead("right")])
agf.plot.mesh(model)

# %% [markdown]
# Modes 0, 1 and 2 of the paper are A0, S0 and A1. The last cuts on at ω̄ = ωD/cₛ = π, or 9.9 kHz.
# The notch breaks the plate's symmetry, so each mode scatters into all the others.

# %%
sweep = system.sweep(np.linspace(0.05, 8, 160) * cs / D)
figure = agf.plot.power(sweep, "left", modes=["A0", "S0", "A1"])
figure

# %% [markdown]
# An S-matrix shows as a table of powers. Here is the one for ω̄ = 1.

# %%
S = system.smatrix(cs / D)
S

# %% [markdown]
# No power is lost. The reference value comes from a separate code, converged to 1e-4.

# %%
converted = S.power(("left", "S0"), ("left", "A0"))
print(f"Worst energy error: {sweep.energy_error.max():.0e}")
print(f"A0 reflects {converted:.4f} of its power as S0 at omega_bar = 1")
assert sweep.energy_error.max() < 1e-9
assert abs(converted - 0.1175) < 5e-5  # A separate code, converged, gives 0.11756.
