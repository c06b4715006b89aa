"""The released path of `plapjax.estimators.affinities`, which pickles and imports may name."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    return getattr(import_module("plapjax.estimators.affinities"), name)
