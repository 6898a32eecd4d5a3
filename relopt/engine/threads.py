"""One BLAS thread for the length of a job."""

from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)

    return ThreadpoolController()


def single_threaded() -> Any:
    """The matrices are small or sparse, and NumPy's and SciPy's thread pools slow each other many times over."""
    return _controller().limit(limits=1, user_api="blas")
