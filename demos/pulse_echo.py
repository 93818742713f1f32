# %% [markdown]
# # A pulse echo from a notch
#
# A burst of S0 runs along a steel plate 2 mm thick and meets a notch. Two probes sit on the
# surface, 300 mm before and behind it. Only the 4 mm around the notch are meshed.

# %%
import numpy as np
from scipy.signal import hilbert

import fenics_agf as agf

thickness, distance, omega = 2e-3, 0.3, 2 * np.pi * 300e3
model = agf.geometry.notch(thickness=thickness, depth=1e-3, cell_size=4e-4, corner_size=2e-5)
k, m = agf.elasticity(model, agf.Material(E=210e9, nu=0.29, rho=7850))
system = agf.OpenSystem(k, m, [model.lead("left"), model.lead("right")])

burst = agf.Signal.tone_burst(omega, cycles=6)
burst = agf.Signal(burst.time, 10e-9 * burst.values)  # 10 nm
probes = [(-distance, thickness), (distance, thickness)]
pulse = system.pulse(burst, probes, incoming=("left", "S0"), duration=170e-6)

# %% [markdown]
# The first probe sees the burst pass, then its echo as S0, and later the part that the notch has
# turned into the slower A0.

# %%
figure = agf.plot.traces(pulse, unit="m")
figure

# %% [markdown]
# The lag between the two echoes locates the notch, as it would in an inspection.

# %%
modes = system.modes("left", omega)
speed = dict(zip(modes.names, modes.group_velocity, strict=True))
arrival = {}
for name in ("S0", "A0"):
    energy = np.sum(np.abs(hilbert(pulse.parts[0][name], axis=0)) ** 2, axis=1)
    arrival[name] = np.average(pulse.time, weights=energy)
found = (arrival["A0"] - arrival["S0"]) / (1 / speed["A0"] - 1 / speed["S0"])
print(f"The echoes put the notch {1e3 * found:.1f} mm from the probe")
assert abs(found - distance) < 0.02 * distance
