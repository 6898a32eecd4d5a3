"""Cold and random starts for any program, from its bounds and scales alone."""

import numpy as np

from relopt.core.arrays import Vector
from relopt.core.start import Start
from relopt.modeling.marks import kept_start
from relopt.solvers.program import Program

RANDOM_SPREAD = 4.0  # the factor within which a random start lies of the cold one
MAX_RANDOM_TRIES = 20


def restart(program: Program, start: Start, plan: Vector | None = None) -> bool:
    """Put the variables at that start, and the plan's at `plan`. Return False if the model is undefined there.

    The variables of relopt's own helpers go back to where they were built, which is a cold point already.
    """
    kept = np.array([kept_start(variable) for variable in program.variables], dtype=float)
    stays = ~np.isnan(kept)
    own = np.clip(np.where(stays, kept, program.current()), program.lower, program.upper)
    room = np.minimum(program.scale, program.upper - program.lower) / 2
    # At 0 a quotient or a logarithm is undefined, so the second choice is off it.
    choices = [np.where(stays, own, np.clip(x, program.lower + room, program.upper - room)) for x in (0, room)]
    for point in choices if plan is not None else ():
        point[: program.plan_size] = np.clip(plan, *(b[: program.plan_size] for b in (program.lower, program.upper)))  # type: ignore[arg-type]
    cold = next((point for point in map(program.in_domains, choices) if _is_defined(program, point)), None)
    if start.seed is not None:
        stays[: program.plan_size] |= plan is not None
        cold = _random_point(program, choices[0] if cold is None else cold, stays, start.seed, cold)
    program.store(own if cold is None else cold)
    return cold is not None


def _random_point(
    program: Program, centre: Vector, has_size: np.ndarray, seed: int, fallback: Vector | None
) -> Vector | None:
    """Return a random point near the centre at which the model is defined, or else the fallback.

    A variable that `has_size` already changes by a factor. The others lie anywhere within some scales.
    """
    random, reach = np.random.default_rng(seed), RANDOM_SPREAD * program.scale
    lower, upper = np.maximum(program.lower, centre - reach), np.minimum(program.upper, centre + reach)
    for attempt in range(MAX_RANDOM_TRIES):
        shares = random.random(len(centre))
        point = np.where(has_size, centre * RANDOM_SPREAD ** (2 * shares - 1), lower + shares * (upper - lower))
        # Where the model is undefined, later draws keep closer to the cold start.
        point = centre + (np.clip(point, program.lower, program.upper) - centre) / 2 ** (attempt // 2)
        if _is_defined(program, point := program.in_domains(point)):
            return point
    return fallback


def _is_defined(program: Program, point: Vector) -> bool:
    with np.errstate(all="ignore"):
        return program.is_linear or bool(np.isfinite(program.values(point)).all())
