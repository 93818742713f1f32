"""Names, phases and degenerate bases of a lead's channels, fixed by its cross-section.

All three are functions of one frequency's modes alone, so a sweep and a single solve agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
import scipy.sparse

from fenics_agf.branches.sampling import is_line
from fenics_agf.branches.symmetry import Mirrors, Round, Symmetry, diagonalise
from fenics_agf.modes.layer import Matrix
from fenics_agf.modes.self_energy import SelfEnergy
from fenics_agf.modes.spectrum import clusters, flux

# Modes are degenerate if k·period differs by less than this share, or by rounding alone.
DEGENERATE, SAME_PHASE = 1e-7, 1e-11
# A probe fixes a mode's phase if it reads this share of the mode's peak. A line has no nodal
# curves that could pass over its end, so a smaller reading is safe there.
VISIBLE, VISIBLE_ON_LINE = 1e-2, 1e-4


@dataclass(frozen=True, eq=False)
class Labels:
    """The channels as users see them: a self-energy's states times these matrices."""

    names: tuple[str, ...]
    outgoing: np.ndarray
    incoming: np.ndarray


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
        prefix: The start of numbered names.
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
        prefix: str,
    ) -> None:
        embedding = scipy.sparse.csr_array(embedding)
        main = field[np.argmax(axis >= 0)]
        is_vector = bool((axis[field == main] >= 0).all())
        own = np.unique(component[field == main])
        nodes = across[component == own[0]]
        values = [embedding[component == c] for c in own]
        self._symmetry: Symmetry
        if is_round and all(mirrors):
            self._symmetry = Round(nodes, values, is_vector, sense)
            self._first = 1
        else:
            planes = [i for i in range(3) if mirrors[i] and (i < 2 or all(mirrors))]
            self._symmetry = Mirrors(nodes, values, planes, is_vector)
            self._first = 0
        # Parts that do not couple, such as two ducts, have branches that cross.
        self._parts = parts == np.arange(parts.max() + 1)[:, None]
        with_main = np.unique(parts[embedding[field == main].indices])
        has_families = is_vector and is_uniform and any(mirrors[:2]) and len(with_main) == 1
        letters = (prefix if i == 0 else chr(ord("M") + i % 14) * (1 + i // 14) for i in count())
        self._numbered = [
            None if has_families and part == with_main[0] else f"{next(letters)}{{}}"
            for part in range(len(self._parts))
        ]
        self.is_uniform = is_uniform

        # At a free surface a mode of a plate or duct cannot vanish, so its phase there is smooth.
        # A vector's parts along and across the guide are in quadrature, and are added.
        from_top = np.lexsort([component, -(across @ [1, 0.31]).round(14), field != main])
        weights = np.array([sense, 1, 0.6, 1])[axis]
        node = np.cumsum(axis <= 0) - 1
        summed = scipy.sparse.csr_array((weights, (node, np.arange(len(node)))))
        singly = scipy.sparse.diags_array(weights, format="csr")
        first_of_node = from_top[axis[from_top] <= 0]
        probes = scipy.sparse.vstack([summed[node[first_of_node]], singly[from_top]])
        self._probes = (probes @ embedding).tocsr()
        self._threshold = VISIBLE_ON_LINE if is_line(across) else VISIBLE

    def label(self, self_energy: SelfEnergy, lift: np.ndarray | None, bands_below: int) -> Labels:
        """Name and fix a self-energy's channels.

        Args:
            self_energy: The lead at one frequency.
            lift: From its unknowns to the face's, if it is reduced.
            bands_below: For a crystal, how many bands lie lower at the edge of its zone.
        """
        n = self_energy.size
        k = self_energy.phase
        if not len(k):
            return Labels((), np.zeros((0, 0)), np.zeros((0, 0)))
        degenerate = np.abs(k[:, None] - k) < DEGENERATE * np.abs(k) + SAME_PHASE
        degenerate |= degenerate.T

        def fix(shapes: np.ndarray) -> tuple[np.ndarray, list[str]]:
            return self._fix(shapes if lift is None else lift @ shapes, k, degenerate)

        if not self_energy.reciprocal:
            outgoing, families = fix(self_energy.outgoing[:n])
            alone = np.eye(len(k), dtype=bool)
            incoming = self._fix(self_energy.incoming[:n], k, alone)[0]
        elif self_energy.lossless:
            outgoing, families = fix(self_energy.outgoing[:n])
            incoming = outgoing.conj()
        else:
            even = _even_out(self_energy, degenerate)
            dual = np.linalg.inv(even).T
            turn, families = fix(
                self_energy.outgoing[:n] @ even + (self_energy.incoming[:n] @ dual).conj()
            )
            outgoing, incoming = even @ turn, dual @ turn.conj()
        return Labels(self._names(families, k.real < 0, bands_below), outgoing, incoming)

    def _fix(
        self, shapes: np.ndarray, k: np.ndarray, degenerate: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        """The unitary matrix that fixes basis and phases, and the families."""
        apart = np.eye(len(k))
        part = np.zeros(len(k), dtype=int)
        if len(self._parts) > 1:
            marked = self._parts.argmax(axis=0)[:, None] * shapes
            apart = diagonalise(-shapes.conj().T @ marked, apart, degenerate)
            part = np.argmax(self._parts @ np.abs(shapes @ apart) ** 2, axis=0)
            degenerate = degenerate & (part[:, None] == part)
        basis, families, handle = self._symmetry.sort(shapes @ apart, k, degenerate)
        basis = apart @ basis
        names = [self._numbered[p] or f for p, f in zip(part, families, strict=True)]
        if handle is not None and len(self._parts) == 1:
            return basis * np.exp(-1j * np.angle(handle)), names
        readings = self._probes @ (shapes @ basis)
        for group in clusters(degenerate & np.equal.outer(families, families)):
            turn = self._stagger(readings[:, group])
            basis[:, group], readings[:, group] = basis[:, group] @ turn, readings[:, group] @ turn
        size = np.abs(readings)
        first = np.argmax(size > self._threshold * size.max(axis=0), axis=0)
        return basis * np.exp(-1j * np.angle(readings[first, np.arange(len(k))])), names

    def _stagger(self, readings: np.ndarray) -> np.ndarray:
        """The basis in which each mode vanishes at the probes that fix the modes before it."""
        columns = []
        for _ in range(readings.shape[1]):
            size = np.linalg.norm(readings, axis=1)
            probe = np.argmax(size > VISIBLE * size.max())
            columns.append(readings[probe].conj() / size[probe])
            readings = readings - np.outer(readings @ columns[-1], columns[-1].conj())
        return np.column_stack(columns)

    def _names(self, families: list[str], backward: np.ndarray, start: int) -> tuple[str, ...]:
        """Number the branches of each family, which do not cross.

        Going down in k at one frequency, each forward mode passes one more branch, and a backward
        mode passes the last of them again.
        """
        passed = dict.fromkeys(families, start)
        names: list[str] = []
        for family, is_backward in zip(families, backward, strict=True):
            returns = bool(is_backward and passed[family])
            passed[family] -= returns
            number = passed[family] + (0 if family in self._numbered else self._first)
            passed[family] += not returns
            name = family.format(number) + "b" * returns
            while name in names:  # A branch that turns twice.
                name += "'"
            names.append(name)
        return tuple(names)


def _even_out(self_energy: SelfEnergy, degenerate: np.ndarray) -> np.ndarray:
    """The change of lossy outgoing modes after which they carry the same flux as their partners.

    Reciprocity fixes only the product of the two amplitudes. With the fluxes A of the outgoing
    modes and B of their partners, the change is A^(-1/2) (A^(1/2) B A^(1/2))^(1/4).
    """
    outward, inward = flux(self_energy.outgoing), -flux(self_energy.incoming).conj()
    even = np.diag(np.abs(inward.diagonal() / outward.diagonal()) ** 0.25).astype(complex)
    for group in clusters(degenerate):
        block = np.ix_(group, group)
        root, inverse_root = _power(outward[block], 0.5), _power(outward[block], -0.5)
        even[block] = inverse_root @ _power(root @ inward[block] @ root, 0.25)
    return even


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.abs(values) ** exponent) @ vectors.conj().T
