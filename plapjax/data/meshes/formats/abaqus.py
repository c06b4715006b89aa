"""The input files of Abaqus and CalculiX, with their parts, instances, sets and surfaces."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from plapjax.data.meshes.contents import SCOPE, Contents, Kind
from plapjax.data.meshes.formats.stream import text_of
from plapjax.data.meshes.solids import FACES
from plapjax.errors import InputError

_SOLID = r"(?:C|DC|DCC|AC|EC|EMC|FC|Q|QC)3D|SC|CSS"
_PLANAR = r"CPS|CPEG|CPE|CAX|CGAX|DCAX|DCCAX|ACAX|(?:DC|DCC|AC|EMC|WARP)2D"
_SHELL = r"STRI|S|DS|M3D|SFM3D|R3D|F3D"
# Each family has its number of nodes in its name.
_FAMILIES = {
    rf"(?:{_SOLID})(\d+)": {4: Kind.TETRAHEDRON, 10: Kind.TETRAHEDRON, 5: Kind.PYRAMID, 6: Kind.PRISM, 15: Kind.PRISM}
    | dict.fromkeys((8, 20, 27), Kind.HEXAHEDRON),
    rf"(?:{_PLANAR}|{_SHELL})(\d)": dict.fromkeys((3, 6), Kind.TRIANGLE) | dict.fromkeys((4, 8, 9), Kind.QUADRILATERAL),
    r"(?:T[23]D|(?:DC|DCC|AC)1D|R2D|RB[23]D|RAX)(\d)": dict.fromkeys((2, 3), Kind.SEGMENT),
}
_WITHOUT_EXTENT = ("MASS", "ROTARYI", "HEATCAP", "SPRING", "DASHPOT", "CONN", "DCOUP", "GAP")
# These make or move nodes and elements by rules of their own.
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "SYMMETRICMODELGENERATION")
NODES, ELEMENTS, SURFACE = "nset", "elset", "surface"


class _Keyword(NamedTuple):
    name: str
    options: dict[str, str]
    rows: list[list[str]]

    def option(self, name: str) -> str:
        if name not in self.options:
            raise InputError(f"its keyword *{self.name} has no {name}.")
        return self.options[name]


class _Element(NamedTuple):
    kind: Kind
    nodes: list[int]
    is_shell: bool


def _words(line: str) -> list[str]:
    """Between commas that are not in quotes."""
    words = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    return [word.strip().replace('"', "") for word in words]


def _keywords(text: str) -> list[_Keyword]:
    lines = (kept for line in text.splitlines() if (kept := line.strip().rstrip(",")) and not kept.startswith("**"))
    keywords = [_Keyword("", {}, [])]
    for line in lines:
        if line.startswith("*"):
            name, *settings = _words(line[1:])
            keywords.append(_Keyword("".join(name.upper().split()), {}, []))
        elif "=" in line and not keywords[-1].rows:  # the keyword's line goes on
            settings = _words(line)
        else:
            keywords[-1].rows.append(_words(line))
            continue
        for key, _, value in (setting.partition("=") for setting in settings):
            keywords[-1].options[key.strip().upper()] = value.strip()
    return keywords


def _element_type(name: str) -> tuple[Kind, int]:
    if beam := re.match(r"(?:B|PIPE)[23]([123])", name):
        return Kind.SEGMENT, 3 if beam[1] == "2" else 2
    for pattern, kinds in _FAMILIES.items():
        if (found := re.match(pattern, name)) and int(found[1]) in kinds:
            return kinds[int(found[1])], int(found[1])
    raise InputError(f"it has elements of the type {name}, which is not read.")


def _placed(points: np.ndarray, rows: list[list[str]]) -> np.ndarray:
    """An instance is moved by its first line, and then turned about the axis and by the degrees of its second."""
    shift, turn = ([*(float(word or 0) for word in row), *7 * [0.0]] for row in [*rows, [], []][:2])
    points = points + shift[:3]
    if not turn[6]:
        return points
    from scipy.spatial.transform import Rotation

    axis = np.subtract(turn[3:6], turn[:3])
    matrix = Rotation.from_rotvec(axis / np.linalg.norm(axis) * turn[6], degrees=True).as_matrix()
    matrix = np.where(abs(matrix - matrix.round()) < 1e-15, matrix.round(), matrix)  # right angles stay exact
    return (points - turn[:3]) @ matrix.T + turn[:3]


@dataclass
class _Model:
    """Each instance is a scope with numbers and names of its own. Scope 0 is the assembly, or a file without one."""

    contents: Contents = field(default_factory=Contents)
    instances: list[str] = field(default_factory=lambda: [""])
    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, _Element] = field(default_factory=dict)
    sets: dict[tuple[str, int, str], list] = field(default_factory=lambda: defaultdict(list))
    spellings: dict[str, str] = field(default_factory=dict)

    def members(self, sort: str, scope: int, name: str) -> list:
        """Names know no case, and a set that is named again grows."""
        self.spellings.setdefault(name.upper(), name)
        return self.sets[sort, scope, name.upper()]

    def scope_of(self, instance: str) -> int:
        scopes = [each.upper() for each in self.instances]
        if instance.upper() not in scopes:
            raise InputError(f"it refers to the instance {instance!r}, which it does not have.")
        return scopes.index(instance.upper())

    def referred(self, sort: str, scope: int, word: str) -> list[int]:
        """The numbers that a word stands for: itself, or those of a set. It may begin with an instance and a dot."""
        if word.isdigit():
            return [scope * SCOPE + int(word)]
        if (sort, scope, word.upper()) in self.sets:
            return self.sets[sort, scope, word.upper()]
        if scope == 0 and "." in word:
            instance, _, rest = word.rpartition(".")
            return self.referred(sort, self.scope_of(instance), rest)
        raise InputError(f"it refers to the {sort} {word!r}, which is not defined before.")

    def read_nodes(self, keyword: _Keyword, scope: int) -> None:
        if keyword.options.get("SYSTEM", "R").upper() != "R":
            raise InputError("it has nodes in a cylindrical or spherical coordinate system. Export it as Cartesian.")
        nodes = {
            scope * SCOPE + int(number): [
                float(word.upper().replace("D", "E") or 0) for word in [*rest, "", "", ""][:3]
            ]
            for number, *rest in keyword.rows
        }
        self.nodes |= nodes
        if "NSET" in keyword.options:
            self.members(NODES, scope, keyword.options["NSET"]).extend(nodes)

    def read_elements(self, keyword: _Keyword, scope: int) -> None:
        name = keyword.option("TYPE").upper()
        members = self.members(ELEMENTS, scope, keyword.options["ELSET"]) if "ELSET" in keyword.options else []
        if name.startswith(_WITHOUT_EXTENT):
            self.contents.notes.append(f"left out {len(keyword.rows)} elements of the type {name}")
            return
        kind, size = _element_type(name)
        if "AX" in name:
            self.contents.notes.append(f"read the axisymmetric elements {name} as a flat section")
        is_shell = bool(re.match(rf"(?:{_SHELL})\d", name))
        record: list[int] = []
        for row in keyword.rows:
            record += (scope * SCOPE + int(word) for word in row)
            if len(record) > size + 1 + (kind is Kind.SEGMENT):  # a beam may name a node for its orientation
                raise InputError(f"an element of the type {name} has more than its {size} nodes.")
            if len(record) > size:
                number, *nodes = record[: size + 1]
                if kind is Kind.SEGMENT and size == 3:
                    nodes = [nodes[0], nodes[2], nodes[1]]
                if number in self.elements:
                    raise InputError(f"two elements have the number {number % SCOPE}.")
                self.elements[number] = _Element(kind, nodes, is_shell)
                members.append(number)
                record = []
        if record:
            raise InputError(f"it is cut short: an element of the type {name} has fewer than {size} nodes.")

    def read_set(self, keyword: _Keyword, scope: int, sort: str) -> None:
        members = self.members(sort, scope, keyword.option(keyword.name))
        if "INSTANCE" in keyword.options:
            scope = self.scope_of(keyword.options["INSTANCE"])
        found: set[int] = set()
        if sort == NODES and "ELSET" in keyword.options:
            for number in self.referred(ELEMENTS, scope, keyword.options["ELSET"]):
                found.update(self.elements[number].nodes if number in self.elements else ())
        for row in keyword.rows:
            if "GENERATE" in keyword.options:
                first, last, step = map(int, [*row, "1"][:3])
                found.update(range(scope * SCOPE + first, scope * SCOPE + last + 1, step))
            else:
                found.update(number for word in row if word for number in self.referred(sort, scope, word))
        members.extend(found)

    def read_surface(self, keyword: _Keyword, scope: int) -> None:
        name = keyword.option("NAME")
        sort = keyword.options.get("TYPE", "ELEMENT").upper()
        if sort == "NODE":
            found = [number for row in keyword.rows for number in self.referred(NODES, scope, row[0])]
            self.members(NODES, scope, name).extend(found)
            return
        faces: list[_Element | None] = [None]
        if sort == "ELEMENT" and not {"COMBINE", "CROP"} & set(keyword.options):
            faces = [
                _face(self.elements[number], "".join(side[:1]).upper())
                for word, *side in keyword.rows
                for number in self.referred(ELEMENTS, scope, word)
                if number in self.elements
            ]
        if None in faces:
            self.contents.notes.append(f"left out the surface {name}, which does not list its faces")
        else:
            self.members(SURFACE, scope, name).extend(faces)

    def read(self, keyword: _Keyword, scope: int) -> None:
        match keyword.name:
            case "NODE":
                self.read_nodes(keyword, scope)
            case "ELEMENT":
                self.read_elements(keyword, scope)
            case "NSET" | "ELSET":
                self.read_set(keyword, scope, NODES if keyword.name == "NSET" else ELEMENTS)
            case "SURFACE":
                self.read_surface(keyword, scope)
            case "SYSTEM" if keyword.rows:
                raise InputError("it has nodes in a local coordinate system (*SYSTEM). Export it in the global one.")
            case "TIE" | "MPC" | "EQUATION":
                self.contents.constraint = f"*{keyword.name}"
            case name if name in _GENERATORS:
                raise InputError(f"it generates nodes or elements by *{name}. Export it with all of them listed.")

    def add_instance(self, name: str, keywords: list[_Keyword], position: list[list[str]]) -> None:
        self.instances.append(name)
        before = len(self.nodes)
        for keyword in keywords:
            self.read(keyword, len(self.instances) - 1)
        own = list(self.nodes)[before:]
        points = np.reshape([self.nodes[number] for number in own], (-1, 3))
        self.nodes.update(zip(own, _placed(points, position).tolist(), strict=True))

    def region_names(self) -> Iterator[tuple[str, str, list]]:
        """A part's set is `instance.set`. Unless the assembly has a `set`, that is the union over the instances."""
        taken = {name for _, scope, name in self.sets if scope == 0}
        for (sort, scope, name), members in self.sets.items():
            if scope == 0 or name not in taken:
                yield sort, self.spellings[name], members
            if scope and (name in taken or len(self.instances) > 2):
                yield sort, f"{self.instances[scope]}.{self.spellings[name]}", members

    def finished(self) -> Contents:
        contents = self.contents
        contents.set_points(list(self.nodes.values()), list(self.nodes))
        if len(self.instances) > 2:
            contents.seam = f"{len(self.instances) - 1} parts or instances"

        def add(elements: list[_Element]) -> list[int]:
            return contents.add_rows([each.kind for each in elements], [each.nodes for each in elements]).tolist()

        places = dict(zip(self.elements, add(list(self.elements.values())), strict=True))
        for sort, name, members in self.region_names():
            if sort == NODES:
                contents.node_sets[name].append(members)
            elif sort == ELEMENTS:
                contents.cell_sets[name].append([places[number] for number in members if number in places])
            else:
                contents.cell_sets[name].append(add(members))
        return contents


def _face(element: _Element, side: str) -> _Element | None:
    kind, nodes, is_shell = element
    corners = nodes[: kind.corners]
    if side in ("SPOS", "SNEG"):
        return element._replace(nodes=corners)
    if not re.fullmatch(r"E\d" if is_shell else r"S\d", side) or kind is Kind.SEGMENT:
        return None
    at = int(side[1]) - 1
    if kind.dimension == 2:
        return _Element(Kind.SEGMENT, [corners[at], corners[(at + 1) % len(corners)]], False)
    return _Element(Kind.POLYGON, [corners[each] for each in FACES[kind][at]], False)


def _until(end: str, keywords: Iterator[_Keyword]) -> list[_Keyword]:
    inner: list[_Keyword] = []
    for keyword in keywords:
        if keyword.name == end:
            return inner
        inner.append(keyword)
    raise InputError(f"it is cut short: a part or an instance has no *{end}.")


def read_abaqus(data: bytes) -> Contents:
    model = _Model()
    parts: dict[str, list[_Keyword]] = {}
    listed = _keywords(text_of(data))
    has_instances = any(keyword.name == "INSTANCE" for keyword in listed)
    keywords = iter(listed)
    for keyword in keywords:
        if keyword.name == "PART":
            name = keyword.option("NAME")
            parts[name.upper()] = _until("ENDPART", keywords)
            if not has_instances:
                model.add_instance(name, parts[name.upper()], [])
        elif keyword.name == "INSTANCE":
            part = parts.get(keyword.options.get("PART", "").upper())
            if part is None:
                raise InputError(f"the instance {keyword.option('NAME')!r} is of a part that the file does not hold.")
            model.add_instance(keyword.option("NAME"), part + _until("ENDINSTANCE", keywords), keyword.rows)
        else:
            model.read(keyword, 0)
    return model.finished()
