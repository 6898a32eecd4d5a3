"""An informed start for a large Poisson plan: a plan that is all but the best, and the bad systems that hold it up."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.level_method import cheapest
from relopt.algorithms.poisson_cases import PoissonCases
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.clock import running_clock
from relopt.kinds.test_plan.application import Application

# A smaller system's cutting planes close a tighter gap unaided. A larger one's dense searches would take too long.
SIZES = range(80, 251)
FIRST_STARTS = 30
# The cuts ask for a margin, so that a point near them is safe. With the gap, that stays within the cutting planes' own.
MARGIN, GAP = 0.2 * tol.CUTTING_PLANE_GAPS[0], 0.7 * tol.CUTTING_PLANE_GAPS[0]


class PoissonStart(NamedTuple):
    plan: Vector
    systems: list[tuple[str, Vector]]  # an application's name, and the failure probabilities of its modules


def poisson_start(
    applications: Sequence[Application], feasible: FeasibleSet, cost: Vector, passed: Vector, guess: Vector
) -> PoissonStart | None:
    """`guess` is a rough number of tests for each part, those passed included. None where this method finds no plan."""
    suits = not any(app.untestable.any() or app.has_end_to_end for app in applications)
    if not suits or len(cost) not in SIZES:
        return None
    # The variables are the total tests, as multiples of this.
    unit = np.maximum(np.clip(guess, feasible.lower + passed, feasible.upper + passed), 1)
    # The plan's own cost is what the gap is relative to, and the tests passed are no part of it.
    gap = GAP * (1 - float(cost @ passed) / float(cost @ unit))
    searches = [PoissonCases(app.chain, app.unreliability) for app in applications]
    if gap < tol.FINEST_GAP or not any(map(_breaks_tangent_plan, applications, searches)):
        return None
    systems: list[tuple[str, Vector]] = []
    random = np.random.default_rng(0)

    def cuts_of(found: list[tuple[Application, Vector]]) -> tuple[Vector, Vector]:
        systems.extend((app.name, failures) for app, failures in found)
        rows = [app.spread(failures, len(unit)) * unit / app.exposure for app, failures in found]
        return np.reshape(rows, (-1, len(unit))), np.full(len(rows), 1 + MARGIN)

    def separate(point: Vector) -> tuple[Vector, Vector, float]:
        broken, least = [], 1.0
        for app, search in zip(applications, searches, strict=True):
            tests, order = (point * unit)[app.index] / app.exposure, random.permutation(app.chain.size)
            # All the starts are tried only on a point that the first few leave standing.
            for starts in filter(len, np.split(order, [FIRST_STARTS])):
                if ((covers := (failures := search.worst(tests, starts)) @ tests) < 1).any():
                    break
            least = min(least, covers.min(initial=1))
            # Searches that end at the same optimum have the same value.
            distinct = np.unique(np.round(covers / tol.SOLVER_SLACK), return_index=True)[1]
            broken += [(app, found) for found in failures[distinct[covers[distinct] < 1][:FIRST_STARTS]]]
        return *cuts_of(broken), 1 / max(least, tol.FAR_OFF)

    with suppress(RuntimeError):  # the least squares did not converge
        limits, cuts = _limits(feasible, passed, unit), cuts_of(_known_systems(applications))
        clock = running_clock().within(running_clock().remaining / 2)  # the rest is for the solvers
        if found := cheapest(cost * unit, limits, cuts, separate, gap, clock):
            return PoissonStart(feasible.clip(found.point * unit - passed), [systems[cut] for cut in found.binding])
    return None


def _breaks_tangent_plan(app: Application, search: PoissonCases) -> bool:
    """If not, either the problem is all but convex and needs no help, or its target is too low for the search."""
    tests = app.tangent_plan(app.balanced_system) / app.exposure
    return bool((search.worst(tests, np.arange(len(tests))) @ tests).min(initial=1) < 1 - GAP)


def _known_systems(applications: Sequence[Application]) -> list[tuple[Application, Vector]]:
    """The one whose failures follow the costs, which gives nearly all of the bound; and Step 0."""
    found = [(app, app.balanced_system.fails) for app in applications]
    for app in applications:
        found += [(app, x * np.eye(1, app.chain.size, app.position[name])[0]) for name, x in app.step_0.items()]
    return found


def _limits(feasible: FeasibleSet, passed: Vector, unit: Vector) -> tuple[Vector, Vector]:
    """The bounds and the side limits in the scaled variables, each row with terms that sum to 1 in size."""
    each = np.eye(len(unit))
    matrix = np.vstack([feasible.rows.matrix.toarray(), each, -each])
    rhs = np.concatenate([feasible.rows.rhs, feasible.lower, -feasible.upper]) + matrix @ passed
    size = np.abs(matrix) @ unit
    kept = np.isfinite(rhs) & (size > 0)
    return (matrix * unit)[kept] / size[kept, None], rhs[kept] / size[kept]
