"""Resonances in a disc of the complex plane.

Solutions on the disc's rim span the fields of all poles inside. The system is projected on them,
contour moments give a first guess at each pole, and SLEPc converges it. Only what then satisfies
the whole system is reported.
"""

from functools import partial
from numbers import Complex, Real

import numpy as np
import scipy.linalg

from fenics_agf.analyses.continuation import ContinuedSelfEnergy
from fenics_agf.analyses.contour import poles_in_unit_disc
from fenics_agf.branches.critical import BandSearch
from fenics_agf.errors import InputError, SolverError
from fenics_agf.modes.layer import UnresolvedError, largest
from fenics_agf.modes.solver import LeadSolver
from fenics_agf.parallel import on_root, shared_out
from fenics_agf.results.resonance import Resonance
from fenics_agf.rounding import NOISE
from fenics_agf.solve.device import Device, as_function
from fenics_agf.sweep.sketch import uniform_by_position

NODES = 32
PROBES = (4, 12, 36)
# Solutions on the rim are kept to this share of the largest.
TRUNCATION = 1e-11
# Poles nearer than this share of the radius are one multiple pole.
MULTIPLE = 1e-6
# With no branch point inside, the self-energy returns to its value after a turn, to this share.
CLOSURE = 1e-6
# The weight of an unknown without mass, so that it is sampled too.
MASSLESS = 1e-12
# What a pole's field may leave unbalanced, as a share of its inertia.
MAX_RESIDUAL = 1e-5


def resonances(device: Device, near: complex, radius: float) -> list[Resonance]:
    """See `OpenSystem.resonances`."""
    is_valid = isinstance(near, Complex) and isinstance(radius, Real) and np.isfinite(near)
    if not (is_valid and 0 < radius < complex(near).real):
        raise InputError(
            "Resonances need a finite centre and a positive radius, with the disc to the right of "
            f"zero frequency, not near={near} and radius={radius}."
        )
    near = complex(near)
    device.check_mesh(near.real + radius, near.real + radius, for_solve=False)
    solvers = list(dict.fromkeys(lead.solver for lead in device.leads))
    nodes = np.exp(2j * np.pi * (np.arange(NODES) + 0.5) / NODES)
    rims = shared_out(
        device.comm, [partial(_around, solver, near, radius, nodes) for solver in solvers]
    )
    on_rim = [dict(zip(solvers, row, strict=True)) for row in zip(*rims, strict=True)] or [
        {}
    ] * NODES
    for probes in PROBES:
        basis = _sample(device, near + radius * nodes, on_rim, probes)
        small = _Projected(device, basis, near, radius)
        samples = [small.with_leads(z, own) for z, own in zip(nodes, on_rim, strict=True)]
        poles = on_root(
            device.comm, partial(poles_in_unit_disc, small.at, nodes, samples, abs(near) / radius)
        )
        found = [(near + radius * z, basis @ vector) for z, vector in poles]
        values = np.array([z for z, _ in poles])
        crowded = np.any(np.sum(np.abs(values[:, None] - values) < MULTIPLE, axis=1) >= probes)
        is_saturated = basis.shape[1] < 0.8 * probes * NODES or basis.shape[1] >= device.rows.total
        if is_saturated and not crowded and all(small.is_solution(*pole) for pole in found):
            found.sort(key=lambda pole: pole[0].real)
            return [
                Resonance(omega, as_function(device.forms.space, _peaked(device, u)))
                for omega, u in found
            ]
    raise SolverError("The disc holds too many resonances to resolve. Search smaller discs.")


def _around(
    solver: LeadSolver, near: complex, radius: float, nodes: np.ndarray
) -> list[np.ndarray]:
    """The self-energy on the rim, once the disc is known to hold no branch point."""
    lossless = solver.without_loss()
    is_lossless = all(
        largest(t - solver.layer.terms[p]) == 0 for p, t in lossless.layer.terms.items()
    )
    reach = np.sqrt(max(radius**2 - near.imag**2 * is_lossless, 0))
    points = BandSearch(lossless, near.real - reach, near.real + reach).points if reach else []
    for omega in (point.omega for point in points if not point.touches):
        raise InputError(
            f"The disc holds a cut-off of lead {solver.name!r}, at ω = {omega:.9g} rad/s "
            f"({omega / (2 * np.pi):.9g} Hz), where the lead's response has a branch point. "
            "Search discs on either side of it."
        )
    try:
        continued = ContinuedSelfEnergy(solver, near, radius)
        *rim, again = (continued.at(near + radius * node) for node in (*nodes, nodes[0]))
        if largest(again - rim[0]) <= CLOSURE * largest(again):
            return rim
    except UnresolvedError:
        pass
    raise InputError(
        f"The disc holds a branch point of lead {solver.name!r} off the real axis, where an "
        "outgoing and an incoming mode merge. Search a smaller disc, nearer to the axis."
    )


def _sample(
    device: Device, omegas: np.ndarray, on_rim: list[dict[LeadSolver, np.ndarray]], probes: int
) -> np.ndarray:
    """An orthonormal basis for the responses on the rim to random loads."""
    rows = device.rows
    mass = np.abs(device.matrices.terms[2].diagonal(rows.start))
    weight = np.sqrt(mass + MASSLESS * rows.max(mass))[:, None]
    loads = weight * (uniform_by_position(device.forms.space, rows.count, probes) - 0.5)
    loads[device.matrices.fixed] = 0
    basis = np.zeros((rows.count, 0), dtype=complex)
    for omega, self_energies in zip(omegas, on_rim, strict=True):
        blocks = [lead.on_mesh(self_energies[lead.solver]) for lead in device.leads]
        device.factorise_with(omega, blocks, True)
        new = weight * device.solver.solve(loads)
        smallest = TRUNCATION * np.sqrt(rows.sum(np.sum(np.abs(new) ** 2, axis=0)).max())
        for threshold in (smallest, 0.5):  # A second pass removes what rounding left in the first.
            new = new - basis @ rows.sum(basis.conj().T @ new)
            triangles = np.vstack(rows.comm.allgather(np.linalg.qr(new, mode="r")))
            _, strengths, turn = scipy.linalg.svd(triangles, full_matrices=False)
            new = new @ (turn.conj().T / np.maximum(strengths, threshold))[:, strengths > threshold]
        basis = np.hstack([basis, new])
    return basis / weight


class _Projected:
    """The open system on a basis, as a function of z = (ω - near) / radius."""

    def __init__(self, device: Device, basis: np.ndarray, near: complex, radius: float) -> None:
        self._device = device
        self._near = near
        self._radius = radius
        rows = device.rows
        matrices = device.matrices
        self._terms = {
            p: rows.sum(basis.conj().T @ matrices.times(p, basis)) for p in matrices.terms
        }
        self._traces = [lead.to_mesh.T @ rows.gather(lead.dofs, basis) for lead in device.leads]
        self._continued: dict[LeadSolver, ContinuedSelfEnergy] = {}

    def at(self, z: complex) -> np.ndarray:
        return self.with_leads(z, self._self_energies(self._near + self._radius * z))

    def with_leads(self, z: complex, self_energies: dict[LeadSolver, np.ndarray]) -> np.ndarray:
        weights = self._device.matrices.weights(self._near + self._radius * z)
        matrix = np.sum([weight * self._terms[p] for p, weight in weights.items()], axis=0)
        for lead, trace in zip(self._device.leads, self._traces, strict=True):
            matrix = matrix + trace.conj().T @ self_energies[lead.solver] @ trace
        return matrix / (abs(self._near) * self._radius)

    def is_solution(self, omega: complex, field: np.ndarray) -> bool:
        """Whether a field balances the whole system, to a small share of its own inertia."""
        device = self._device
        rows = self._device.rows
        blocks = on_root(device.comm, partial(self._on_mesh, omega))
        residual = device.matrices.apply(omega, field)
        for lead, block in zip(device.leads, blocks, strict=True):
            rows.add(lead.dofs, block @ rows.gather(lead.dofs, field), residual)
        inertia = omega**2 * device.matrices.times(2, field)
        size = device.matrices.row_size(omega)
        return rows.max(residual / size) < MAX_RESIDUAL * rows.max(
            inertia / size
        ) + 10 * NOISE * rows.max(field)

    def _on_mesh(self, omega: complex) -> list[np.ndarray]:
        self_energies = self._self_energies(omega)
        return [lead.on_mesh(self_energies[lead.solver]) for lead in self._device.leads]

    def _self_energies(self, omega: complex) -> dict[LeadSolver, np.ndarray]:
        for solver in {lead.solver for lead in self._device.leads} - self._continued.keys():
            self._continued[solver] = ContinuedSelfEnergy(solver, self._near, self._radius)
        return {solver: continued.at(omega) for solver, continued in self._continued.items()}


def _peaked(device: Device, field: np.ndarray) -> np.ndarray:
    """The field divided by its largest value."""
    own = field[np.abs(field).argmax()] if len(field) else 0
    return field / max(device.comm.allgather(own), key=abs)
