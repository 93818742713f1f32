"""Reading a solution at points: within the mesh, or any distance down a lead."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fenics_agf.errors import InputError
from fenics_agf.leads.elements import cell_dofs, geometry_of, global_dofs
from fenics_agf.leads.patch import position
from fenics_agf.leads.points import locate
from fenics_agf.solve.device import Device
from fenics_agf.solve.ends import End

# An evanescent field is stepped this far at most. Beyond, powers of the Bloch matrix are cheaper.
MAX_STEPS = 64


@dataclass(frozen=True, eq=False)
class Probe:
    """How to get the field at one point.

    Attributes:
        dofs: The global rows of the solution that it needs.
        weights: From these, or in a lead from the field on the point's layer, to the components.
        lead: The position of the lead that it lies in, or None.
        layer: The number of whole layers between it and that lead's face.
    """

    dofs: np.ndarray
    weights: np.ndarray
    lead: int | None = None
    layer: int = 0


def place_probe(device: Device, point: np.ndarray) -> Probe:
    """Find a point in the mesh or else in a lead."""
    space, mesh = device.forms.space, device.forms.space.mesh
    geometry = geometry_of(mesh)
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    found = locate(
        mesh.geometry.x[mesh.geometry.dofmaps[0][:owned]], geometry, space.ufl_element(), point
    )
    own = found and Probe(global_dofs(space, cell_dofs(space, np.array([found[0]])))[0], found[1])
    for probe in filter(None, device.comm.allgather(own)):
        return probe
    for i, port in enumerate(device.ports):
        beyond = point @ port.frame.axes[0] - port.face
        layer = int(beyond // port.guide.layer.period)
        weights = port.evaluate(point, layer) if beyond > 0 else None
        if weights is not None:
            return Probe(port.dofs, weights, i, layer)
    raise InputError(
        f"The probe at {position(point, mesh.geometry.dim)} lies neither in the mesh nor in a "
        "lead. Move it inside. A mesh that was read from a file is in metres."
    )


class LeadField:
    """A solution beyond one face, taken apart into incoming, outgoing and evanescent waves."""

    def __init__(self, omega: complex, end: End, trace: np.ndarray, incoming: np.ndarray) -> None:
        boundary, guide, n = end.boundary, end.port.guide, end.boundary.size
        self._end, self._step = end, guide.stepper(omega, boundary)
        self._arriving = end.labels.incoming @ incoming
        rest = end.port.to_mesh.T @ trace - boundary.incoming[:n] @ self._arriving
        self._leaving = np.linalg.solve(end.labels.outgoing, boundary.reader @ rest)
        self._outgoing = self._step(boundary.outgoing[:n])
        self._incoming = guide.incoming_fields(omega, boundary) if incoming.any() else None
        self._evanescent = (rest - boundary.outgoing[:n] @ (boundary.reader @ rest))[:, None]
        self._negligible = 1e-7 * np.abs(trace).max()

    def at(self, probe: Probe) -> dict[str, np.ndarray]:
        """Each part's components at a probe."""
        boundary, labels = self._end.boundary, self._end.labels
        advance = np.exp(1j * boundary.phase * probe.layer)
        waves = (probe.weights @ self._outgoing * advance) @ labels.outgoing * self._leaving
        parts = dict(zip(labels.names, waves.T, strict=True))
        parts["evanescent"] = probe.weights @ self._step(self._decayed(probe.layer))[:, 0]
        if self._incoming is not None:
            sent = self._arriving != 0
            parts["incoming"] = (
                probe.weights @ self._incoming[:, sent] @ (self._arriving[sent] / advance[sent])
            )
        return parts

    def _decayed(self, layers: int) -> np.ndarray:
        field, n = self._evanescent, len(self._evanescent)
        for _ in range(min(layers, MAX_STEPS)):
            if np.abs(field).max() <= self._negligible:
                return 0 * field
            field = self._step(field)[-n:]
        if layers <= MAX_STEPS:
            return field
        return np.linalg.matrix_power(self._step(np.eye(n))[-n:], layers - MAX_STEPS) @ field
