"""How much to test each part of a system so that the whole is reliable enough, at least cost, with a proof.

The names below and `relopt.modeling` are the public interface. Everything else is private.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from relopt.core.errors import InputError
from relopt.core.version import __version__

if TYPE_CHECKING:
    from relopt.analysis.architecture import Analysis, Derivation, analyze, derive
    from relopt.analysis.fitting import Fit, fit
    from relopt.analysis.profiling import ObservedProfile, profile
    from relopt.analysis.structure import StructureAnalysis
    from relopt.campaign.decide import decide
    from relopt.campaign.decision import Decision
    from relopt.documents.result import Result
    from relopt.engine.check import check
    from relopt.engine.solve import build, solve
    from relopt.engine.verification import verify
    from relopt.files.plan import read_result
    from relopt.files.problem import load
    from relopt.kinds import generate
    from relopt.problems.base import Problem
    from relopt.studies.comparison import Comparison, compare
    from relopt.studies.sweeps import Sweep, sweep
    from relopt.verify.verification import Verification

__all__ = [
    "Analysis",
    "Comparison",
    "Decision",
    "Derivation",
    "Fit",
    "InputError",
    "ObservedProfile",
    "Problem",
    "Result",
    "StructureAnalysis",
    "Sweep",
    "Verification",
    "__version__",
    "analyze",
    "build",
    "check",
    "compare",
    "decide",
    "derive",
    "fit",
    "generate",
    "load",
    "profile",
    "read_result",
    "solve",
    "sweep",
    "verify",
]

# Imported on first use, so that `relopt --help` does not wait for SciPy and Pyomo.
_HOMES = {
    "documents.result": ["Result"],
    "analysis.architecture": ["Analysis", "Derivation", "analyze", "derive"],
    "analysis.structure": ["StructureAnalysis"],
    "engine.verification": ["verify"],
    "verify.verification": ["Verification"],
    "campaign.decide": ["decide"],
    "campaign.decision": ["Decision"],
    "engine.check": ["check"],
    "engine.solve": ["build", "solve"],
    "files.plan": ["read_result"],
    "files.problem": ["load"],
    "problems.base": ["Problem"],
    "analysis.fitting": ["Fit", "fit"],
    "analysis.profiling": ["ObservedProfile", "profile"],
    "kinds": ["generate"],
    "studies.comparison": ["Comparison", "compare"],
    "studies.sweeps": ["Sweep", "sweep"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


class _Package(ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        # Importing the checker, `relopt/verify/`, would otherwise hide the function `relopt.verify`.
        if not (name == "verify" and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package


def __dir__() -> list[str]:
    return __all__
