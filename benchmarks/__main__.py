"""The three test-plan formulations beside the closed form, on the same seeded problems."""

import numpy as np

import relopt


def problem(size: int) -> dict:
    random = np.random.default_rng(size)
    transfers = np.zeros((size, size + 1))
    for module in range(size):
        transfers[module, [module + 1, *random.integers(max(0, module - 2), min(size, module + 4), 2)]] = 1
    transfers /= transfers.sum(axis=1, keepdims=True)
    goal = {"reliability": 0.99, "risk": 0.05, "rounding": "none"}
    return {"kind": "test-plan", "start": "M1", "transitions": transfers, "goal": goal}


relopt.solve(problem(3), formulation="polynomial")  # so that no timing includes an import
for size, formulations in ((10, ["polynomial", "lifted", "convex"]), (300, ["lifted", "convex"])):
    exact = relopt.solve(problem(size), solver="analytic")
    for formulation in formulations:
        result = relopt.solve(problem(size), formulation=formulation)
        assert result.verified and abs(result.objective / exact.objective - 1) < 1e-5
        print(f"{size:4} modules, {formulation:10} {result.seconds / exact.seconds:6.1f} times the closed form's time")
