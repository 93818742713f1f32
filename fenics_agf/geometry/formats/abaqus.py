"""Reading Abaqus and CalculiX input files.

meshio's reader keeps only the last *NODE block, ends a block at a comment, can put an ELSET on the
wrong elements, and knows neither instances, surfaces nor acoustic elements.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from fenics_agf.errors import InputError
from fenics_agf.geometry.formats.access import with_includes
from fenics_agf.geometry.formats.deck import SOLIDS, SURFACES, Deck, Set, whole_numbers
from fenics_agf.geometry.mesh.cells import XDMF_ORDER
from fenics_agf.geometry.mesh.limits import MAX_CELLS
from fenics_agf.geometry.mesh.raw import RawMesh, numbers_in

_START = re.compile(r"^[ \t]*\*(heading|preprint|part|node|include)\s*(,|$)", re.I | re.M)
_INCLUDE = re.compile(r"^[ \t]*\*include\s*,\s*input\s*=(.+)", re.I | re.M)
_DATA_FILE = re.compile(
    r"^([ \t]*\*(?:node|element)\s*,.*?),?\s*input\s*=([^,\n]+)(.*)", re.I | re.M
)
_KEYWORD = re.compile(r"^[ \t]*\*((?:.*,[ \t]*\n(?=[^*\n]*=))*.*)", re.M)
_FIELD = re.compile(r'(?:"[^"]*"|[^,\n])+')

# Each pattern's digits count the nodes.
_SOLID = re.compile(r"(?:(?:C|AC|DC|DCC|EMC|Q)3D|SC|CSS)(\d+)[A-Z]*")
_SURFACE = re.compile(
    r"(?:CPEG?|CPS|(?:C|CG|AC|DC)AX|(?:AC|DC|EMC|WARP)2D|(?:M|SFM|R|ASI)3D|D?S|STRI)(\d)\w*"
)
_LINE = re.compile(r"(?:T[23]D|(?:AC|DC)1D|(?:R|ASI)2D|RAX)([23])[A-Z]*")
_BEAM = re.compile(r"B[23]([123])[A-Z]*")
_NOT_CELLS = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "DCOUP", "CIN", "ACIN")
_ORDER = XDMF_ORDER | {
    "interval": "0 01 1",
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 30 45 56 67 74 04 15 26 37 "
    "01234567 0123 4567 0145 1256 2367 0347",
}
# The vertices of sides S1, S2, ...
_SIDES = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 013 123 023",
    "pyramid": "0123 014 124 234 034",
    "prism": "012 345 0134 1245 0235",
    "hexahedron": "0123 4567 0145 1256 2367 0347",
}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"}
_LEFT_OUT = {"TIE", "CONTACTPAIR", "MPC", "EQUATION", "RIGIDBODY", "BEAMSECTION"}


@dataclass
class _Keyword:
    """A keyword with its data lines. `scope` is the *PART or *INSTANCE that it stands in."""

    name: str
    options: dict[str, str]
    data: str
    scope: "_Keyword | None"

    def rows(self) -> Iterator[list[str]]:
        return (row for line in self.data.split("\n") if (row := _fields(line)))


def is_abaqus(start: str) -> bool:
    """Whether a text starts like an input file."""
    return bool(_START.search(start))


def read_abaqus(path: Path) -> RawMesh:
    """Read the one meshed instance, or a file with no parts. Its sets and surfaces are groups."""
    text = with_includes(path, _INCLUDE, _as_includes)
    keywords = list(_keywords(text))
    instance = _instance(keywords)
    reader = _Reader(instance)
    for keyword in keywords:
        if keyword.scope is None or _is_in(keyword, instance):
            try:
                reader.read(keyword)
            except InputError:
                raise
            except (ValueError, LookupError, OverflowError) as error:
                raise InputError(
                    f"A *{keyword.name} block is truncated or damaged ({error}). Export the file "
                    "again, with numbers in place of any <parameters>."
                ) from None
    return reader.mesh()


def _as_includes(text: str) -> str:
    """Without comments, and with the INPUT of nodes or elements as an *INCLUDE below them."""
    text = re.sub(r"^[ \t]*\*\*.*\n?", "", text, flags=re.M)
    return _DATA_FILE.sub(r"\1\3\n*INCLUDE,INPUT=\2", text)


def _fields(line: str) -> list[str]:
    return [word for own in _FIELD.findall(line) if (word := own.replace('"', "").strip())]


def _keywords(text: str) -> Iterator[_Keyword]:
    parts, scope = _KEYWORD.split(text), None
    for line, data in zip(parts[1::2], parts[2::2], strict=True):
        name, *pairs = [own.partition("=") for own in _fields(line) or [""]]
        options = {"".join(key.split()).upper(): value.strip() for key, _, value in pairs}
        keyword = _Keyword("".join(name[0].split()).upper(), options, data, scope)
        if keyword.name in ("PART", "INSTANCE"):
            scope = keyword.scope = keyword
        elif keyword.name in ("ENDPART", "ENDINSTANCE"):
            scope = None
        yield keyword
    if scope is not None:
        raise InputError(
            f"The file is truncated: its last *{scope.name} has no end. Copy it again."
        )


def _is_in(keyword: _Keyword, instance: _Keyword | None) -> bool:
    """Whether a keyword stands in an instance, or in its part."""
    if (scope := keyword.scope) is None or instance is None:
        return False
    part = instance.options.get("PART", "").casefold()
    is_part = scope.name == "PART" and scope.options.get("NAME", "").casefold() == part
    return scope is instance or is_part


def _instance(keywords: list[_Keyword]) -> _Keyword | None:
    """The instance that has elements. With no assembly, a part stands for its own."""
    elements = [own for own in keywords if own.name == "ELEMENT"]
    placed = [own for own in keywords if own.name == "INSTANCE"]
    placed = placed or [own for own in keywords if own.name == "PART"]
    meshed = [own for own in placed if any(_is_in(lot, own) for lot in elements)]
    if len(meshed) > 1:
        names = ", ".join(repr(own.options.get("NAME")) for own in meshed[:5])
        raise InputError(
            f"It has {len(meshed)} meshed instances ({names}), which share no nodes, so no wave "
            "would cross. Merge them into one part that keeps their boundaries, and mesh that."
        )
    return meshed[0] if meshed else None


def _element(kind: str) -> tuple[str, int]:
    """The shape of a type of element, and its number of nodes."""
    lines = {2: "interval", 3: "interval"}
    for pattern, shapes in ((_SOLID, SOLIDS), (_SURFACE, SURFACES), (_LINE, lines)):
        if (match := pattern.fullmatch(kind)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    if match := _BEAM.fullmatch(kind):
        return "interval", 3 if match[1] == "2" else 2
    raise InputError(
        f"Elements of type {kind!r} are not read. Mesh the part with solid, plane, axisymmetric or "
        "acoustic elements, such as C3D10, CPE8, CAX8 or AC3D10."
    )


def _real(word: str) -> float:
    return float(word.upper().replace("D", "E")) if word.strip() else 0.0


def _placed(places: ArrayLike, instance: _Keyword) -> np.ndarray:
    """Shifted by the first line, and turned by the second about an axis through two points."""
    points = np.reshape(places, (-1, 3))
    try:
        rows = [np.array([_real(word) for word in row]) for row in instance.rows()]
        if rows:
            points = points + np.pad(rows[0], (0, 3 - len(rows[0])))
        for turn in rows[1:]:
            start, axis = turn[:3], turn[3:6] - turn[:3]
            with np.errstate(all="raise"):
                vector = np.radians(turn[6]) * axis / np.linalg.norm(axis)
            points = Rotation.from_rotvec(vector).apply(points - start) + start
    except (ValueError, IndexError, FloatingPointError):
        raise InputError("The position of its *INSTANCE is damaged. Export it again.") from None
    return points


class _Reader:
    """Reads keywords in turn. A set of the instance is known as "instance.set"."""

    def __init__(self, instance: _Keyword | None) -> None:
        self.instance = instance
        self.prefix = f"{instance.options.get('NAME', '')}." if instance else ""
        self.deck = Deck()
        self.sets: dict[str, Set] = {}
        self.surfaces: list[Set] = []
        self.internal: set[str] = set()
        self.materials: dict[str, Set] = {}
        self.has_shells = False

    def read(self, keyword: _Keyword) -> None:
        name, options = keyword.name, keyword.options
        # Beside an instance, the assembly's own nodes are reference points, numbered apart.
        is_mesh = keyword.scope is not None or self.instance is None
        is_local = name == "SYSTEM" and bool(keyword.data.strip())
        is_local = is_local or (name == "NODE" and options.get("SYSTEM", "R").upper() != "R")
        if name in _GENERATORS or is_local:
            raise InputError(
                f"Its *{name} makes or moves nodes or elements by a rule, which is not followed. "
                "Import the file in Abaqus/CAE and write it again, which lists them all."
            )
        if name == "NODE" and is_mesh:
            self._nodes(keyword)
        elif name == "ELEMENT":
            self._elements(keyword, is_mesh)
        elif name in ("NSET", "ELSET"):
            self._set(keyword)
        elif name == "SURFACE" and "INTERNAL" not in options:
            self._surface(keyword)
        elif name == "SOLIDSECTION" and "MATERIAL" in options:
            self._section(keyword)
        elif name in _LEFT_OUT:
            self.deck.left_out.add(f"*{name}")
        self.has_shells |= name == "SHELLSECTION"

    def mesh(self) -> RawMesh:
        shown = {key: own for key, own in self.sets.items() if key not in self.internal}
        self.deck.sets = [*shown.values(), *self.surfaces]
        names = {own.name.casefold() for own in self.deck.sets}
        for own in self.deck.sets:
            if (short := own.name.removeprefix(self.prefix)).casefold() not in names:
                own.name = short
        names = {own.name.casefold() for own in self.deck.sets}
        self.deck.sets += [own for key, own in self.materials.items() if key not in names]
        if self.has_shells and self.deck.dim == 3:
            self.deck.left_out.add("*SHELLSECTION")
        if (instance := self.instance) is not None and instance.name == "INSTANCE":
            self.deck.nodes = [(own, _placed(x, instance)) for own, x in self.deck.nodes]
        return self.deck.mesh()

    def _full(self, name: str, keyword: _Keyword) -> str:
        """A name as the assembly knows it."""
        if keyword.scope is not None:
            return self.prefix + name
        return f"{keyword.options['INSTANCE']}.{name}" if "INSTANCE" in keyword.options else name

    def _named(self, name: str, keyword: _Keyword) -> Set:
        name = name if keyword.scope is None else self.prefix + name
        if "INTERNAL" in keyword.options:
            self.internal.add(name.casefold())
        return self.sets.setdefault(name.casefold(), Set(name))

    def _members(self, words: list[str], keyword: _Keyword, kind: str) -> np.ndarray:
        """The "nodes" or "elements" that some numbers and names of sets stand for."""
        numbers, lots, prefix = [], [], self.prefix.casefold()
        for word in words:
            name = self._full(word, keyword).casefold()
            if name in self.sets and not word.isdecimal():
                lots += getattr(self.sets[name], kind)
            elif name.startswith(prefix):
                if not name.removeprefix(prefix).isdecimal():
                    raise InputError(
                        f"A *{keyword.name} uses {word!r}, which is not defined above."
                    )
                numbers.append(int(name.removeprefix(prefix)))
        return np.unique(np.concatenate([np.array(numbers, dtype=np.int64), *lots]))

    def _nodes(self, keyword: _Keyword) -> None:
        rows = [line.split(",") for line in keyword.data.split("\n") if line.strip(", \t")]
        numbers = np.array([int(row[0]) for row in rows], dtype=np.int64)
        self.deck.nodes.append((numbers, [[*map(_real, row[1:4]), 0, 0, 0][:3] for row in rows]))
        if "NSET" in keyword.options:
            self._named(keyword.options["NSET"], keyword).nodes.append(numbers)

    def _elements(self, keyword: _Keyword, is_mesh: bool) -> None:
        kind = keyword.options["TYPE"].upper()
        own = self._named(keyword.options["ELSET"], keyword) if "ELSET" in keyword.options else None
        if kind.startswith(_NOT_CELLS) or not is_mesh:
            self.deck.left_out.add(kind)
            return
        shape, width = _element(kind)
        text = keyword.data.replace(",", " ")
        values = whole_numbers(numbers_in(text))
        line_ends = np.cumsum([len(line.split()) for line in text.split("\n")])
        if not np.isin(np.arange(1 + width, len(values) + 1 + width, 1 + width), line_ends).all():
            raise InputError(
                f"Each {kind} element must have a number and {width} nodes. Export the whole file "
                "again. In gmsh, use order 1, or order 2 with Mesh.SecondOrderIncomplete = 1."
            )
        rows = values.reshape(-1, 1 + width)
        self.deck.add_elements(shape, rows, _ORDER | {"interval": "0 1"} if width == 2 else _ORDER)
        self.deck.is_about_y |= "AX" in kind
        if own is not None:
            own.elements.append(rows[:, 0])

    def _set(self, keyword: _Keyword) -> None:
        kind = "nodes" if keyword.name == "NSET" else "elements"
        lots = getattr(self._named(keyword.options[keyword.name], keyword), kind)
        if kind == "nodes" and "ELSET" in keyword.options:
            wanted = self._members([keyword.options["ELSET"]], keyword, "elements")
            for numbers, block in self.deck.elements:
                lots.append(np.unique(block.nodes[np.isin(numbers, wanted)]))
        elif "GENERATE" not in keyword.options:
            lots.append(self._members(_fields(keyword.data), keyword, kind))
        elif self._full("", keyword).casefold() == self.prefix.casefold():
            for first, last, *step in ([*map(int, row)] for row in keyword.rows()):
                # A range may span far more numbers than the mesh has.
                if len(range(first, last + 1, *step[:1])) > 5 * MAX_CELLS:
                    raise ValueError(f"the range from {first} to {last} is too long")
                lots.append(np.arange(first, last + 1, *step[:1]))

    def _surface(self, keyword: _Keyword) -> None:
        kind, name = keyword.options.get("TYPE", "ELEMENT").upper(), keyword.options["NAME"]
        own = Set(name if keyword.scope is None else self.prefix + name)
        if "COMBINE" in keyword.options or "CROP" in keyword.options:
            self.deck.left_out.add(f"*SURFACE {name}")
        elif kind == "NODE":
            own.nodes.append(self._members([row[0] for row in keyword.rows()], keyword, "nodes"))
        elif kind == "ELEMENT":
            by_side: dict[str, list[str]] = {}
            for member, *side in keyword.rows():
                by_side.setdefault("".join(side[:1]).upper(), []).append(member)
            for label, words in by_side.items():
                own.faces.append((self._members(words, keyword, "elements"), _side(label)))
        self.surfaces.append(own)

    def _section(self, keyword: _Keyword) -> None:
        """The cells of a material are a group, since Abaqus/CAE often gives them no other name."""
        name = keyword.options["MATERIAL"]
        members = self._members([keyword.options["ELSET"]], keyword, "elements")
        self.materials.setdefault(name.casefold(), Set(name)).elements.append(members)


def _side(label: str) -> dict[str, str] | None:
    """The vertices of a side such as S2, for each shape that has one."""
    if label in ("", "SPOS", "SNEG"):
        return None
    return {
        shape: vertices
        for shape, listed in _SIDES.items()
        for i, vertices in enumerate(listed.split(), start=1)
        if label in (f"S{i}", f"E{i}")
    }
