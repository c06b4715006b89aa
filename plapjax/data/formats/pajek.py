"""Pajek networks. NetworkX's reader skips sections and bad weights in silence, so it is not used."""

from plapjax.data.formats.networks import Link, linked_graph, unique_names
from plapjax.data.numbers import is_number, parse_index
from plapjax.data.source import Source
from plapjax.data.tables.cells import numbered_lines, split_words
from plapjax.errors import InputError
from plapjax.operators.graph import Graph

_OTHER_DATA = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def read_pajek(source: Source, text: bytes) -> Graph:
    size = 0
    first_mode = 0
    section = ""
    matrix_row = 0
    labels: dict[int, str] = {}
    links: list[Link] = []

    def check_matrix_end() -> None:
        if section == "*matrix" and matrix_row != (first_mode or size):
            raise InputError(f"the matrix has {matrix_row} rows for {first_mode or size} vertices.")

    for line, content in numbered_lines(text):
        words = split_words(content)
        if not words or words[0][:1] in ("%", "#"):
            continue
        if words[0].startswith("*"):
            check_matrix_end()
            section = words[0].lower()
            matrix_row = 0
            if section in _OTHER_DATA and size:
                source.notes.append(f"ignored everything from {words[0]} on line {line}")
                break
            if section == "*vertices":
                if size:
                    raise InputError(f"line {line} starts a second network. Keep one in the file.")
                size = parse_index("".join(words[1:2]), line, "the number of vertices")
                source.check_nodes(size)
                if words[2:] and words[2].isdigit():
                    first_mode = parse_index(words[2], line, "the size of the first mode", size, 0) % size
            elif section not in ("*network", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix"):
                raise InputError(f"line {line} has the unknown section {words[0]}.")
        elif not size:
            source.notes.append(f"skipped the title on line {line}")
        elif section == "*matrix":
            # With two modes, the rows are the vertices of the first and the columns those of the second.
            if len(words) != size - first_mode or matrix_row >= (first_mode or size):
                raise InputError(f"line {line} does not fit a {first_mode or size} by {size - first_mode} matrix.")
            entries = enumerate(words, first_mode)
            links += [Link(matrix_row, column, True, word, f"line {line}") for column, word in entries if word != "0"]
            matrix_row += 1
        else:
            numbered = words if section.endswith("list") else words[: 1 if section == "*vertices" else 2]
            node, *others = (parse_index(word, line, "a vertex", size) - 1 for word in numbered)
            if section == "*vertices":
                labels[node] = words[1] if words[1:] else words[0]
            elif not others and not section.endswith("list"):
                raise InputError(f"line {line} has one vertex, but an edge needs two.")
            else:
                # Drawing options, such as `c Blue`, come in pairs and may stand where the weight would.
                extra = words[len(numbered) :]
                weight = extra[0] if extra and (is_number(extra[0]) or len(extra) == 1) else None
                links += [Link(node, other, section.startswith("*arcs"), weight, f"line {line}") for other in others]
    if not size:
        raise InputError("a Pajek file needs a *Vertices line. Name the --format.")
    check_matrix_end()
    numbers = range(1, size + 1)
    if first_mode:
        source.notes.append(f"joined the two modes, of {first_mode} and {size - first_mode} vertices, in one graph")
    names = unique_names(source, [labels.get(at, str(at + 1)) for at in range(size)], numbers) if labels else numbers
    return linked_graph(source, links, names)
