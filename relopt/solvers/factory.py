"""The solvers of Pyomo's SolverFactory: which are installed, and what each family can do."""

import contextlib
import gc
import io
import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from relopt.core import tolerances as tol

PREFIX = "pyomo:"
# Pyomo would take a path for a program to run. That is for a profile's `executable` to say.
NAME = re.compile(r"\w[\w.:-]*")
# These always say that they are available: they only drive other solvers, or find roots.
_NOT_LISTED = re.compile(r"_|(py|asl|multistart|trustregion|cyipopt)$|mpec_|gdpopt|mindtpy|scipy\.|contrib\.")


@dataclass(frozen=True)
class Family:
    """What is assumed of a solver, unless its profile says otherwise. An unknown one may try anything."""

    nonlinear: bool = True
    integer: bool = True
    is_global: bool = False
    time_option: str | None = None  # for the interfaces that do not pass Pyomo's own limit on
    options: Mapping[str, Any] = field(default_factory=dict)  # tolerances like those of the built-in profiles


_GUROBI = {"FeasibilityTol": tol.SOLVER_FINE, "OptimalityTol": tol.SOLVER_FINE, "IntFeasTol": tol.SOLVER_WHOLE}
_HIGHS = dict.fromkeys(["primal_feasibility_tolerance", "dual_feasibility_tolerance", "mip_rel_gap"], tol.SOLVER_FINE)
# SCIP 10 takes variables for symmetric although their nonlinear terms have different weights, and cuts off the optimum.
SOUND_SCIP = {"misc/usesymmetry": 0}
_SCIP = SOUND_SCIP | {"limits/gap": tol.SOLVER_GLOBAL_GAP, "numerics/feastol": tol.SOLVER_GLOBAL_ROW}
_IPOPT = {"tol": tol.SOLVER_FINE, "bound_relax_factor": 0.0}
# By a part of the solver's name. The first that fits counts.
_FAMILIES = {
    "gurobi_direct_minlp": Family(
        is_global=True, time_option="TimeLimit", options=_GUROBI | {"MIPGap": tol.SOLVER_GLOBAL_GAP}
    ),
    "gurobi": Family(nonlinear=False, time_option="TimeLimit", options=_GUROBI | {"MIPGap": tol.SOLVER_FINE}),
    "highs": Family(
        nonlinear=False, time_option="time_limit", options=_HIGHS | {"mip_feasibility_tolerance": tol.SOLVER_WHOLE}
    ),
    "scip": Family(is_global=True, time_option="limits/time", options=_SCIP),
    "cplex": Family(nonlinear=False, time_option="timelimit"),
    "xpress": Family(nonlinear=False, time_option="timelimit"),
    "mosek": Family(nonlinear=False, time_option="dparam.optimizer_max_time"),
    "glpk": Family(nonlinear=False),
    "cbc": Family(nonlinear=False),
    "baron": Family(is_global=True, time_option="MaxTime"),
    "maingo": Family(is_global=True),
    "couenne": Family(is_global=True),
    "ipopt": Family(integer=False, time_option="max_cpu_time", options=_IPOPT),
    "pounce": Family(integer=False, time_option="max_wall_time", options=_IPOPT),
    "conopt": Family(integer=False),
    "minos": Family(integer=False),
    "snopt": Family(integer=False),
}


def family_of(name: str) -> Family:
    return next((family for part, family in _FAMILIES.items() if part in name.lower()), Family())


def new_solver(name: str, executable: str | None = None) -> Any:
    import pyomo.environ as pyo

    from relopt.solvers.abilities import find_executable

    # Pyomo takes a name that it does not know for that of an AMPL executable.
    program = find_executable(executable or name) if executable or name not in pyo.SolverFactory else None
    if executable and program is None:
        raise FileNotFoundError(executable)
    with quietly():
        return pyo.SolverFactory(name, **{"executable": str(Path(program).absolute())} if program else {})


@cache
def version_of(name: str, executable: str | None = None) -> str | None:
    """Return the name and version of one of Pyomo's solvers, or None if it is not installed or has no licence."""
    version = None
    with quietly():
        with contextlib.suppress(Exception):  # each interface fails in its own way
            solver = new_solver(name, executable)
            if solver.available(exception_flag=False) and getattr(solver, "license_is_valid", lambda: True)():
                version = name
                version = f"{name} {'.'.join(map(str, solver.version()))}"
        solver = None
        if version and "gurobi" in name:
            gc.collect()  # its interfaces print as they give up their licence
    return version


def registered() -> list[str]:
    import pyomo.environ as pyo

    return sorted(name for name in pyo.SolverFactory if not _NOT_LISTED.match(name))


@contextlib.contextmanager
def quietly(silence: bool = True) -> Iterator[None]:
    """Hide logs and standard output if `silence`, since Pyomo says there what relopt reports in its own words."""
    if not silence:
        yield
        return
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        logging.disable(before)
