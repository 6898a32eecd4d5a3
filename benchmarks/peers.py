"""The alternatives, each in its natural formulation. None verifies its answer."""

import math
import re
import tempfile
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

import relopt
from benchmarks.measure import Work
from benchmarks.problems import chain_of, plan_problem, value_of
from relopt.export import export


def storm(size: int) -> Work:
    import stormpy
    import sympy

    with tempfile.TemporaryDirectory() as folder:
        export(relopt.load(plan_problem(size)), [path := Path(folder, "system.prism")])
        # Small exact fractions, as relopt has from the counts.
        path.write_text(re.sub(r"\d\.\d+", lambda p: str(Fraction(p[0]).limit_denominator(1000)), path.read_text()))
        program = stormpy.parse_prism_program(str(path))
    (wanted,) = stormpy.parse_properties('P=? [F "success"]', program)

    def work() -> Any:
        chain = stormpy.build_model[stormpy.RationalFunction](program, [wanted])
        ratio = stormpy.model_checking(chain, wanted, only_initial_states=True).get_value(chain.initial_states[0])
        return lambda: value_of(sympy.sympify(str(ratio)))

    return work


def sympy_inverse(size: int) -> Work:
    import sympy

    matrix, r = chain_of(plan_problem(size))[0].toarray(), sympy.symbols(f"r:{size}")
    steps = sympy.diag(*r) * sympy.Matrix(matrix).applyfunc(lambda p: sympy.Rational(p).limit_denominator(1000))

    def work() -> Any:
        ratio = sympy.cancel(((sympy.eye(size) - steps[:, :size]).inv()[0, :] * steps[:, size])[0])
        return lambda: value_of(ratio)

    return work


def plain_cutting_planes(size: int, graph: str) -> Work:
    """The paper's loop: Step 0, then a cold LP and one cut a round, to a relative violation of 1e-4."""
    data = plan_problem(size, graph)
    (matrix, cost), target, exposure = chain_of(data), data["goal"]["reliability"], -math.log(data["goal"]["risk"])
    inner, leaves, unit = matrix.toarray()[:, :size], matrix.toarray()[:, size], 1 - target

    def slack(x: Any) -> float:
        r = 1 - unit * x
        return (target - np.linalg.solve(np.eye(size) - r[:, None] * inner, r * leaves)[0]) / unit

    def slope(x: Any) -> Any:
        r = 1 - unit * x
        inverse = np.linalg.inv(np.eye(size) - r[:, None] * inner)
        return inverse[0] * (inner @ inverse @ (r * leaves) + leaves)

    def work() -> float:
        cuts = [
            e * optimize.brentq(lambda t, e=e: slack(t * e), 0, 1 / unit) for e in np.eye(size) if slack(e / unit) > 0
        ]
        limit, x = {"type": "ineq", "fun": slack, "jac": slope}, np.mean(cuts, axis=0)
        while True:
            plan = optimize.linprog(cost, -np.array(cuts), -np.ones(len(cuts))).x
            options = {"bounds": [(0, 1 / unit)] * size, "constraints": limit, "method": "SLSQP", "tol": 1e-9}
            x = optimize.minimize(plan.dot, x, jac=lambda _, plan=plan: plan, **options).x
            if plan @ x > 1 - 1e-4:
                return cost @ plan * exposure / unit
            cuts.append(x)

    return work


def _optimum(program: Any) -> float:
    value = program.solve("CLARABEL")
    if program.status == "optimal_inaccurate":
        return math.nan  # its time still counts, but it has no answer to compare
    if program.status != "optimal":
        raise RuntimeError(program.status)
    return value


def cvxpy_flows(size: int, graph: str) -> Work:
    """The convex program over flows of runs, in units of L / rho."""
    import cvxpy as cp

    data = plan_problem(size, graph, "limits")
    matrix, cost = chain_of(data)
    steps, hazard = matrix.tocoo(), -math.log(data["goal"]["reliability"])
    unit, ones = -math.log(data["goal"]["risk"]) / hazard, np.ones(steps.nnz)
    leaving, entering = (sparse.csr_array((ones, (ends, np.arange(steps.nnz))))[:size] for ends in steps.coords)
    floors = np.array([row.get("min", 0) for row in data["modules"]]) / unit

    def work() -> float:
        tests, visits, flow, runs = cp.Variable(size), cp.Variable(size), cp.Variable(steps.nnz), cp.Variable()
        entropy = cp.sum(cp.rel_entr(flow, cp.multiply(steps.data, visits[steps.row])))
        limits = [visits == leaving @ flow, visits == entering @ flow + runs * np.eye(1, size)[0]]
        limits += [entropy <= hazard * (runs - 1), tests >= visits, tests >= floors]
        limits += [tests[2 : size - 1 : 10] == tests[3::10]] if size > 3 else []
        return unit * _optimum(cp.Problem(cp.Minimize(cost @ tests), limits))

    return work


def factorisation(size: int, graph: str) -> Work:
    """The expected visits of a run. They are not a plan, so there is nothing to compare."""
    matrix = (sparse.eye_array(size) - chain_of(plan_problem(size, graph))[0][:, :size]).tocsc()
    return lambda: splu(matrix).solve(np.eye(1, size)[0], "T").sum() * math.nan


def cvxpy_allocation(size: int, graph: str) -> Work:
    import cvxpy as cp

    data = relopt.generate("allocation", size, graph=graph)
    initial, decay = np.array([(row["initial"], row["decay"]) for row in data["modules"]]).T
    pairs = np.array([(n, int(name[1:]) - 1) for n, row in enumerate(data["applications"]) for name in row["uses"]]).T
    uses = sparse.csr_array((initial[pairs[1]], tuple(pairs)))
    limits = np.array([row["max_residual"] for row in data["applications"]])

    def work() -> float:
        effort = cp.Variable(size, nonneg=True)
        within = uses @ cp.exp(-cp.multiply(decay, effort)) <= limits
        return _optimum(cp.Problem(cp.Minimize(cp.sum(effort)), [within]))

    return work
