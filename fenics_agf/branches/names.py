"""What modes are called. A name is built from its parts, and is spelt out only for users."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np


class ModeName(NamedTuple):
    """A mode's name, such as S1b, ScholteF(1,2)c or TE10.

    Attributes:
        family: Its letters.
        order: Round a pipe, across a rectangle or of diffraction.
        number: That of its branch, unless the order leaves only one.
        pattern: "c" or "s", if it goes round a pipe as a cosine or a sine.
        is_bracketed: Whether its order and its number are spelt in brackets.
        prefix: What tells trapped waves from leaky ones.
        primes: What tells apart waves that are alike in all the rest.
        is_wave: False for a lossy channel that has not cut on.
    """

    family: str
    order: tuple[int, ...]
    number: int | None
    pattern: str
    is_bracketed: bool
    prefix: str = ""
    is_backward: bool = False
    primes: int = 0
    is_wave: bool = True

    def __str__(self) -> str:
        """As users see it."""
        indices = [str(index) for index in (*self.order, self.number) if index is not None]
        has_commas = self.is_bracketed or any(len(index) > 1 for index in indices)
        listed = ("," * has_commas).join(indices)
        stem = self.prefix + self.family + (f"({listed})" if self.is_bracketed else listed)
        marks = "b" * self.is_backward + "'" * self.primes + "e" * (not self.is_wave)
        return stem + self.pattern + marks

    def unlike(self, taken: Container[ModeName | None]) -> ModeName:
        """It, with as many more primes as keep it from some other names."""
        return self._replace(primes=self.primes + 1).unlike(taken) if self in taken else self


class Family(NamedTuple):
    """Branches that are numbered together. Its other attributes are those of `ModeName`.

    Attributes:
        first: The number of its first branch, or None if it has only one.
    """

    letters: str
    order: tuple[int, ...] = ()
    pattern: str = ""
    first: int | None = 0
    is_bracketed: bool = False

    @staticmethod
    def of_round(letters: str, order: int, pattern: str = "") -> Family:
        """One of a rod, pipe or round duct, whose branches are by custom counted from 1."""
        return Family(letters, (order,), pattern, 1, is_bracketed=True)

    def name(self, branch: int = 0) -> ModeName:
        """That of the branch that has so many before it."""
        number = None if self.first is None else self.first + branch
        return ModeName(self.letters, self.order, number, self.pattern, self.is_bracketed)


PLAIN, HORIZONTAL = Family("M"), Family("SH")
LONGITUDINAL, TORSIONAL = Family.of_round("L", 0), Family.of_round("T", 0)


class Families(NamedTuple):
    """Those that a guide's physics gives its modes.

    Attributes:
        plain: Of a mode that no symmetry names.
        along_z: If the mesh is flat and vectors have three components, of motion along z alone.
        is_turned: Whether the guide is round, so that all its parts have those two names.
        obliquity: If Lamb and shear-horizontal waves stay apart as they run obliquely, the sign of
            their wavenumber along z.
        of_others: Of a mode in which the first vector field has no part.
    """

    plain: Family = PLAIN
    along_z: Family | None = None
    is_turned: bool = False
    obliquity: float | None = None
    of_others: Family | None = None

    @staticmethod
    def of_order(order: int, pattern: str = "") -> Families:
        """Those of one circumferential order of a rod or pipe."""
        if order:
            return Families(Family.of_round("F", order, pattern), is_turned=True)
        return Families(LONGITUDINAL, TORSIONAL, is_turned=True)


@dataclass(frozen=True, eq=False)
class Labels:
    """The channels as users see them: their names, and their states times these matrices.

    Attributes:
        lost: The waves that the guide has and its mesh stops.
        angles: If they are plane waves, the angle and the azimuth of each.
    """

    modes: tuple[ModeName, ...]
    outgoing: np.ndarray
    incoming: np.ndarray
    lost: tuple[ModeName, ...] = ()
    angles: np.ndarray | None = None

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The `modes`, spelt out."""
        return tuple(map(str, self.modes))
