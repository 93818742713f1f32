"""The README's picture: a flexural wave at a notch, and where its power goes."""

import matplotlib.pyplot as plt
import numpy as np
from dolfinx import fem, plot

import fenics_agf as agf

D, E, nu, rho = 0.08, 8e9, 0.34, 1180
KHZ, SHOWN = 2e3 * np.pi, 14.0
HALF_LENGTH = 4.5 * D

model = agf.geometry.notch(thickness=D, length=2 * HALF_LENGTH, cell="triangle")
k, m = agf.elasticity(model, agf.Material(E=E, nu=nu, rho=rho))
system = agf.OpenSystem(k, m, [model.lead("left"), model.lead("right")])
khz = np.linspace(0.1, 24, 600)
sweep = system.sweep(khz * KHZ)

figure, axes = plt.subplot_mosaic(
    "FF;RT", figsize=(10, 4.5), height_ratios=(1, 1.25), layout="constrained"
)

# The plate is drawn deformed, and coloured by its vertical displacement.
u = fem.Function(fem.functionspace(model.mesh, ("Lagrange", 1, (2,))))
u.interpolate(system.field(SHOWN * KHZ, ("left", "A0")))
cells, _, points = plot.vtk_mesh(u.function_space)
moved = u.x.array.real.reshape(-1, 2)
moved = moved / abs(moved[:, 1]).max()
x, y = (points[:, :2] + 0.07 * D * moved).T
triangles = cells.reshape(-1, 4)[:, 1:]
plate = axes["F"]
plate.tripcolor(x, y, triangles, moved[:, 1], shading="gouraud", cmap="RdBu_r", clim=(-1, 1))
plate.triplot(x, y, triangles, color="black", linewidth=0.25, alpha=0.25)
plate.set(aspect=1, xlim=(-1.02 * HALF_LENGTH, 1.02 * HALF_LENGTH), ylim=(-0.15 * D, 1.5 * D))
plate.set_axis_off()
for place, side, text in (
    (-HALF_LENGTH, "left", f"A0 comes in at {SHOWN:g} kHz  →"),
    (0, "center", "notch"),
    (HALF_LENGTH, "right", "the plate goes on for ever: no absorbing layer  →"),
):
    plate.text(place, 1.22 * D, text, horizontalalignment=side, fontsize=11)

names = [channel.mode for channel in sweep.channels if channel.lead == "left"]
for panel, lead, title in (("R", "left", "reflected"), ("T", "right", "transmitted")):
    shares = [np.nan_to_num(sweep.power((lead, name), ("left", "A0"))) for name in names]
    colours = ["#2166ac", "#ef8a62", "#92c5de", "#b2182b", "#f2c94c", "#5aae61"]
    axes[panel].stackplot(khz, shares, labels=names, colors=colours)
    axes[panel].axvline(SHOWN, color="0.2", linewidth=0.8, linestyle=":")
    axes[panel].set(xlabel="frequency (kHz)", xlim=(0, khz[-1]), ylim=(0, 1), title=title)
    axes[panel].spines[["top", "right"]].set_visible(False)
axes["R"].set_ylabel("share of A0's power")
axes["T"].legend(title="mode", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
