"""The few sizes that graphs are padded to, so that they share compiled programs and batches."""

FEWEST_NODES = 16
# Above these, padding to a power of two would cost more time than compiling does.
MOST_DOUBLED_NODES = 128
MOST_DOUBLED_EDGES = 1024


def _rounded_up(count: int, most_doubled: int) -> int:
    """The next power of two or, above `most_doubled`, the next of four even steps toward it."""
    power = 1 << (count - 1).bit_length()
    step = power if power <= most_doubled else power // 8
    return -(-count // step) * step


def size_class(nodes: int, edges: int) -> tuple[int, int]:
    nodes = _rounded_up(max(nodes, FEWEST_NODES), MOST_DOUBLED_NODES)
    return nodes, _rounded_up(max(edges, 2 * nodes), MOST_DOUBLED_EDGES)
