"""Reading I-DEAS universal files, as Salome, NX and gmsh write them. meshio has no reader."""

import re
from collections import defaultdict

import numpy as np

from fenics_agf.errors import InputError
from fenics_agf.geometry.formats.deck import Deck, Set, whole_numbers
from fenics_agf.geometry.mesh.cells import vertex_count
from fenics_agf.geometry.mesh.raw import RawMesh, numbers_in

_START = re.compile(r"\s*-1[ \t]*\n\s*\d+[ \t]*\n")
# A data set stands between two such lines. Numbers inside it are in wider columns.
_DELIMITER = re.compile(r"^[ \t]{0,4}-1[ \t]*$", re.M)
# The shape and the number of nodes for each descriptor. Each ten of the flat ones is one physics.
_ELEMENTS = {
    **dict.fromkeys((11, 21), ("interval", 2)),
    **dict.fromkeys((22, 23, 24), ("interval", 3)),
    **dict.fromkeys((41, 51, 61, 74, 81, 91), ("triangle", 3)),
    **dict.fromkeys((42, 52, 62, 72, 82, 92), ("triangle", 6)),
    **dict.fromkeys((44, 54, 64, 71, 84, 94), ("quadrilateral", 4)),
    **dict.fromkeys((45, 55, 65, 75, 85, 95), ("quadrilateral", 8)),
    111: ("tetrahedron", 4),
    118: ("tetrahedron", 10),
    112: ("prism", 6),
    113: ("prism", 15),
    115: ("hexahedron", 8),
    116: ("hexahedron", 20),
}
_QUADRATIC = {
    "interval": "0 01 1",
    "triangle": "0 01 1 12 2 20",
    "quadrilateral": "0 01 1 12 2 23 3 30",
    "tetrahedron": "0 01 1 12 2 20 03 13 23 3",
    "prism": "0 01 1 12 2 20 03 14 25 3 34 4 45 5 53",
    "hexahedron": "0 01 1 12 2 23 3 30 04 15 26 37 4 45 5 56 6 67 7 74",
}
_LINEAR = dict.fromkeys(_QUADRATIC, "0 1 2 3 4 5 6 7")
# How many numbers describe a group's member, in each data set of groups.
_GROUPS = dict.fromkeys((2417, 2429, 2430, 2432), 2) | dict.fromkeys((2435, 2452, 2467, 2477), 4)
_NODE, _ELEMENT = 7, 8


def is_unv(start: str) -> bool:
    """Whether a text starts like a universal file."""
    return bool(_START.match(start))


def read_unv(text: str) -> RawMesh:
    """Read the unit, nodes, elements and groups."""
    parts = _DELIMITER.split(text)
    if len(parts) % 2 == 0:
        raise InputError("The file is truncated: its last data set has no end. Copy it again.")
    deck, unit = Deck(), None
    sets: dict[str, Set] = {}
    for part in parts[1::2]:
        number, _, body = (own.strip(" \t") for own in part.lstrip().partition("\n"))
        try:
            if number == "164":
                unit = _unit(body)
            elif number == "2411":
                rows = numbers_in(body.upper().replace("D", "E")).reshape(-1, 7)
                deck.nodes.append((whole_numbers(rows[:, 0]), rows[:, 4:]))
            elif number == "2412":
                _add_elements(deck, whole_numbers(numbers_in(body)).tolist())
            elif number.isdecimal() and int(number) in _GROUPS:
                _add_groups(sets, body, _GROUPS[int(number)])
        except InputError:
            raise
        except (ValueError, IndexError, ArithmeticError, StopIteration):
            raise InputError(f"The file's data set {number} is damaged. Export it again.") from None
    deck.sets = list(sets.values())
    raw = deck.mesh()
    raw.unit = unit
    return raw


def _unit(body: str) -> float | None:
    """None for metres, which Salome states whatever the numbers mean."""
    per_metre = float(body.split("\n", 1)[1].split()[0].upper().replace("D", "E"))
    if not 0 < per_metre < np.inf:
        raise ValueError
    return None if per_metre == 1 else 1 / per_metre


def _add_elements(deck: Deck, values: list[int]) -> None:
    rows = defaultdict(list)
    position = 0
    while position < len(values):
        number, kind, _, _, _, count = values[position : position + 6]
        # Beams have a further line, for their cross-sections.
        start = position + (9 if kind < 40 else 6)
        position = start + count
        if count < 1 or position > len(values):
            raise ValueError
        if kind > 120 and count <= 2:  # Springs, dampers and masses.
            deck.left_out.add(f"type {kind}")
        elif _ELEMENTS.get(kind, ("", 0))[1] == count:
            rows[kind].append([number, *values[start:position]])
        else:
            raise InputError(
                f"Element {number} is of type {kind} with {count} nodes, which is not read. Mesh "
                "without pyramids, and with nodes only at vertices and in the middle of edges. In "
                "gmsh, use order 1, or order 2 with Mesh.SecondOrderIncomplete = 1."
            )
    for kind, own in rows.items():
        shape, count = _ELEMENTS[kind]
        deck.add_elements(shape, own, _LINEAR if count == vertex_count(shape) else _QUADRATIC)
        deck.is_about_y |= kind // 10 == 8


def _add_groups(sets: dict[str, Set], body: str, width: int) -> None:
    lines = iter(body.split("\n"))
    for header in filter(str.strip, lines):
        number, *_, count = map(int, header.split())
        name = next(lines).strip()
        values: list[int] = []
        while len(values) < width * count:
            values += map(int, next(lines).split())
        kinds, members = np.array(values, dtype=np.int64).reshape(count, width).T[:2]
        # gmsh numbers the groups of each dimension apart, so a number may come again.
        own = sets.setdefault(name or f"{number} {len(sets)}", Set(name, number))
        own.elements.append(members[kinds == _ELEMENT])
        own.nodes += [members[kinds == _NODE]] * bool(_NODE in kinds)
