"""Checks a table of transitions, and makes an operational profile of it."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.core.errors import InputError, Location
from relopt.core.words import figure, listed
from relopt.problems.names import position_of
from relopt.problems.profile import Profile
from relopt.problems.schema import TransitionRow
from relopt.reliability.chain import Chain
from relopt.verify import profiles
from relopt.verify.profiles import EXIT

MAX_VISITS = 1e13


def build_profile(
    profile_name: str,
    rows: Sequence[TransitionRow],
    start: Mapping[str, float] | None,
    position: Mapping[str, int],
    places: tuple[Location, Location],
    warnings: list[str],
    must_end: bool,
    failed_runs: Mapping[str, int],
) -> Profile:
    """Check the rows and make the profile. `places` says where the rows and the start are in the file."""
    at, start_at = places
    names = list(position)
    if not rows:
        raise InputError('there are no transitions. Add rows such as { from = "A", to = "exit", probability = 1 }.', at)
    if not start:
        raise InputError(
            f"'start' is missing. Say where a run begins, such as start = \"{rows[0].source}\".", start_at[:-1]
        )
    failed, start_weights = np.zeros((2, len(names)))
    for name, count in failed_runs.items():
        failed[position_of(name, position, ("failed_runs",))] = count
    source, target, weight = _edges(rows, position, at, warnings)
    for name, share in start.items():
        start_weights[position_of(name, position, start_at)] = share
    _check_sum(list(start.values()), "the start probabilities", start_at, warnings)

    graph, used, dead_ends = profiles.runs_of(source, target, weight, start_weights, failed)
    trapped = used[profiles.trapped(graph)]
    if len(trapped) and must_end:
        stuck = [names[module] for module in trapped]
        raise InputError(
            f"a run that enters {listed(stuck, last='or')} can never end. "
            f'Add a transition to "exit", or to a module that leads there.',
            at,
        )
    chain = Chain([names[module] for module in used], graph, ends=not len(trapped))
    if chain.ends:
        _check_runs_end(chain, at)
    # A run that did not fail ends at the exit, or in a module with no row of its own.
    is_end = np.append((np.bincount(source, minlength=len(names)) == 0) & (failed == 0), True)
    runs = float(weight[is_end[target]].sum() + failed.sum()) if all(row.count is not None for row in rows) else 0.0
    profile = Profile(profile_name, chain, used, runs, [names[module] for module in dead_ends])
    warnings += ended_at_failures(profile)
    return profile


def ended_at_failures(profile: Profile) -> list[str]:
    """Return a warning if the profile has modules past which no run was seen to go."""
    if not profile.dead_ends:
        return []
    return [
        f"Every run that reached {listed(profile.dead_ends, last='or')} failed, so what follows is unknown, and a run "
        "is taken to end there. Add the transitions that a sound run would take."
    ]


def _edges(
    rows: Sequence[TransitionRow], position: Mapping[str, int], at: Location, warnings: list[str]
) -> tuple[Indices, Indices, Vector]:
    """Check the rows, and return their sources, targets and weights. The exit comes after the last module."""
    size = len(position)
    entries: dict[tuple[int, int], float] = {}
    rows_from: dict[str, list[int]] = {}
    for number, row in enumerate(rows):
        place = (*at, number)
        if row.source == EXIT:
            raise InputError('"exit" ends a run, so nothing leaves it. Remove this row, or rename the module.', place)
        weight = row.count if row.probability is None else row.probability
        if weight is None or (row.count is not None and row.probability is not None):
            raise InputError("give either a probability or a count.", place)
        edge = (
            position_of(row.source, position, place),
            size if row.target == EXIT else position_of(row.target, position, place),
        )
        if edge in entries:
            raise InputError(f"the transition from {row.source} to {row.target} is given twice. Keep one row.", place)
        entries[edge] = weight
        rows_from.setdefault(row.source, []).append(number)

    for name, numbers in rows_from.items():
        shares, place = [rows[number].probability for number in numbers], (*at, numbers[0])
        given = [share for share in shares if share is not None]
        if given and len(given) < len(shares):
            raise InputError(
                f"the transitions out of {name} mix probabilities and counts. Use one or the other.", place
            )
        if given:
            _check_sum(given, f"the transitions out of {name}", at, warnings, countable=True)
        elif not any(rows[number].count for number in numbers):
            raise InputError(f"the counts out of {name} are all 0. Count one at least, or remove the rows.", place)
    if fractional := [name for name, numbers in rows_from.items() if any((rows[n].count or 0) % 1 for n in numbers)]:
        warnings.append(
            f"Some counts out of {listed(fractional)} are not whole. If they are probabilities, call them so."
        )
    source, target = np.array(list(entries), dtype=np.intp).T
    return source, target, np.array(list(entries.values()), dtype=float)


def _check_sum(shares: list[float], what: str, at: Location, warnings: list[str], countable: bool = False) -> None:
    total = sum(shares)
    if abs(total - 1) <= tol.BRACKET:
        return
    said = f"{what} sum to {figure(total, 15)}, not 1"
    if _is_rounding(shares, abs(total - 1)):
        if abs(total - 1) > tol.CANCELLED:
            warnings.append(f"{said[0].upper()}{said[1:]}. That looks like rounding, so they were rescaled.")
        return
    counts = (
        " If they are counts, head them `count`; in a matrix, make every entry a whole number." if countable else ""
    )
    if abs(total - 100) <= 1:
        raise InputError(f"{said}. They look like percentages: divide them by 100.{counts}", at)
    if max(shares) > 1 or (total > 1 and all(share == round(share) for share in shares)):
        raise InputError(f"{said}. A probability is at most 1.{counts}", at)
    rest = f', or send the missing {figure(1 - total, 12)} to "exit"' if countable and total < 1 else ""
    raise InputError(f"{said}. Correct them{rest}.", at)


def _is_rounding(shares: list[float], error: float) -> bool:
    """Tell whether cutting the shares to the decimals that were typed can explain the error in their sum."""
    decimals = max(-int(Decimal(repr(share)).as_tuple().exponent) for share in shares)
    # To two decimals, only rounding to nearest is believed; 0.5 and 0.49 is more likely a slip.
    each = 10.0**-decimals * (0.499 if decimals < 3 else 0.999)
    count = sum(share > 0 for share in shares)
    return error <= tol.CANCELLED or (count > 1 and error <= min(count * each, tol.TYPED_SUM))


def _check_runs_end(chain: Chain, at: Location) -> None:
    try:
        with np.errstate(all="ignore"):
            visits = chain.visits
            sound = visits.sum() <= MAX_VISITS and abs(visits @ chain.exit - 1) <= tol.EQUALITY
    except (RuntimeError, OverflowError, ValueError):
        visits, sound = np.ones(chain.size), False
    if not sound:
        busiest = chain.names[int(np.argmax(np.nan_to_num(visits)))]
        raise InputError(
            f"a run makes more than {MAX_VISITS:.0e} visits on average, in a loop through {busiest}, which is more "
            "than the arithmetic can follow. Check that loop's way out, or merge it into one module.",
            at,
        )
