# %% [markdown]
# # Designing a mode converter
#
# Which pattern of stiffness turns a plate's bending wave, A0, into its stretching wave, S0? The
# pattern has 192 pixels, and one adjoint gradient gives the derivatives for all of them. Thickness,
# density and the plain plate's shear modulus are 1, and Poisson's ratio is 0.3.

# %%
from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy.optimize import minimize

import fenics_agf as agf

omega, length, rows, columns, margin = 2.0, 4.0, 6, 32, 0.125
entry = {"outgoing": ("right", "S0"), "incoming": ("left", "A0")}


class Plate:
    """The pixels, each cut into `refine` by `refine` cells, between two plain margins."""

    def __init__(self, refine):
        corners = [(-margin, 0), (length + margin, 1)]
        cells = (refine * (columns + 2), refine * rows)
        domain = mesh.create_rectangle(MPI.COMM_WORLD, corners, cells, mesh.CellType.quadrilateral)
        self.mu = fem.Function(fem.functionspace(domain, ("DG", 0)))
        self.mu.x.array[:] = 1
        x, y, _ = self.mu.function_space.tabulate_dof_coordinates().T
        self.inside = np.flatnonzero((x > 0) & (x < length))
        self.pixel = (y * rows // 1 * columns + x * columns // length).astype(int)[self.inside]

        V = fem.functionspace(domain, ("Lagrange", 2, (2,)))
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        stress = self.mu * (ufl.grad(u) + ufl.grad(u).T + 1.5 * ufl.div(u) * ufl.Identity(2))
        k, m = ufl.inner(stress, ufl.grad(v)) * ufl.dx, ufl.inner(u, v) * ufl.dx
        leads = []
        for name, (end, _) in zip(("left", "right"), corners, strict=True):
            face = mesh.locate_entities_boundary(domain, 1, lambda x, e=end: np.isclose(x[0], e))
            leads.append(agf.Lead(mesh.meshtags(domain, 1, face, 1), 1, name))
        self.system = agf.OpenSystem(k, m, leads)

    def amplitude(self, design):
        """The converted wave, for each pixel's log modulus. The system sees the change."""
        self.mu.x.array[self.inside] = np.exp(design[self.pixel])
        return self.system.smatrix(omega).amplitude(**entry)

    def slopes(self):
        """The derivative of that amplitude by each pixel, summed over the cells of all ranks."""
        gradient = self.system.gradient(omega, self.mu, **entry)
        owned = self.inside < gradient.function_space.dofmap.index_map.size_local
        by_cell = gradient.x.array * self.mu.x.array  # By the logarithm.
        slopes = np.zeros(rows * columns, dtype=complex)
        np.add.at(slopes, self.pixel[owned], by_cell[self.inside[owned]])
        return MPI.COMM_WORLD.allreduce(slopes)


# %% [markdown]
# A symmetric plate converts nothing, so the search starts from a slightly stiffer top half. It
# raises |s|, whose gradient is Re(s̄ ds) / |s|: the power, |s|², is too flat where s is small.

# %%
plate, history = Plate(refine=1), []


def loss(design):
    """-|s| and its gradient, scaled so that the optimiser's first step is a fair size."""
    s = plate.amplitude(design)
    history.append(abs(s) ** 2)
    return -30 * abs(s), -30 * (s.conjugate() * plate.slopes()).real / abs(s)


start = np.repeat([0.0, 0.1], rows * columns // 2)
bounds = [np.log([0.25, 4])] * len(start)
design = minimize(loss, start, jac=True, bounds=bounds, options={"maxiter": 25}).x

# %%
figure, (top, bottom) = plt.subplots(2, figsize=(7.5, 4), layout="constrained")
modulus = np.exp(design).reshape(rows, columns)
image = top.imshow(modulus, origin="lower", extent=(0, length, 0, 1), aspect="auto")
top.set(xlabel="x / D", ylabel="y / D", title="A0 comes in at the left, and S0 leaves at the right")
figure.colorbar(image, label="shear modulus", aspect=8)
bottom.plot(np.arange(len(history)) + 1, history, ".-")
bottom.set(xlabel="solves", ylabel="converted power", ylim=(0, 1.05))
plt.show()

# %% [markdown]
# An optimiser can exploit a coarse mesh, so the design is solved again with nine times the cells.

# %%
coarse, fine = (abs(each.amplitude(design)) ** 2 for each in (plate, Plate(refine=3)))
print(f"Converted power: {coarse:.4f}, and {fine:.4f} on the finer mesh")
assert fine > 0.9
assert abs(fine - coarse) < 0.01
