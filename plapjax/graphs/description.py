"""Node names and notes, as a part of a pytree that does not make `jit` compile again."""

import hashlib
import uuid
import weakref
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np

DIGEST_WORDS = 6  # of 16 bits, which stay exact through arithmetic in float32
MOST_DIGESTED = 10_000  # names. More would slow down reading, so they get a random digest, which serves as well.


class Description:
    """Its one leaf is a digest of the names and notes, so that those follow their graph through any transform.

    Where the leaf is traced, changed, or stacked with another, they are unknown.
    """

    origin: "Description | None" = None  # the equal one in the registry, which this keeps alive

    def __init__(self, names: Sequence[Hashable] | None, notes: tuple[str, ...]) -> None:
        self.names, self.notes = names, notes

    @cached_property
    def digest(self) -> Any:
        many = self.names is not None and len(self.names) > MOST_DIGESTED
        text = (
            uuid.uuid4().bytes
            if many
            else repr((None if self.names is None else list(self.names), self.notes)).encode(errors="replace")
        )
        return np.frombuffer(hashlib.blake2b(text, digest_size=2 * DIGEST_WORDS).digest(), np.uint16).astype(np.int32)

    @property
    def is_traced(self) -> bool:
        return isinstance(vars(self).get("digest"), jax.core.Tracer)


class _Owner:
    """Keeps a description alive while its leaves are apart from it. All are equal, so graphs share programs."""

    def __init__(self, description: Description | None) -> None:
        self.description = description

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Owner)

    def __hash__(self) -> int:
        return 0


_BY_DIGEST: weakref.WeakValueDictionary[tuple[int, ...], Description] = weakref.WeakValueDictionary()


def _key(leaf: object) -> tuple[int, ...] | None:
    if isinstance(leaf, jax.core.Tracer) or not isinstance(leaf, np.ndarray | jax.Array):
        return None
    rows = np.asarray(leaf).reshape(-1, DIGEST_WORDS) if leaf.shape[-1:] == (DIGEST_WORDS,) else np.empty((0, 0))
    return tuple(rows[0].tolist()) if len(rows) and (rows == rows[0]).all() else None


def _flatten(description: Description) -> tuple[tuple[Any], _Owner]:
    if (description.names is not None or description.notes) and (key := _key(description.digest)) is not None:
        known = _BY_DIGEST.setdefault(key, description)
        description.origin = None if known is description else known
    return (description.digest,), _Owner(description)


def _unflatten(_: _Owner, leaves: Any) -> Description:
    known = _BY_DIGEST.get(_key(leaves[0]) or ())
    made = Description(None, ()) if known is None else Description(known.names, known.notes)
    made.digest, made.origin = leaves[0], known
    return made


jax.tree_util.register_pytree_node(Description, _flatten, _unflatten)
jax.export.register_pytree_node_serialization(
    Description,
    serialized_name="plapjax.Description",
    serialize_auxdata=lambda _: b"",
    deserialize_auxdata=lambda _: _Owner(None),
)
