"""An architecture from traces."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from relopt.core import tolerances as tol
from relopt.core.errors import InputError
from relopt.core.result import FORMAT
from relopt.core.tabular import Tabular
from relopt.core.words import counted, listed, look_alikes
from relopt.engine.catalogue import PathLike, as_paths
from relopt.estimate.visits import Visit, requests_in
from relopt.files.traces import UNKNOWN, read_traces
from relopt.problems import fields
from relopt.problems.schema import EXIT

FEW_OBSERVATIONS = 5


@dataclass(frozen=True, kw_only=True)
class ObservedProfile(Tabular):
    """`architecture` has the structure of a problem file with no goal. Its mean times are in seconds."""

    read_as: str
    requests: int
    entries: dict[str, int]
    visits: dict[str, float]
    architecture: dict[str, Any]
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **vars(self)}

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        rows = self.architecture["modules"]
        modules = [
            {
                "name": row["name"],
                "entries": self.entries[row["name"]],
                "visits": self.visits[row["name"]],
                "mean_time": row.get("mean_time"),
            }
            for row in rows
        ]
        return {"modules": modules, "transitions": self.architecture["transitions"]}


def profile(traces: PathLike | Sequence[PathLike]) -> ObservedProfile:
    """Transitions, starts and mean times from trace files. One trace may be spread over several."""
    paths, warnings, oddities = as_paths(traces), [], Counter()  # type: ignore[var-annotated]
    read = [read_traces(path, warnings) for path in paths]
    source = listed(map(str, paths))
    requests = list(requests_in((span for _, spans, _ in read for span in spans), oddities))
    requests += [
        [Visit(name) for name in names[: -1 if names[-1] == EXIT else None]]
        for *_, sequences in read
        for names in sequences
        if names
    ]
    if not (requests := [request for request in requests if request]):
        raise InputError(f"{source}: there are no traces here. Export some, with their spans.")

    entries = Counter(visit.service for request in requests for visit in request)
    for name in entries:
        try:
            if fields.text(name) != name or name == EXIT:
                raise ValueError(f"'{name}' cannot be a module's name. Rename that service.")
        except ValueError as error:
            raise InputError(f"{source}: {error}") from None
    pairs = Counter(
        pair for request in requests for pair in itertools.pairwise([*(visit.service for visit in request), EXIT])
    )
    starts = Counter(request[0].service for request in requests)
    seconds: dict[str, list[float]] = defaultdict(list)
    for visit in itertools.chain(*requests):
        seconds[visit.service] += [] if visit.seconds is None else [visit.seconds]
    times = {
        name: {"mean_time": float(f"{max(sum(own) / len(own), tol.SHORTEST_VISIT):.4g}")}
        for name, own in seconds.items()
        if own
    }
    order = {name: number for number, name in enumerate(entries)}
    architecture = {
        "format": FORMAT,
        "title": f"Observed in {counted(len(requests), 'request')}",
        "start": {name: count / len(requests) for name, count in starts.items()}
        if len(starts) > 1
        else next(iter(starts)),
        "modules": [{"name": name, **times.get(name, {})} for name in entries],
        "transitions": [
            {"from": i, "to": j, "count": pairs[i, j]} for i, j in sorted(pairs, key=lambda pair: order[pair[0]])
        ],
    }
    return ObservedProfile(
        read_as=listed(dict.fromkeys(name for name, *_ in read if name)),
        requests=len(requests),
        entries=dict(entries),
        visits={name: count / len(requests) for name, count in entries.items()},
        architecture=architecture,
        warnings=warnings + _cautions(pairs, oddities, entries),
    )


def _cautions(pairs: Counter[tuple[str, str]], oddities: Counter[str], entries: Counter[str]) -> list[str]:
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
    if oddities["repeated"]:
        cautions.append(f"{counted(oddities['repeated'], 'span')} came twice or in parts, and counted once.")
    if UNKNOWN in entries:
        cautions.append(f"Some spans name no service. They are counted as '{UNKNOWN}'.")
    return cautions
