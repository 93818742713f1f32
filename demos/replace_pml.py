# %% [markdown]
# # Replacing a PML
#
# A small source sounds in an endless duct with hard walls and unit height: -Δp - k²p = f. This is a
# plain DOLFINx script. In place of a perfectly matched layer at each end, with its thickness and
# strength to tune, it names the two cuts as leads.

# %%
from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem, mesh
from matplotlib.tri import Triangulation

import fenics_agf as agf

k = 9.5  # Just above the cut-off at 3π, where the fourth mode is hard for a layer to absorb
height, radius = 0.3, 0.05  # The source's place and size

# One process holds the mesh, so that matplotlib can draw all of it.
duct = mesh.create_rectangle(MPI.COMM_SELF, [(-1, 0), (1, 1)], (48, 24))
ends = mesh.locate_entities_boundary(duct, 1, lambda x: np.isclose(abs(x[0]), 1))
is_right = mesh.compute_midpoints(duct, 1, ends)[:, 0] > 0
facet_tags = mesh.meshtags(duct, 1, ends, np.where(is_right, 2, 1).astype(np.int32))

V = fem.functionspace(duct, ("Lagrange", 3))
p, q = ufl.TrialFunction(V), ufl.TestFunction(V)
x = ufl.SpatialCoordinate(duct)
f = ufl.exp(-(x[0] ** 2 + (x[1] - height) ** 2) / (2 * radius**2)) / (2 * np.pi * radius**2)
a = (ufl.inner(ufl.grad(p), ufl.grad(q)) - k**2 * ufl.inner(p, q)) * ufl.dx
L = ufl.inner(f, q) * ufl.dx

# %% [markdown]
# These are the only lines that differ from a closed problem.

# %%
leads = [agf.Lead(facet_tags, 1, name="left"), agf.Lead(facet_tags, 2, name="right")]
problem = agf.LinearProblem(a, L, leads=leads, bcs=[], petsc_options_prefix="duct_")
ph = problem.solve()

# %% [markdown]
# Away from the source the exact field is a sum of the duct's modes, of which four propagate.

# %%
X, Y, _ = V.tabulate_dof_coordinates().T
n = np.arange(30)[:, None]
kn = np.emath.sqrt(k**2 - (n * np.pi) ** 2)
weights = np.where(n, 2, 1) * np.cos(n * np.pi * height) * np.exp(-((k * radius) ** 2) / 2)
exact = np.sum(weights * 0.5j / kn * np.cos(n * np.pi * Y) * np.exp(1j * kn * abs(X)), axis=0)
away = abs(X) > 0.35
error = np.where(away, abs(ph.x.array - exact), np.nan) / abs(exact[away]).max()

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 2.3), layout="constrained")
grid = Triangulation(X, Y)
top = abs(ph.x.array.real).max()
field = left.tripcolor(grid, ph.x.array.real, shading="gouraud", cmap="RdBu_r", clim=(-top, top))
figure.colorbar(field, shrink=0.8)
figure.colorbar(right.tripcolor(grid, error), shrink=0.8)
left.set(title="Re p", aspect=1, xlim=(-1, 1), ylim=(0, 1))
right.set(title="relative error, away from the source", aspect=1, xlim=(-1, 1), ylim=(0, 1))
plt.show()

# %% [markdown]
# What remains is the error of the mesh, with nothing else to tune.

# %%
print(f"Largest relative error: {np.nanmax(error):.1e}")
assert np.nanmax(error) < 8.5e-6
