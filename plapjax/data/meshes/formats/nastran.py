"""The bulk data of Nastran, in small, large or free fields. Each property number becomes a region."""

import re
from collections.abc import Iterator

from plapjax.data.meshes.contents import Contents, Kind
from plapjax.data.meshes.formats.stream import text_of
from plapjax.errors import InputError

# For each kind, its cards and the most grid points that each has.
_CARDS = {
    Kind.SEGMENT: {"CROD": 2, "CONROD": 2, "CTUBE": 2, "CBAR": 2, "CBEAM": 2, "CBEAM3": 3},
    Kind.TRIANGLE: {"CTRIA3": 3, "CTRIAR": 3, "CTRIA6": 6, "CPLSTN3": 3, "CPLSTS3": 3, "CPLSTN6": 6, "CPLSTS6": 6},
    Kind.QUADRILATERAL: {"CQUAD4": 4, "CQUADR": 4, "CSHEAR": 4, "CQUAD8": 8, "CQUAD": 9, "CQUAD9": 9}
    | {"CPLSTN4": 4, "CPLSTS4": 4, "CPLSTN8": 8, "CPLSTS8": 8},
    Kind.TETRAHEDRON: {"CTETRA": 10},
    Kind.PYRAMID: {"CPYRAM": 13, "CPYRA": 13},
    Kind.PRISM: {"CPENTA": 15},
    Kind.HEXAHEDRON: {"CHEXA": 20},
}
_ELEMENTS = {card: (kind, size) for kind, cards in _CARDS.items() for card, size in cards.items()}
# Every element's card begins with a C. These do too, and take up no room.
_WITHOUT_EXTENT = (
    "CORD",
    "CONM",
    "CMASS",
    "CELAS",
    "CDAMP",
    "CBUSH",
    "CGAP",
    "CVISC",
    "CHBDY",
    "CONV",
    "CAERO",
    "CSET",
)
_TIES = ("MPC", "RBE", "RBAR", "RROD", "RSPLINE", "CWELD", "CFAST", "BGSET", "CYJOIN")


def _fields(line: str) -> tuple[str, list[str], str]:
    """The name or continuation mark at its start, its data, and the mark at its end."""
    if "," in line:
        head, *data = (each.strip() for each in line.split(","))
        count = 4 if "*" in head else 8
        if len(data) > count + 1 or (data[count:] and data[count][:1].isdigit()):  # all on one line
            return head, data, ""
        data += [""] * (count + 1 - len(data))
        return head, data[:count], data[count]
    line = line.expandtabs(8)
    width = 16 if "*" in line[:8] else 8
    return line[:8].strip(), [line[at : at + width].strip() for at in range(8, 72, width)], line[72:80].strip()


def _cards(text: str) -> Iterator[tuple[str, list[str]]]:
    bulk = re.split(r"(?<![^\r\n])[ \t]*BEGIN +BULK[^\r\n]*", text, maxsplit=1)[-1]
    name, data, awaited = "", list[str](), ""
    for line in bulk.splitlines():
        line = line.partition("$")[0]
        if not line.strip():
            continue
        if line.lstrip().startswith("ENDDATA"):
            break
        if line.lstrip().startswith("BEGIN"):
            raise InputError(f"it has a part of its own, such as a superelement ({line.strip()[:40]}).")
        head, more, mark = _fields(line)
        if head[:1] in "+*":
            if head[1:] and awaited[1:] and head[1:] != awaited[1:]:
                raise InputError(f"the continuation {head} does not follow its own card. Sort the bulk data.")
            data += more
        else:
            yield name, data
            name, data = head.rstrip("* "), more
        awaited = mark
    yield name, data


def _real(field: str) -> float:
    """Nastran writes 1.5e-3 as 1.5-3 or 1.5D-3 too, and 0 as nothing."""
    try:
        return float(field or 0)
    except ValueError:
        return float(re.sub(r"(?<=[\d.])(?=[+-])", "E", field.replace("D", "E").replace(" ", "")))


def read_nastran(data: bytes) -> Contents:
    contents = Contents()
    numbers, points, kinds, rows, properties = [], [], [], [], []
    systems = set()
    default_system = "0"
    for name, fields in _cards(text_of(data).upper()):
        is_geometry = name == "GRID" or name in _ELEMENTS
        if name.startswith("=") or (is_geometry and any(each.startswith(("=", "*")) for each in fields)):
            raise InputError("it makes cards by replication, with = or *. Write the cards out.")
        if name == "GRID":
            numbers.append(int(fields[0]))
            systems.add(fields[1])
            points.append([_real(each) for each in [*fields[2:], "", "", ""][:3]])
        elif name == "GRDSET":
            default_system = fields[1] or "0"
        elif name in _ELEMENTS:
            kind, size = _ELEMENTS[name]
            first = 1 if name == "CONROD" else 2
            grids = fields[first:][:size]
            kinds.append(kind)
            rows.append(grids[: kind.corners] + [each for each in grids[kind.corners :] if each])
            properties.append(int(fields[1] or 0) if first == 2 else 0)
        elif name.startswith(_TIES):
            contents.constraint = name
        elif re.match(r"C|GRID|EGRID", name) and not name.startswith(_WITHOUT_EXTENT):
            raise InputError(f"it has the card {name}, which is not read.")
    for system in {int(each or default_system) for each in systems} - {0}:
        raise InputError(f"it has grid points in the coordinate system {system}. Export it in the basic system.")
    contents.set_points(points, numbers)
    contents.label(contents.add_rows(kinds, rows), properties)
    return contents
