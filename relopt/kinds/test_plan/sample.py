"""Transitions' counts as a sample of whole runs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from relopt.core.errors import InputError, Location
from relopt.core.words import counted, figure, listed
from relopt.problems.column import Column
from relopt.problems.profile import Profile
from relopt.problems.schema import TransitionRow
from relopt.verify import profiles
from relopt.verify.requirement import SampledVisits

# Shares of the start may have been typed with two decimals.
START_ROUNDING = 0.005


@dataclass(frozen=True)
class Sample:
    runs: int
    visits: Counter[str]  # to each module and each hand-over `A->B`, in all the runs; at most, if some failed

    def by_part(self, max_visits: Column) -> SampledVisits:
        return SampledVisits(self.runs, np.array([self.visits[part] for part in max_visits], float), max_visits.array)


@dataclass(frozen=True)
class Counts:
    """A profile's own rows, and where they are in the file."""

    rows: Sequence[TransitionRow]
    at: Location
    failed: Mapping[str, int] = field(default_factory=dict)  # runs, by the last module that they reached


def sample_of(profile: Profile, counts: Counts, max_visits: Mapping[str, float]) -> Sample:
    """Return the sample that the counts stand for. Refuse counts that no set of runs could have left."""
    for number, row in enumerate(counts.rows):
        if row.count is None or row.count % 1:
            raise InputError(
                "a sampled profile needs a whole `count` for each transition. Give the counts, as `relopt profile` "
                'does, or set profile = "known".',
                (*counts.at, number),
            )
    seen = profiles.sample_of([(row.source, row.target, int(row.count or 0)) for row in counts.rows], counts.failed)
    runs, into, visits = seen.runs, seen.entries, seen.visits
    left = {row.source for row in counts.rows if row.count} | {name for name, count in counts.failed.items() if count}

    def refusal(fault: str) -> InputError:
        remedy = "Count whole runs only, and give those that failed in `failed_runs`."
        return InputError(f"these counts cannot come from whole runs: {fault}. {remedy}", counts.at)

    if apart := sorted(left - profile.position.keys()):
        raise refusal(f"no run leads from the start to {listed(apart, last='or')}")
    for name in profile.start.keys() - left:
        raise InputError(f'runs start at {name}, and none is counted out of it. Add its row to "exit".', counts.at)
    for name in sorted(profile.modules, key=lambda name: name in profile.start):
        began, share = visits[name] - into[name], profile.start.get(name, 0)
        if began < 0 or (began and not share):
            raise refusal(f"{name} is entered {counted(into[name], 'time')} and left {counted(visits[name], 'time')}")
        if abs(began - share * runs) > START_ROUNDING * runs * (share < 1):
            raise refusal(f"{began} of their {runs} runs begin at {name}, and `start` says {figure(share, 3)} of them")
    for name in profile.modules:
        stays, most = min(runs, visits[name] - visits[f"{name}->{name}"]), max_visits[name]
        if visits[name] > most * stays:
            raise InputError(
                f"{name} has {counted(visits[name], 'visit')} in at most {counted(stays, 'run')}, which its "
                f"max_visits of {figure(most)} does not allow. Raise that.",
                ("modules",),
            )
    return Sample(runs, visits | Counter({name: seen.most_visits(name, most) for name, most in max_visits.items()}))
