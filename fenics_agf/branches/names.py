"""Names, phases and degenerate bases of a lead's channels, fixed by its cross-section.

None depends on which other frequencies were solved, so a sweep and a single solve agree.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, compress, count, repeat
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.optimize import linear_sum_assignment

from fenics_agf.branches.counting import (
    DEGENERATE,
    SAME_PHASE,
    count_both_ways,
    count_waves,
    numbered,
)
from fenics_agf.branches.phases import Probes, Readings, stagger
from fenics_agf.branches.symmetry import Mirrors, Polarisation, Round, Symmetry, diagonalise
from fenics_agf.modes.channels import Channels
from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.spectrum import clusters
from fenics_agf.rounding import TINY


class Sorted(NamedTuple):
    """Outgoing modes, each of one symmetry.

    Attributes:
        families: Each one's name, with `{}` for its number.
        kinds: Modes of different kinds do not couple. A family may hold several kinds.
    """

    phase: np.ndarray
    shapes: np.ndarray
    families: list[str]
    kinds: list[str]

    def part(self, chosen: np.ndarray) -> "Sorted":
        """The modes of a mask."""
        families, kinds = (list(compress(own, chosen)) for own in (self.families, self.kinds))
        return Sorted(self.phase[chosen], self.shapes[:, chosen], families, kinds)


@dataclass(frozen=True, eq=False)
class Labels:
    """The channels as users see them: their states times these matrices.

    Attributes:
        lost: The names of waves that the guide has and its mesh stops.
        angles: If they are plane waves, the angle and the azimuth of each.
    """

    names: tuple[str, ...]
    outgoing: np.ndarray
    incoming: np.ndarray
    lost: tuple[str, ...] = ()
    angles: np.ndarray | None = None


class Families(NamedTuple):
    """Names, with `{}` for their numbers, that a guide's physics gives its modes.

    Attributes:
        plain: Of a mode that no symmetry names.
        along_z: If the mesh is flat and vectors have three components, of motion along z alone.
        is_turned: Whether the guide is round, so that all its parts have those two names.
        obliquity: If Lamb and shear-horizontal waves stay apart as they run obliquely, the sign of
            their wavenumber along z.
        of_others: Of a mode in which the first vector field has no part.
    """

    plain: str = "M{}"
    along_z: str | None = None
    is_turned: bool = False
    obliquity: float | None = None
    of_others: str | None = None

    @staticmethod
    def of_order(order: int, pattern: str = "") -> "Families":
        """Those of one circumferential order of a rod or pipe."""
        if order:
            return Families(f"F({order},{{}}){pattern}", is_turned=True)
        return Families("L(0,{})", "T(0,{})", is_turned=True)


class Namer:
    """Names the channels of one lead.

    Args:
        across: The two transverse coordinates of each degree of freedom on the face.
        field: Its field in a mixed space.
        component: Its component.
        axis: Its axis in the lead's frame if it is part of a vector, or else -1.
        embedding: From the layer's unknowns to these degrees of freedom.
        parts: For each of the layer's unknowns, which of its uncoupled parts it is in.
        mirrors: Whether the guide is symmetric across its first axis, its second and a diagonal.
        is_round: Whether its outline is a circle.
        is_uniform: Whether it is the same all along, and so no crystal.
        sense: +1 or -1, which differs between the two ends of a straight guide.
        families: What the physics calls its modes.
        lives: Whether each degree of freedom lies in a medium that has its field. By default all.
        readings: What fixes phases, if not `Probes`.
        refined: What makes a better `Symmetry` of the cross-section's, if the physics has one.
    """

    def __init__(
        self,
        across: np.ndarray,
        field: np.ndarray,
        component: np.ndarray,
        axis: np.ndarray,
        embedding: Matrix,
        *,
        parts: np.ndarray,
        mirrors: Sequence[bool],
        is_round: bool,
        is_uniform: bool,
        sense: int,
        families: Families,
        lives: np.ndarray | None = None,
        readings: Readings | None = None,
        refined: Callable[[Symmetry], Symmetry] | None = None,
    ) -> None:
        embedding = scipy.sparse.csr_array(embedding)
        lives = np.ones(len(field), dtype=bool) if lives is None else lives
        main = field[np.argmax(2 * lives + (axis >= 0))]
        is_vector = bool((axis[field == main] >= 0).all())
        own = np.unique(component[field == main])
        nodes = across[lives & (component == own[0])]
        values = [embedding[lives & (component == c)] for c in own]
        self._symmetry: Symmetry
        if is_round and all(mirrors):
            self._symmetry = Round(nodes, values, is_vector, sense)
        else:
            planes = [i for i in range(3) if mirrors[i] and (i < 2 or all(mirrors))]
            self._symmetry = Mirrors(nodes, values, planes, is_vector)
        if refined is not None:
            self._symmetry = refined(self._symmetry)
        self._polarised = None
        if families.obliquity and is_vector:
            self._polarised = Polarisation(values, families.obliquity)
        # Parts that do not couple, such as two ducts, have branches that cross.
        self._parts = parts == np.arange(parts.max() + 1)[:, None]
        with_main = np.unique(parts[embedding[field == main].indices])
        moves_in_plane = np.isin(with_main, parts[embedding[(field == main) & (axis != 2)].indices])
        along_z = with_main[~moves_in_plane] if families.along_z else with_main[:0]
        with_main = np.setdiff1d(with_main, along_z)
        is_named = any(mirrors[:2]) if is_vector else is_round and all(mirrors)
        has_families = bool(refined) or (is_uniform and is_named)
        has_families &= len(with_main) == 1
        letters = (chr(ord("M") + i % 14) * (1 + i // 14) + "{}" for i in count(1))
        unnamed = chain([families.plain], repeat(families.plain) if families.is_turned else letters)

        def name(part: int) -> str | None:
            if part in along_z:
                return families.along_z
            if families.of_others and part not in with_main:
                return families.of_others
            return None if has_families and part == with_main[0] else next(unnamed)

        self._numbered = [name(part) for part in range(len(self._parts))]
        self._probes = readings or Probes(across, field == main, component, axis, embedding, sense)

    def sort(self, shapes: np.ndarray, phase: np.ndarray) -> Sorted:
        """Give each of some modes, of any size, one symmetry and a family."""
        if not len(phase):
            return Sorted(phase, shapes, [], [])
        degenerate = _degenerate(phase)
        shapes = shapes / np.linalg.norm(shapes, axis=0) + 0j
        for group in clusters(degenerate):
            shapes[:, group] = np.linalg.qr(shapes[:, group])[0]
        basis, families, kinds = self._fix(shapes, phase, degenerate)
        return Sorted(phase, shapes @ basis, families, kinds)

    def label(
        self,
        channels: Channels,
        lift: np.ndarray | None = None,
        bands_below: int = 0,
        identify: Callable[[Sorted, np.ndarray], list[str]] | None = None,
    ) -> Labels:
        """Name and fix the channels.

        Args:
            channels: The lead at one frequency.
            lift: From its unknowns to the face's, if it is reduced.
            bands_below: For a crystal, how many bands lie lower at the edge of its zone.
            identify: For a lossy guide, from its channels and which are waves to their names.
        """
        n, k = channels.size, channels.phase

        def on_face(states: np.ndarray) -> np.ndarray:
            return states[:n] if lift is None else lift @ states[:n]

        others = channels.others.part(channels.is_lost)
        lost = self.sort(on_face(others.states), np.abs(others.phase.real))
        if not len(k):
            names = count_waves(lost.families, lost.phase)
            return Labels((), np.zeros((0, 0)), np.zeros((0, 0)), tuple(names))
        leaving, arriving = on_face(channels.outgoing), on_face(channels.incoming)
        degenerate = _degenerate(k)
        if channels.lossless or not channels.reciprocal:
            outgoing, families, kinds = self._fix(leaving, k, degenerate)
            incoming = outgoing.conj()
        else:
            even = _even_out(channels, degenerate)
            dual = np.linalg.inv(even).T
            turn, families, kinds = self._fix(
                leaving @ even + (arriving @ dual).conj(), k, degenerate
            )
            outgoing, incoming = even @ turn, dual @ turn.conj()
        modes = Sorted(k, leaving @ outgoing, families, kinds)

        if not channels.reciprocal:
            back = channels.incoming_phase
            incoming, their_families, _ = self._fix(arriving, back, _degenerate(back))
            partners = Sorted(back, arriving @ incoming, their_families, [])
        if channels.lossless and not channels.reciprocal:
            names, order = _paired_by_branch(modes, partners, bands_below)
            return Labels(tuple(names), outgoing, incoming[:, order])
        if not channels.reciprocal:
            incoming = incoming[:, _most_alike(channels, outgoing, incoming)]

        # Waves that the mesh stops keep their place in the count, so the others keep their names.
        is_wave = np.r_[channels.is_wave, np.ones(len(lost.phase), dtype=bool)]
        modes = Sorted(
            np.r_[k if channels.undamped is None else channels.undamped, lost.phase],
            np.hstack([modes.shapes, lost.shapes]),
            families + lost.families,
            kinds + lost.kinds,
        )
        if identify is None:
            names = by_counting(modes, is_wave, channels.reciprocal, bands_below)
        else:
            names = identify(modes, is_wave)
        return Labels(tuple(names[: len(k)]), outgoing, incoming, tuple(names[len(k) :]))

    def _fix(
        self, shapes: np.ndarray, k: np.ndarray, degenerate: np.ndarray
    ) -> tuple[np.ndarray, list[str], list[str]]:
        """The unitary matrix that fixes basis and phases, the families and the kinds."""
        apart = np.eye(len(k))
        part = np.zeros(len(k), dtype=int)
        if len(self._parts) > 1:
            marked = self._parts.argmax(axis=0)[:, None] * shapes
            apart = diagonalise(-shapes.conj().T @ marked, apart, degenerate)
            shapes = shapes @ apart
            part = np.argmax(self._parts @ np.abs(shapes) ** 2, axis=0)
            degenerate = degenerate & (part[:, None] == part)
        basis, symmetries, handle = self._symmetry.sort(shapes, k, degenerate)
        families = [self._numbered[p] or s for p, s in zip(part, symmetries, strict=True)]
        kinds = [f"{p}{s}" for p, s in zip(part, symmetries, strict=True)]
        if self._polarised is not None:
            for i in np.flatnonzero(self._polarised.is_horizontal(shapes @ basis, k)).tolist():
                families[i], kinds[i] = "SH{}", kinds[i] + "SH"
        if handle is None or len(self._parts) > 1:
            readings = self._probes.read(shapes @ basis)
            for group in clusters(degenerate & np.equal.outer(symmetries, symmetries)):
                turn = stagger(readings[:, group])
                basis[:, group] = basis[:, group] @ turn
                readings[:, group] = readings[:, group] @ turn
            handle = self._probes.handle(readings)
        return apart @ basis * np.exp(-1j * np.angle(handle)), families, kinds


def by_counting(
    modes: Sorted, is_wave: np.ndarray, reciprocal: bool, bands_below: int = 0
) -> list[str]:
    """Names from one frequency alone. Modes that are no waves end in "e", and go by their decay."""
    waves = np.flatnonzero(is_wave)
    families, k = [modes.families[i] for i in waves], modes.phase.real[waves]
    if reciprocal:
        counted = count_waves(families, k, bands_below)
    else:
        counted = count_both_ways(families, k, np.ones(len(k), dtype=bool), bands_below)
    names = dict(zip(waves.tolist(), counted, strict=True))
    taken: Counter[str] = Counter()
    for i in np.argsort(modes.phase.imag, kind="stable").tolist():
        if i not in names:
            names[i] = numbered(modes.families[i], taken[modes.families[i]]) + "e"
            taken[modes.families[i]] += 1
    return [names[i] for i in range(len(names))]


def _paired_by_branch(
    leaving: Sorted, arriving: Sorted, bands_below: int
) -> tuple[list[str], np.ndarray]:
    """The names of outgoing waves that have no partners, and their branches' incoming ones."""
    size = len(leaving.phase)
    families = leaving.families + arriving.families
    k = np.r_[leaving.phase, arriving.phase]
    goes_out = np.arange(2 * size) < size
    names = count_both_ways(families, k, goes_out, bands_below)[:size]
    theirs = count_both_ways(families, -k, ~goes_out, bands_below)[size:]
    return names, linear_sum_assignment(np.not_equal.outer(names, theirs))[1]


def _most_alike(channels: Channels, outgoing: np.ndarray, incoming: np.ndarray) -> np.ndarray:
    """For each of some outgoing combinations, the position of its match among the incoming.

    Each unknown counts by the root of its impedance, so that its unit does not matter.
    """
    size, ways = channels.size, (channels.outgoing @ outgoing, channels.incoming @ incoming)
    field, force = np.split(np.linalg.norm(np.hstack(ways), axis=1), 2)
    weights = np.sqrt(force * np.abs(channels.to_energy) / np.maximum(field, TINY))
    shapes = (weights[:, None] * states[:size] for states in ways)
    first, second = (each / np.linalg.norm(each, axis=0) for each in shapes)
    return linear_sum_assignment(np.abs(first.conj().T @ second), maximize=True)[1]


def _degenerate(k: np.ndarray) -> np.ndarray:
    return np.abs(k[:, None] - k) < DEGENERATE * np.maximum.outer(abs(k), abs(k)) + SAME_PHASE


def _even_out(channels: Channels, degenerate: np.ndarray) -> np.ndarray:
    """The change of lossy outgoing modes after which they carry the same flux as their partners.

    Reciprocity fixes only the product of the two amplitudes. With the fluxes A of the outgoing
    modes and B of their partners, the change is A^(-1/2) (A^(1/2) B A^(1/2))^(1/4).
    """
    outward, inward = channels.flux(channels.outgoing), -channels.flux(channels.incoming).conj()
    even = np.diag(np.abs(inward.diagonal() / outward.diagonal()) ** 0.25).astype(complex)
    for group in clusters(degenerate):
        block = np.ix_(group, group)
        root, inverse_root = _power(outward[block], 0.5), _power(outward[block], -0.5)
        even[block] = inverse_root @ _power(root @ inward[block] @ root, 0.25)
    return even


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.abs(values) ** exponent) @ vectors.conj().T
