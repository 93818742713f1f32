"""A lead's channels at one frequency."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fenics_agf.results.channels import Channel, family, find_channel
from fenics_agf.results.table import html_table


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """The outgoing channels of one lead, in the order of the S-matrix.

    Attributes:
        lead: The lead's name.
        omega: Angular frequency in rad/s, or None for a `LinearProblem` that was given none.
        names: One per channel.
        wavenumber: Outwards along the lead: negative for a backward wave, complex with loss.
        group_velocity: dω/d(Re k), outwards. None for a `LinearProblem`, whose form hides ω.
        shapes: The field of unit power on the face, as `[channel, point, component]`.
        points: The face's nodes, as `[point, 3]`.
    """

    lead: str
    omega: float | None
    names: tuple[str, ...]
    wavenumber: np.ndarray
    group_velocity: np.ndarray | None
    shapes: np.ndarray
    points: np.ndarray

    def __len__(self) -> int:
        return len(self.names)

    @property
    def phase_velocity(self) -> np.ndarray | None:
        """ω / Re k, if ω is known."""
        with np.errstate(divide="ignore"):
            return None if self.omega is None else self.omega / self.wavenumber.real

    @property
    def attenuation(self) -> np.ndarray:
        """The amplitude's rate of decay, in nepers per unit length."""
        return np.abs(self.wavenumber.imag)

    def index(self, mode: str | int) -> int:
        """The position of a mode given by name."""
        channels = [Channel(self.lead, name) for name in self.names]
        return find_channel([self.lead], channels, (self.lead, mode))

    def select(self, *families: str) -> Modes:
        """The modes of these families, such as "A", or "L" and "T"."""
        keep = [i for i, name in enumerate(self.names) if family(name) in families]
        return replace(
            self,
            names=tuple(self.names[i] for i in keep),
            wavenumber=self.wavenumber[keep],
            group_velocity=None if self.group_velocity is None else self.group_velocity[keep],
            shapes=self.shapes[keep],
        )

    def __repr__(self) -> str:
        return f"Modes(lead={self.lead!r}, omega={self.omega}, names={self.names})"

    def _repr_html_(self) -> str:
        columns = {
            "mode": self.names,
            "wavenumber": self.wavenumber.real,
            "attenuation": self.attenuation,
            "phase velocity": self.phase_velocity,
            "group velocity": self.group_velocity,
        }
        known = {title: column for title, column in columns.items() if column is not None}
        rows = zip(*known.values(), strict=True)
        return html_table(f"Channels of lead {self.lead}", list(known), rows)
