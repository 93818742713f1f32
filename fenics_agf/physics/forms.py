"""The stiffness and mass forms of elasticity and of pressure acoustics."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, MeshTags

from fenics_agf.errors import InputError
from fenics_agf.geometry.limits import choice
from fenics_agf.geometry.model import Model
from fenics_agf.physics import voigt
from fenics_agf.physics.materials import Fluid, Material
from fenics_agf.physics.regions import Filling, fill

MAX_DEGREE = 8
MAX_UNKNOWNS = 100_000_000
_DIMENSION = {"plane_strain": 2, "plane_stress": 2, "antiplane": 2, "elastic_3d": 3}

type Domain = Model | Mesh | fem.FunctionSpace


def elasticity(
    model: Domain,
    materials: Material | Mapping[Any, Material],
    degree: int = 2,
    kind: str | None = None,
    *,
    cell_tags: MeshTags | None = None,
) -> tuple[ufl.Form, ufl.Form]:
    """The forms of linear elasticity, for the displacement.

    Args:
        model: A `Model`, a DOLFINx mesh, or a function space to write the forms on.
        materials: One material, or one for each group of a model, or for each of `cell_tags`.
        degree: The Lagrange degree, unless a function space is given.
        kind: "plane_strain", "plane_stress", "antiplane" or "elastic_3d". By default the first
            on a 2D mesh and the last on a 3D mesh.
        cell_tags: The regions of a plain mesh or function space.

    Returns:
        The stiffness form k and the mass form m.
    """
    mesh = _mesh(model)
    dim = mesh.topology.dim
    if kind is None:
        kind = "elastic_3d" if dim == 3 else "plane_strain"
    kind = choice("kind", kind, tuple(_DIMENSION))
    if dim != _DIMENSION[kind]:
        fitting = [name for name, needed in _DIMENSION.items() if needed == dim]
        raise InputError(
            f"The mesh is {dim}D, but {kind} needs a {_DIMENSION[kind]}D mesh. "
            + (f"On this mesh use {' or '.join(fitting)}." if fitting else "Mesh a section.")
        )
    if mesh.geometry.dim != dim:
        raise InputError(
            f"The mesh is {dim}D but its points have {mesh.geometry.dim} coordinates. "
            f"Make it with gdim={dim}, or read it with agf.read_mesh."
        )
    filling = _fill(model, materials, Material, cell_tags)
    unknown = "antiplane" if kind == "antiplane" else None
    V = _space(model, degree, () if unknown else (dim,), unknown, filling)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    energy = _isotropic if all(m.isotropic for m in filling.media) else _anisotropic
    rho = filling.coefficient("rho", lambda material: material.rho)
    return _integrate(V, energy(filling, kind, u, v), rho * ufl.inner(u, v), unknown)


def acoustics(
    model: Domain,
    fluids: Fluid | Mapping[Any, Fluid],
    degree: int = 2,
    *,
    cell_tags: MeshTags | None = None,
) -> tuple[ufl.Form, ufl.Form]:
    """The forms of acoustics, for the pressure. Walls are hard unless they are made soft.

    The arguments are those of `elasticity`.

    Returns:
        The forms k = ∇p·∇q / rho and m = p q / (rho c²).
    """
    filling = _fill(model, fluids, Fluid, cell_tags)
    V = _space(model, degree, (), "pressure", filling)
    p, q = ufl.TrialFunction(V), ufl.TestFunction(V)
    volume = filling.coefficient("specific_volume", lambda fluid: 1 / fluid.rho)
    compressibility = filling.coefficient(
        "compressibility", lambda fluid: 1 / (fluid.rho * fluid.c**2 * (1 - 1j * fluid.loss))
    )
    stiffness = volume * ufl.inner(ufl.grad(p), ufl.grad(q))
    return _integrate(V, stiffness, compressibility * ufl.inner(p, q), "pressure")


def _moduli(material: Material, kind: str) -> np.ndarray:
    return voigt.reduced(material.stiffness, kind) * (1 - 1j * material.loss)


def _isotropic(filling: Filling[Material], kind: str, u: Any, v: Any) -> Any:
    mu = filling.coefficient("mu", lambda material: _moduli(material, kind)[-1, -1])
    if kind == "antiplane":
        return mu * ufl.inner(ufl.grad(u), ufl.grad(v))
    lam = filling.coefficient("lam", lambda material: _moduli(material, kind)[0, 1])
    shear = ufl.inner(ufl.grad(u) + ufl.grad(u).T, ufl.grad(v))
    return lam * ufl.inner(ufl.div(u), ufl.div(v)) + mu * shear


def _anisotropic(filling: Filling[Material], kind: str, u: Any, v: Any) -> Any:
    def strain(w: Any) -> Any:
        if kind == "antiplane":
            return ufl.grad(w)
        pairs = [(i, j) for i, j in voigt.PAIRS if j < len(w)]
        return ufl.as_vector([w[i].dx(j) + (w[j].dx(i) if i != j else 0) for i, j in pairs])

    C = filling.coefficient("C", lambda material: _moduli(material, kind))
    return ufl.inner(C * strain(u), strain(v))


def _mesh(model: Domain) -> Mesh:
    if isinstance(model, Model | fem.FunctionSpace):
        return model.mesh
    if not isinstance(model, Mesh):
        raise InputError(
            f"Expected a Model, a DOLFINx mesh or a function space, not {model!r}. "
            "Open a mesh file with agf.read_mesh."
        )
    return model


def _fill[T](
    model: Domain, media: T | Mapping[Any, T], kind: type[T], cell_tags: MeshTags | None
) -> Filling[T]:
    if isinstance(model, Model) and cell_tags is None:
        return fill(model.mesh, media, kind, model, model.cell_tags)
    return fill(_mesh(model), media, kind, None, cell_tags)


def _space(
    model: Domain, degree: int, shape: tuple[int, ...], unknown: str | None, filling: Filling[Any]
) -> fem.FunctionSpace:
    if isinstance(model, fem.FunctionSpace):
        if tuple(model.value_shape) != shape:
            raise InputError(
                f"This physics needs a function space with values of shape {shape}, "
                f"not {tuple(model.value_shape)}."
            )
        V = model
    else:
        mesh = _mesh(model)
        _check_size(mesh, degree, int(np.prod(shape)))
        V = fem.functionspace(mesh, ("Lagrange", int(degree), shape))
    # Pressure and antiplane displacement are both scalars, and `walls` must tell them apart.
    V.agf_unknown = unknown  # type: ignore[attr-defined]
    speeds = np.array([medium.slowest_speed for medium in filling.media])
    V.agf_speeds = speeds[filling.index]  # type: ignore[attr-defined]
    return V


def _check_size(mesh: Mesh, degree: int, components: int) -> None:
    if isinstance(degree, bool) or not isinstance(degree, Integral) or not 0 < degree <= MAX_DEGREE:
        raise InputError(f"degree must be a whole number from 1 to {MAX_DEGREE}, not {degree!r}.")
    vertices = mesh.topology.index_map(0).size_global
    unknowns = vertices * int(degree) ** mesh.topology.dim * components
    if unknowns > MAX_UNKNOWNS:
        raise InputError(
            f"Degree {degree} on this mesh gives about {unknowns:.3g} unknowns, and the limit is "
            f"{MAX_UNKNOWNS:,}. Lower the degree or coarsen the mesh."
        )


def _integrate(
    V: fem.FunctionSpace, stiffness: Any, mass: Any, unknown: str | None
) -> tuple[ufl.Form, ufl.Form]:
    """Integrate with the least rule that is exact on undistorted cells."""
    domain: Any = V.mesh.ufl_domain()
    degree = 2 * V.ufl_element().embedded_superdegree
    affine = domain.is_piecewise_linear_simplex_domain()

    def dx(quadrature_degree: int) -> ufl.Measure:
        named = {"unknown": unknown} if unknown else {}
        return ufl.Measure("dx", domain, metadata={"quadrature_degree": quadrature_degree} | named)

    return stiffness * dx(degree - 2 if affine else degree), mass * dx(degree)
