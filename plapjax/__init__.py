"""Differentiable graph p-Laplacian eigenproblems and p-spectral clustering in JAX.

The public names are listed in `__init__.pyi`, where editors and type checkers see them. They load on first use, so
that the command line pays only for the libraries it needs.
"""

import lazy_loader as _lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
