"""An architecture from traces."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices
from relopt.core.errors import InputError
from relopt.core.observations import NAMESPACE_MARK
from relopt.core.result import FORMAT
from relopt.core.tabular import Tabular
from relopt.core.words import closest, counted, did_you_mean, listed, look_alikes
from relopt.estimate.visits import FAILURE, OUTSIDE, Tally
from relopt.files.dates import ORDERS
from relopt.files.module_list import ModuleList, read_module_list
from relopt.files.problem import load_data
from relopt.files.text import PathLike, as_paths
from relopt.files.traces import Reading, read_traces, span_store
from relopt.files.traces.columns import UNITS
from relopt.problems import fields
from relopt.problems.transitions import ended_at_failures
from relopt.verify.profiles import EXIT

FEW_OBSERVATIONS = 5
UNKNOWN = "unknown service"


@dataclass(frozen=True, kw_only=True)
class ObservedProfile(Tabular):
    """What traces show. `architecture` is a problem file's data with no goal, and its mean times are in seconds."""

    read_as: str
    requests: int
    entries: dict[str, int]
    visits: dict[str, float]
    architecture: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    failed_requests: int = 0
    masked_errors: dict[str, int] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **vars(self)}

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        modules = [
            {
                "name": row["name"],
                "entries": self.entries[row["name"]],
                "visits": self.visits[row["name"]],
                "mean_time": row.get("mean_time"),
                "max_visits": row["max_visits"],
            }
            for row in self.architecture["modules"]
        ]
        return {"modules": modules, "transitions": self.architecture["transitions"]}


def profile(
    traces: PathLike | Sequence[PathLike],
    *,
    columns: Mapping[str, str] | None = None,
    unit: str | None = None,
    dates: str | None = None,
    sequences: bool = False,
    modules: ModuleList | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> ObservedProfile:
    """Estimate transitions, starts and mean times from traces, and return them as an `ObservedProfile`.

    `traces` is a file or a folder, or several; one trace may be spread over several files. `progress` is told of each
    step, in words. The other keywords are the flags of `relopt profile`. `columns` maps roles such as "service" to
    headings. `unit` is "ns", "us", "ms" or "s", for times whose heading names none, and `dates` is "dmy", "mdy" or
    "ymd". `sequences` reads any text as a request to a line. `modules` is a file or a list of all the modules, with any
    that the traces missed.

    Example: `relopt.profile("examples/data/spans.csv").visits`.
    """
    for value, known in ((unit, list(UNITS)), (dates, list(ORDERS))):
        if value is not None and value not in known:
            raise InputError(f"'{value}' is not a choice. {did_you_mean(value, known)}")
    paths, warnings = as_paths(traces), []  # type: ignore[var-annotated]
    source, stated = listed(map(str, paths)), {} if modules is None else read_module_list(modules, warnings)
    with span_store() as store:
        formats = read_traces(paths, store, Reading(dict(columns or {}), unit, dates, sequences), warnings, progress)
        if not (total := len(store)):
            raise InputError(
                " ".join([f"{source}: there are no traces here. Export some, with their spans.", *warnings])
            )
        progress(f"Sorting {total:,} spans")
        services, batches = store.batches()
        tally, done = Tally(len(services)), 0
        for batch in batches:
            tally.add(batch)
            progress(f"Following calls: {(done := done + len(batch.trace)):,} of {total:,} spans")
    return _build_profile(tally, _module_names(services, source), source, listed(formats), stated, warnings)


def _module_names(services: Sequence[str | None], source: str) -> list[str]:
    """Return each service's module name. That has its namespace only if another namespace has the same name."""
    parts = [(service or UNKNOWN).partition(NAMESPACE_MARK)[::2] for service in services]
    shared = Counter(name for name, _ in parts)
    names = [f"{namespace}/{name}" if namespace and shared[name] > 1 else name for name, namespace in parts]
    try:
        if EXIT in (names := list(map(fields.text, names))):
            raise ValueError(f"'{EXIT}' cannot be a module's name. Rename that service.")
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    return names


def _build_profile(
    tally: Tally, names: Sequence[str], source: str, read_as: str, stated: Mapping[str, int | None], warnings: list[str]
) -> ObservedProfile:
    entries, starts, pairs = Counter[str](), Counter[str](), Counter[tuple[str, str]]()
    failed = Counter[str]()
    for (before, after), count in tally.pairs.items():
        if after == FAILURE:
            failed[names[before]] += count
            continue
        target = EXIT if after == OUTSIDE else names[after]
        if after != OUTSIDE:
            entries[target] += count
        if before == OUTSIDE:
            starts[target] += count
        else:
            pairs[names[before], target] += count
    if not pairs:
        raise InputError(f"{source}: every request failed in its first module. Add traces of some that went further.")
    seconds, timed, requests = defaultdict[str, float](float), defaultdict[str, float](float), starts.total()
    for name, own, number in zip(names, tally.seconds.tolist(), tally.timed.tolist(), strict=True):
        seconds[name], timed[name] = seconds[name] + own, timed[name] + number
    times = {
        name: float(f"{max(seconds[name] / timed[name], tol.SHORTEST_VISIT):.4g}") for name in entries if timed[name]
    }
    order = {name: number for number, name in enumerate(entries)}
    most = _max_visits(_by_name(names, tally.most_visits), stated, warnings)
    after_failures, masked = _by_name(names, tally.after_failures), _by_name(names, tally.masked_errors)
    everywhere = {name: entries[name] for name in (*entries, *after_failures, *stated)}
    architecture: dict[str, Any] = {
        "format": FORMAT,
        "title": f"Observed in {counted(requests, 'request')}",
        "start": {name: count / requests for name, count in starts.items()} if len(starts) > 1 else next(iter(starts)),
        "modules": [
            {"name": name, "max_visits": most[name]} | ({"mean_time": times[name]} if name in times else {})
            for name in everywhere
        ],
        "transitions": [
            {"from": i, "to": j, "count": pairs[i, j]} for i, j in sorted(pairs, key=lambda pair: order[pair[0]])
        ],
    }
    visits = {name: count / requests for name, count in everywhere.items()}
    if failed:
        architecture["failed_runs"] = dict(failed)
        # The visits of a run that does not fail, which the entries of those that did would understate.
        whole_runs = load_data(architecture, source, None)
        visits = {name: whole_runs.profile.visits.get(name, 0.0) for name in everywhere}
        warnings += [_failures_sentence(failed, requests), *ended_at_failures(whole_runs.profile)]
    if late := [name for name in after_failures if not entries[name]]:
        warnings.append(
            f"{listed(late)} ran only after a request had failed, so no transition leads there. The file lists them "
            'among the modules, and a plan with profile = "sampled" tests them.'
        )
    if stated or late:
        architecture["all_modules_listed"] = everywhere.keys() <= stated.keys()
    if masked:
        warnings.append(
            f"A caller masked errors in {_with_counts(masked)}: those requests succeeded, and count in full. A plan "
            "takes every such error for a failure of the system."
        )
    return ObservedProfile(
        failed_requests=failed.total(),
        masked_errors=masked,
        read_as=read_as,
        requests=requests,
        entries=everywhere,
        visits=visits,
        architecture=architecture,
        warnings=list(dict.fromkeys(warnings)) + _data_warnings(pairs, tally.oddities, entries),
    )


def _by_name(names: Sequence[str], counts: Indices) -> dict[str, int]:
    return {name: count for name, count in zip(names, counts.tolist(), strict=True) if count}


def _with_counts(counts: Mapping[str, int]) -> str:
    return listed(f"{name} ({count:,})" for name, count in Counter(counts).most_common())


def _failures_sentence(failed: Counter[str], requests: int) -> str:
    return (
        f"{failed.total():,} of {counted(requests, 'request')} failed, last seen in {_with_counts(failed)}. Each "
        "counts up to its failure, and its end is not taken for an exit."
    )


def _max_visits(seen: Mapping[str, int], stated: Mapping[str, int | None], warnings: list[str]) -> dict[str, int]:
    """Return each module's `max_visits`: the most that the traces show, or more where the list of modules says so."""
    if stated and (unlisted := [name for name in seen if name not in stated]):
        hint = closest(unlisted[0], stated.keys() - seen.keys())
        warnings.append(
            f"The list of modules lacks {listed(unlisted)}, which the traces show and the file keeps."
            + (f" Is '{hint}' meant to be '{unlisted[0]}'?" if hint else "")
        )
    if unseen := [name for name, most in stated.items() if name not in seen and most is None]:
        warnings.append(
            f"No trace shows {listed(unseen, last='or')}, so max_visits is 1 there. Raise it if a run can return."
        )
    if low := [name for name, most in stated.items() if most is not None and most < seen.get(name, 0)]:
        warnings.append(f"The traces show more visits to {listed(low)} than the list's max_visits, so theirs is kept.")
    return {name: max(seen.get(name, 1), stated.get(name) or 1) for name in (*seen, *stated)}


def _data_warnings(pairs: Counter[tuple[str, str]], oddities: Counter[str], entries: Counter[str]) -> list[str]:
    cautions = look_alikes(entries)
    if thin := [f"{i} to {j}" for (i, j), count in pairs.items() if count < FEW_OBSERVATIONS]:
        cautions.append(
            f"{len(thin)} of {len(pairs)} transitions rest on fewer than {FEW_OBSERVATIONS} observations: "
            f"{listed(thin, 3)}. More traces would firm them up."
        )
    if oddities["orphan"]:
        cautions.append(
            f"The parents of {counted(oddities['orphan'], 'span')} are missing. Each counts as an entry, unless it "
            "lies within a span of its own service."
        )
    if oddities["backward"]:
        cautions.append(
            f"{counted(oddities['backward'], 'span')} ended before starting, as when a clock is set back. No mean time "
            "counts those."
        )
    if oddities["repeated"]:
        cautions.append(f"{counted(oddities['repeated'], 'span')} came twice or in parts, and counted once.")
    if oddities["tied"]:
        cautions.append(
            f"{counted(oddities['tied'], 'visit')} began at the same time as another, so the times do not show their "
            "order. Events go by their rows, and spans by their ids. Finer times would firm up the transitions."
        )
    if oddities["twin"]:
        cautions.append(
            f"{counted(oddities['twin'], 'event')} had the case, the activity and the time of another. Each counted as "
            "a visit: if the files overlap, remove the repeats."
        )
    if UNKNOWN in entries:
        cautions.append(f"Some spans name no service. They are counted as '{UNKNOWN}'.")
    return cautions
