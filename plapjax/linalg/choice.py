"""The back end that a solve gets."""

from plapjax.errors import InputError
from plapjax.linalg.backend import Backend
from plapjax.linalg.dense import Dense
from plapjax.linalg.sparse import Sparse
from plapjax.operators.base import AbstractOperator

LARGEST_DEFAULT_DENSE = 256  # the measured crossover, and the top of a size class
_DENSE = Dense()
_SPARSE = Sparse()


def choose_backend(backend: Backend | None, graph: AbstractOperator) -> Backend:
    """The user's back end, or else one by size."""
    if backend is None:
        return _DENSE if graph.most_free <= LARGEST_DEFAULT_DENSE else _SPARSE
    if not isinstance(backend, Backend):
        raise InputError(f"backend must be Dense(), Sparse() or None, not {backend!r}.")
    backend.check_size(graph)
    return backend
