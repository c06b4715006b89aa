"""Node names and notes, as a part of a pytree that does not make `jit` compile again."""

import hashlib
import weakref
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import count
from typing import Any

import jax
import numpy as np

DIGEST_WORDS = 6  # of 16 bits, which stay exact through arithmetic in float32
UNKNOWN = (
    "The names and notes of this graph are unknown: it is traced, or its integer leaves were changed or left out. "
    "Read them outside jit, from the original graph."
)


class Description:
    """Its one leaf is a digest, by which the names and notes are looked up when a graph is put together again.

    Where the leaf is traced, changed, or stacked with another, they are not `known`.
    """

    known = True
    original: "Description | None" = None  # the equal one in the registry, which this keeps alive

    def __init__(self, names: Sequence[Hashable] | None, notes: tuple[str, ...]) -> None:
        self.names = names
        self.notes = notes

    @cached_property
    def digest(self) -> Any:
        """Equal descriptions have the same, and no two others that are alive do."""
        text = repr((None if self.names is None else list(self.names), self.notes))
        for clashes in count():  # different nodes can print alike
            salted = text + clashes * "'"
            words = hashlib.blake2b(salted.encode(errors="replace"), digest_size=2 * DIGEST_WORDS).digest()
            digest = np.frombuffer(words, np.uint16).astype(np.int32)
            holder = _BY_DIGEST.setdefault(tuple(digest.tolist()), self)
            if holder is self:
                return digest
            if holder._says_the_same(self):
                self.original = holder
                return digest

    def _says_the_same(self, other: "Description") -> bool:
        if self.names is None or other.names is None:
            return self.names is other.names and self.notes == other.notes
        return list(self.names) == list(other.names) and self.notes == other.notes

    def __getstate__(self) -> dict[str, Any]:
        """A digest means nothing in another process."""
        return {"names": self.names, "notes": self.notes} if self.known else dict(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        kept = ("names", "notes") if state.get("known", True) else state
        vars(self).update({name: state[name] for name in kept})


class _Owner:
    """Keeps a description alive while its leaves are apart from it. All are equal, so graphs share programs."""

    def __init__(self, description: Description | None) -> None:
        self.description = description

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Owner)

    def __hash__(self) -> int:
        return 0


_BY_DIGEST: weakref.WeakValueDictionary[tuple[int, ...], Description] = weakref.WeakValueDictionary()


def _looked_up(leaf: object) -> Description | None:
    """A batch of digests counts if all are the same."""
    if isinstance(leaf, jax.core.Tracer) or not isinstance(leaf, np.ndarray | jax.Array):
        return None
    if leaf.shape[-1:] != (DIGEST_WORDS,) or not leaf.size:
        return None
    rows = np.asarray(leaf).reshape(-1, DIGEST_WORDS)
    return _BY_DIGEST.get(tuple(rows[0].tolist())) if (rows == rows[0]).all() else None


def _flatten(description: Description) -> tuple[tuple[Any], _Owner]:
    return (description.digest,), _Owner(description)


def _unflatten(owner: _Owner, leaves: Any) -> Description:
    found = _looked_up(leaves[0])
    made = Description(None, (UNKNOWN,)) if found is None else Description(found.names, found.notes)
    made.digest = leaves[0]
    made.known = found is not None
    # While the leaf is away, as in one half of `eqx.partition`, the names must be there to come back to.
    made.original = found or (owner.description and (owner.description.original or owner.description))
    return made


jax.tree_util.register_pytree_node(Description, _flatten, _unflatten)
jax.export.register_pytree_node_serialization(
    Description,
    serialized_name="plapjax.Description",
    serialize_auxdata=lambda _: b"",
    deserialize_auxdata=lambda _: _Owner(None),
)
