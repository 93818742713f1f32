"""A plane wave's load on an open boundary, and the far field that leaves it.

The mesh holds the total field, and the rays hold only what goes out. With w for the plane wave on
the boundary, and zero on the rays, the load is Z_out w + a ∫ ∂w/∂n v̄.
"""

from __future__ import annotations

import numpy as np

from fenics_agf.errors import InputError
from fenics_agf.exterior.surface import Surface
from fenics_agf.results.channels import find_exterior
from fenics_agf.results.convention import CONJUGATE, USUAL
from fenics_agf.results.far_field import FarField, PlaneWave
from fenics_agf.solve.device import Device
from fenics_agf.solve.outside import Outside


class Arrival:
    """A plane wave at one frequency, for the device's present rays.

    Attributes:
        trace: The wave on the boundary, and zero elsewhere.
        load: The right-hand side.
        work: About what it does on the boundary.
    """

    def __init__(self, device: Device, wave: PlaneWave, omega: complex) -> None:
        outside = _outside(device)
        surfaces = map(outside.surface, range(len(outside.names)))
        for surface in surfaces:
            space, a = surface.fluid(omega)
            direction = space.checked(np.array([wave.direction]), "A plane wave's direction")
            if space.holds(-direction)[0]:
                break
        else:
            raise InputError(
                f"A plane wave along {wave.direction} would come from behind a wall. Give the "
                "direction in which it travels towards the wall. Its reflection is added."
            )
        # The mean with cos mθ is half of the part that goes as cos mθ.
        scale = (2 if space.order else 1) / _unit(device, surface, omega)
        slopes = np.sum(space.waves(direction, surface.points)[1][0] * surface.normals, axis=1)
        values = np.c_[space.waves(direction, surface.nodes)[0][0], a * surface.weights @ slopes]
        both = np.zeros((device.rows.count, 2), complex)
        device.rows.add(surface.dofs, _as_written(device, scale * values), both)
        self.trace = both[:, 0]
        self.load = outside.coupling.apply(omega, self.trace) + device.sign * both[:, 1]
        self.work = float(abs(a * space.wavenumber * scale**2 * surface.weights.sum()))


def far_field(
    device: Device,
    exterior: object,
    omega: float,
    shown: float | None,
    outgoing: np.ndarray,
    error: float,
) -> FarField:
    """That of a solution, less any `Arrival.trace`, in an exterior that may be left unnamed."""
    outside, surface = _outside(device), surface_of(device, exterior)
    space, a = surface.fluid(omega)
    both = np.c_[outgoing, outside.coupling.apply(omega, outgoing) / device.sign]
    both = _unit(device, surface, omega) * _as_written(
        device, device.rows.gather(surface.dofs, both)
    )
    values, slopes = both[:, 0], both[:, 1] / a
    k = space.wavenumber
    around = 1 if space.radial is None else np.pi if space.order else 2 * np.pi
    return FarField(
        omega=shown,
        cross_section=np.nan if k.imag else float(-around * np.vdot(values, slopes).imag / k.real),
        boundary_error=error,
        space=space,
        monopoles=(surface.nodes, slopes),
        dipoles=(surface.points, (values @ surface.weights)[:, None] * surface.normals),
        time_convention=CONJUGATE if device.forms.conjugate else USUAL,
    )


def surface_of(device: Device, exterior: object) -> Surface:
    """That of an exterior, which needs no name if it is the only one."""
    outside = _outside(device)
    if exterior is None and len(outside.names) > 1:
        raise InputError(f"Say which exterior's far field: {', '.join(outside.names)}.")
    return outside.surface(find_exterior((), outside.names, exterior) or 0)


def _outside(device: Device) -> Outside:
    if device.outside is None:
        raise InputError("A plane wave or a far field needs an agf.Exterior among the leads.")
    return device.outside


def _unit(device: Device, surface: Surface, omega: complex) -> complex:
    units = device.forms.units
    return complex(units.of_field(omega)[surface.component]) if units.scales else 1.0


def _as_written(device: Device, values: np.ndarray) -> np.ndarray:
    return values.conj() if device.forms.conjugate else values
