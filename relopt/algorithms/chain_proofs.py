"""The certificates that `relopt.verify.chain` checks, made from a solved system.

Each is moved a little to its safe side, so that the checker's outward rounding cannot undo it.
"""

import math
from contextlib import suppress

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.reliability.chain import Chain, ChainSystem
from relopt.verify.chain import tangent
from relopt.verify.checker import Certificate
from relopt.verify.untrusted.visits import MAX_CORRECTIONS, roundings, tilted_visits


def tangent_proof(system: ChainSystem, tight: bool = False) -> Certificate | None:
    """Return the tangent to -ln R at this system, or None if no run succeeds.

    Its room allows for the worst that rounding can do. A `tight` one has less, if the checker accepts that.
    """
    if not system.reliability > tol.HOPELESS:
        return None
    success = np.where(system.success_from > tol.HOPELESS, system.success_from, 0)

    def visits(share_of_room: float) -> Vector:
        return tilted_visits(system.chain.graph, system.solve, system.gradient, success, 1, share_of_room)

    for share in (0.4, 0.6) if tight else ():
        proof = {"success": success, "visits": visits(share)}
        with suppress(ValueError), np.errstate(all="ignore"):
            tangent(system.chain.graph, proof)
            return proof
    return {"success": success, "visits": visits(1)}


def ample_visits(chain: Chain) -> Vector:
    """Return visits a little above what `visits_proof` shows, so that no module falls short of the runs claimed."""
    return chain.visits * (1 + 2 * rounding_loss(chain) + tol.CANCELLED)


def failure_proof(system: ChainSystem) -> Vector:
    """Return probabilities of failure from each module that are just below this system's.

    A module that is perfect here must come out as perfect, so each falls by more than its successors do.
    """
    chain, failure = system.chain, np.minimum(system.failure_from, 1)
    room = system.solve(tol.ROUNDING * roundings(chain) * chain.leave * failure)
    return np.maximum(failure - room, 0) * (1 - tol.BAD_SYSTEM_ROOM)


def bad_system_proof(chain: Chain, hazards: Vector, needed: float, target: float) -> tuple[Vector, float] | None:
    """Return the `failure_proof` of a system along these hazards, moved out until it is shown to miss the target.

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
    """Estimate what share of a bound the room in a certificate costs. It adds up over the steps of a run."""
    return 2 * tol.ROUNDING * float(chain.visits @ (chain.leave * roundings(chain)))
