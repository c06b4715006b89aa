"""How a solve is run: compiled for a size class, one graph after another, and outside `jit` in short stretches."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

from plapjax._arrays import HIGHEST_P, Flag, NodeVector, Scalar, namespace, varying_like
from plapjax._threads import one_blas_thread
from plapjax.graphs.batch import in_size_class
from plapjax.graphs.graph import Graph
from plapjax.solvers.base import Solver
from plapjax.solvers.linalg.backend import Backend

T = TypeVar("T")

STRETCH_SECONDS = 0.2
MOST_UNTHREADED_NODES = 512
MOST_UNOPTIMIZED_NODES = 64
# Our programs are hundreds of tiny kernels around LAPACK calls. These halve the compiling, and cost little run time.
QUICK_COMPILING = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_llvm_disable_expensive_passes": True,
}


def compiled(function: Callable[..., T], optimized: bool = True) -> Callable[..., T]:
    """`jit` for calls outside every transform, the only ones for which JAX takes compiler options."""
    options: dict[str, Any] = {"compiler_options": QUICK_COMPILING | {"xla_backend_optimization_level": int(optimized)}}
    quick, plain = eqx.filter_jit(function, **options), eqx.filter_jit(function)

    def call(*arguments: Any) -> T:
        nonlocal quick
        try:
            return quick(*arguments)
        except jax.errors.JaxRuntimeError as error:
            if "option" not in str(error):
                raise
            quick = plain  # this release of XLA has dropped one of them
            return plain(*arguments)

    return call


@contextmanager
def quietly(backend: Backend, graph: Graph) -> Iterator[None]:
    """For a solve outside `jit`: a breakdown is a status, not a warning, and BLAS threads run only where they pay."""
    threads_pay = not backend.prefers_host and graph.num_nodes > MOST_UNTHREADED_NODES
    with np.errstate(all="ignore"), nullcontext() if threads_pay else one_blas_thread():
        yield


def is_brief(solver: Solver, graph: Graph) -> bool:
    """A few steps on a small graph. Optimized code would save a millisecond, and take twice as long to compile."""
    return solver.runs_on_host and graph.num_nodes <= MOST_UNOPTIMIZED_NODES


def belongs_on_host(solver: Solver) -> bool:
    return solver.runs_on_host and solver.linear_algebra.prefers_host


def sized_for(solver: Solver, graph: Graph) -> Graph:
    """The graph in its size class, if the solver's own class says that it can take that."""
    return in_size_class(graph) if vars(type(solver)).get("accepts_padding") else graph


def strongly_typed(tree: T) -> T:
    """Python numbers as arrays, which `jit` traces, and whose types stay the same from one stretch to the next."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, bool | int | float) else leaf, tree)


def one_by_one(function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`, which `vmap` turns into a loop.

    In lockstep, every graph would take as many steps as the slowest, and both sides of every branch.
    """
    arrays, rest = eqx.partition(arguments, eqx.is_array)

    @jax.custom_batching.sequential_vmap
    def mapped(arrays: tuple[Any, ...]) -> T:
        return function(*eqx.combine(varying_like(arrays, arrays), rest))

    return mapped(jax.lax.stop_gradient(arrays))


def in_stretches(run: Callable[[T, np.ndarray], T], state: T, going: Callable[[T], bool], rounds: float) -> T:
    """Call `run` for a number of rounds at a time. In between, Python can show progress and hear Ctrl-C."""
    while going(state):
        started = time.perf_counter()
        state = run(state, np.asarray(rounds, float))
        rounds = max(1.0, rounds * min(4.0, STRETCH_SECONDS / (time.perf_counter() - started)))
    return state


def first_stretch(graph: Graph) -> float:
    """Rounds that take well under a second, even on the dense back end."""
    return max(1.0, 1e8 / graph.num_nodes**3)


def is_valid(solver: Solver, graph: Graph, *ps: Scalar) -> Flag:
    """The checks that traced input escaped."""
    xp, weights = namespace(graph.weights), graph.weights
    valid = solver.linear_algebra.is_connected(graph) & (xp.isfinite(weights) & (weights >= 0)).all()
    for p in ps:
        valid &= (p > 1) & (p <= HIGHEST_P)
    return valid & (weights.max() > 0) & (solver.a is None or solver.a > 0)


def varies(graph: Graph, x: NodeVector) -> Flag:
    """Whether x is finite, and not constant on the real nodes."""
    return namespace(x).isfinite(x).all() & ((x != x[0]) & graph.node_mask).any()
