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
    from relopt.engine.fitting import Fit, fit
    from relopt.engine.profiling import ObservedProfile, profile
    from relopt.engine.solve import solve
    from relopt.files.plan import read_result
    from relopt.files.problem import load
    from relopt.kinds import generate
    from relopt.kinds.common.problem import Problem
    from relopt.studies.comparison import Comparison, compare
    from relopt.studies.sweeps import Sweep, sweep

__all__ = [
    "Analysis",
    "Comparison",
    "Derivation",
    "Fit",
    "InputError",
    "ObservedProfile",
    "Problem",
    "Result",
    "Sweep",
    "__version__",
    "analyze",
    "build",
    "check",
    "compare",
    "derive",
    "fit",
    "generate",
    "load",
    "profile",
    "read_result",
    "solve",
    "sweep",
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
    "engine.fitting": ["Fit", "fit"],
    "engine.profiling": ["ObservedProfile", "profile"],
    "kinds": ["generate"],
    "studies.comparison": ["Comparison", "compare"],
    "studies.sweeps": ["Sweep", "sweep"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
