"""Differentiable graph p-Laplacian eigenproblems and p-spectral clustering in JAX."""

import lazy_loader as _lazy_loader

from plapjax import _pickles

__version__ = "0.6.0"

# The public names are in `__init__.pyi`. They load on first use, so a command pays only for the libraries it needs.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_pickles.serve_old_paths()
