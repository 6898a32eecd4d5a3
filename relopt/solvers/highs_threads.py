"""HiGHS's pool of threads, which all its models share, and whose size the first of them fixes."""

from collections.abc import Mapping
from typing import Any

import highspy


def restart_pool(threads: int) -> None:
    """Give HiGHS a new pool of this size. Models that ask for no size then use it."""
    highspy.Highs.resetGlobalScheduler(True)
    empty = highspy.Highs()
    empty.setOptionValue("output_flag", False)
    empty.setOptionValue("threads", threads)
    empty.run()


def fit_pool_to(options: Mapping[str, Any]) -> None:
    """Make the pool the size that a profile asks for, if it does: HiGHS refuses to run on one of another size."""
    if "threads" in options:
        restart_pool(options["threads"])
