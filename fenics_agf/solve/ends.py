"""The leads at one frequency, in the mesh's degrees of freedom and with named channels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from mpi4py import MPI

import numpy as np

from fenics_agf.leads.port import Port
from fenics_agf.modes.boundary import Boundary
from fenics_agf.modes.section import Labels
from fenics_agf.parallel import shared_out
from fenics_agf.results.channels import Channel
from fenics_agf.results.modes import Modes
from fenics_agf.results.smatrix import SMatrix


@dataclass(frozen=True, eq=False)
class End:
    """One lead at one frequency. Channels have flux 1, which is a power of ω/2.

    Attributes:
        conjugate: Whether to answer for time dependence exp(+iωt).
    """

    port: Port
    boundary: Boundary
    labels: Labels
    conjugate: bool = False

    @property
    def channels(self) -> list[Channel]:
        """The channels' names."""
        return [Channel(self.port.name, name) for name in self.labels.names]

    @property
    def wavenumber(self) -> np.ndarray:
        """The channels' wavenumbers."""
        return self._in_convention(self.boundary.phase / self.port.guide.layer.period)

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The block that the lead adds to the device's matrix."""
        return self.on_mesh(self.boundary.stiffness)

    @property
    def load(self) -> np.ndarray:
        """The right-hand side on the face for each incoming channel."""
        return self._in_convention(self.port.to_mesh @ (self.boundary.load @ self.labels.incoming))

    @property
    def reader(self) -> np.ndarray:
        """From the field on the face to outgoing amplitudes, before `echo` is taken off."""
        reader = np.linalg.solve(self.labels.outgoing, self.boundary.reader)
        return self._in_convention(reader @ self.port.to_mesh.T)

    @property
    def echo(self) -> np.ndarray:
        """What `reader` reports for the incoming waves themselves."""
        echo = np.linalg.solve(self.labels.outgoing, self.boundary.echo @ self.labels.incoming)
        return self._in_convention(echo)

    def on_mesh(self, matrix: np.ndarray) -> np.ndarray:
        """A matrix on the guide's face unknowns, on the mesh's."""
        return self._in_convention(self.port.on_mesh(matrix))

    def modes(self, omega: float | None, velocity: np.ndarray | None, scale: float) -> Modes:
        """The channels as a result, with their shapes multiplied by `scale`."""
        port, names = self.port, self.labels.names
        shapes = port.to_points @ (
            self.boundary.outgoing[: self.boundary.size] @ self.labels.outgoing
        )
        shape = len(names), len(port.points), len(shapes) // len(port.points)
        shapes = scale * self._in_convention(shapes).T.reshape(shape)
        return Modes(port.name, omega, names, self.wavenumber, velocity, shapes, port.points.copy())

    def _in_convention(self, values: np.ndarray) -> np.ndarray:
        return values.conj() if self.conjugate else values


def solve_ends(
    comm: MPI.Intracomm, ports: Sequence[Port], omega: complex, conjugate: bool = False
) -> list[End]:
    """Solve each distinct guide once, on one of the ranks."""
    guides = list(dict.fromkeys(port.guide for port in ports))
    solved = shared_out(comm, [partial(guide.boundary, omega) for guide in guides])
    boundaries = [solved[guides.index(port.guide)] for port in ports]
    return [
        End(port, boundary, port.label(omega, boundary), conjugate)
        for port, boundary in zip(ports, boundaries, strict=True)
    ]


def all_channels(ends: Sequence[End]) -> tuple[Channel, ...]:
    """The channels of all leads, in the order of the S-matrix."""
    return tuple(channel for end in ends for channel in end.channels)


def channel_slices(ends: Sequence[End]) -> list[slice]:
    """Where each lead's channels lie among all."""
    stops = np.cumsum([len(end.labels.names) for end in ends], dtype=int).tolist()
    return [
        slice(stop - len(end.labels.names), stop) for end, stop in zip(ends, stops, strict=True)
    ]


def as_smatrix(omega: float | None, matrix: np.ndarray, ends: Sequence[End]) -> SMatrix:
    """A matrix between the ends' channels, with their names."""
    return SMatrix(
        omega,
        matrix,
        tuple(end.port.name for end in ends),
        all_channels(ends),
        np.concatenate([np.zeros(0), *(end.wavenumber for end in ends)]),
    )
