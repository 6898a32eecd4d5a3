"""Bounds on a chain's visits, each moved so far to its safe side that the checker's rounding cannot undo it."""

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.verify.chain import Graph
from relopt.verify.checker import Certificate
from relopt.verify.untrusted.elimination import Solve, sparse_solver
from relopt.verify.untrusted.equations import Steps

MAX_CORRECTIONS = 6
# The checker's roundings on one edge, besides those of its sums.
ROUNDINGS_PER_EDGE = 12


def visits_proof(steps: Steps) -> Certificate:
    """Return visits that lie just below the expected ones, and visits that lie just above."""
    perfect, everywhere = steps.perfect, np.ones(steps.size)
    below, above = (tilted_visits(steps.graph, perfect.solve, perfect.arrivals, everywhere, side) for side in (-1, 1))
    return {"below": below, "above": above}


def returns_proof(graph: Graph) -> Certificate:
    """Return bounds on the visits to each module and on the returns to it. The probes are made as they are asked for.

    A probe counts the visits still to come to one module from each set of loops. Several from one set would take
    fewer probes, but a visit to any of them would count as a return, and many could then not be tested at all.
    """
    within, loops = graph.within_loops()
    inner, order = Steps(within), np.argsort(loops, kind="stable")
    rank = np.argsort(order) - np.searchsorted(loops[order], loops)
    solve = sparse_solver(inner.perfect.matrix()) if inner.fills_in else inner.perfect.solve
    probes = (visits_to_come(inner, solve, 1.0 * (rank == number)) for number in range(rank.max() + 1))
    return {**visits_proof(Steps(graph)), "probes": probes}


def tilted_visits(
    graph: Graph, solve: Solve, estimate: Vector, success: Vector, side: int, share_of_room: float = 1
) -> Vector:
    """Return the visits of the chain tilted by `success`, with each outflow above its inflow (side 1) or below (-1)."""
    size = graph.size
    tilted = graph.weight * np.append(success, 1)[graph.target]
    totals = np.bincount(graph.source, tilted, size + 1)
    share = np.divide(tilted, totals[graph.source], out=np.zeros(len(tilted)), where=tilted > 0)
    source, target, share = graph.source[graph.moves], graph.target[graph.moves], share[graph.moves]
    ways_out, ways_in = np.bincount(graph.source), np.bincount(target[target < size], minlength=size + 1)
    error = share_of_room * tol.ROUNDING * (ROUNDINGS_PER_EDGE + ways_out[source] + ways_in[target])

    live = success > 0
    visits = np.where(live, np.maximum(estimate, tol.HOPELESS * (side > 0)), 0)
    for _ in range(MAX_CORRECTIONS):
        flow = np.append(visits, 1)[source] * share
        net, room = (
            (np.bincount(source, values, size + 1) + sign * np.bincount(target, values, size + 1))[:size]
            for values, sign in ((flow, -1), (flow * error, 1))
        )
        lacking = np.where(visits + (side > 0) > 0, room - side * net, 0)
        if not (lacking > 0).any():
            break
        # The tilted chain's matrix is the system's own, scaled on each side by the probabilities of success.
        wanted = np.divide(np.maximum(lacking + room / 4, 0), success, out=np.zeros(size), where=live)
        visits = np.maximum(visits + side * success * np.maximum(solve(wanted, True), wanted), 0)
    return visits


def visits_to_come(chain: Steps, solve: Solve, members: Vector) -> Vector:
    """Return the visits still to come to these modules, raised until no rounding can make them too few."""
    probe = np.maximum(solve(members), 0)
    for _ in range(MAX_CORRECTIONS):
        steps = chain.move * (probe[chain.source] - probe[chain.target])
        excess, size = (
            chain.exit * probe + np.bincount(chain.source, each, chain.size) for each in (steps, abs(steps))
        )
        room = tol.ROUNDING * roundings(chain) * size + tol.HOPELESS
        if (excess >= room).all():
            break
        # Storing the probe rounds it again.
        wanted = np.maximum(room - excess, 0) + room + 4 * tol.ROUNDING * chain.leave * probe
        probe = probe + np.maximum(solve(wanted), 0)
    return probe


def roundings(chain: Steps) -> Vector:
    """Return how many roundings the checker makes in a pass over each module's edges."""
    return ROUNDINGS_PER_EDGE + 2.0 * np.bincount(chain.graph.source)[: chain.size]
