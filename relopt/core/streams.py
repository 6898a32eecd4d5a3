"""Standard output, which native solvers write to as well."""

import ctypes
import os
import sys


def flush_all_output() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    (ctypes.cdll.ucrtbase if os.name == "nt" else ctypes.CDLL(None)).fflush(None)
