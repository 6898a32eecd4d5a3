"""How much to test each part of a system so that the whole is reliable enough, at least cost, with a proof.

The names below and `relopt.modeling` are the public interface. Everything else is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from relopt.core.errors import InputError
from relopt.core.version import __version__

if TYPE_CHECKING:
    from relopt.core.result import Result
    from relopt.engine.architecture import Analysis, Derivation, analyze, derive
    from relopt.engine.build import build
    from relopt.engine.check import check
    from relopt.engine.solve import solve
    from relopt.files.plan import read_result
    from relopt.files.problem import load
    from relopt.kinds.common.problem import Problem

__all__ = [
    "Analysis",
    "Derivation",
    "InputError",
    "Problem",
    "Result",
    "__version__",
    "analyze",
    "build",
    "check",
    "derive",
    "load",
    "read_result",
    "solve",
]

# Imported on first use, so that `relopt --help` does not wait for SciPy and Pyomo.
_HOMES = {
    "core.result": ["Result"],
    "engine.architecture": ["Analysis", "Derivation", "analyze", "derive"],
    "engine.build": ["build"],
    "engine.check": ["check"],
    "engine.solve": ["solve"],
    "files.plan": ["read_result"],
    "files.problem": ["load"],
    "kinds.common.problem": ["Problem"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
