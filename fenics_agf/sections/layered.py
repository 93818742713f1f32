"""The cross-section of a layered plate, or of one circumferential order of a rod or pipe.

x runs along the guide, y through the layers and z round them. At order m, the components along x
and y go as cos mθ and the one along z as sin mθ. A plate is the limit of a large radius at order 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import basix
import numpy as np
import scipy.sparse

from fenics_agf.branches.atlas import Atlas, needs_atlas
from fenics_agf.branches.folds import Folds
from fenics_agf.branches.names import Namer
from fenics_agf.branches.waveguide import Waveguide
from fenics_agf.errors import InputError
from fenics_agf.leads.layer_matrices import nearly_equal, sectors_of
from fenics_agf.leads.points import SLACK
from fenics_agf.leads.tolerances import SYMMETRIC
from fenics_agf.modes.base import ModeSolver
from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.section import CrossSection, SectionSolver
from fenics_agf.physics import voigt
from fenics_agf.physics.materials import Fluid
from fenics_agf.sections.meshed import NAME
from fenics_agf.sections.stack import Element, Medium, Stack


@dataclass(frozen=True, eq=False)
class LayeredGuide(Waveguide):
    """Those components of a stack's field that are coupled to each other.

    Attributes:
        order: The circumferential order, or None for a plate.
        is_sine: Whether the pattern is turned by a quarter of its period.
    """

    elements: Sequence[Element]
    order: int | None
    is_sine: bool = False

    def resolution(self, solver: ModeSolver) -> None:
        """See `Waveguide`."""

    def evaluate_face(self, point: np.ndarray) -> np.ndarray | None:
        """See `Waveguide`."""
        _, y, z = point
        place = y if self.order is None else np.hypot(y, z)
        first = 0
        for start, stop, degree, _ in self.elements:
            if -SLACK < (share := (place - start) / (stop - start)) < 1 + SLACK:
                break
            first += degree
        else:
            return None
        count = self.to_points.shape[0] // len(self.points)
        rows = self.to_points[count * first : count * (first + degree + 1)]
        weights = np.kron(_basis(degree, np.array([share]))[0], np.eye(count)) @ rows
        if self.order is None:
            return weights
        angle = np.arctan2(z, y)
        turn = self.order * angle - self.is_sine * np.pi / 2
        pattern = np.array([np.cos(turn), np.cos(turn), np.sin(turn) if self.order else 1.0])
        cos, sin = np.cos(angle), np.sin(angle)
        to_axes = np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
        return (to_axes * pattern)[:count, :count] @ weights


def layered_guides(
    stack: Stack, elements: Sequence[Element], kind: str, order: int | None, max_attenuation: float
) -> list[LayeredGuide]:
    """A stack's uncoupled guides, at one order if it is round."""
    shown = {"plane_strain": [0, 1], "plane_stress": [0, 1], "antiplane": [2]}.get(kind, [0, 1, 2])
    parts = [(shown, f"F({order},{{}})c")]
    if stack.is_fluid:
        shown = [0]
        parts = [(shown, f"F({order},{{}})c" if order is not None else "M{}")]
    elif order is None:
        parts = [(shown, "SH{}" if kind == "antiplane" else "M{}")]
        if kind == "elastic_3d" and not any(_couples_z(medium) for medium in stack.media):
            parts = [([0, 1], "M{}"), ([2], "SH{}")]
    elif any(_couples_z(medium) for medium in stack.media):
        raise InputError(
            "A material couples motion round the pipe to the rest, as helical fibres do, so its "
            "modes are not cosines and sines. Orient it so that z, round the pipe, is an axis."
        )
    elif order == 0:
        parts = [([0, 1], "L(0,{})"), ([2], "T(0,{})")]
    return [
        _guide(stack, elements, kind, order, own, shown, family, max_attenuation)
        for own, family in parts
    ]


def _guide(
    stack: Stack,
    elements: Sequence[Element],
    kind: str,
    order: int | None,
    own: list[int],
    shown: list[int],
    family: str,
    max_attenuation: float,
) -> LayeredGuide:
    """The guide of the components `own`, whose results have the components `shown`."""
    period = sum(stack.thicknesses)
    y = np.r_[
        [elements[0].start],
        *(e.start + (e.stop - e.start) * _nodes(e.degree)[1:] for e in elements),
    ]
    component = np.tile(own, len(y))
    axis = component if len(own) > 1 else np.full(len(y), -1)
    free, places = _free(stack, order, own, len(y))
    both = scipy.sparse.block_diag([free, free], format="csr")
    full = _assemble(elements, kind, order, own, period)
    terms = {power: (both.T @ term @ both).tocsr() for power, term in full.items()}
    n = free.shape[1]

    def is_kept(mirror: Matrix, slope: int, *tol: float) -> bool:
        turn = scipy.sparse.block_diag([mirror, slope * mirror], format="csr")
        return all(nearly_equal(term, turn @ term @ turn.T, *tol) for term in terms.values())

    signs = np.where(axis[places] == 0, -1.0, 1.0)
    parity = signs if is_kept(scipy.sparse.diags_array(signs), -1) else None
    upside_down = np.arange(len(component)).reshape(len(y), -1)[::-1].ravel()
    flip = scipy.sparse.diags_array(np.where(axis == 1, -1.0, 1.0), format="csr")[upside_down]
    flip = (free.T @ flip @ free).tocsr()
    is_level = np.ptp(y + y[::-1]) < SYMMETRIC * period
    may_mirror = order is None and is_level and stack.walls[0] == stack.walls[1]
    is_symmetric = may_mirror and is_kept(flip, 1, SYMMETRIC)

    # Its rigid motions are among the constants and, round a pipe, the twist.
    motions = np.c_[component[:, None] == own, (component == 2) * np.repeat(y, len(own))]
    section = CrossSection(
        terms,
        n,
        period,
        np.zeros(2 * n, dtype=int),
        {0: 1.0},
        period / min(medium.slowest_speed for medium in stack.media),
        1.0,
        parity,
        sectors=sectors_of([flip], n, parity) if is_symmetric and is_kept(flip, 1) else (),
        motions=free.T @ motions,
    )
    solver = SectionSolver(section, np.ones(1), NAME, max_attenuation)
    namer = Namer(
        np.c_[np.repeat(y - (y[0] + y[-1]) / 2, len(own)), np.zeros(len(component))],
        np.zeros(len(component), dtype=int),
        component,
        axis,
        free,
        parts=np.zeros(n, dtype=int),
        mirrors=[is_symmetric, False, False],
        is_round=False,
        is_uniform=True,
        sense=1,
        family=family,
    )
    among = scipy.sparse.kron(scipy.sparse.eye_array(len(y)), np.equal.outer(shown, own) * 1.0)
    points = np.c_[0 * y, y, 0 * y]
    folds = Folds(solver, namer) if len(stack.media) > 1 and len(own) > 1 else None
    atlas = Atlas(solver, namer, folds) if needs_atlas(section) else None
    return LayeredGuide(
        NAME, solver, namer, folds, atlas, points, (among @ free).tocsr(), elements, order
    )


def _free(stack: Stack, order: int | None, own: list[int], nodes: int) -> tuple[Matrix, np.ndarray]:
    """Columns that span what the walls and the axis allow, and the place of each."""
    held = {"clamped": (0, 1, 2), "soft": (0,), "sliding": (1,)}
    first, last = (held.get(wall, ()) for wall in stack.walls)
    is_tied = False
    if stack.inner_radius == 0:
        # A field has one value on the axis. At order 1 that is a sideways motion, with u_z = -u_y.
        is_tied = order == 1 and not stack.is_fluid
        first = (1, 2) if order == 0 else (0, 2) if is_tied else (0, 1, 2)
    is_free = np.ones((nodes, len(own)), dtype=bool)
    is_free[0], is_free[-1] = ~np.isin(own, first), ~np.isin(own, last)
    places = np.flatnonzero(is_free)
    columns = scipy.sparse.eye_array(is_free.size, format="lil")
    if is_tied:
        columns[1, 1], columns[2, 1] = np.sqrt(0.5), -np.sqrt(0.5)
    return columns.tocsr()[:, places], places


def _assemble(
    elements: Sequence[Element], kind: str, order: int | None, own: list[int], period: float
) -> dict[int, Matrix]:
    """The terms of a `CrossSection`, before any unknown is held."""
    size = len(own) * (1 + sum(element.degree for element in elements))
    stiffness, mass, numbers = [], [], []
    first = 0
    for element in elements:
        shear, bulk, density = _moduli(element.medium, kind)
        energy: Any = 0
        # The change of volume is integrated by one point too few. Otherwise a rubber has false
        # evanescent modes, in which the highest polynomial of u_x meets its bulk modulus.
        for moduli, points in ((bulk, element.degree), (shear, element.degree + 4)):
            weights, values, strain = _sampled(element, points, order, period)
            strain = strain[..., own].reshape(*strain.shape[:2], -1)
            energy += np.tensordot(
                weights[:, None, None] * strain, moduli @ strain, ((0, 1), (0, 1))
            )
        stiffness.append(energy)
        inertia = np.kron((values.T * weights) @ values, np.eye(len(own)))
        mass.append(np.kron([[-density, 0], [0, 0]], inertia))
        unknowns = len(own) * first + np.arange(len(inertia))
        numbers.append(np.meshgrid(*[np.r_[unknowns, size + unknowns]] * 2, indexing="ij"))
        first += element.degree
    rows, columns = (np.concatenate([pair[i].ravel() for pair in numbers]) for i in range(2))
    terms = {}
    for power, matrices in ((0, stiffness), (2, mass)):
        entries = np.concatenate([(matrix + matrix.T).ravel() / 2 for matrix in matrices])
        entries = entries if entries.imag.any() else entries.real
        terms[power] = scipy.sparse.csr_array((entries, (rows, columns)), (2 * size, 2 * size))
        terms[power].eliminate_zeros()
    return terms


def _sampled(
    element: Element, points: int, order: int | None, period: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At Gauss's points: the volume in a period, the basis functions and their strains."""
    start, stop, degree, medium = element
    nodes, weights = np.polynomial.legendre.leggauss(points)
    shares = (nodes + 1) / 2
    values, slopes = _basis(degree, shares)
    radius = start + (stop - start) * shares
    around = 1 if order is None else np.pi * radius * (1 if order else 2)
    over_radius = 0 * values if order is None else values / radius[:, None]
    strain = _strain(medium, values / period, slopes / (stop - start), over_radius, order or 0)
    return weights / 2 * (stop - start) * around * period, values, strain


def _strain(
    medium: Medium, along: np.ndarray, across: np.ndarray, over_radius: np.ndarray, m: int
) -> np.ndarray:
    """Voigt's strains, or a pressure's gradient, as `[point, strain, u or u', node, component]`.

    For u = (W cos mθ, U cos mθ, V sin mθ), with ' along x and ∂ along the radius r, they are W',
    ∂U, (U + mV)/r, ∂V - (V + mU)/r, V' - mW/r and U' + ∂W.
    """
    entries = {
        (0, 1, 0): along,
        (1, 0, 1): across,
        (2, 0, 1): over_radius,
        (2, 0, 2): m * over_radius,
        (3, 0, 1): -m * over_radius,
        (3, 0, 2): across - over_radius,
        (4, 0, 0): -m * over_radius,
        (4, 1, 2): along,
        (5, 0, 0): across,
        (5, 1, 1): along,
    }
    strain = np.zeros((len(along), 6, 2, along.shape[1], 3))
    for (row, is_slope, component), values in entries.items():
        strain[:, row, is_slope, :, component] = values
    # The strains of W alone are a gradient.
    return strain[:, [0, 4, 5]] if isinstance(medium, Fluid) else strain


def _moduli(medium: Medium, kind: str) -> tuple[np.ndarray, np.ndarray, complex]:
    """What multiplies the strains, with Lamé's λ apart, and what multiplies ω² times the field."""
    loss = 1 - 1j * medium.loss
    if isinstance(medium, Fluid):
        return np.eye(3) / medium.rho, np.zeros((3, 3)), 1 / (medium.rho * medium.c**2 * loss)
    acting = voigt.ACTING[kind]
    moduli, bulk = np.zeros((2, 6, 6))
    moduli[np.ix_(acting, acting)] = voigt.reduced(medium.stiffness, kind)
    if medium.isotropic and kind in ("elastic_3d", "plane_strain"):
        bulk[:3, :3] = max(moduli[0, 1], 0)
    return loss * (moduli - bulk), loss * bulk, medium.rho


def _couples_z(medium: Medium) -> bool:
    return not isinstance(medium, Fluid) and voigt.couples_z(medium.stiffness)


@cache
def _element(degree: int) -> tuple[basix.finite_element.FiniteElement, np.ndarray]:
    """Lagrange's element on the unit interval, and the order of its nodes along that."""
    element = basix.create_element(
        basix.ElementFamily.P, basix.CellType.interval, degree, basix.LagrangeVariant.gll_warped
    )
    return element, np.argsort(np.ravel(element.points))


def _nodes(degree: int) -> np.ndarray:
    return np.sort(np.ravel(_element(degree)[0].points))


def _basis(degree: int, shares: np.ndarray) -> np.ndarray:
    """The basis functions and their slopes, as `[value or slope, point, node]`."""
    element, order = _element(degree)
    return np.asarray(element.tabulate(1, shares[:, None]))[:, :, order, 0]
