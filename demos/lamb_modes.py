# %% [markdown]
# # The first five Lamb modes
#
# A lead knows its own modes: they are the Bloch waves of one layer of its mesh. We take the paper's
# plate, 80 mm thick, and hold its modes against the Rayleigh-Lamb equations. Frequencies are
# ω̄ = ωD/cₛ, for thickness D and shear speed cₛ.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import newton

import fenics_agf as agf

D, E, nu, rho = 0.08, 8e9, 0.34, 1180
cs = np.sqrt(E / (2 * (1 + nu) * rho))

model = agf.geometry.plate(thickness=D, cell_size=D / 6)
k, m = agf.elasticity(model, agf.Material(E=E, nu=nu, rho=rho), degree=4)
system = agf.OpenSystem(k, m, [model.lead("left"), model.lead("right")])

# The frequencies are closer where the S1 and S2 branches turn.
omega_bar = np.r_[0.05:5.7:0.05, 5.705:6.45:0.01, 6.45:9.31:0.05]
branches = system.dispersion("right", omega_bar * cs / D)
for point in branches.critical:
    print(f"{point.mode}: {point.kind} at omega_bar = {point.omega * D / cs:.4f}")

# %% [markdown]
# Each computed wavenumber starts a search for the exact root beside it.


# %%
def rayleigh_lamb(kD, omega_bar, family):
    """Zero on the symmetric ("S") or the antisymmetric ("A") branches."""
    p = np.emath.sqrt(omega_bar**2 * (1 - 2 * nu) / (2 - 2 * nu) - kD**2)
    q = np.emath.sqrt(omega_bar**2 - kD**2)
    a, b = (p, q) if family == "S" else (q, p)
    first = (q**2 - kD**2) ** 2 * np.cos(a / 2) * np.sin(b / 2) / b
    return (first + 4 * kD**2 * a * np.sin(a / 2) * np.cos(b / 2)).real


figure, (phase, group) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
errors = []
for name in branches.names:
    kD = abs(branches.wavenumber(name).real) * D
    (line,) = phase.plot(omega_bar, omega_bar / kD, label=name)
    group.plot(omega_bar, branches.group_velocity(name) / cs, color=line.get_color())
    for i in np.flatnonzero(np.isfinite(kD))[2::6]:
        root = newton(rayleigh_lamb, kD[i], args=(omega_bar[i], name[0]))
        errors.append(abs(kD[i] / root - 1))
        (dots,) = phase.plot(omega_bar[i], omega_bar[i] / root, "k.", markersize=3)
dots.set_label("exact")
phase.set(xlabel="ω̄", ylabel="phase velocity / cₛ", xlim=(0, 9.3), ylim=(0, 8))
group.set(xlabel="ω̄", ylabel="group velocity / cₛ", xlim=(0, 9.3), ylim=(0, 1.9))
figure.legend(loc="outside right center", frameon=False)
plt.show()

# %% [markdown]
# S1b is the backward part of S1: its energy and its crests travel in opposite directions.

# %%
print(f"Largest relative error of {len(errors)} wavenumbers: {max(errors):.1e}")
assert set(branches.names) == {"A0", "S0", "A1", "S1", "S1b", "S2"}
assert max(errors) < 3.5e-6
