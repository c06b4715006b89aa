"""Connected components, on the host and under a trace, and sums and maxima over them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Bool, Int
from scipy.sparse.csgraph import connected_components

from plapjax._arrays import Array, EdgeEnds, EdgeVector, Flag, Labels, NodeVector, namespace, scatter_add, scatter_max
from plapjax._loops import cond, while_loop
from plapjax._tracing import is_traced
from plapjax.operators.base import AbstractOperator


def linked_groups(tails: EdgeEnds, heads: EdgeEnds, num_nodes: int) -> tuple[int, Labels]:
    """The number of groups that these links join the nodes into, and the group of each node."""
    links = scipy.sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(num_nodes, num_nodes))
    count, groups = connected_components(links, directed=False)
    return count, groups.astype(np.int64)


class _Hooking(NamedTuple):
    labels: Int[Array, " nodes"]
    changed: Flag


def linked_labels(tails: EdgeEnds, heads: EdgeEnds, through: Bool[Array, " edges"], size: int) -> Int[Array, " nodes"]:
    """Numbers below `size`, which rise with each component's first node."""
    if not is_traced((through, tails)):
        return linked_groups(tails[through], heads[through], size)[1]
    tails = jnp.where(through, tails, 0)
    heads = jnp.where(through, heads, 0)

    def hook(old: _Hooking) -> _Hooking:
        one = old.labels[tails]
        other = old.labels[heads]
        labels = jnp.asarray(old.labels).at[jnp.maximum(one, other)].min(jnp.minimum(one, other))
        labels = labels[labels]
        return _Hooking(labels, (labels != old.labels).any())

    # Under `shard_map` the state must differ between devices from the start, as the edges do.
    first = _Hooking(jnp.arange(size) + 0 * tails[0], tails[0] >= 0)
    return while_loop(jnp, lambda state: state.changed, hook, first).labels


class Components(NamedTuple):
    """A label for each node and cell. Held nodes join nothing, and a cell belongs to its free nodes.

    Its reductions give an entry for each label, so that `result[of_nodes]` spreads them again.
    """

    of_nodes: Int[Array, " nodes"]
    of_edges: Int[Array, " edges"]

    @classmethod
    def of(cls, operator: AbstractOperator, through: Bool[Array, " edges"]) -> "Components":
        free = operator.free_nodes
        labels = operator.component_labels(free, through)
        return cls(labels, operator.cell_max(labels * free))

    def max_of_nodes(self, values: NodeVector, least: float = 0.0) -> NodeVector:
        return scatter_max(np.full(len(self.of_nodes), least), self.of_nodes, values)

    def max_of_edges(self, values: EdgeVector, least: float = 0.0) -> NodeVector:
        return scatter_max(np.full(len(self.of_nodes), least), self.of_edges, values)

    def sum_of_nodes(self, values: NodeVector) -> NodeVector:
        return scatter_add(self.of_nodes, values, len(self.of_nodes))

    def sum_of_edges(self, values: EdgeVector) -> NodeVector:
        return scatter_add(self.of_edges, values, len(self.of_nodes))


def held_maxima(operator: AbstractOperator, parts: Components, values: NodeVector, through: Array) -> NodeVector:
    """For each component, the largest of the values at the held nodes that its cells `through` touch."""
    xp = namespace(values, through)
    held = operator.cell_max(xp.where(operator.free_nodes, -np.inf, values))
    return parts.max_of_edges(xp.where(through, held, -np.inf), -np.inf)


def levelled(operator: AbstractOperator, x: NodeVector, values: NodeVector, rigid: Bool[Array, " edges"]) -> NodeVector:
    """x, made exactly equal across the rigid edges of a graph. What they tie to a held node takes its value."""
    xp = namespace(x)

    def level() -> NodeVector:
        groups = Components.of(operator, rigid)
        held = held_maxima(operator, groups, values, rigid)
        return operator.on_nodes(xp.where(held > -np.inf, held, groups.max_of_nodes(x, -np.inf))[groups.of_nodes])

    return x if operator.ordinary_graph is None else cond(xp, rigid.any(), level, lambda: x)
