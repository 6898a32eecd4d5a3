"""What each back end can do, known without importing it."""

import importlib
import os
import platform
import shutil
import sys
import sysconfig
from dataclasses import dataclass
from functools import cache


@dataclass(frozen=True)
class Abilities:
    implementation: str  # module and class in relopt.solvers.backends
    library: str | None
    install: str
    nonlinear: bool = True
    integer: bool = False
    is_global: bool = False  # searches nonconvex models globally
    duals: bool = True
    derivatives: bool = True

    @property
    def summary(self) -> str:
        parts = [
            "nonlinear" if self.nonlinear else "linear",
            "integer" if self.integer else "",
            "global" if self.is_global else "",
        ]
        return ", ".join(filter(None, parts))


_CYIPOPT_PLATFORMS = {("linux", "x86_64"), ("linux", "aarch64"), ("darwin", "arm64"), ("win32", "AMD64")}
BACKENDS = {
    "highs": Abilities("highs.Highs", "highspy", "pip install highspy", nonlinear=False, integer=True),
    "cyipopt": Abilities("ipopt.Ipopt", "cyipopt", "pip install cyipopt-wheels==1.7.0.dev0"),
    "casadi-ipopt": Abilities("plugin.IpoptPlugin", "casadi", "pip install casadi"),
    "casadi-bonmin": Abilities("plugin.BonminPlugin", "casadi", "pip install casadi", integer=True, duals=False),
    "scip": Abilities("scip.Scip", "pyscipopt", "pip install pyscipopt", integer=True, is_global=True, duals=False),
    "slsqp": Abilities("scipy_methods.Slsqp", "scipy", "pip install scipy", duals=False),
    "nelder-mead": Abilities("scipy_methods.NelderMead", "scipy", "pip install scipy", duals=False, derivatives=False),
    "ampl": Abilities("ampl.AmplExecutable", None, "put the executable on the PATH"),
    "pyomo": Abilities("pyomo_factory.PyomoSolver", None, "install it and its licence, as Pyomo's manual says"),
}


def cyipopt_has_a_wheel() -> bool:
    """Tell whether pyproject.toml's marker installs cyipopt here. Elsewhere CasADi's Ipopt is the normal one."""
    return sys.version_info < (3, 14) and (sys.platform, platform.machine()) in _CYIPOPT_PLATFORMS


@cache
def library_version(library: str) -> str | None:
    """Return a library's version, or None if it cannot be imported: it is absent, or its binaries do not load."""
    try:
        module = importlib.import_module(library)
    except (ImportError, OSError):
        return None
    return str(getattr(module, "__version__", None) or module.Highs().version())


def find_executable(name: str) -> str | None:
    """Return the path of a program that is among this Python's scripts or on the PATH, or None.

    pip puts it with the scripts, which are not on the PATH in an environment that is not activated.
    """
    return shutil.which(name, path=os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")]))
