"""relopt's side of each row, through its public interface. Verification is always included."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import relopt
from benchmarks.measure import Work
from benchmarks.problems import plan_problem, value_of
from relopt.files.write import as_toml


def verified_objective(problem: Any, **options: Any) -> float:
    result = relopt.solve(problem, **options)
    if not result.verified or result.objective is None:
        raise RuntimeError(result.message)
    return result.objective


def closed_form(size: int) -> Work:
    problem = relopt.load(plan_problem(size))

    def work() -> Any:
        derived = relopt.derive(problem)
        return lambda: value_of(derived.expression) if size <= 12 else derived.terms

    return work


def plan(size: int, graph: str, variant: str, solver: str | None = None, start: str = "informed") -> Work:
    """The problem is read beforehand, as the peers' arrays are."""
    problem = relopt.load(plan_problem(size, graph, variant))
    return lambda: verified_objective(problem, solver=solver, start=start)


def allocation(size: int, graph: str, solver: str, start: str = "informed") -> Work:
    problem = relopt.load(relopt.generate("allocation", size, graph=graph))
    return lambda: verified_objective(problem, solver=solver, start=start)


def from_file(size: int, kind: str) -> Work:
    folder = tempfile.TemporaryDirectory()
    Path(folder.name, "problem.toml").write_text(as_toml(relopt.generate(kind, size)))
    return lambda: verified_objective(Path(folder.name, "problem.toml"))


def verification(size: int, variant: str, graph: str) -> Work:
    """Of a result as it comes back from JSON. Where a solve would take long, it is the check of an ample plan."""
    data = relopt.generate({"both-risks": "test-plan", "mission": "release"}.get(variant, variant), size, graph=graph)
    if variant in ("both-risks", "mission"):
        data["goal"] |= {"allowed_failures": 2, "reliability": 0.9999} if variant == "both-risks" else {}
        result = relopt.check(data, {row["name"]: 10**9 if variant == "both-risks" else 20 for row in data["modules"]})
    else:
        result = relopt.solve(data, solver=None if variant == "life-test" else "analytic")
    stored = json.loads(json.dumps(result.to_dict()))
    return lambda: _verified_again(stored)


def solved_or_verified(size: int, variant: str, graph: str, step: str) -> Work:
    """The quickest solve that the kind has, or the check of its result."""
    data = relopt.generate("test-plan" if variant == "both-risks" else variant, size, graph=graph)
    data["goal"] |= {"good_reliability": 0.999, "producer_risk": 0.1} if variant == "both-risks" else {}
    problem, solver = relopt.load(data), "analytic" if variant in ("test-plan", "allocation", "both-risks") else None
    if step == "solve":
        return lambda: verified_objective(problem, solver=solver)
    stored = json.loads(json.dumps(relopt.solve(data, solver=solver).to_dict()))
    return lambda: _verified_again(stored)


def _verified_again(stored: dict[str, Any]) -> float:
    if not (found := relopt.verify(stored)).verified or found.objective is None:
        raise RuntimeError(found.message)
    return found.objective


def command(_: int, *arguments: str) -> Work:
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True).returncode


def batch(count: int, size: int, jobs: int | None) -> Work:
    """Return the work of a batch on so many jobs, or with none that of a plain loop in this process."""
    problems = [relopt.generate(("test-plan", "allocation")[seed % 2], size, seed) for seed in range(count)]
    if jobs is None:
        return lambda: sum(map(verified_objective, problems))
    return lambda: sum(row["objective"] for row in relopt.compare(problems, jobs=jobs, start="informed").rows)
