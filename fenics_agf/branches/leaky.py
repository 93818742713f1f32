"""Names for the modes of a guide with open walls.

Trapped waves do not cross, so they are counted. A leaky wave comes and goes at the edge of what the
stretching uncovers, so no count of those is steady. It takes the name of the mode that it is most
like in the *bare* guide, which is the same without its surroundings. Neither depends on the
stretching. A branch may be both trapped and leaky at one frequency, so one kind has a prefix.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fenics_agf.branches.atlas import assign, field_weights, unlikeness
from fenics_agf.branches.names import Sorted, by_counting
from fenics_agf.branches.waveguide import Waveguide
from fenics_agf.modes.layer import Layer, Matrix
from fenics_agf.rounding import TINY

# Surroundings move cut-offs, so a wave may be like one that the bare guide has only at these
# multiples of the frequency. They are tried while some wave's `unlikeness` is more than the second.
NEARBY, CLOSE = ((1.0,), (1.03, 0.97), (1.1, 0.9), (1.3, 0.75)), 0.3
# A mode does not feel the surroundings if its field there is less than this share of its largest.
UNFELT = 1e-10


class Slowest(NamedTuple):
    """A medium's slowest wave: its k/ω, and whether it is a solid's."""

    slowness: float
    is_solid: bool


class Prefixes(NamedTuple):
    """What the names of trapped and of leaky waves start with. A guide's usual kind has none."""

    trapped: str = ""
    leaky: str = ""

    @staticmethod
    def of(core: Sequence[Slowest], around: Sequence[Slowest]) -> Prefixes:
        """Those of a guide with some media in its core, and others that go on for ever."""
        slowest = max(around)
        solids = [medium.slowness for medium in (*core, *around) if medium.is_solid]
        if solids and not slowest.is_solid:
            # A plate's extensional wave is at least √2 times as fast as its shear wave.
            leaks = min(solids) < np.sqrt(2) * slowest.slowness
            return Prefixes(trapped="Scholte") if leaks else Prefixes(leaky="Leaky")
        leaks = bool(core) and max(core).slowness < slowest.slowness
        return Prefixes(trapped="Trapped") if leaks else Prefixes(leaky="Leaky")


@dataclass(frozen=True, eq=False)
class LeakyNames:
    """Names the channels of a guide with open walls.

    Attributes:
        layer: Its matrices.
        bare: The guide without its surroundings, if anything is left.
        to_bare: From the unknowns of the layer's face to those of the bare guide's.
    """

    layer: Layer
    prefixes: Prefixes
    bare: Waveguide | None
    to_bare: Matrix | None

    def identify(self, omega: float, modes: Sorted, is_wave: np.ndarray) -> list[str]:
        """See `Identifier`."""
        stretch = self.layer.stretch
        assert stretch is not None
        size = np.abs(field_weights(self.layer)[:, None] * modes.shapes)
        feels = size[stretch.is_around].max(axis=0) > UNFELT * size.max(axis=0)
        is_trapped = is_wave & feels & stretch.traps(omega, modes.phase)
        names = np.full(len(is_wave), "", dtype=object)
        counted = by_counting(modes.part(is_trapped), is_wave[is_trapped], True)
        names[is_trapped] = [self.prefixes.trapped + name for name in counted]
        leaks = is_wave & ~is_trapped
        names[leaks] = self._of_bare(omega, modes.part(leaks))
        # The rest are counted. A prime keeps them from the names of the bare guide's waves.
        rest = names == ""
        counted = by_counting(modes.part(rest), is_wave[rest], True)
        primes = is_wave[rest] & (self.bare is not None)
        names[rest] = [name + "'" * int(prime) for name, prime in zip(counted, primes, strict=True)]
        result: list[str] = []
        for name, is_leaky in zip(names, feels & ~is_trapped, strict=True):
            name = self.prefixes.leaky * int(is_leaky) + name
            while name in result:
                name += "'"
            result.append(name)
        return result

    def _of_bare(self, omega: float, modes: Sorted) -> list[str]:
        """For each mode the name of its own match among the bare guide's waves, or else ""."""
        if self.bare is None or not len(modes.phase):
            return [""] * len(modes.phase)
        solver = self.bare.cheapest
        layer = solver.layer
        weights = field_weights(layer)[:, None]
        shapes = _unit(weights * (self.to_bare @ modes.shapes))
        k = modes.phase * layer.period / self.layer.period
        scale = min(omega * layer.slowness, 1 / layer.width)
        costs = {"": np.full(len(k), np.inf)}
        # A single form hides its frequency.
        for multiples in NEARBY if len(layer.terms) > 1 else NEARBY[:1]:
            for multiple in multiples:
                channels = solver.channels(multiple * omega)
                labels = self.bare.label(multiple * omega, channels)
                theirs = _unit(weights * (channels.outgoing[: layer.size] @ labels.outgoing))
                overlap = np.abs(shapes.conj().T @ theirs) ** 2
                cost = unlikeness(overlap, k, channels.phase / multiple, scale)
                for i in np.flatnonzero(channels.is_wave).tolist():
                    own = cost[:, i] + abs(np.log(multiple))
                    costs[labels.names[i]] = np.minimum(costs.get(labels.names[i], np.inf), own)
            table = np.column_stack(list(costs.values()))
            found = np.maximum(assign(table), 0)
            if table[np.arange(len(k)), found].max() < CLOSE:
                break
        return [list(costs)[i] for i in found]


def _unit(shapes: np.ndarray) -> np.ndarray:
    return shapes / np.maximum(np.linalg.norm(shapes, axis=0), TINY)
