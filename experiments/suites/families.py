"""Generated graphs on which local solvers go wrong, since they have symmetries or many similar cuts."""

import networkx as nx
import numpy as np

import plapjax as pl


def molecule(seed: int) -> pl.Graph:
    """Rings of five and six, fused or linked, with side chains and twin leaves: 17 to 32 nodes, of degree up to 4."""
    rng = np.random.default_rng(seed)
    size = rng.integers(17, 29)
    network = nx.cycle_graph(rng.choice([5, 6]))
    while len(network) < size:
        new = list(range(len(network), len(network) + 6))
        ring = new[: rng.choice([5, 6])]
        anchor = int(rng.choice([node for node, degree in network.degree if degree < 4]))
        free_bonds = [bond for bond in network.edges if network.degree[bond[0]] == network.degree[bond[1]] == 2]
        part = rng.choice(["linked ring", "fused ring", "chain", "twins"], p=[0.15, 0.15, 0.45, 0.25])
        if part == "linked ring" and len(network) + len(ring) <= 32:
            nx.add_cycle(network, ring)
            network.add_edge(anchor, ring[0])
        elif part == "fused ring" and free_bonds:
            one, other = free_bonds[rng.integers(len(free_bonds))]
            nx.add_path(network, [one, *ring[:-2], other])
        elif part == "twins":
            network.add_edges_from([(anchor, new[0]), (new[0], new[1]), (new[0], new[2])])
        else:
            nx.add_path(network, [anchor, *new[: rng.integers(1, 4)]])
    return pl.Graph.from_networkx(network)


def expanders(seed: int, size: int = 60) -> dict[str, pl.Graph]:
    """Graphs without groups, where many cuts are about as good."""
    networks = {
        "regular": nx.random_regular_graph(3 + seed % 2, size, seed),
        "small world": nx.connected_watts_strogatz_graph(size, 4, 0.2, seed=seed),
        "scale free": nx.barabasi_albert_graph(size, 2 + seed % 2, seed),
    }
    return {name: pl.largest_component(network) for name, network in networks.items()}
