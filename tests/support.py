"""Problems to test with, and reference methods that share no code with relopt."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize
from warm_command import run_warm

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "examples"
RADAR = EXAMPLES / "radar.toml"
COMMAND = [sys.executable, "-m", "relopt"]
seeds = st.integers(0, 10**6)


def run(*arguments, **options):
    if not options and sys.platform == "linux":
        return run_warm(list(map(str, arguments)), timeout=120)
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)


def run_json(*arguments):
    done = run(*arguments, "--json")
    assert "Traceback" not in done.stderr, done.stderr
    return done.returncode, json.loads(done.stdout)


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public data set {name} is not beside this checkout")
    return path


def example(name, **goal):
    data = tomllib.loads((EXAMPLES / f"{name}.toml").read_text())
    return data | {"goal": data["goal"] | goal} if goal else data


def radar(**goal):
    return example("radar", **{"acceptance": "binomial", "rounding": "none"} | goal)


def edges(**rows):
    return [{"from": i, "to": j, "probability": p} for i, row in rows.items() for j, p in row.items()]


def plan_problem(transitions, start=None, **goal):
    return {
        "kind": "test-plan",
        "start": start or transitions[0]["from"],
        "transitions": transitions,
        "goal": {"reliability": 0.95, "risk": 0.05, "rounding": "none"} | goal,
    }


def random_transitions(seed, size):
    """A banded chain with loops, in which every module is reached and has a way out."""
    random, rows = np.random.default_rng(seed), []
    for i in range(size):
        for j in sorted({i + 1, *random.integers(max(0, i - 2), min(size + 1, i + 5), 2).tolist()}):
            rows.append(
                {"from": f"M{i + 1}", "to": "exit" if j == size else f"M{j + 1}", "count": int(random.integers(1, 20))}
            )
    return rows


class Dense:
    """Cheung's model with dense matrices, straight from the paper's equation (1)."""

    def __init__(self, data):
        rows = data["transitions"]
        self.names = list(dict.fromkeys(row["from"] for row in rows))
        order = [*self.names, "exit"]
        steps = np.zeros((len(self.names), len(order)))
        for row in rows:
            steps[order.index(row["from"]), order.index(row["to"])] = row.get("probability", row.get("count"))
        self.steps = steps / steps.sum(axis=1, keepdims=True)
        start = data["start"] if isinstance(data["start"], dict) else {data["start"]: 1}
        self.start = np.array([start.get(name, 0) for name in self.names], dtype=float)

    def vector(self, by_name):
        return np.array([by_name[name] for name in self.names], dtype=float)

    def reliability(self, r):
        size = len(r)
        return self.start @ np.linalg.solve(np.eye(size) - r[:, None] * self.steps[:, :size], r * self.steps[:, size])

    def least_cost(self, cost, reliability, risk):
        """The binomial optimum without limits: L / t, where R(exp(-t c)) = R0."""
        return -np.log(risk) / brentq(
            lambda t: self.reliability(np.exp(-t * cost)) - reliability, 0, 50 / cost.min(), xtol=1e-300
        )

    def worst_risk(self, tests, reliability):
        """By SLSQP from two starts, in each module's share of the exposure."""
        scale = -np.log(reliability) * tests.min() / tests
        found = [
            minimize(
                np.sum,
                np.full(len(tests), level),
                jac=np.ones_like,
                bounds=[(0, None)] * len(tests),
                constraints={
                    "type": "ineq",
                    "fun": lambda x: np.log(self.reliability(np.exp(-x * scale))) / np.log(reliability) - 1,
                },
                method="SLSQP",
                options={"ftol": 1e-13, "maxiter": 500},
            )
            for level in (1.0, 0.1)
        ]
        # On some processors the line search stalls (status 8) at the optimum, short of this tolerance.
        return np.exp(-min(each.fun for each in found if each.status in (0, 8)) * scale[0] * tests[0])

    def simulate_runs(self, r, runs, random):
        """The share of runs that reach the exit, by walking the chain."""
        size, cumulative, successes = len(r), self.steps.cumsum(axis=1), 0
        at = random.choice(size, runs, p=self.start)
        while len(at):
            at = at[random.random(len(at)) < r[at]]
            at = (random.random(len(at))[:, None] > cumulative[at]).sum(axis=1)
            successes += (at >= size).sum()
            at = at[at < size]
        return successes / runs
