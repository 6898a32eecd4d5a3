"""Which planner a test plan gets."""

from relopt.core.clock import Clock
from relopt.kinds.planner import Planner
from relopt.kinds.test_plan.counted_planner import CountedPlanner
from relopt.kinds.test_plan.dependent_planner import DependentPlanner
from relopt.kinds.test_plan.independent_planner import IndependentPlanner
from relopt.kinds.test_plan.problem import TestPlanProblem


def planner_for(problem: TestPlanProblem, clock: Clock) -> Planner[TestPlanProblem]:
    if problem.counts_visits:
        return DependentPlanner(problem, clock)
    return (CountedPlanner if problem.counts_failures else IndependentPlanner)(problem, clock)


PLANNER = planner_for
