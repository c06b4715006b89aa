"""BLAS on one thread, for work on small arrays, where its threads only get in each other's way."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_OWNER = threading.Lock()


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 - only loaded libraries are found, and JAX calls SciPy's

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is process-wide, and only the thread that set it can lift it. So one user at a time holds it."""
    with ExitStack() as held:
        if _OWNER.acquire(blocking=False):
            held.callback(_OWNER.release)
            held.enter_context(_libraries().limit(limits=1, user_api="blas"))
        yield
