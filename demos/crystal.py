# %% [markdown]
# # A finite phononic crystal
#
# Ten cells, each a soft layer and a thin stiff one, sit in an endless soft bar. Where the endless
# crystal has a band gap, the finite one transmits next to nothing.

# %%
import matplotlib.pyplot as plt
import numpy as np

import fenics_agf as agf

bar = (8e9, 1180)  # E in Pa, density in kg/m³
cell = [(8e9, 1180, 2e-3), (300e9, 8000, 1.62e-4)]  # The same, and a length in m
period = sum(length for _, _, length in cell)
crystal = agf.Chain(cell, bar, spacing=2e-5, repeat=10)

khz = np.linspace(1, 900, 4000)
omega = 2e3 * np.pi * khz
phase = crystal.bloch_wavenumber(omega, exact=True) * period
(exact_gap,) = crystal.band_gaps(omega[-1], exact=True) / (2e3 * np.pi)

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.8), sharey=True, layout="constrained")
exact = crystal.transmittance(omega, exact=True)
left.plot(exact, khz, color="0.75", linewidth=4, label="mode matching")
left.plot(crystal.transmittance(omega), khz, linewidth=1, label="chain, h = 20 µm")
left.set(xlabel="transmittance of 10 cells", ylabel="frequency (kHz)", ylim=(0, 900))
right.plot(phase.real / np.pi, khz, label="real part")
right.plot(phase.imag / np.pi, khz, "--", label="imaginary part")
right.set(xlabel="Bloch wavenumber × period / π")
for axes in (left, right):
    axes.axhspan(*exact_gap, color="gold", alpha=0.2, linewidth=0)
    axes.legend(loc=(0.42, 0.53), frameon=False)
plt.show()

# %% [markdown]
# The chain has bands of its own, which approach those of the continuous crystal.

# %%
(chain_gap,) = crystal.band_gaps(omega[-1]) / (2e3 * np.pi)
print(f"Exact gap: {exact_gap[0]:.2f} to {exact_gap[1]:.2f} kHz")
print(f"The chain's gap: {chain_gap[0]:.2f} to {chain_gap[1]:.2f} kHz")
assert np.allclose(exact_gap, [434.41, 649.54], rtol=0, atol=0.005)
assert np.allclose(chain_gap, [434.41, 649.51], rtol=0, atol=0.005)
