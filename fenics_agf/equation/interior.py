"""What the mesh's own matrices show of each component's equation. All of it is collective."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from dolfinx import fem

from fenics_agf.fem.elements import layout, row_components
from fenics_agf.modes.terms import Key, powers
from fenics_agf.rounding import NOISE, TINY

# A phase this near to the real axis is neither loss nor gain. Shrinking a cell leaves less.
NO_LOSS = 1e-7


class Terms(Protocol):
    """What is needed here of the mesh's `Matrices`."""

    rows: Any
    terms: dict[Key, Any]
    factors: dict[Key, complex]
    fixed: np.ndarray

    @property
    def is_real(self) -> bool:
        """Whether Z is."""

    def times(self, power: Key, vectors: np.ndarray) -> np.ndarray:
        """One term times distributed vectors."""

    def transposed_times(self, power: Key, vectors: np.ndarray) -> np.ndarray:
        """The same with its transpose."""


class Interior:
    """Z in parts, by rising power of ω. Arrays over it are `[part, owned row]`.

    Args:
        matrices: The mesh's.
        space: That of their rows.
        at_frequency: The weight of each term at one frequency, at which Z is then a single part.

    Attributes:
        layout: That of the element. A directed field counts as its first component alone.
        components: That of each owned row, or -1 where it is held.
    """

    def __init__(
        self,
        matrices: Terms,
        space: fem.FunctionSpace,
        at_frequency: Mapping[Key, complex] | None = None,
    ) -> None:
        self._matrices, self._space, self._at_frequency = matrices, space, at_frequency
        self.sum = matrices.rows.sum
        self.layout = layout(space.ufl_element(), 0)
        self._probes: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def components(self) -> np.ndarray:
        """See the class."""
        return np.where(self._matrices.fixed, -1, self.layout.leaders[row_components(self._space)])

    def of_field(self, field: int) -> list[int]:
        """The components of a field."""
        return np.unique(self.layout.leaders[self.layout.fields == field]).tolist()

    def probed(self, component: int) -> tuple[np.ndarray, np.ndarray]:
        """Zp and Zᵀp, for a real and random field p that has only this component."""
        if component not in self._probes:
            matrices = self._matrices
            probe = np.random.default_rng(matrices.rows.start).uniform(1, 2, matrices.rows.count)
            probe *= self.components == component
            self._probes[component] = (
                self._in_parts(lambda key: matrices.times(key, probe)),
                self._in_parts(lambda key: matrices.transposed_times(key, probe)),
            )
        return self._probes[component]

    def lossless_rows(self, component: int, factor: complex | np.ndarray) -> np.ndarray:
        """Those in which a component's equation times a factor absorbs nothing by itself."""
        ahead, back = self.probed(component)
        astray = np.abs(factor * ahead - np.conj(factor * back))
        size = np.abs(factor) * (np.abs(self._diagonal) + np.abs(ahead))
        return (self.components == component) & np.all(astray <= NOISE * size, axis=0)

    def lossless_phase(self, components: Sequence[int]) -> complex | None:
        """The phase, up to its sign, of rows that absorb nothing and have stiffness and mass.

        A row with only one of the two has a single phase, whatever its loss.
        """
        if self._matrices.is_real:
            return 1.0
        phase, size = np.exp(1j * np.angle(self._diagonal[0])), np.abs(self._diagonal)
        is_telling = np.zeros(len(phase), dtype=bool)
        for component in components:
            felt = np.abs(self._felt(component))
            has_both = (felt[0] < size[0] / 2) & (felt[-1] > NO_LOSS * size[-1])
            is_telling |= has_both & self.lossless_rows(component, phase.conj())
        angles = np.angle(phase[is_telling] ** 2) / 2
        nearest = [float(angles[np.abs(angles).argmin()])] if len(angles) else []
        if not (found := self._matrices.rows.comm.allreduce(nearest)):
            return None
        angle = min(found, key=abs)
        return 1.0 if abs(angle) < NOISE else complex(np.exp(1j * angle))

    def gain(self, components: Sequence[int], factor: complex) -> tuple[bool, bool]:
        """Whether their equations times a factor have gain anywhere, and whether they have loss.

        A passive term that absorbs at all does so on some of its diagonal.
        """
        diagonal = factor * self._diagonal[:, np.isin(self.components, components)]
        shares, rows = diagonal.imag / np.maximum(np.abs(diagonal), TINY), self._matrices.rows
        return rows.max(np.maximum(shares, 0)) > NOISE, rows.max(np.minimum(shares, 0)) > NOISE

    def is_reversed(self, components: Sequence[int], factor: complex) -> bool:
        """Whether they then have a medium whose stiffness and mass are both negative."""
        is_negative = np.isin(self.components, components) & ((factor * self._diagonal[0]).real < 0)
        felt = sum(self._felt(component)[-1] for component in components)
        each = np.real(factor * felt), np.abs(self._diagonal[-1])
        inertia, size = self.sum(np.array([values @ is_negative for values in each]))
        return bool(inertia > NO_LOSS * size)

    def medium(self, component: int) -> tuple[complex, complex]:
        """The sums of a component's stiffness and of its mass, over the mesh."""
        each = self._diagonal[0], -self._felt(component)[-1]
        return tuple(self.sum(np.array(each) @ (self.components == component)))

    def _felt(self, component: int) -> np.ndarray:
        """What a constant field feels in its own rows, to which a derivative adds nothing."""
        constant = 1.0 * (self.components == component)
        return constant * self._in_parts(lambda key: self._matrices.times(key, constant))

    @cached_property
    def _diagonal(self) -> np.ndarray:
        matrices = self._matrices
        return self._in_parts(lambda key: matrices.terms[key].diagonal(matrices.rows.start))

    def _in_parts(self, of_term: Any) -> np.ndarray:
        return np.array([sum(w * of_term(key) for key, w in part.items()) for part in self._parts])

    @cached_property
    def _parts(self) -> list[Mapping[Key, complex]]:
        """The weights of the terms in each. They are for an ω at which the parts are of a size."""
        if self._at_frequency is not None:
            return [self._at_frequency]
        matrices, is_free = self._matrices, self.components == 0
        terms = powers(matrices.terms)
        sizes = [np.abs(term.diagonal(matrices.rows.start)) @ is_free for term in terms.values()]
        stiffness, *_, mass = self.sum(np.array([sizes[0], sizes[-1]]))
        omega = np.sqrt(stiffness / mass) if stiffness and mass else 1.0
        return [{power: matrices.factors[power] * omega**power} for power in terms]
