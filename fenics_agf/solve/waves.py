"""The waves and the powers that leave in one solution, whose sources may be of any kind."""

from dataclasses import replace

import numpy as np

from fenics_agf.results.balance import Balance, is_damped, slack_for
from fenics_agf.results.waves import Waves
from fenics_agf.solve.device import Device
from fenics_agf.solve.solved_lead import all_channels


def measured_waves(
    device: Device,
    omega: float,
    field: np.ndarray,
    amplitudes: tuple[np.ndarray, np.ndarray],
    sinks: tuple[np.ndarray, np.ndarray],
    error: float,
    scale: float,
) -> Waves:
    """Those of a field, for amplitudes and powers in the units of the forms.

    Args:
        device: That which was solved.
        omega: Its frequency.
        field: The solution, as one column like all that follow.
        amplitudes: The incoming ones, and the outgoing.
        sinks: What is lost in the mesh, and what goes through each exterior's boundary.
        error: That of the boundaries.
        scale: The amplitude of unit power.
    """
    leads, (sent, read) = device.leads_at(omega), amplitudes
    meters, crossings = device.at_faces(omega, field, sent, read)
    exchanged, unguided = np.reshape(crossings, (-1, 2, 1)).swapaxes(0, 1)
    absorbed, radiated = device.with_unguided(*sinks, unguided)
    leaving = np.sum(np.abs(read) ** 2) + exchanged.sum(axis=0) + radiated.sum(axis=0)

    # As shares of all the power that there is, they obey the rules of a column of S.
    whole = abs((leaving + absorbed).item()) or 1.0
    squares, slack = np.abs(read) ** 2 / whole, slack_for(error)
    balance = replace(
        Balance.inferred(squares, radiated / whole, len(leads), False),
        absorbed=absorbed / whole,
        leaving=leaving / whole,
        exchanged=exchanged.sum(axis=0) / whole,
        carried=np.concatenate([np.zeros(0), *(meter.carried[0] for meter in meters)]),
        leakage=np.concatenate([np.zeros(0), *(meter.leakage for meter in meters)]),
    )
    channels = all_channels(leads)
    k = np.concatenate([np.zeros(0), *(lead.wavenumber for lead in leads)])
    if device.outside is None:
        balance = balance.with_leaky_absorbed(squares, sent)
    else:
        balance = balance.with_leaky_merged(squares, device.beside(channels), sent)
    damped, rates = is_damped(k)[:, None], np.abs(k.imag)
    in_leads = np.array([[c.lead == lead.name for c in channels] for lead in leads], bool)

    def watts(shares: np.ndarray) -> np.ndarray:
        return whole / scale**2 * shares[..., 0]

    names = tuple(lead.name for lead in leads)
    exteriors = device.outside.names if device.outside else ()
    into_exteriors = watts(balance.bounded(balance.radiated, slack)).tolist()
    return Waves(
        names,
        channels,
        read[:, 0] / scale,
        absorbed=float(watts(balance.bounded(balance.absorbed, slack))),
        boundary_error=error,
        radiated=dict(zip(exteriors, into_exteriors, strict=True)),
        powers=watts(balance.of_channels(squares, damped, rates, slack)),
        in_leads=watts(balance.of_leads(squares, damped, rates, in_leads, slack)),
        total=float(watts(balance.bounded(balance.leaving, slack))),
    )
