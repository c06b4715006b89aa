import copy
import gc
import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_same, random_graph, seeds
from hypothesis import given, settings
from jax.experimental.sparse import BCOO

import plapjax as pl


def named(names, scale=1.0):
    return pl.Graph.from_edges([(0, 1), (1, 2), (1, 1)], scale * np.arange(1, 4), names=list(names))


@pytest.mark.parametrize("jit", [jax.jit, eqx.filter_jit])
def test_graphs_share_a_program_and_keep_their_own_names(jit):
    traces = []
    doubled = jit(lambda graph: traces.append(1) or graph.with_weights(2 * graph.weights))
    for names in ("abc", "abc", "xyz"):
        found = doubled(named(names))
        assert found.names == list(names) and found.notes == ("dropped 1 loop",) and found.weights.tolist() == [2, 4]
    assert len(traces) == 1
    with pytest.raises(pl.InputError, match="outside jit"):
        jit(lambda graph: graph.names)(named("abc"))


def test_maps_copies_and_pickles():
    one, other = named("abc"), named("xyz", 3.0)
    assert jax.tree.map(lambda a, b: b, one, other).names == list("xyz")
    assert jax.tree.map(lambda a, b: (a + b) / 2, one, named("abc", 3.0)).names == list("abc")
    both = jax.tree.map(lambda *leaves: jnp.stack(leaves), one, other)
    assert jax.tree.map(lambda leaf: leaf[1], both).names == list("xyz")
    for again in (copy.deepcopy(one), pickle.loads(pickle.dumps(one)), named("abc")):
        assert eqx.tree_equal(again, one) and again.names == one.names
    assert jax.vmap(one.with_weights)(np.ones((4, 2))).names == list("abc")
    leaves, structure = jax.tree.flatten(named("def"))
    assert jax.tree.unflatten(structure, leaves).names == list("def")


@settings(max_examples=4)
@given(seeds)
def test_a_traced_bcoo_matrix_gives_the_same_graph(seed):
    graph = random_graph(seed, 8, 8)
    dense = graph.adjacency().toarray() + np.eye(8)
    matrix, build = BCOO.fromdense(dense, nse=64), jax.jit(pl.Graph.from_adjacency)
    for found in (build(matrix), pl.Graph.from_adjacency(matrix)):
        assert_same(found.adjacency().toarray(), graph.adjacency().toarray())
    dense[0, 1] += 1
    assert np.isnan(build(BCOO.fromdense(dense, nse=64)).weights).any()


def test_the_entries_of_a_bcoo_matrix_have_derivatives():
    graph = random_graph(3, 8, 8)
    matrix = BCOO.fromdense(graph.adjacency().toarray())

    def value(data):
        return pl.eigenpair(pl.Graph.from_adjacency(BCOO((data, matrix.indices), shape=(8, 8))), 1.5).eigenvalue

    assert jax.grad(value)(matrix.data) @ matrix.data == pytest.approx(float(pl.eigenpair(graph, 1.5).eigenvalue))


class Node:
    def __repr__(self):
        return "node"


def test_nodes_that_print_alike_stay_with_their_own_graph():
    graphs = [named([Node(), Node(), Node()]) for _ in range(3)]
    for move in (jax.device_put, jax.jit(lambda graph: graph)):
        assert all(move(graph).names == graph.names for graph in graphs)


@pytest.mark.parametrize(
    "change",
    [
        lambda graph: eqx.filter(graph, eqx.is_inexact_array),
        lambda graph: jax.tree.map(jnp.zeros_like, graph),
        lambda graph: jax.tree.map(lambda a, b: a + b, graph, named("xyz")),
        lambda graph: jax.tree.map(lambda *leaves: jnp.stack(leaves), graph, named("xyz")),
    ],
)
def test_lost_names_are_said_to_be_unknown(change):
    changed = change(named("abc"))
    assert "unknown" in changed.notes[0]
    with pytest.raises(pl.InputError, match="unknown"):
        _ = changed.names


def test_the_halves_of_a_graph_keep_its_names_alive():
    halves = eqx.partition(named("pqr"), eqx.is_inexact_array)
    gc.collect()
    assert eqx.combine(*halves).names == list("pqr")


def test_a_partition_says_that_the_names_were_lost():
    graph = eqx.tree_at(lambda graph: jax.tree.leaves(graph)[-1], named("abc"), replace_fn=np.zeros_like)
    assert "unknown" in pl.cluster(graph, certify=False).notes[0]


@pytest.mark.parametrize("size", [3, 20_000])
def test_equal_graphs_hash_alike(size):
    one, other = (pl.Graph.from_edges([(0, 1), (1, 2)], names=[f"n{at}" for at in range(size)]) for _ in range(2))
    assert one == other and hash(one) == hash(other) == hash(jax.device_put(one))
    assert len({one, other, one.with_weights([1, 2])}) == 2
