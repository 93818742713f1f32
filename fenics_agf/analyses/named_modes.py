"""A guide's modes at one frequency, as a result."""

from __future__ import annotations

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from fenics_agf.branches.names import Labels
from fenics_agf.branches.waveguide import Waveguide
from fenics_agf.errors import InputError
from fenics_agf.fem.resolution import check_resolution
from fenics_agf.leads.assembled import AssembledLead
from fenics_agf.modes.base import ModeSolver
from fenics_agf.modes.channels import Channels
from fenics_agf.parallel import on_root
from fenics_agf.results.modes import Modes


class PointSource(NamedTuple):
    """A point source: where it acts, and its unit vector, or None for a scalar field."""

    point: np.ndarray
    direction: np.ndarray | None

    @staticmethod
    def checked(point: ArrayLike | None, direction: ArrayLike | None) -> PointSource | None:
        """The source that a user's arguments describe, if any."""
        if point is None and direction is None:
            return None
        place, along = _vector(point), _vector(direction)
        if place is None or len(place) > 3:
            raise InputError(f"Excitability needs a point of 1 to 3 coordinates, not {point!r}.")
        if direction is not None and (along is None or not along.any()):
            raise InputError(f"direction must be a vector that is not zero, not {direction!r}.")
        unit = None if along is None else along / np.linalg.norm(along)
        return PointSource(np.pad(place, (0, 3 - len(place))), unit)

    def reader(self, guide: Waveguide) -> np.ndarray:
        """From the face's unknowns to each component's share of the field along the direction."""
        weights = guide.evaluate_face(self.point)
        if weights is None:
            shown = " Beyond an open wall it reaches only as far as the modes' points."
            raise InputError(
                f"The point {tuple(self.point.tolist())} is not within the cross-section of "
                f"{guide.name!r}. Move it inside or onto the surface. It is in metres."
                + shown
                * (guide.cheapest.layer.stretch is not None)
            )
        along = np.ones(1) if self.direction is None else self.direction
        if (pressure := guide.units.pressure) is not None:  # No direction asks for the pressure.
            along = np.eye(len(weights))[pressure] if self.direction is None else np.r_[along, 0]
        if len(along) != len(weights):
            size = len(weights) if pressure is None else pressure
            wanted = "no direction" if len(weights) == 1 else f"a direction of {size} numbers"
            raise InputError(f"Excitability in {guide.name!r} takes {wanted}.")
        return along[:, None] * weights


def _vector(values: ArrayLike | None) -> np.ndarray | None:
    try:
        vector = np.atleast_1d(np.array(values, dtype=float))
    except (TypeError, ValueError):
        return None
    return vector if vector.ndim == 1 and len(vector) and np.isfinite(vector).all() else None


def named_modes(
    guide: Waveguide,
    solver: ModeSolver,
    omega: float,
    channels: Channels,
    scale: float,
    reader: np.ndarray | None = None,
    labels: Labels | None = None,
) -> Modes:
    """A guide's channels as a result, on this rank alone.

    Args:
        guide: The guide.
        solver: One of its solvers.
        omega: The frequency.
        channels: What the solver found there.
        scale: What a field of flux 1 is multiplied by to have unit power.
        reader: That of a `PointSource`. A unit source f sends out (i/2) (fᵀv) u of each mode, where
            u and its partner v have flux 1.
        labels: Those of the channels, if the caller has them already.
    """
    labels = labels or guide.label(omega, channels)
    n, period, units = channels.size, solver.layer.period, guide.units
    fields = channels.outgoing[:n] @ labels.outgoing
    group, energy = (
        solver.velocities(omega, channels) if len(solver.layer.terms) > 1 else (None,) * 2
    )
    excitability = None
    if reader is not None:
        if not channels.reciprocal:
            raise InputError(f"Excitability needs a symmetric form, and {guide.name!r} has none.")
        source = np.sum(units.of_load(omega)[:, None] * reader, axis=-2)
        source = source * channels.balance[solver.layer.field[:n]]
        seen = np.sum(units.of_field(omega)[:, None] * reader, axis=-2) @ fields
        excitability = 0.5j * (source @ channels.incoming[:n] @ labels.incoming) * seen
    shape = len(labels.names), len(guide.points), guide.to_points.shape[0] // len(guide.points)
    shapes = (
        scale
        * (guide.shapes(omega, channels) @ labels.outgoing).T.reshape(shape)
        * units.of_field(omega)
    )
    return Modes(
        guide.name,
        omega,
        labels.names,
        channels.phase / period,
        group,
        shapes,
        guide.points.copy(),
        energy,
        excitability,
        guide.components,
        labels.angles,
    )


def lead_modes(
    comm: MPI.Intracomm,
    lead: AssembledLead,
    omega: float,
    scale: float,
    excitation: PointSource | None = None,
) -> Modes:
    """A lead's channels, on every rank."""
    reader = excitation and excitation.reader(lead)
    solver = lead.solver_of_modes(omega)
    return on_root(
        comm, lambda: named_modes(lead, solver, omega, solver.channels(omega), scale, reader)
    )


def check_modes(guide: Waveguide, solver: ModeSolver, modes: Modes, omega: float) -> None:
    """Warn if a guide's cells are too coarse for the modes that a solver found."""
    k = modes.wavenumber
    if resolution := guide.resolution(solver):
        largest = np.abs(k[np.abs(k.imag) < np.abs(k.real)]).max(initial=0)
        check_resolution([(resolution, float(largest))], omega, modes.omega)
