"""Unit cells, and independent solutions for layers and gratings. Waves come in along x."""

import numpy as np
import scipy.linalg
import ufl
from dolfinx import fem, mesh
from guides import WORLD, at, cellwise, tags

import fenics_agf as agf


def cell(cells, shape="quadrilateral", size=(1.0, 1.0, 1.0), comm=WORLD):
    """A mesh from the origin, with its sides tagged 1 and 2 along x, 3 and 4 along y, and so on."""
    dim = len(cells)
    create = mesh.create_rectangle if dim == 2 else mesh.create_box
    domain = create(comm, [np.zeros(dim), np.array(size[:dim])], cells, mesh.CellType[shape])
    sides = {2 * i + 1 + end: at(i, end * size[i]) for i in range(dim) for end in (0, 1)}
    return domain, tags(domain, dim - 1, sides)


def leads(sides):
    return [agf.Lead(sides, 1, "left"), agf.Lead(sides, 2, "right")]


def walls(sides, wavevector):
    return [agf.Periodic(sides, 3 + 2 * i, 4 + 2 * i, wavevector) for i in range(sides.dim)]


def in_layer(x):
    return np.abs(x[0] - 0.5) < 0.25


def in_bar(x):
    """Off the middle, so that nothing is symmetric."""
    return in_layer(x) & (x[1] > 0.125) & (x[1] < 0.625)


def scalar_forms(domain, where, a, b, degree=4):
    """Those of ∇·(a∇u) + ω²bu = 0, where both are 1 outside."""
    V = fem.functionspace(domain, ("Lagrange", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a, b = (cellwise(domain, lambda x, own=own: np.where(where(x), own, 1)) for own in (a, b))
    return a * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, b * ufl.inner(u, v) * ufl.dx


def grating(wavevector, a=1.0, b=3.0, cells=(8, 8), degree=4, comm=WORLD, where=in_bar, **options):
    domain, sides = cell(cells, options.pop("shape", "quadrilateral"), comm=comm)
    forms = scalar_forms(domain, where, a, b, degree)
    return agf.OpenSystem(*forms, leads(sides), periodic=walls(sides, wavevector), **options)


def root(square):
    """That of a wave that goes or decays along x."""
    found = np.sqrt(square + 0j)
    return np.where(found.imag < -1e-12 * np.abs(found), -found, found)


def airy(omega, q, a, b):
    """The reflection and the transmission of `in_layer`, at the cell's ends."""
    k, inside = root(omega**2 - q**2), root(omega**2 * b / a - q**2)
    r, passed = (k - a * inside) / (k + a * inside), np.exp(0.5j * inside)
    both = np.array([r * (1 - passed**2), (1 - r**2) * passed]) / (1 - (r * passed) ** 2)
    return both * np.exp(0.5j * k)


def fourier_modal(omega, kappa, a, b, count=60):
    """S of `in_bar` for order 0 from the left, as a dict from the channels that are open."""
    n = np.arange(-count, count + 1)
    q, step = kappa + 2 * np.pi * n, n[:, None] - n
    bar = 0.5 * np.sinc(0.5 * step) * np.exp(-2j * np.pi * step * 0.375)
    one = np.eye(len(n))
    along, mass = (one + (own - 1) * bar for own in (a, b))
    across = np.linalg.inv(one + (1 / a - 1) * bar)  # Li's rule: the flux is continuous there.
    squares, W = scipy.linalg.eig(omega**2 * mass - q[:, None] * across * q, along)
    k, inside = root(omega**2 - q**2), root(squares)
    flux, decay, K, nothing = along @ W * inside, np.exp(0.5j * inside), np.diag(k), 0 * one
    conditions = np.block(
        [
            [-one, W, W * decay, nothing],
            [K, flux, -flux * decay, nothing],
            [nothing, W * decay, W, -one],
            [nothing, flux * decay, -flux, -K],
        ]
    )
    given = np.r_[one[count], K[count], 0 * n, 0 * n]
    r, *_, t = np.split(np.linalg.solve(conditions, given), 4)
    to_power = np.sqrt(k / k[count]) * np.exp(0.25j * (k + k[count]))
    return {
        (lead, f"D({n[i]})"): own[i] * to_power[i]
        for lead, own in (("left", r), ("right", t))
        for i in np.flatnonzero(k.real > 0)
    }


def elastic_layer(omega, q, outer, inner, sent):
    """The shares of a P or SV wave's power, as `[reflected or transmitted, P or SV]`.

    The solids are each (cp, cs, rho), and the inner one fills `in_layer`.
    """

    def waves(cp, cs, rho):
        """Motion and traction of P and SV going right, then going left, and their k."""
        k = np.outer([1, -1], root(omega**2 / np.array([cp, cs]) ** 2 - q**2)).ravel()
        ux, uy = np.where([1, 0, 1, 0], [k, q + 0 * k], [-q + 0 * k, k])
        normal = cp**2 * k * ux + (cp**2 - 2 * cs**2) * q * uy
        return np.array([ux, uy, rho * normal, rho * cs**2 * (k * uy + q * ux)]), k

    (around, _), (within, k) = waves(*outer), waves(*inner)
    start, stop = (within * np.exp(1j * k * (x - [0, 0, 0.5, 0.5])) for x in np.array([0, 0.5]))
    nothing = np.zeros((4, 2))
    conditions = np.block([[-around[:, 2:], start, nothing], [nothing, stop, -around[:, :2]]])
    found = np.linalg.solve(conditions, np.r_[around[:, sent], np.zeros(4)])
    power = np.sum(around[:2].conj() * around[2:], axis=0).real[:2]
    return np.abs([found[:2], found[-2:]]) ** 2 * power / power[sent]
