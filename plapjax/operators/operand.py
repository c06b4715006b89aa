"""What the entry points ask of a user's graph, signed graph, mesh or matrix."""

import abc
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import equinox as eqx
import numpy as np
from jaxtyping import Bool

from plapjax._arrays import Array, EdgeEnds, EdgeVector, NodeVector
from plapjax._tracing import known
from plapjax.errors import InputError
from plapjax.operators.base import AbstractOperator
from plapjax.operators.description import Description


class Operand(eqx.Module):
    # If so, the barrier method finds it, and no starts need be searched.
    _has_positive_ground_state: ClassVar[bool] = False
    _advice_on_names: ClassVar[str] = ""

    if TYPE_CHECKING:  # as in `AbstractOperator`

        @property
        def num_nodes(self) -> int: ...

        @property
        def _description(self) -> Description | None: ...

    @abc.abstractmethod
    def _operator(self) -> AbstractOperator:
        """What it is solved as. That is differentiable in the module's arrays."""

    def _as_graph(self) -> Any:
        raise InputError(
            f"This takes an ordinary graph, and no {type(self).__name__}: clustering, cuts and stacks need edges "
            "that only attract. Use eigenpair or eigenpairs, and split the nodes by the signs of a vector."
        )

    def _on_host(self) -> Self:
        values = known(self)
        if values is None:
            raise InputError(f"This step makes discrete choices, so it cannot take a traced {type(self).__name__}.")
        return values

    def _links_between_nodes(self) -> tuple[EdgeEnds, EdgeEnds, EdgeVector]:
        """Pairs of neighbours, with the signed weights that join them."""
        raise InputError(f"This {type(self).__name__} has no neighbours or components. Hold some nodes by boundary=.")

    def _part(self, kept: Bool[np.ndarray, " nodes"], notes: tuple[str, ...]) -> Self:
        """On these nodes alone, which no cell joins to the others."""
        raise NotImplementedError

    @property
    def _normalizing_measure(self) -> NodeVector:
        raise InputError(f"normalized=True means nothing for this {type(self).__name__}. Weigh its nodes by measure=.")

    @property
    def _node_volumes(self) -> NodeVector | None:
        """If there are any, the arrays that a user gives on the nodes are densities."""
        return None

    @property
    def node_mask(self) -> Bool[Array, " nodes"]:
        """All nodes are real."""
        return np.ones(self.num_nodes, bool)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the source in reading it, or else that this is unknown."""
        return self._description.notes if self._description else ()


def names_or_indices(graph: Operand) -> Sequence[Hashable]:
    """Where the names are unknown, the graph's notes say so, and must reach the result."""
    names = graph._description.names if graph._description else None
    return range(graph.num_nodes) if names is None else names
