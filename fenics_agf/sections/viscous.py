"""What a viscous fluid adds at the faces of its layer.

Its displacement is ∇p/ρω², as without viscosity, plus a vortical part that makes it stick to the
walls. That part falls off at the rate κ = √(-ρω²/μ), with the shear modulus μ = -iωη. It is known
in closed form, so it needs no nodes and brings no modes. If s is the slip of the first part along
the faces, and u their own displacement, Z gains

    s·B s - 2μ n (2 uₙ div uₜ + (u_θ² - uₙ²)/r),

where n is ±1 for a face above or below the layer. B holds for layers of any thickness and radius,
but leaves out k² beside κ². A gas also gives its heat to the walls, through a like layer.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ive, kve

from fenics_agf.errors import InputError, warn
from fenics_agf.modes.terms import Law
from fenics_agf.physics import gas
from fenics_agf.physics.damping import KelvinVoigt
from fenics_agf.physics.materials import Fluid, Material, Medium
from fenics_agf.physics.surfaces import OPEN
from fenics_agf.results.text import frequency_text
from fenics_agf.sections.stack import Stack

# The drag is off by about |k/κ|²/2. That square draws a warning above the first, and is refused
# above the second.
DOUBTFUL, TOO_VISCOUS = 0.02, 0.1
# A root beyond this share of |κ| comes from leaving out k².
REACH = 0.5
# A solid flows as a liquid once the viscous part of its shear modulus is this many times the rest.
FLOWS = 5.0
# A face's unknowns: the wall's displacements and the pressure, and then their slopes.
_X, _Y, _Z, _P, _DX, _DY, _DZ, _DP = np.eye(8)


class LayerEnd(NamedTuple):
    """Where a layer ends.

    Attributes:
        places: The strip's unknowns for those of a face, or -1 for a wall that does not move.
        radius: Infinite in a plate.
        area: That of a period.
        side: -1 below the layer, and 1 above it.
    """

    places: np.ndarray
    radius: float
    area: float
    side: int


class _Drag(Law):
    """A factor that is all due to viscosity, so that the guide without its loss has none of it."""

    def part(self, take: Callable[[complex], float]) -> Law:
        return Law(lambda omega: 0.0, is_real=True)


class _Shape(NamedTuple):
    """A viscous layer. Equal ones share their laws, so that a symmetric stack's terms are too."""

    fluid: Fluid
    thickness: float
    radii: tuple[float, ...]
    order: int | None


@dataclass(frozen=True, kw_only=True, repr=False)
class Flowing(Fluid):
    """A solid of Kelvin and Voigt at frequencies where it hardly resists shear but by viscosity."""

    solid: Material

    def bulk_modulus(self, omega: complex) -> complex:
        """The solid's longitudinal modulus."""
        return self.solid.moduli(omega)[0, 0]

    def shear_modulus(self, omega: complex) -> complex:
        """The solid's."""
        return self.solid.moduli(omega)[5, 5]

    def check(self, omegas: np.ndarray) -> None:
        """Warn of frequencies at which it has shear waves."""
        assert self.viscosity
        if omegas.min() < (least := self.solid.stiffness[5, 5] / self.viscosity):
            warn(
                f"A solid flows like a liquid at the highest frequency, so its slow shear waves "
                f"are not listed. For those, ask for frequencies below {frequency_text(least)} "
                "in a call of their own."
            )


def with_liquids(stack: Stack, omega: float) -> Stack:
    """The stack with a fluid for each solid that flows at a frequency, where a fluid can lie."""
    for i, solid in enumerate(stack.media):
        if isinstance(solid, Material) and isinstance(solid.model, KelvinVoigt) and solid.isotropic:
            M, mu = solid.stiffness.diagonal()[[0, 5]]
            viscosity = mu * solid.model.times[1]
            if omega * viscosity < FLOWS * mu or solid.rho <= gas.DENSEST_GAS:
                continue
            c = math.sqrt(M / solid.rho)
            liquid = Flowing(rho=solid.rho, c=c, viscosity=viscosity, solid=solid)
            walls = list(stack.walls)
            for end in (end for end in (0, -1) if end % len(stack.media) == i):
                on_axis = end == 0 and stack.inner_radius == 0
                walls[end] = "hard" if walls[end] == "clamped" or on_axis else walls[end]
            media = (*stack.media[:i], liquid, *stack.media[i + 1 :])
            other = replace(stack, media=media, walls=(walls[0], walls[1]))
            fits = not other.is_fluid and not any(stack.joints[i : i + 2]) and _is_walled(other, i)
            if fits and _neglected(other, liquid, omega) < TOO_VISCOUS:
                stack = other
    return stack


def viscous_layers(stack: Stack) -> dict[int, Fluid]:
    """The viscous fluids of a stack, by their positions."""
    found = {i: m for i, m in enumerate(stack.media) if isinstance(m, Fluid) and m.is_viscous}
    if not all(_is_walled(stack, i) for i in found):
        raise InputError(
            "A fluid with a viscosity needs a solid or a wall to stick to, and one here meets a "
            "soft wall or another fluid. Leave out its viscosity, or make that side hard or open."
        )
    return found


def reach(stack: Stack, omega: float) -> float:
    """The largest |k| for which the terms of a stack hold."""
    fluids = viscous_layers(stack).values()
    return REACH * min((abs(_rate(fluid, omega)) for fluid in fluids), default=math.inf)


def viscous_terms(
    stack: Stack, faces: Callable[[int], list[LayerEnd]], order: int | None, kappa: float
) -> Iterator[tuple[Law, np.ndarray, np.ndarray]]:
    """Each term's law, the strip's unknowns that it acts on, and its matrix.

    Args:
        stack: The layers.
        faces: From a layer's position to its faces, without one on the axis or at an open wall.
        order: The circumferential order, or None for a plate.
        kappa: A plate's wavenumber along z.
    """
    period, laws = sum(stack.thicknesses), {}
    for i, fluid in viscous_layers(stack).items():
        ends = faces(i)
        is_open = i in [end % len(stack.media) for end in stack.open_ends]
        thickness = math.inf if is_open else stack.thicknesses[i]
        shape = _Shape(fluid, thickness, tuple(face.radius for face in ends), order)
        places = np.concatenate([face.places for face in ends])
        exists = places >= 0
        for name, matrix in _matrices(fluid, ends, period, order, kappa):
            if (shape, name) not in laws:
                factor, check = partial(_factor, shape, *name), partial(_check, stack, fluid)
                laws[shape, name] = _Drag(factor, (check,), is_stiffness=name[0] == "shear")
            yield laws[shape, name], places[exists], matrix[np.ix_(exists, exists)]


def _matrices(
    fluid: Fluid, faces: list[LayerEnd], period: float, order: int | None, kappa: float
) -> Iterator[tuple[tuple[str, int, int, int], np.ndarray]]:
    """A layer's matrices on its faces' unknowns, each with the arguments of its `_factor`."""
    rows = np.eye(len(faces))
    slips: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {"along": [], "round": []}
    for face, row in zip(faces, rows, strict=True):
        # The slopes along z of what goes as the cosine, and as the sine.
        turn = (order or 0) / face.radius
        of_cosine, of_sine = (1j * kappa,) * 2 if kappa else (-turn, turn)
        for way, moved, gradient in (("along", _X, _DP / period), ("round", _Z, of_cosine * _P)):
            slips[way].append((np.kron(row, moved), np.kron(row, -gradient / fluid.rho)))
        swelling = np.outer(_Y, _DX / period + of_sine * _Z + _Y / face.radius)
        bending = (np.outer(_Z, _Z) - np.outer(_Y, _Y)) / face.radius
        shear = -2 * face.side * face.area * (swelling + swelling.conj().T + bending)
        yield ("shear", 0, 0, 0), np.kron(np.diag(row), shear)
    for a, b in product(range(len(faces)), repeat=2):
        # Each pair of faces has one law, and a plate's two faces are alike.
        pair = (0, abs(a - b)) if order is None else (min(a, b), max(a, b))
        area = math.sqrt(faces[a].area * faces[b].area)
        for (way, slip), i, j in product(slips.items(), (0, 1), (0, 1)):
            yield (way, *pair, i + j), area * np.outer(slip[a][i].conj(), slip[b][j])
        if fluid.rho <= gas.DENSEST_GAS:
            yield ("heat", *pair, 0), area * np.outer(np.kron(rows[a], _P), np.kron(rows[b], _P))


def _factor(shape: _Shape, kind: str, a: int, b: int, power: int, omega: complex) -> complex:
    """What multiplies a matrix between two faces. A strip's pressure is p/ω, hence the power."""
    return complex(_impedances(shape, omega)[kind][a, b] / omega**power)


@lru_cache
def _impedances(shape: _Shape, omega: complex) -> dict[str, np.ndarray]:
    """Between the faces of a layer, for each kind of matrix."""
    fluid = shape.fluid
    mu, rate = fluid.shear_modulus(omega), _rate(fluid, omega)
    slopes = _slopes(shape, rate)
    # Slip along the guide obeys ∇²w = κ²w. Round it, the vorticity does, and the slip is its slope.
    sides = np.array([1, -1])[: len(slopes)]
    found = {
        "shear": np.array([[mu]]),
        "along": mu * slopes,
        "round": mu * rate**2 * np.linalg.inv(slopes) * np.outer(sides, sides),
    }
    if fluid.rho <= gas.DENSEST_GAS:
        cooling = rate * math.sqrt(gas.PRANDTL)
        softer = (gas.GAMMA - 1) / (fluid.rho * fluid.c**2)
        found["heat"] = -softer * (omega / cooling) ** 2 * _slopes(shape, cooling)
    return found


def _slopes(shape: _Shape, rate: complex) -> np.ndarray:
    """From values on the faces to outward slopes, for ∇²w = rate² w. Both are times √area."""
    radii, m = np.array(shape.radii), shape.order
    if m is None:
        if len(radii) == 1:
            return np.array([[rate]])
        fall = cmath.exp(-rate * shape.thickness)
        within = np.array([[1 + fall**2, -2 * fall], [-2 * fall, 1 + fall**2]])
        return -rate * within / np.expm1(-2 * rate * shape.thickness)
    z = rate * radii
    rising, falling = m / z + ive(m + 1, z) / ive(m, z), m / z - kve(m + 1, z) / kve(m, z)
    if len(radii) == 1:
        return rate * np.diag(-falling if math.isinf(shape.thickness) else rising)
    # The columns are Iₘ and Kₘ, each over its value on the face where it is largest.
    inwards = ive(m, z[0]) / ive(m, z[1]) * math.exp((z[0] - z[1]).real)
    outwards = kve(m, z[1]) / kve(m, z[0]) * cmath.exp(z[0] - z[1])
    values = np.sqrt(radii)[:, None] * np.array([[inwards, 1], [1, outwards]])
    return rate * (values * np.c_[rising, falling] * [[-1], [1]]) @ np.linalg.inv(values)


def _rate(fluid: Fluid, omega: complex) -> complex:
    """The κ of its vortical motion."""
    return cmath.sqrt(-fluid.rho * omega**2 / fluid.shear_modulus(omega))


def _is_walled(stack: Stack, layer: int) -> bool:
    """Whether a layer has a solid, a wall that holds it or nothing at all on each side."""
    beside: list[Medium | object] = [stack.walls[0], *stack.media, stack.walls[1]]
    return not any(
        isinstance(other, Fluid) or (isinstance(other, str) and other not in ("hard", OPEN))
        for other in (beside[layer], beside[layer + 2])
    )


def _neglected(stack: Stack, fluid: Fluid, omega: float) -> float:
    """About the largest |k/κ|², of bulk waves and of the flexural wave of all solid layers."""
    square = max(medium.wavenumber(omega) for medium in stack.media) ** 2
    layers = zip(stack.media[stack.core], stack.thicknesses[stack.core], strict=True)
    if solids := [(t, m.wavenumber(omega)) for m, t in layers if isinstance(m, Material)]:
        square = max(square, 2 * min(k for _, k in solids) / sum(t for t, _ in solids))
    return square / abs(_rate(fluid, omega)) ** 2


def _check(stack: Stack, fluid: Fluid, omegas: np.ndarray) -> None:
    omega = float(omegas.max())
    if (neglected := _neglected(stack, fluid, omega)) > DOUBTFUL:
        message = (
            f"At {frequency_text(omega)}, a viscosity of {fluid.viscosity:g} Pa s makes shear "
            "reach too far into the fluid beside the length of the waves, and its drag may be off "
            f"by {min(neglected / 2, 1):.0%}. Give it as a solid, with a retardation_time."
        )
        if neglected > TOO_VISCOUS:
            raise InputError(message)
        warn(message)
