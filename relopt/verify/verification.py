"""What the checker has confirmed of a record, in its own words."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from relopt.core.result import FORMAT, json_ready, wording_hash
from relopt.core.tabular import Tabular
from relopt.core.words import apart, listed
from relopt.verify.checker import Arithmetic, Verdict
from relopt.verify.limits import RELAXED, Breach, sign_of

PRECISION = {"interval": "interval arithmetic", "double": "double precision"}


@dataclass(frozen=True, kw_only=True)
class Verification(Tabular):
    """What the checker finds in a saved result or decision. docs/background/proof.md describes each field."""

    format: int = FORMAT
    kind: str
    holds: bool = False
    verified: bool = False
    status: Literal["optimal", "feasible", "infeasible", "unproved"] | None = "unproved"
    verdict: Literal["accept", "reject", "continue"] | None = None
    arithmetic: Arithmetic = "double"
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    message: str
    subject: str = ""
    violations: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, ready for `json.dump`."""
        return json_ready(vars(self))

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        figures = {"objective": self.objective, "bound": self.bound, **self.metrics}
        return {"figures": [{"figure": name, "proved": value} for name, value in figures.items() if value is not None]}

    def headline(self) -> list[str]:
        return [self.message, *self.points(), *self.warnings]

    def points(self) -> list[str]:
        """Return the sentences that follow the message: the problem, what fails, and what was not checked."""
        return [*filter(None, [self.subject]), *self.violations, *(f"Not checked: {each}" for each in self.not_checked)]


def subject_of(spec: Mapping[str, Any], parts: Sequence[str]) -> str:
    """Return the sentence that says which problem, with which goal, a record is about."""
    goal = [f"{key} = {value}" for key, value in spec.get("goal", {}).items()]
    own = ["the targets of its applications"] if spec.get("applications") else []
    title = f" '{spec['title']}'" if spec.get("title") else ""
    return f"It is about the {spec['kind']} problem{title}, of {listed(parts, 5)}, with {listed([*goal, *own], 20)}."


def false_labels(record: Mapping[str, Any]) -> Iterator[str]:
    """Yield a sentence for a kind or a title that is not the problem's, and for sentences that have been changed."""
    for key in ("kind", "title") if record.get("problem") else ():
        if record.get(key) != record["problem"].get(key):
            yield f"Its {key} is not that of its problem."
    if record.get("problem") and record["provenance"].get("wording_hash") != wording_hash(record):
        yield "Its message or its evidence has been changed since it was written."


def other_fields(record: Mapping[str, Any], checked: Collection[str], figures: Iterable[str] = ()) -> str:
    """Return the sentence that names each filled field that was not checked, after these `figures` in its metrics."""
    names = [f"metrics.{name}" for name in figures]
    names += [key for key, value in record.items() if key not in checked and value not in (None, "", [], {})]
    return f"what it gives only for information, in {listed(names, 100)}."


def violations(
    verdict: Verdict, parts: Sequence[str], row_keys: Collection[str], own_sentence: Callable[[Breach], str]
) -> list[str]:
    """Return a sentence for each breach. A kind has its `own_sentence` for a breach of one of its requirements."""
    found = [f"The certificate fails: {verdict.fault}."] if verdict.fault and not verdict.verified else []
    for breach in verdict.breaches:
        if breach.key in ("min", "max"):
            (amount, limit), side = apart(breach.value, breach.limit), "below" if breach.key == "min" else "above"
            found.append(f"{parts[breach.part or 0]} gets {amount}, {side} its {breach.key} of {limit}.")
        elif breach.key in row_keys:
            value, limit = apart(sign_of(breach.key) * breach.value, sign_of(breach.key) * breach.limit)
            found.append(f"{breach.key.removesuffix(RELAXED)} is {limit}, and the plan comes to {value}.")
        elif breach.key == "objective":
            found.append("The objective is undefined at this plan, or too large to compute.")
        elif breach.key != "whole":
            found.append(own_sentence(breach))
    if partial := [parts[breach.part or 0] for breach in verdict.breaches if breach.key == "whole"]:
        found.append(f"The amounts of {listed(partial)} must be whole numbers, and are not.")
    return found
