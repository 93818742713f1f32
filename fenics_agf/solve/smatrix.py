"""S at one frequency, with the powers that are measured in its fields."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fenics_agf.errors import FrequencyError
from fenics_agf.linalg.linear import SINGULAR
from fenics_agf.results.channels import Channel, Sent, open_among
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.solve.device import Device
from fenics_agf.solve.faces import Crossing, FaceMeter, balance_at_faces
from fenics_agf.solve.power import absorbed, check_pml, check_powers, has_pml, meter
from fenics_agf.solve.solved_lead import SolvedLead, all_channels, as_smatrix, channel_slices

# Without loss, a worse balance than this means that the solve has lost its digits.
MAX_ENERGY_ERROR = 1e-4


def settled_smatrix(device: Device, omega: float, shown: float | None, sent: Sent) -> SMatrix:
    """`smatrix`, once the boundaries serve its fields, and with its powers checked."""
    for channel in (one for one in sent or () if not isinstance(one, str)):
        device.channel(omega, channel)
    error = device.settle(omega, sent)
    S = smatrix(device, omega, shown, sent).with_error(error)
    check_powers([S], [0.0])
    return S


def smatrix(device: Device, omega: complex, shown: float | None, sent: Sent = None) -> SMatrix:
    """The columns of S for the sent channels that are open, labelled with `shown`."""
    leads = device.leads_at(omega)
    channels = all_channels(leads)
    incoming = np.eye(len(channels), dtype=complex)[:, open_among(channels, sent)]
    if not incoming.size:
        return unmeasured(device, as_smatrix(shown, incoming, leads, sent))
    fields = device.scattering_fields(omega, sent)
    S = as_smatrix(shown, device.outgoing(leads, fields, incoming), leads, sent)
    if omega.imag:
        return unmeasured(device, S)
    lost = absorbed(device, omega.real, fields)
    meters, crossings = at_faces(device, omega.real, fields, incoming, S.matrix)
    balance = balance_at_faces(meters, crossings, incoming, S.matrix, lost)
    if device.outside is None:
        S = S.with_balance(balance.with_leaky_absorbed(np.abs(S.matrix) ** 2, incoming))
        if has_pml(device):
            check_pml(S)
    else:
        through = meter(device, omega.real).radiated(device.outside, fields)
        S = with_radiated(device, S.with_balance(balance), lost, through)
    if S.energy_error > MAX_ENERGY_ERROR and _is_lossless(device, leads):
        raise FrequencyError(f"Rounding has spoilt the energy balance. {SINGULAR}")
    return S


def at_faces(
    device: Device, omega: float, fields: np.ndarray, sent: np.ndarray, read: np.ndarray
) -> tuple[list[FaceMeter], list[Crossing]]:
    """Each lead's meter, and what it finds in fields with some incoming and outgoing waves."""
    leads = device.leads_at(omega)
    meters = [
        FaceMeter.of(lead, omega, lead.self_energy, lead.labels, device.rows) for lead in leads
    ]
    crossings = []
    for lead, gauge, waves in zip(leads, meters, channel_slices(leads), strict=True):
        given = lead.to_mesh.T @ device.rows.gather(lead.dofs, fields), sent[waves], read[waves]
        crossings.append(gauge.crossing(*given))
    return meters, crossings


def with_radiated(device: Device, S: SMatrix, lost: np.ndarray, through: np.ndarray) -> SMatrix:
    """S with what is `lost` in the mesh, and what goes `through` each exterior's boundary."""
    assert device.outside is not None
    assert S.balance is not None
    balance, supplied = S.balance, S.balance.supplied
    lost, radiated = with_unguided(device, lost / supplied, through / supplied, balance.unguided)
    leaving = balance.leaving + radiated.sum(axis=0)
    balance = replace(balance, absorbed=lost, leaving=leaving, radiated=radiated)
    if device.outside.has_leads:
        sent = np.eye(len(S.channels))[:, S.sent_rows]
        balance = balance.with_leaky_merged(np.abs(S.matrix) ** 2, beside(device, S.channels), sent)
    return replace(S, exteriors=device.outside.names).with_balance(balance)


def with_unguided(
    device: Device, lost: np.ndarray, through: np.ndarray, unguided: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What is absorbed and what is radiated, once each lead's unguided power is added.

    That goes into the exterior beside the lead. If there is none, a user's PML absorbs it.
    """
    return lost + ~_walls(device).any(axis=0) @ unguided, through + _walls(device) @ unguided


def beside(device: Device, channels: Sequence[Channel]) -> np.ndarray:
    """Whether each `[exterior, channel]` is the wall of the channel's lead."""
    names = [lead.name for lead in device.leads]
    return _walls(device)[:, [names.index(channel.lead) for channel in channels]]


def unmeasured(device: Device, S: SMatrix) -> SMatrix:
    """S with its exteriors, where it has no powers: none come in, or they are not known."""
    if device.outside is None:
        return S
    unknown = np.full((len(device.outside.names), len(S.incoming)), np.nan)
    return replace(S, exteriors=device.outside.names, radiated=unknown)


def _is_lossless(device: Device, leads: Sequence[SolvedLead]) -> bool:
    """Whether nothing absorbs, so that all power leaves."""
    are_lossless = all(lead.self_energy.lossless for lead in leads)
    return device.solver.is_direct and are_lossless and device.inner.is_lossless


def _walls(device: Device) -> np.ndarray:
    """Whether each `[exterior, lead]` is the wall of the lead."""
    spaces, count = device.attached.exteriors.spaces, len(device.leads)
    marks = [[i in space.leads for i in range(count)] for space in spaces]
    return np.array(marks, bool).reshape(len(spaces), count)
