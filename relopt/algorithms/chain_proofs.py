"""The certificates that `relopt.verify.chain` checks, made from a solved system.

Each is moved a little to its safe side, so that the checker's outward rounding cannot undo it.
"""

import math
from contextlib import suppress

import numpy as np
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.reliability.chain import Chain, System
from relopt.reliability.elimination import Solve, sparse_solver
from relopt.verify.chain import tangent
from relopt.verify.checker import Certificate

MAX_CORRECTIONS = 6
# The checker's roundings on one edge, besides those of its sums.
ROUNDINGS_PER_EDGE = 12


def tangent_proof(system: System, tight: bool = False) -> Certificate | None:
    """The tangent to -ln R at this system. None if no run succeeds.

    Its room allows for the worst that rounding can do. A `tight` one has less, if the checker accepts that.
    """
    if not system.reliability > tol.HOPELESS:
        return None
    success = np.where(system.success_from > tol.HOPELESS, system.success_from, 0)
    for share in (0.4, 0.6) if tight else ():
        proof = {"success": success, "visits": _visits(system, success, 1, share)}
        with suppress(ValueError), np.errstate(all="ignore"):
            tangent(system.chain.graph, proof)
            return proof
    return {"success": success, "visits": _visits(system, success, 1)}


def visits_proof(chain: Chain) -> Certificate:
    everywhere = np.ones(chain.size)
    return {"below": _visits(chain.perfect, everywhere, -1), "above": _visits(chain.perfect, everywhere, 1)}


def ample_visits(chain: Chain) -> Vector:
    """A little above what `visits_proof` shows, so that no module falls short of the runs that are claimed."""
    return chain.visits * (1 + 2 * rounding_loss(chain) + tol.CANCELLED)


def returns_proof(chain: Chain) -> Certificate:
    """Bounds the visits to each module, and the returns to it. The probes are made as the checker asks for them.

    A probe counts the visits still to come to one module from each set of loops. Several from one set would take
    fewer probes, but a visit to any of them would count as a return, and many could then not be tested at all.
    """
    (graph, loops), size = chain.graph.within_loops(), chain.size
    weights = sparse.csr_array((graph.weight, (graph.source, graph.target)), shape=(size + 1, size + 1))
    inner, order = Chain(chain.names, weights[:size], np.ones(size)), np.argsort(loops, kind="stable")
    rank = np.argsort(order) - np.searchsorted(loops[order], loops)
    solve = sparse_solver(inner.perfect.matrix()) if inner.fills_in else inner.perfect.solve
    probes = (_probe(inner, solve, 1.0 * (rank == number)) for number in range(rank.max() + 1))
    return {**visits_proof(chain), "probes": probes}


def still_to_come_proof(chain: Chain, values: Vector) -> Vector:
    """From each module, at least the expected sum of these values over the visits that are left in the run."""
    return _probe(chain, chain.perfect.solve, values * (1 + tol.SOLVER_SLACK) + tol.RISK_MARGIN * values.max())


def failure_proof(system: System) -> Vector:
    """Probabilities of failure from each module that are just below this system's.

    A module that is perfect here must come out as perfect, so each falls by more than its successors do.
    """
    chain, failure = system.chain, np.minimum(system.failure_from, 1)
    room = system.solve(tol.ROUNDING * _roundings(chain) * chain.leave * failure)
    return np.maximum(failure - room, 0) * (1 - tol.BAD_SYSTEM_ROOM)


def bad_system_proof(chain: Chain, hazards: Vector, needed: float, target: float) -> tuple[Vector, float] | None:
    """The same for a system along these hazards, moved out until what is left shows that it misses the target.

    That is `needed` as 1 - R, and `target` as -ln R. Also returns the factor by which the hazards grew.
    """
    room = 2 * tol.BAD_SYSTEM_ROOM * needed * math.exp(target) / target + rounding_loss(chain)
    finite = np.where(np.isfinite(hazards), hazards, 0)
    for _ in range(MAX_CORRECTIONS):
        system = chain.at(hazards * (1 + room))
        failure = failure_proof(system)
        shortfall = needed * (1 + tol.CLOSE_CALL) - float(chain.start @ failure)
        if shortfall <= 0:
            return failure, (1 + room) * (1 + tol.CANCELLED)
        if not (slope := system.reliability * float(system.gradient @ finite)) > tol.HOPELESS:
            break
        room += 2 * shortfall / slope
    return None


def rounding_loss(chain: Chain) -> float:
    """About what share of a bound the room in a certificate costs. It adds up over the steps of a run."""
    return 2 * tol.ROUNDING * float(chain.visits @ (chain.leave * _roundings(chain)))


def _visits(system: System, success: Vector, side: int, share_of_room: float = 1) -> Vector:
    """The visits of the tilted chain, with each module's outflow above its inflow (side 1) or below it (side -1)."""
    graph, size = system.chain.graph, system.chain.size
    tilted = graph.weight * np.append(success, 1)[graph.target]
    totals = np.bincount(graph.source, tilted, size + 1)
    share = np.divide(tilted, totals[graph.source], out=np.zeros(len(tilted)), where=tilted > 0)
    source, target, share = graph.source[graph.moves], graph.target[graph.moves], share[graph.moves]
    ways_out, ways_in = np.bincount(graph.source), np.bincount(target[target < size], minlength=size + 1)
    error = share_of_room * tol.ROUNDING * (ROUNDINGS_PER_EDGE + ways_out[source] + ways_in[target])

    live = success > 0
    visits = np.where(live, np.maximum(system.gradient, tol.HOPELESS * (side > 0)), 0)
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
        visits = np.maximum(visits + side * success * np.maximum(system.solve(wanted, True), wanted), 0)
    return visits


def _probe(chain: Chain, solve: Solve, members: Vector) -> Vector:
    """The visits still to come to these modules, raised until no rounding can make them too few for any module."""
    probe = np.maximum(solve(members), 0)
    for _ in range(MAX_CORRECTIONS):
        steps = chain.move * (probe[chain.source] - probe[chain.target])
        excess, size = (
            chain.exit * probe + np.bincount(chain.source, each, chain.size) for each in (steps, abs(steps))
        )
        room = tol.ROUNDING * _roundings(chain) * size + tol.HOPELESS
        if (excess >= room).all():
            break
        # Storing the probe rounds it again.
        wanted = np.maximum(room - excess, 0) + room + 4 * tol.ROUNDING * chain.leave * probe
        probe = probe + np.maximum(solve(wanted), 0)
    return probe


def _roundings(chain: Chain) -> Vector:
    return ROUNDINGS_PER_EDGE + 2.0 * np.bincount(chain.graph.source)[: chain.size]
