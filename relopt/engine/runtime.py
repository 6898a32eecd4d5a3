"""Settings of the process, for the length of a job."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)

    return ThreadpoolController()


@contextmanager
def tuned_runtime() -> Iterator[None]:
    thresholds = gc.get_threshold()
    # A model is many small objects that all stay alive, so frequent collection only costs time.
    gc.set_threshold(500_000, *thresholds[1:])
    try:
        # The matrices are small or sparse, and NumPy's and SciPy's thread pools slow each other many times over.
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        gc.set_threshold(*thresholds)
