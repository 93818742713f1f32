"""The branches of a lossy guide, followed up in frequency from its longest waves.

With loss, branches pass each other in the complex plane, so their order no longer says which is
which. They are followed along a fixed ladder of frequencies, with steps halved where they come
near each other. Any frequency's modes are then recognised from the rungs on either side, so names
do not depend on what else was solved.

A family is *in order* as long as counting its waves, as without loss, gives each branch a steady
name. From the first rung at which it does not, its branches keep their names, and new waves take
the next free numbers.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from itertools import compress, count

import numpy as np
from scipy.optimize import linear_sum_assignment

from fenics_agf.branches.counting import numbered
from fenics_agf.branches.folds import Folds
from fenics_agf.branches.names import Namer, Sorted, by_counting
from fenics_agf.modes.balance import is_symmetric
from fenics_agf.modes.base import ModeSolver
from fenics_agf.modes.layer import Layer, times
from fenics_agf.modes.terms import laws

RUNGS_PER_OCTAVE = 4
# The ladder starts where the slowest bulk wave turns by this many radians across the guide.
START = 0.1
# A step is halved at most so often. Branches that come nearer than it can tell are taken to cross.
HALVINGS = 9
# No more steps are halved past this many rungs.
MAX_RUNGS = 3000
# Below this loss factor, a guide is named as if it had none: its branches hardly ever cross.
FAINT = 1e-5
# Two modes whose k differ by less than this share are as good as degenerate, and may swap names.
MATES = 1e-3
# In one step, two coupled modes may move against each other by this share of their distance.
MAX_APPROACH = 0.7
# And a mode may move by this share of its k beyond what its slopes explain.
MAX_EXCESS = 0.03
# The most by which a mode may change in one step, in `unlikeness`, and still be the same.
ALIKE, SAME_BRANCH = 0.6, 1.0
# Shapes are compared by so many random sums, if they have more unknowns.
SUMS = 256
# So many modes beyond the channels are followed too, to know them when they come or return.
SPARE = 6


@dataclass(eq=False)
class _Rung:
    """The slowest outgoing modes at one frequency.

    Attributes:
        counted: Their names by counting.
        slope: For each channel, the rate at which the real part of its phase rises with ω.
        before: For each, its position on the rung below, or -1.
        names: What each is called. Those that have not yet cut on end in "e".
        disordered: The families that are no longer in order.
        serial: How many names that end in "e" each family has had.
    """

    omega: float
    modes: Sorted
    is_wave: np.ndarray
    is_channel: np.ndarray
    counted: list[str]
    slope: np.ndarray
    before: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    names: list[str] = field(default_factory=list)
    disordered: frozenset[str] = frozenset()
    serial: Counter[str] = field(default_factory=Counter)


def needs_atlas(layer: Layer) -> bool:
    """Whether a lossy guide's loss is more than faint, judged by the diagonals of its terms."""
    signs = np.array([layer.signs[field] for field in sorted(layer.signs)])[layer.field]
    if not all(law.is_real for law in laws(layer.terms)):
        return True
    diagonals = (signs * term.diagonal() for term in layer.terms.values())
    return any(np.any(np.abs(diagonal.imag) > FAINT * np.abs(diagonal)) for diagonal in diagonals)


def field_weights(layer: Layer) -> np.ndarray:
    """For each unknown of a face, a factor under which fields of different units count alike."""
    size = np.abs(layer.terms[0].diagonal())[: layer.size]
    fields = layer.field[: layer.size]
    weights = np.sqrt(np.bincount(fields, size) / np.maximum(np.bincount(fields), 1))[fields]
    return np.where(weights > 0, weights, 1)


class Atlas:
    """Names the modes of a uniform, lossy guide. It climbs only as high as it is asked to."""

    def __init__(self, solver: ModeSolver, namer: Namer, folds: Folds | None) -> None:
        self._folds = folds
        self._solver = solver
        self._namer = namer
        self._rungs: list[_Rung] = []
        self._given: set[str] = set()
        layer = solver.layer
        self._reciprocal = all(map(is_symmetric, layer.terms.values()))
        # The rungs lie where the guide puts them, whatever the unit of frequency.
        self._lowest = START / (layer.slowness * layer.width)
        self._step = 0
        self._weights = field_weights(layer)
        self._sketch = None
        if layer.size > SUMS:
            self._sketch = np.random.default_rng(0).standard_normal((SUMS, layer.size))

    def identify(self, omega: float, modes: Sorted, is_wave: np.ndarray) -> list[str]:
        """The names of a frequency's channels, given which of them are waves."""
        if omega <= self._lowest:  # Above its own frequency, a single form may seem to have gain.
            return self._counted(omega, modes, is_wave)
        self._climb(omega)
        counted = self._counted(omega, modes, is_wave)
        place = bisect_left(self._rungs, omega, key=lambda rung: rung.omega)
        lower, upper = self._rungs[place - 1], self._rungs[place]
        below, above = self._recognise(omega, self._compact(modes), lower, upper)

        names = []
        for i, is_backward in enumerate(modes.phase.real < 0):
            known = [rung.names[j] for rung, j in ((lower, below[i]), (upper, above[i])) if j >= 0]
            # A branch has its name from the step in which it cuts on. It loses its "b" at k = 0.
            known.sort(key=lambda name: (name[-1] == "e", _is_backward(name) != is_backward))
            names.append(next(iter(known), ""))

        # Counting goes first where it agrees with the rungs. It also knows a backward wave that
        # lives only between them, and on which side of each other two mates have passed.
        is_new = [_is_backward(name) and name not in upper.names for name in counted]
        disordered = set(upper.disordered)
        for i in np.flatnonzero(is_wave).tolist():
            if names[i] not in _of_mates(counted, modes.phase, i):
                is_unnamed = not names[i] or names[i][-1] == "e" or names[i] not in lower.names
                if not (is_new[i] and is_unnamed and counted[i] not in lower.names):
                    disordered.add(modes.families[i])
        for i in np.flatnonzero(is_wave).tolist():
            names[i] = names[i] if modes.families[i] in disordered else counted[i]
        # What the rungs do not know, or know by a name that a wave has, gets one of its own.
        spare = upper.serial.copy()
        for i in np.argsort(~is_wave, kind="stable")[::-1].tolist():
            if not names[i] or names.count(names[i]) > 1:
                names[i] = numbered(modes.families[i], spare[modes.families[i]]) + "e"
                spare[modes.families[i]] += 1
        return names

    def _counted(self, omega: float, modes: Sorted, is_wave: np.ndarray) -> list[str]:
        names = by_counting(modes, is_wave, self._reciprocal)
        return self._folds.renamed(omega, names, modes.phase) if self._folds else names

    def _recognise(
        self, omega: float, modes: Sorted, lower: _Rung, upper: _Rung
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each mode's position on the rungs below and above, or -1."""
        goes_on = np.zeros(len(lower.names) + 1, dtype=bool)
        goes_on[upper.before] = True
        ended = np.flatnonzero(~goes_on[:-1])
        # A branch that one rung lacks is at -1 there, where a zero is added.
        below = np.concatenate([upper.before, ended])
        above = np.concatenate([np.arange(len(upper.names)), np.full(len(ended), -1)])
        share = (omega - lower.omega) / (upper.omega - lower.omega)
        weight = np.where(below < 0, 1, np.where(above < 0, 0, share))
        phase, overlaps = 0j * weight, []
        for rung, at, part in ((lower, below, 1 - weight), (upper, above, weight)):
            phase += part * np.append(rung.modes.phase, 0)[at] * omega / rung.omega
            nothing = np.zeros((len(modes.phase), 1))
            overlaps.append(np.hstack([_overlap(modes, rung.modes), nothing])[:, at])
        cost = unlikeness(np.maximum(*overlaps), modes.phase, phase, self._scale(omega))
        found = assign(cost)
        return np.append(below, -1)[found], np.append(above, -1)[found]

    def _climb(self, omega: float) -> None:
        """Add rungs up to the first at or above a frequency."""
        if self._rungs and omega <= self._rungs[-1].omega:
            return
        top = max(int(np.ceil(RUNGS_PER_OCTAVE * np.log2(omega / self._lowest))), self._step)
        top += self._frequency(top) < omega
        # From the top down, so that a wide cross-section can reuse its modes.
        steps = range(top, self._step - 1, -1)
        solved = [self._solve(self._frequency(step)) for step in steps]
        for rung in reversed(solved):
            self._reach(rung, HALVINGS)
            self._step += 1

    def _frequency(self, step: int) -> float:
        return self._lowest * 2.0 ** (step / RUNGS_PER_OCTAVE)

    def _reach(self, rung: _Rung, halvings: int) -> None:
        """Step from the last rung to this one, by way of others if the step is not clear."""
        if not self._rungs:
            rung.before = np.full(len(rung.counted), -1)
            self._add(rung, rung)
            return
        last = self._rungs[-1]
        scale = self._scale(rung.omega)
        expected = last.modes.phase * rung.omega / last.omega
        cost = unlikeness(_overlap(rung.modes, last.modes), rung.modes.phase, expected, scale)
        rung.before = assign(cost)
        rung.disordered = last.disordered | self._disordered(last, rung)
        if halvings and len(self._rungs) < MAX_RUNGS and not _is_clear(last, rung, cost):
            self._reach(self._solve(np.sqrt(last.omega * rung.omega)), halvings - 1)
            self._reach(rung, halvings - 1)
        else:
            self._add(last, rung)

    def _solve(self, omega: float) -> _Rung:
        channels = self._solver.channels(omega, SPARE)
        n, others = channels.size, channels.others
        self._reciprocal = channels.reciprocal
        shapes = np.hstack([channels.outgoing[:n], others.states[:n]])
        modes = self._namer.sort(shapes, np.r_[channels.phase, others.phase])
        is_wave = np.r_[channels.is_wave, channels.is_lost]
        # Modes that only the user's limit asks for have no say, so they change no other name.
        is_channel = modes.phase.imag <= modes.phase.imag[is_wave].max(initial=-np.inf)
        counted = self._counted(omega, modes, is_wave)
        slope = np.full(len(is_wave), np.nan)
        group = self._solver.velocities(omega, channels)[0]
        slope[: len(group)] = self._solver.layer.period / group
        return _Rung(omega, self._compact(modes), is_wave, is_channel, counted, slope)

    def _disordered(self, last: _Rung, rung: _Rung) -> set[str]:
        """The families in which counting would rename a branch, or reuse another's name."""
        phase, found = rung.modes.phase, set()
        for i in np.flatnonzero(rung.is_wave).tolist():
            j, name = rung.before[i], rung.counted[i]
            if j >= 0 and last.names[j] == name:
                continue
            goes_on = (
                j >= 0 and last.is_wave[j] and _is_backward(last.names[j]) == _is_backward(name)
            )
            if goes_on and last.names[j] in _of_mates(rung.counted, phase, i):
                continue
            was_named = j >= 0 and last.names[j][-1] != "e" and not _is_backward(last.names[j])
            if goes_on or was_named or name in self._given:
                found.add(rung.modes.families[i])
        return found

    def _add(self, last: _Rung, rung: _Rung) -> None:
        """Name a rung's modes, and keep it."""
        modes = rung.modes
        names = [last.names[j] if j >= 0 else "" for j in rung.before.tolist()]
        newest: dict[str, str] = {}
        for i in np.argsort(-np.abs(modes.phase.real), kind="stable").tolist():
            family, is_backward = modes.families[i], modes.phase[i].real < 0
            if not rung.is_wave[i]:
                continue
            if family not in rung.disordered:
                names[i] = rung.counted[i]
            elif (
                not names[i] or names[i][-1] == "e" or (_is_backward(names[i]) and not is_backward)
            ):
                if is_backward and self._reciprocal and family in newest:
                    names[i] = newest.pop(family) + "b"
                else:
                    free = (numbered(family, number) for number in count())
                    names[i] = next(name for name in free if name not in self._given)
                    newest |= {} if is_backward else {family: names[i]}
            self._given.add(names[i])
        of_waves = {name for name, is_wave in zip(names, rung.is_wave, strict=True) if is_wave}
        rung.serial = last.serial.copy()
        for i in np.argsort(modes.phase.imag, kind="stable").tolist():
            if not names[i] or (not rung.is_wave[i] and names[i] in of_waves):
                names[i] = numbered(modes.families[i], rung.serial[modes.families[i]]) + "e"
                rung.serial[modes.families[i]] += 1
        rung.names = names
        self._rungs.append(rung)

    def _compact(self, modes: Sorted) -> Sorted:
        shapes = self._weights[:, None] * modes.shapes
        shapes = shapes if self._sketch is None else times(self._sketch, shapes)
        return modes._replace(shapes=shapes / np.linalg.norm(shapes, axis=0))

    def _scale(self, omega: float) -> float:
        """A phase against which modes near their cut-off count as near each other."""
        return min(omega * self._solver.layer.slowness, 1 / self._solver.layer.width)


def _is_backward(name: str) -> bool:
    return name.rstrip("'").endswith("b")


def _of_mates(names: list[str], phase: np.ndarray, mode: int) -> list[str]:
    """The names of a mode and of those that are as good as degenerate with it."""
    return [
        names[i] for i in np.flatnonzero(np.abs(phase - phase[mode]) < MATES * abs(phase[mode]))
    ]


def _overlap(first: Sorted, second: Sorted) -> np.ndarray:
    return np.abs(first.shapes.conj().T @ second.shapes) ** 2


def unlikeness(
    overlap: np.ndarray, first: np.ndarray, second: np.ndarray, scale: float
) -> np.ndarray:
    """The sine of the angle between two modes' shapes, plus the relative distance of their k."""
    size = np.abs(first)[:, None] + np.abs(second) + scale
    return np.sqrt(np.maximum(1 - overlap, 0)) + np.abs(first[:, None] - second) / size


def assign(cost: np.ndarray) -> np.ndarray:
    """For each row the column of its match, or -1 if it has none."""
    rows, columns = linear_sum_assignment(np.minimum(cost, SAME_BRANCH) ** 2)
    found = np.full(len(cost), -1)
    found[rows] = np.where(cost[rows, columns] < SAME_BRANCH, columns, -1)
    return found


def _is_clear(last: _Rung, rung: _Rung, cost: np.ndarray) -> bool:
    """Whether each mode that matters has changed little, and has kept its distance from others.

    Two coupled modes that pass near each other may swap shapes, so likeness alone cannot say on
    which side they passed.
    """

    def matters(at: _Rung) -> np.ndarray:
        is_disordered = np.array([family in rung.disordered for family in at.modes.families], bool)
        return np.where(is_disordered, at.is_channel, at.is_wave)

    now = np.flatnonzero(rung.before >= 0)
    then = rung.before[now]
    is_disordered = np.array([family in rung.disordered for family in rung.modes.families], bool)
    # Counting tells a new wave from the old ones, but not from another new one of its kind.
    is_born = rung.is_wave & ~np.append(last.is_wave, False)[rung.before]
    births = Counter(compress(rung.modes.kinds, is_born))
    has_rival = np.array([births[kind] > 1 for kind in rung.modes.kinds], dtype=bool)
    old, new = matters(last), rung.is_wave & is_disordered | is_born & has_rival
    if old[then].sum() < old.sum() or new[now].sum() < new.sum():
        return False
    needed = old[then] | new[now]
    if np.any(cost[now, then][needed] > ALIKE):
        return False
    phase = rung.modes.phase[now]
    # A band that folds within the step moves further than the slopes at its ends explain.
    moves = np.array([last.slope[then], rung.slope[now]]) * (rung.omega - last.omega)
    excess = np.abs((phase - last.modes.phase[then]).real - moves.mean(axis=0))
    if np.any((excess > np.ptp(moves, axis=0) / 2 + MAX_EXCESS * np.abs(phase))[needed]):
        return False
    earlier = last.modes.phase[then] * rung.omega / last.omega
    after, before = phase[:, None] - phase, earlier[:, None] - earlier
    distance = np.maximum(np.abs(after), np.abs(before))
    kinds = np.array(rung.modes.kinds, dtype=str)[now]
    is_coupled = (kinds[:, None] == kinds) & (distance > MATES * np.abs(phase))
    return not np.any(
        (np.abs(after - before) > MAX_APPROACH * distance)[needed] & is_coupled[needed]
    )
