"""Which row above an edge list is its header, or its line of counts."""

from collections.abc import Iterator, Sequence

from plapjax.data.numbers import is_number
from plapjax.data.tables.cells import WHITESPACE, filled
from plapjax.data.tables.edges import FEWEST_ROWS
from plapjax.data.tables.headers import WEIGHTS, named_ends, plain_name, whole_number
from plapjax.data.tables.layouts import Layout, has_words_over_numbers


def knows_columns(cells: list[str]) -> bool:
    names = [plain_name(cell) for cell in cells]
    return named_ends(cells) is not None or any(name in WEIGHTS[:3] or name.startswith("time") for name in names[2:])


def counted_layouts(plain: Layout) -> Iterator[Layout]:
    """The layout in which the first row gives the numbers of nodes and edges, if it does."""
    sheet = plain.sheet
    at = plain.start
    if at + 1 >= len(sheet.rows) or sheet.width < 2:
        return
    top = sheet.rows[at]
    counts = [whole_number(cell) for cell in top.cells[: filled(top.cells)]]
    if None in counts or len(counts) > 3 or len({*counts}) > 2:
        return
    layout = Layout(sheet, at + 1, top, is_counts=True)
    ends = layout.columns[:2]
    edges = sheet.count_from(at + 1)
    highest = max(ends[0].wholes + ends[1].wholes, default=-2)
    sizes = {len(ends[0].values | ends[1].values), highest, highest + 1}
    nodes = [count for count in counts if count in sizes or (count and not sheet.complete and count >= highest)]
    alone = len(counts) == 1 and (nodes or edges in counts)
    both = len(counts) > 1 and nodes and edges in counts and {*counts} == {edges, *nodes}
    # Among a few rows of its own width, it is more likely an edge.
    if alone or (both and (len(counts) != sheet.width or edges >= FEWEST_ROWS)):
        yield layout


def _top_may_be_header(layout: Layout) -> bool:
    """A header's words do not come again as nodes, and something sets it apart from the rows below."""
    sheet = layout.sheet
    top = layout.top
    at = layout.start - 1
    if top is None or layout.is_counts or sheet.dialect.header or top is not sheet.rows[at]:
        return True
    cells = top.cells[: filled(top.cells)]
    firsts = top.cells[:2]
    words = [cell for cell in firsts if not is_number(cell)]
    far = not named_ends(cells)
    if layout.width <= 3 and all(firsts) and any(sheet.recurs(at, cell, 2, far) for cell in words):
        return False
    if named_ends(cells) or has_words_over_numbers(sheet, top) or len(cells) < sheet.width or not cells[0]:
        return not all(map(is_number, cells))
    one = layout.columns[0]
    other = layout.columns[min(1, layout.width - 1)]
    others_recur = len(layout.sample) >= FEWEST_ROWS - 1 and len(one.values | other.values) < 2 * len(layout.sample)
    if cells != [str(number) for number in range(len(cells))]:
        return others_recur and not sheet.numeric and len({*firsts}) == 2
    if sheet.delimiter == WHITESPACE or len(cells) < 2:
        return False
    # These are the names that pandas gives to unnamed columns; but 0,1 is also the commonest first edge.
    pairs = list(zip(one.cells, other.cells, strict=True))
    if (("0", "1") in pairs and len({*pairs}) == len(pairs)) or any(
        "." in each and all("." in cell for cell in column.values)
        for column in layout.columns[2:]
        for each in column.cells[:1]
    ):
        return True
    return others_recur and not any(sheet.recurs(at, cell, 2) for cell in (firsts if len(cells) == 2 else ["0"]))


def suitable(layouts: Sequence[Layout]) -> list[Layout]:
    """The layouts whose header may be one, and whose first row may be data."""
    headed = [layout for layout in layouts if layout.sample and layout.corner_fits and _top_may_be_header(layout)]
    tops = [layout.top for layout in headed if layout.header]

    def starts_with_header(layout: Layout) -> bool:
        sheet = layout.sheet
        first = layout.sample[0]
        plainly = has_words_over_numbers(sheet, first) or not first.cells[0] or len(first.cells) < sheet.width
        return any(top is first for top in tops) and (plainly or named_ends(first.cells) is not None)

    # Above the same data, a known or quoted row is a header rather than a title.
    sure = [layout.start for layout in headed if layout.header and (layout.is_quoted or knows_columns(layout.header))]
    return [layout for layout in headed if not starts_with_header(layout) and (layout.top or layout.start not in sure)]
