"""The waves that leave the mesh in one solution."""

from dataclasses import dataclass, field

import numpy as np

from fenics_agf.results.channels import Address, Channel, find_channel, find_exterior, find_lead
from fenics_agf.results.table import html_table


@dataclass(frozen=True, eq=False, repr=False)
class Waves:
    """Outgoing amplitudes at the leads' faces. A channel of amplitude 1 carries unit power.

    Attributes:
        leads: The names of all leads.
        channels: The (lead, mode) names, in the order of the S-matrix.
        amplitudes: One per channel.
        absorbed: The power lost within the mesh.
        boundary_error: As for an `SMatrix`.
        radiated: The power that goes out into each exterior, by its name.
    """

    leads: tuple[str, ...]
    channels: tuple[Channel, ...]
    amplitudes: np.ndarray
    absorbed: float
    boundary_error: float = np.nan
    radiated: dict[str, float] = field(default_factory=dict)

    def amplitude(self, channel: Address) -> complex:
        """The amplitude of a channel, given as (lead, mode name or index)."""
        return complex(self.amplitudes[find_channel(self.leads, self.channels, channel)])

    def power(self, outgoing: Address | str | None = None) -> float:
        """The power that leaves by one channel, one lead or one exterior, or by default by all."""
        if (exterior := find_exterior(self.leads, list(self.radiated), outgoing)) is not None:
            return list(self.radiated.values())[exterior]
        if isinstance(outgoing, tuple | list):
            return abs(self.amplitude(outgoing)) ** 2
        leads = self.leads if outgoing is None else [self.leads[find_lead(self.leads, outgoing)]]
        chosen = np.array([channel.lead in leads for channel in self.channels], dtype=bool)
        radiated = sum(self.radiated.values()) if outgoing is None else 0
        return float(np.sum(np.abs(self.amplitudes[chosen]) ** 2) + radiated)

    def __repr__(self) -> str:
        return f"Waves(power={self.power():.6g}, absorbed={self.absorbed:.6g})"

    def _repr_html_(self) -> str:
        rows = [(*c, a, abs(a) ** 2) for c, a in zip(self.channels, self.amplitudes, strict=True)]
        rows += [(name, "", "", power) for name, power in self.radiated.items()]
        return html_table("Outgoing waves", ["lead", "mode", "amplitude", "power"], rows)
