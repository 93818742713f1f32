"""A guide's named modes: what leads and sections have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from fenics_agf.branches.critical import BandSearch
from fenics_agf.branches.folds import Folds
from fenics_agf.branches.names import Labels, Namer, Sorted
from fenics_agf.branches.units import Units
from fenics_agf.errors import warn
from fenics_agf.fem.resolution import Resolution
from fenics_agf.modes.base import ModeSolver
from fenics_agf.modes.channels import Channels
from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.uniform.several_rays import SeveralRays
from fenics_agf.results.dispersion import CriticalPoint


class Identifier(Protocol):
    """Names modes that counting alone does not."""

    def identify(self, omega: float, modes: Sorted, is_wave: np.ndarray) -> list[str]:
        """The names of a frequency's channels, given which of them are waves."""


@dataclass(frozen=True, eq=False)
class Waveguide(ABC):
    """A guide that can name its channels.

    Attributes:
        cheapest: The solver of its cross-section if it has one, or else of its layer.
        folds: If it is a stack of layers, where its bands turn.
        atlas: What knows its branches, if it is uniform and lossy or has open walls.
        points: The face's nodes.
        to_points: From the layer's face unknowns to the field's components at these, flattened.
        units: What those components are still to be multiplied by.
        components: What they are called.
        stopped: The waves that its mesh is known to stop, so that a sweep names each just once.
    """

    name: str
    cheapest: ModeSolver
    namer: Namer
    folds: Folds | None
    atlas: Identifier | None
    points: np.ndarray
    to_points: Matrix
    units: Units
    components: tuple[str, ...]
    stopped: set[str] = field(default_factory=set, kw_only=True)

    def label(self, omega: float, channels: Channels, lift: np.ndarray | None = None) -> Labels:
        """Name and fix the channels at a frequency. `lift` is that of `Namer.label`."""
        identify = None if self.atlas is None else partial(self.atlas.identify, omega)
        labels = self.namer.label(channels, lift, self.bands_below(omega), identify)
        if self.folds and not self.atlas and labels.names:
            names = self.folds.renamed(omega, list(labels.names), channels.phase)
            labels = replace(labels, names=tuple(names))
        if lost := [name for name in labels.lost if name not in self.stopped]:
            self.stopped.update(lost)
            warn(
                f"The mesh of {self.name!r} stops {', '.join(lost)} where such a wave is "
                "two cells long, so it is no channel there. Use shorter cells or a higher degree."
            )
        return labels

    @property
    def marks_folds(self) -> bool:
        """Whether the waves of a branch that turns twice each keep one name."""
        return self.folds is not None

    def at_points(self, omega: complex) -> Matrix:
        """`to_points`, at a frequency."""
        return self.to_points

    def shapes(self, omega: float, channels: Channels) -> np.ndarray:
        """The outgoing channels' components at the `points`, as columns."""
        return self.at_points(omega) @ channels.outgoing[: channels.size]

    def critical_points(self, search: BandSearch) -> Iterator[CriticalPoint]:
        """The points that a search of its bands has found, with the names of `label`."""
        for point in search.named(self.namer):
            phase = np.array([point.wavenumber * self.cheapest.layer.period])
            names = (
                self.folds.renamed(point.omega, [point.mode], phase) if self.folds else [point.mode]
            )
            yield point._replace(mode=names[0])

    def bands_below(self, omega: float) -> int:
        """For a crystal, how many bands lie lower at the edge of its zone."""
        return 0

    @abstractmethod
    def resolution(self, solver: ModeSolver) -> Resolution | None:
        """Of the cells, as one of the solvers sees them, unless they were chosen to suit."""

    @abstractmethod
    def evaluate_face(self, point: np.ndarray) -> np.ndarray | None:
        """The matrix from the face's unknowns to the field where a line along the guide meets it.

        That line runs through a point. None if it misses the face.
        """


def on_all_rays[G: Waveguide](guides: Sequence[G]) -> G:
    """One guide with the modes of several, which differ only in the angles of their rays."""
    first = guides[0]
    if len(guides) == 1 or first.cheapest.layer.stretch is None:
        return first
    return replace(first, cheapest=SeveralRays([guide.cheapest for guide in guides]))
