"""Abaqus input files, after its Keywords Reference Guide and Elements Guide."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._checks import warn
from .._shapes import NAMED, SHAPES, Shape, corner_sets
from .._types import Floats, Ints
from .._vectors import unit
from .mesh import Block, Mesh, Numbering, Tag, UnsupportedError, by_position, by_value, node_set
from .scanner import decode, load, numbers

# What precedes the count of nodes in the name of an element, by dimension.
FAMILIES = {
    3: r"(?:[A-Z]*C3D|Q3D|COH3D|GK3D|SC|CSS)",
    2: r"(?:CPEG?|CPS|[DA]?C{1,2}G?AX|[A-Z]*C2D|COH2D|COHAX|D?S|STRI|(?:SF)?M3D|R3D|WARP2D)",
    1: r"(?:T[23]D|[A-Z]*C1D|R2D|RB[23]D|RAX)",
}
BEAM = r"(?:B|PIPE|FRAME|ELBOW)[23]([123D])"
# Elements that fill no space.
DISCRETE = r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|GAP|JOINT|ITS"
# A solid's faces, by its number of corners.
FACES = {
    4: corner_sets("012 031 132 230"),
    5: corner_sets("0123 041 142 243 340"),
    6: corner_sets("012 354 0341 1452 2530"),
    8: corner_sets("0123 4765 0451 1562 2673 3740"),
}
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "PARAMETER")
DEEPEST = 16
# The most numbers on a line; an element with more goes on in the next.
FULL_LINE = 16
# It starts the names of the assembly's sets, which may be those of a part's too.
OUTER = "*"
GMSH_MARK = b"******* E L E M E N T S"
_KEYWORD = re.compile(rb"^[ \t]*\*((?:[^\n]*,[ \t\r]*\n(?=[ \t]*[A-Za-z][^\n,]*=))*[^\n]*)", re.M)


class Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    data: bytes

    def lines(self) -> list[list[str]]:
        rows = (line.split(",") for line in decode(self.data).splitlines())
        words = ([word.strip().strip('"') for word in row if word.strip()] for row in rows)
        return [row for row in words if row]

    def numbers(self, kind: str) -> np.ndarray:
        return numbers(self.data.replace(b",", b" "), kind)


def _text(file: Path, depth: int = 0) -> bytes:
    """Without comments, and with the files that it includes."""

    def included(found: re.Match[bytes]) -> bytes:
        card = _card(found[1], b"")
        if "INPUT" not in card.options or card.keyword not in ("INCLUDE", "NODE", "ELEMENT"):
            return found[0]
        other = file.parent / card.options["INPUT"].replace("\\", "/")
        if not other.is_file() or depth > DEEPEST:
            raise UnsupportedError(f"it includes {other}, which is missing or includes itself")
        return (b"" if card.keyword == "INCLUDE" else found[0]) + b"\n" + _text(other, depth + 1)

    return _KEYWORD.sub(included, re.sub(rb"(?m)^[ \t]*\*\*[^\n]*", b"", load(file)))


def _card(head: bytes, data: bytes) -> Card:
    keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', decode(head)) or [""]
    pairs = (option.partition("=") for option in options)
    named = {"".join(k.split()).upper(): value.strip().strip('"') for k, _, value in pairs}
    return Card("".join(keyword.split()).upper(), named, data)


def _shape(kind: str) -> Shape | None:
    if re.match(DISCRETE, kind):
        return None
    if beam := re.match(BEAM, kind):
        return NAMED["line3" if beam[1] == "2" else "line"]
    for dim, family in FAMILIES.items():
        count = re.match(family + r"(\d+)", kind)
        if count and (shape := SHAPES.get((dim, 6 if kind == "STRI65" else int(count[1])))):
            return shape
    raise UnsupportedError(f"it has elements of type {kind}; use solid, plane or shell elements")


@dataclass
class Part:
    """Nodes, elements and sets, under the numbers and names of the file."""

    nodes: list[tuple[Ints, Floats]] = field(default_factory=list)
    elements: list[tuple[Ints, Shape, Ints]] = field(default_factory=list)
    discrete: bool = False  # whether some elements were left out
    # By kind (NSET, ELSET, or a face's label) and name in capitals: its spelling and members.
    sets: dict[tuple[str, str], tuple[str, list[Ints]]] = field(default_factory=dict)

    def copy(self) -> "Part":
        sets = {key: (name, list(members)) for key, (name, members) in self.sets.items()}
        return Part(list(self.nodes), list(self.elements), self.discrete, sets)

    def add(self, kind: str, name: str | None, members: Ints) -> None:
        if name:
            self.sets.setdefault((kind, name.upper()), (name, []))[1].append(members)


class _Model:
    def __init__(self) -> None:
        self.parts: dict[str, Part] = {}
        self.root = self.part = Part()
        self.instances = {"": self.root}
        self.hidden: set[str] = set()  # the sets that Abaqus/CAE makes for its own use
        self.open: list[str] = []
        self.placement: list[list[str]] = []

    def take(self, card: Card) -> None:
        key, options = card.keyword, card.options
        if key in ("PART", "ASSEMBLY", "INSTANCE", "STEP"):
            self.open.append(key)
        if key == "PART":
            self.part = self.parts[options["NAME"].upper()] = Part()
        elif key == "INSTANCE":
            self.part = self.parts[options["PART"].upper()].copy()
            self.instances[options["NAME"].upper()], self.placement = self.part, card.lines()
        elif key.startswith("END") and key[3:] in self.open:
            self.open.remove(key[3:])
            if key == "ENDINSTANCE":
                self.part.nodes = [(k, _placed(x, self.placement)) for k, x in self.part.nodes]
            self.part = self.root
        elif key == "NODE":
            self._nodes(card)
        elif key == "ELEMENT":
            self._elements(card)
        elif key in ("NSET", "ELSET"):
            self._set(card)
        elif key == "SURFACE":
            self._surface(card)
        elif key in GENERATORS or (key == "SYSTEM" and card.lines()):
            raise UnsupportedError(f"it makes its mesh with *{key}; write the nodes out in full")

    def _nodes(self, card: Card) -> None:
        if card.options.get("SYSTEM", "R").upper() != "R":
            raise UnsupportedError("its nodes are not in Cartesian coordinates; convert them")
        # A coordinate that is left out is zero.
        text = re.sub(rb",(?=[ \t]*,)", b",0", card.data).replace(b",", b" ")
        widths = np.array([len(row) for line in text.splitlines() if (row := line.split())], int)
        values, starts = numbers(text), np.cumsum(widths) - widths
        x = np.zeros((len(widths), 3))
        for axis in range(3):
            x[widths > axis + 1, axis] = values[starts[widths > axis + 1] + axis + 1]
        self.part.nodes.append((values[starts].astype(np.int64), x))
        self.part.add("NSET", card.options.get("NSET"), self.part.nodes[-1][0])

    def _elements(self, card: Card) -> None:
        shape = _shape(card.options["TYPE"].upper())
        if shape is None:
            self.part.discrete = True
            return
        values, width = card.numbers("i8"), shape.width + 1
        record = re.match(rb"\s*([^\n]*)((?<=,)\n.*|(?<=,[ \r])\n.*|(?<=, \r)\n.*)?", card.data)
        assert record
        first, more = (len(text.replace(b",", b" ").split()) for text in record.groups(b""))
        if first > width:
            # A beam may have a node to orient it. Gmsh gives some second-order cells linear names.
            width = first + more * (first >= FULL_LINE)
            shape = shape if shape.dim == 1 else SHAPES[shape.dim, width - 1]
        if len(values) % width:
            raise ValueError(f"its list of {card.options['TYPE']} elements ends within one")
        rows = values.reshape(-1, width)
        cells = rows[:, 1 : shape.width + 1]
        if shape.name == "line3":
            cells = cells[:, [0, 2, 1]]
        self.part.elements.append((rows[:, 0], shape, cells))
        self.part.add("ELSET", card.options.get("ELSET"), rows[:, 0])

    def _members(self, kind: str, word: str, part: Part) -> Iterator[tuple[Part, Ints]]:
        """What a number or the name of a set stands for. Either may follow an instance's name."""
        instance, dot, rest = word.upper().partition(".")
        if dot and instance in self.instances:
            part, word = self.instances[instance], rest
        if word.isdigit():
            yield part, np.array([int(word)])
            return
        owners = self.instances.values() if part is self.root else [part]
        if part is self.root and any((kind, OUTER + word.upper()) in p.sets for p in owners):
            word = OUTER + word
        found = [
            (p, p.sets[kind, word.upper()][1]) for p in owners if (kind, word.upper()) in p.sets
        ]
        if not found and not any(p.discrete for p in owners):
            raise ValueError(f"the set {word!r} is used but not defined")
        yield from ((p, members) for p, lists in found for members in list(lists))

    def _scoped(self, name: str) -> str:
        return OUTER + name if self.part is self.root and len(self.instances) > 1 else name

    def _set(self, card: Card) -> None:
        kind, options = card.keyword, card.options
        name, part = self._scoped(options[kind]), self.part
        if "INSTANCE" in options:
            part = self.instances[options["INSTANCE"].upper()]
        if "INTERNAL" in options:
            self.hidden.add(name.upper())
        part.add(kind, name, np.zeros(0, np.int64))
        if kind == "NSET" and "ELSET" in options:
            for owner, members in self._members("ELSET", options["ELSET"], part):
                for labels, _, cells in owner.elements:
                    owner.add(kind, name, cells[np.isin(labels, members)].ravel())
        elif "GENERATE" in options:
            listed = part.nodes if kind == "NSET" else part.elements
            known = np.concatenate([np.zeros(0, np.int64), *(entry[0] for entry in listed)])
            for first, last, step, *_ in (map(int, [*row, "1"]) for row in card.lines()):
                within = known[(known >= first) & (known <= last)]
                part.add(kind, name, within[(within - first) % max(step, 1) == 0])
        elif re.fullmatch(rb"[\d,\s]*", card.data):
            part.add(kind, name, card.numbers("i8"))
        else:
            for word in (word for row in card.lines() for word in row):
                for owner, members in self._members(kind, word, part):
                    owner.add(kind, name, members)

    def _surface(self, card: Card) -> None:
        kind, name = card.options.get("TYPE", "ELEMENT").upper(), self._scoped(card.options["NAME"])
        if card.options.get("COMBINE", "").upper() == "UNION":
            words = {self._scoped(word.upper()) for row in card.lines() for word in row}
            for part in self.instances.values() if self.part is self.root else [self.part]:
                for (label, key), (_, lists) in list(part.sets.items()):
                    if key in words and label != "ELSET":
                        part.add(label, name, np.concatenate(lists))
            return
        if "COMBINE" in card.options or "CROP" in card.options:
            warn(f"the surface {card.options['NAME']!r} is cut from others, and is left out")
            return
        for word, *rest in card.lines() if kind in ("NODE", "ELEMENT") else []:
            label = "NSET" if kind == "NODE" else rest[0].upper() if rest else "FREE"
            for owner, members in self._members(
                "NSET" if kind == "NODE" else "ELSET", word, self.part
            ):
                owner.add(label, name, members)


def _placed(x: Floats, rows: list[list[str]]) -> Floats:
    """An instance is moved, and then turned about the line through two points."""
    for row in (np.array(row, float) for row in rows):
        if len(row) <= 3:
            x = x + np.pad(row, (0, 3 - len(row)))
        else:
            turn = Rotation.from_rotvec(unit(row[3:6] - row[:3]) * np.radians(row[6]))
            x = turn.apply(x - row[:3]) + row[:3]
    return x


def _faces(label: str, name: str, shape: Shape, cells: Ints) -> list[Tag]:
    if label in ("ELSET", "SPOS", "SNEG") or (label == "FREE" and shape.dim < 2):
        return [Tag(name, shape, cells)]
    table = FACES[len(shape.corners)] if shape.dim == 3 else shape.facets
    if label == "FREE":
        return [Tag(name, shape, cells, outer=True)]
    corners = table[int(label[-1]) - 1]
    facet = NAMED[("vertex", "line", "triangle", "quad")[len(corners) - 1]]
    return [Tag(name, facet, cells[:, corners])]


def _assembled(model: _Model) -> Mesh:
    points: list[Floats] = []
    blocks, tags = [], []
    # Parts that no instance places stand where they are.
    unplaced = list(model.parts.values()) if len(model.instances) == 1 else []
    outer = {key for part in model.instances.values() for _, key in part.sets}
    for instance, part in [*(("", part) for part in unplaced), *model.instances.items()]:
        if not part.nodes:
            continue
        first = sum(map(len, points))
        nodes = Numbering(np.concatenate([labels for labels, _ in part.nodes]), "node")
        x = np.concatenate([x for _, x in part.nodes])
        own = [by_position(Block(shape, nodes(cells)), x) for _, shape, cells in part.elements]
        own = [Block(shape, first + cells) for shape, cells, _ in own]
        points.append(x)
        labels = np.concatenate([np.zeros(0, np.int64), *(entry[0] for entry in part.elements)])
        elements = Numbering(labels, "element")
        ends = np.cumsum([0, *(len(block.cells) for block in own)])
        blocks += own
        for (kind, key), (name, lists) in part.sets.items():
            members = np.concatenate(lists)
            if key in model.hidden:
                continue
            if instance and OUTER + key in outer:
                name = f"{instance}.{name}"
            name = name.removeprefix(OUTER)
            if kind == "NSET":
                if own:  # or else it holds reference points
                    tags.append(node_set(name, first + nodes(members)))
                continue
            places = elements(elements.known(members) if part.discrete else members)
            for k, rows in by_value(np.searchsorted(ends, places, "right") - 1):
                tags += _faces(kind, name, own[k].shape, own[k].cells[places[rows] - ends[k]])
    if not points or not blocks:
        raise ValueError("it lacks *NODE or *ELEMENT")
    return Mesh(np.concatenate(points), blocks, tags)


def read_abaqus(file: Path) -> Mesh:
    text, model = _text(file), _Model()
    _, *parts = _KEYWORD.split(text)
    cards = [_card(head, data) for head, data in zip(parts[::2], parts[1::2])]
    for card in cards:
        model.take(card)
    if GMSH_MARK in load(file) and any(card.keyword in ("NSET", "ELSET") for card in cards):
        # Beside its groups, Gmsh makes a set of each entity, which would leave nothing untagged.
        model.hidden |= {
            c.options.get("ELSET", "").upper() for c in cards if c.keyword == "ELEMENT"
        }
    if model.open:
        raise ValueError(f"its *{model.open[-1]} does not end")
    mesh = _assembled(model)
    mesh.open_ended = cards[-1].keyword == "ELEMENT"
    if text.rpartition(b"\n")[2].strip() and cards[-1].keyword in ("ELEMENT", "NSET", "ELSET"):
        warn(
            f"{file} ends within *{cards[-1].keyword} with no line break, so it may be truncated. "
            "If it is whole, add one"
        )
    return mesh
