"""From a user's graph and solver to a checked problem of unit scale."""

from copy import copy
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from plapjax._arrays import Array, NodeVector, Scalar, is_traced, namespace, to_host, without_tangents
from plapjax.data.objects import GraphLike, as_graph, host_graph
from plapjax.errors import InputError
from plapjax.linalg.backend import Backend
from plapjax.linalg.dense import Dense
from plapjax.linalg.sparse import Sparse
from plapjax.methods.solver import Solver
from plapjax.operators.base import AbstractOperator
from plapjax.operators.graph import Graph, bare
from plapjax.operators.topology import components
from plapjax.operators.weights import check_weights, real_array
from plapjax.problem.form1 import Form1

PAPER_A = 1e10
# What tracing raises in a solver that is written in NumPy.
UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)
LARGEST_DEFAULT_DENSE = 256  # the measured crossover, and the top of a size class
_DENSE = Dense()
_SPARSE = Sparse()


def checked_weights(graph: Graph) -> Graph:
    """The graph, with its known arrays on the host, once those have passed."""
    graph = jax.tree.map(lambda leaf: leaf if is_traced(leaf) else to_host(leaf), graph)
    weights = without_tangents(graph.weights)
    if not is_traced(weights):
        check_weights(np.asarray(weights), lambda at: f"edge {at}")
    return graph


def connected_graph(graph: GraphLike, zeros_join: bool = False) -> Graph:
    """The graph without its names, after the checks that its concrete parts allow.

    With `zeros_join`, edges of weight 0 count as joining their ends.
    """
    graph = bare(as_graph(graph))
    if graph.num_edges == 0:
        raise InputError("The graph has no edges, so it has no second eigenvector.")
    values = jax.tree.map(without_tangents, graph) if is_traced(graph) else graph
    if is_traced(values.weights):
        values = replace(values, weights=np.ones(graph.num_edges))
    if not is_traced(values):
        values = host_graph(values)
        check_weights(values.weights, lambda at: f"edge {at}")
        count = components(values, values.edge_mask if zeros_join else None)[0]
        if count > 1:
            raise InputError(
                f"The graph is disconnected: it has {count} components, so its second eigenvalue is 0. Use "
                "largest_component(graph), eigenpairs with any_graph=True, or cluster, which splits it first."
            )
    return graph


def checked_vector(name: str, x: Any, graph: Any) -> NodeVector:
    x = x if is_traced(x) else real_array(x, f"The entries of {name}")
    if x.shape != (graph.num_nodes,):
        raise InputError(f"{name} has shape {x.shape}, but the graph has {graph.num_nodes} nodes.")
    if not is_traced(x) and not (np.isfinite(x).all() and x.any()):
        raise InputError(f"{name} must be finite and not all zero.")
    return x


def checked_columns(name: str, vectors: Any, graph: Any) -> Float[Array, "count nodes"]:
    """One vector, or several as columns."""
    vectors = vectors if is_traced(vectors) else real_array(vectors, f"The entries of {name}")
    columns = vectors.T if vectors.ndim == 2 and len(vectors) == graph.num_nodes and vectors.size else [vectors]
    return namespace(vectors).stack([checked_vector(name, column, graph) for column in columns])


def untraceable_error(solver: Solver) -> InputError:
    return InputError(
        f"{type(solver).__name__} needs the values of arrays, as NumPy and Python's `if` do, and under jit or vmap "
        "they are unknown. Write its step with jax.numpy and jnp.where, or call it outside those transforms."
    )


def check_solver(solver: Any) -> None:
    if not isinstance(solver, Solver):
        raise InputError(
            f"solver must be a Solver such as SCF(), not {solver!r}. Wrap an Optax optimizer in Gradient(...)."
        )


def choose_backend(backend: Backend | None, graph: AbstractOperator) -> Backend:
    """The user's back end, or else one by size."""
    if backend is None:
        return _DENSE if graph.most_free <= LARGEST_DEFAULT_DENSE else _SPARSE
    if not isinstance(backend, Backend):
        raise InputError(f"backend must be Dense(), Sparse() or None, not {backend!r}.")
    backend.check_size(graph)
    return backend


def with_options(solver: Solver, **options: Any) -> Solver:
    """A copy, whatever its class's constructor takes. `tree_at` would need a tenth of a small solve's time."""
    changed = copy(solver)
    for name, value in options.items():
        if not hasattr(solver, name):
            raise InputError(f"{type(solver).__name__} has no option {name!r}.")
        object.__setattr__(changed, name, value)
    return changed


def with_backend(solver: Solver, graph: AbstractOperator) -> Solver:
    check_solver(solver)
    return with_options(solver, backend=choose_backend(solver.backend, graph))


def may_change_graph(solver: Solver) -> bool:
    """Only the solver's own class can say that it holds nothing that belongs to particular nodes."""
    return bool(vars(type(solver)).get("accepts_padding"))


def for_host(solver: Solver, graph: AbstractOperator) -> Solver:
    """For one solve in NumPy."""
    backend = solver.backend
    return (
        with_options(solver, backend=backend.on_host(graph))
        if isinstance(backend, Sparse) and backend._host is None
        else solver
    )


def as_arrays(tree: Any) -> Any:
    """Python floats as arrays, so that `filter_jit` traces them rather than compiling once for each value."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, float) else leaf, tree)


def as_number(value: Scalar) -> Scalar:
    return jnp.asarray(value, float) if is_traced(value) else np.asarray(value, float)


def sharpness(a: Scalar | None, graph: AbstractOperator) -> Scalar:
    """Each tied edge adds about 1/a to the duality gap, so the default grows with the number of edges.

    It also stays sharp for the smallest unknowns, where they have different units.
    """
    if a is not None:
        return a
    xp = namespace(graph.weights)
    return PAPER_A * xp.maximum(1.0, (graph.weights > 0).sum() / 2000) * xp.maximum(1.0, graph.spread_of_units / 100)


def unit_form(
    operator: AbstractOperator, p: Scalar, a: Scalar | None, measure: NodeVector | None
) -> tuple[Form1, Scalar]:
    """The problem with its largest weight and measure scaled to 1, and the factor that restores its eigenvalues."""
    xp = namespace(p, measure, *jax.tree.leaves(operator))
    operator = operator.prepared(xp)
    measure = operator.on_nodes(xp.ones(operator.num_nodes) if measure is None else xp.asarray(measure, float))
    heaviest = without_tangents(operator.weights.max())
    largest = without_tangents(measure.max())
    operator = operator.reweighted(operator.weights / heaviest)
    a = xp.asarray(sharpness(a, operator), float)
    return Form1(operator, measure / largest, xp.asarray(p, float), a), heaviest / largest
