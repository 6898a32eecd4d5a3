"""A linear program for a profile that is known only from a sample of runs.

In n runs, module i was visited S_i times in all, and no run visits it more than M_i times. With L = -ln(beta), the plan
k_i >= L (S_i + L M_i / 2) / (epsilon n) accepts a bad system with probability at most beta, over the sample and the
tests together. Failures may be dependent, runs need not be Markov, and a module that was never seen is tested too.
"""

from typing import Any

import pyomo.environ as pyo

from relopt import modeling


def build(problem: modeling.TestPlanProblem) -> pyo.ConcreteModel:
    model = modeling.plan_model(problem)
    modeling.proved_by(model, problem, "sampled")
    model.objective = pyo.Objective(expr=sum(problem.cost[i] * model.plan[i] for i in problem.parts))
    applications = {app.name: app for app in problem.applications}

    # The end-to-end runs are fixed before the sample is seen, and each lowers L by -ln(R0).
    runs = problem.end_to_end_runs(problem.min.array)
    left = {app.name: problem.exposure_left(app, runs) for app in problem.applications if app.room > 0}

    # `room` is epsilon, less the bound on failures in interfaces.
    @model.Constraint([(name, i) for name in left if left[name] > 0 for i in problem.components])
    def enough(model: Any, name: str, i: str) -> Any:
        app: Any = applications[name]
        L, n, S, M = left[name], app.sample.runs, app.sample.visits[i], problem.max_visits[i]
        return model.plan[i] + problem.passed[i] >= L * (S + L * M / 2) / (app.room * n)

    modeling.require_end_to_end(model, problem)
    return model
