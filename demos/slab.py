# %% [markdown]
# # A slab in a bar
#
# A stiff slab, 51 mm long, sits in an endless soft bar. It lets a wave through whenever it holds a
# whole number of half wavelengths. We cut the bar into masses and springs, replace each endless
# side by its self-energy, and compare the Caroli transmittance with the exact one.

# %%
import matplotlib.pyplot as plt
import numpy as np

import fenics_agf as agf

bar = (8e9, 1180)  # E in Pa, density in kg/m³
slab = (300e9, 8000, 0.051)  # The same, and a length in m
chain = agf.Chain([slab], bar, spacing=1.7e-3)

omega = np.linspace(1e3, 1.6e6, 3000)
caroli = chain.transmittance(omega)
exact = chain.transmittance(omega, exact=True)

# %%
figure, axes = plt.subplots(figsize=(7, 3), layout="constrained")
axes.plot(omega / 1e6, exact, color="0.75", linewidth=4, label="mode matching")
axes.plot(omega / 1e6, caroli, linewidth=1.2, label="chain, h = 1.7 mm")
axes.set(xlabel="ω (10⁶ rad/s)", ylabel="transmittance", xlim=(0, 1.6), ylim=(0, 1.05))
figure.legend(loc="outside upper center", ncols=2, frameon=False)
plt.show()

# %% [markdown]
# The curves part at high frequency, where a wavelength spans few masses. That error is of second
# order: half the spacing leaves a quarter of it.

# %%
errors = [
    abs(agf.Chain([slab], bar, spacing=h).transmittance(omega) - exact).max()
    for h in (1.7e-3 / 4, 1.7e-3 / 8)
]
order = np.log2(errors[0] / errors[1])
print(f"Order of convergence: {order:.2f}")
assert abs(order - 2) < 0.005
