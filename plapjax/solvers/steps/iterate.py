"""The path under which `Iterate` was released."""

from plapjax.solvers.problems.iterate import Iterate

__all__ = ["Iterate"]
