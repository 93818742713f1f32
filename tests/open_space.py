"""Meshes with an open boundary, and the series and integrals that their fields are held to."""

import gmsh
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.io.gmsh import model_to_mesh
from guides import WORLD
from scipy import special
from scipy.optimize import newton

import fenics_agf as agf

OUTER, SURFACE, FACE = 3, 2, 1
FLUID = agf.Fluid(rho=1.2, c=1.0)
ANGLES = np.linspace(0, 2 * np.pi, 120, endpoint=False)


def drawn(draw, size, *, dim=2, order=2, halvings=0, comm=WORLD):
    """The mesh of the bodies that `draw(occ)` returns, cut by each other and tagged from 1.

    `size` is a number or a function of a point. Returns it and its cell tags.
    """
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        bodies = draw(occ)
        parts = occ.fragment(bodies[:1], bodies[1:])[1] if bodies[1:] else [bodies]
        occ.synchronize()
        region = {tag: i for i, own in enumerate(parts) for _, tag in own}
        for i in set(region.values()):
            gmsh.model.addPhysicalGroup(dim, [t for t, own in region.items() if own == i], i + 1)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.setSizeCallback(lambda *a: size(a[2:5]) if callable(size) else size)
        gmsh.model.mesh.generate(dim)
        for _ in range(halvings):
            gmsh.model.mesh.refine()
        gmsh.model.mesh.setOrder(min(order, 3))
        data = model_to_mesh(gmsh.model, comm, 0, gdim=dim)
    finally:
        gmsh.finalize()
    return data.mesh, data.cell_tags


def disc(occ, radius, x=0.0, y=0.0):
    return [(2, occ.addDisk(x, y, 0, radius, radius))]


def rectangle(occ, low, high):
    return [(2, occ.addRectangle(*low, 0, *np.subtract(high, low)))]


def ring(occ, inner=0.5):
    return occ.cut(disc(occ, 1), disc(occ, inner))[0]


def above(occ, bodies, height=0.0):
    return occ.intersect(bodies, rectangle(occ, (-9, height), (9, 9)))[0]


def boundary(domain, markers):
    """Tags for the boundary's facets, from functions that hold at all their vertices."""
    dim = domain.topology.dim - 1
    found = {tag: mesh.locate_entities_boundary(domain, dim, at) for tag, at in markers.items()}
    values = {facet: tag for tag, facets in found.items() for facet in facets.tolist()}
    facets = np.array(sorted(values), dtype=np.int32)
    return mesh.meshtags(domain, dim, facets, np.array([values[f] for f in facets], np.int32))


def anywhere(x):
    return np.full(x.shape[1], True)


def at_radius(radius):
    return lambda x: np.isclose(np.linalg.norm(x, axis=0), radius)


def outside(domain, where=anywhere, tol=1e-6):
    return agf.Exterior(boundary(domain, {OUTER: where}), OUTER, "outside", tol)


def grid(low, high, cells, cell="quadrilateral", comm=WORLD):
    create = mesh.create_rectangle if len(low) == 2 else mesh.create_box
    return create(comm, [np.array(low, float), np.array(high, float)], cells, mesh.CellType[cell])


def gaussian(domain, centre, width):
    """A Gaussian of unit integral over as many coordinates as its centre has."""
    x, w = ufl.SpatialCoordinate(domain), fem.Constant(domain, complex(width))
    offsets = [x[i] - fem.Constant(domain, complex(own)) for i, own in enumerate(centre)]
    return ufl.exp(-sum(d * d for d in offsets) / w**2) / (np.sqrt(np.pi) * w) ** len(centre)


def helmholtz(domain, degree, square, centre, width):
    """The forms of -Δu - k²u = `gaussian`, for k² as a number or as UFL."""
    V = fem.functionspace(domain, ("Lagrange", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    square = fem.Constant(domain, complex(square)) if np.isscalar(square) else square
    a = (ufl.inner(ufl.grad(u), ufl.grad(v)) - square * ufl.inner(u, v)) * ufl.dx
    return a, ufl.inner(gaussian(domain, centre, width), v) * ufl.dx(degree=2 * degree + 4)


def green(x, k, centre, width):
    """The field of `gaussian` in free space, at points beyond it."""
    r = np.linalg.norm(x[:, : len(centre)] - centre, axis=1)
    point = (
        special.hankel1(0, k * r) / -4j
        if len(centre) == 2
        else np.exp(1j * k * r) / (4 * np.pi * r)
    )
    return point * np.exp(-((k * width) ** 2) / 4)


def error_at_nodes(function, exact, where):
    """The largest difference at the nodes that are `where`, as a share of the largest value."""
    V = function.function_space
    x = V.tabulate_dof_coordinates()
    chosen = where(x.T)
    values = function.x.array.reshape(len(x), -1)[chosen]
    right = np.reshape(exact(x[chosen]), values.shape)
    own = [np.abs(each).max(initial=0) for each in (values - right, right)]
    difference, size = np.max(V.mesh.comm.allgather(own), axis=0)
    return difference / size


def rates(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def cylinder_terms(ka, index=None, density=1.0, count=40):
    """The n and the c_n of the scattered Σ iⁿ c_n H_n(kr) exp(inθ). By default it is hard."""
    n = np.arange(-count, count + 1)
    pull, push = 0, 1
    if index is not None:
        pull, push = index / density * special.jvp(n, index * ka), special.jv(n, index * ka)
    above = pull * special.jv(n, ka) - push * special.jvp(n, ka)
    return n, -above / (pull * special.hankel1(n, ka) - push * special.h1vp(n, ka))


def cylinder_pattern(k, radius, angles, **material):
    n, terms = cylinder_terms(k * radius, **material)
    return np.sqrt(2 / (1j * np.pi * k)) * terms @ np.exp(1j * np.outer(n, angles))


def sphere_pattern(k, radius, cosines):
    """That of a hard sphere."""
    n = np.arange(30)
    slope = special.spherical_jn(n, k * radius, True)
    terms = -slope / (slope + 1j * special.spherical_yn(n, k * radius, True))
    return np.polynomial.legendre.legval(cosines, (2 * n + 1) * terms) / (1j * k)


def disc_resonance(order, index, guess):
    """A ka at which a disc of the same density as its surroundings rings."""

    def mismatch(ka):
        inside = index * special.jvp(order, index * ka) * special.hankel1(order, ka)
        return inside - special.jv(order, index * ka) * special.h1vp(order, ka)

    return newton(mismatch, guess, tol=1e-13)


def cavity(kp, ks, radius, is_shear, count=25):
    """A plane wave along x, of potential exp(ikx), meets a hole.

    Returns the scattered displacement as a function of points, and the terms c_n of its two
    potentials, as in `cylinder_terms`. The displacement is ∇φ + (∂ψ/∂y, -∂ψ/∂x).
    """
    n = np.arange(-count, count + 1)

    def tractions(k, shear, value, slope):
        z, dz = value(n, k * radius), k * radius * slope(n, k * radius)
        bending, twisting = (n**2 - (ks * radius) ** 2 / 2) * z - dz, 1j * n * (dz - z)
        return np.array([twisting, -bending] if shear else [bending, twisting])

    outgoing = [tractions(k, s, special.hankel1, special.h1vp) for k, s in ((kp, 0), (ks, 1))]
    incoming = tractions(ks if is_shear else kp, is_shear, special.jv, special.jvp)
    terms = np.linalg.solve(np.transpose(outgoing, (2, 1, 0)), -incoming.T[..., None])[..., 0].T

    def displacement(x):
        r, angle = np.hypot(x[:, :1], x[:, 1:2]), np.arctan2(x[:, 1:2], x[:, :1])
        phi, psi = 1j**n * terms[:, None] * np.exp(1j * n * angle)
        across = [1j * n / r * special.hankel1(n, k * r) for k in (kp, ks)]
        out = np.sum(phi * kp * special.h1vp(n, kp * r) + psi * across[1], axis=1)
        round_ = np.sum(phi * across[0] - psi * ks * special.h1vp(n, ks * r), axis=1)
        cos, sin = np.cos(angle[:, 0]), np.sin(angle[:, 0])
        return np.c_[out * cos - round_ * sin, out * sin + round_ * cos]

    return displacement, terms


def lamb(kp, ks, width):
    """Lamb's problem, for a normal load `gaussian` on a half-plane of unit shear modulus.

    Returns functions of x: the surface's motion along the load, and the Rayleigh wave in that.
    """

    def parts(xi):
        p, s = (-1j * np.sqrt(k**2 - xi**2 + 0j) for k in (kp, ks))
        return -(ks**2) * p * np.exp(-((xi * width) ** 2) / 4), (
            2 * xi**2 - ks**2
        ) ** 2 - 4 * xi**2 * p * s

    # The path passes below the branch points and the pole.
    nodes, weights = np.polynomial.legendre.leggauss(1500)
    t = (nodes + 1) * (2 * ks + 10 / width) / 2
    dip = 0.1j * np.exp(-((t / (2 * ks)) ** 2))
    xi, step = t - dip * t, (1 - dip * (1 - t**2 / (2 * ks**2))) * weights * (ks + 5 / width)
    pole = rayleigh(kp, ks)
    tiny = pole * (1 - 1e-7j * np.array([1, 2]))
    residue = parts(tiny[0])[0] * (tiny[1] - tiny[0]) / np.diff(parts(tiny)[1])[0]
    return (
        lambda x: np.cos(np.outer(x, xi)) @ (np.divide(*parts(xi)) * step) / np.pi,
        lambda x: 1j * residue * np.exp(1j * pole * np.abs(x)),
    )


def rayleigh(kp, ks):
    """The wavenumber of his wave."""

    def mismatch(xi):
        return (2 * xi**2 - ks**2) ** 2 - 4 * xi**2 * np.sqrt((xi**2 - kp**2) * (xi**2 - ks**2))

    return newton(mismatch, 1.1 * ks, tol=1e-13)
