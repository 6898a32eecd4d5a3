"""What a block diagram shows of a spec: its groups, what they share, and what each part costs to test."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from relopt.core.cells import parse_number
from relopt.documents.result import Result
from relopt.problems.groups import GroupRow, blocks_as_groups


class BlockSystem:
    """The groups of a spec, with each module's share of a plan's cost if there is a plan.

    `roots` are the groups that get a diagram each.
    """

    def __init__(self, spec: Mapping[str, Any], shares: Mapping[str, float]) -> None:
        rows = [GroupRow.model_construct(**row) for row in spec.get("groups") or ()]
        top = spec.get("top")
        if blocks := spec.get("blocks"):
            rows, top = blocks_as_groups(blocks, [name for block in blocks for name in block])
        self.groups = {row.name: row for row in rows}
        self.is_software = spec.get("kind") == "test-plan"
        self.roots = self._visited(spec) if self.is_software else [top] if top else self._outermost()
        self._defaults = spec.get("defaults") or {}
        self._modules = {row["name"]: row for row in spec.get("modules") or ()}
        self._types = {each: name for name, row in self._modules.items() for each in row.get("instances") or ()}
        self._shares = shares
        self._share_by_name: dict[str, float] = {}
        self.names = self.within(self.roots)
        # Copies are things of their own, so only the other groups can share a member.
        holders = (self.groups[name] for name in self.names if name in self.groups)
        places = Counter(name for row in holders if not row.copies for name in row.of)
        self.shared = {name for name, count in places.items() if count > 1}

    @property
    def has_costs(self) -> bool:
        return bool(self._shares)

    def type_of(self, part: str) -> str:
        return self._types.get(part, part)

    def common_cause(self, part: str) -> float:
        return _number(self._modules.get(self.type_of(part), self._defaults), "common_cause", 0)

    def within(self, names: Iterable[str]) -> list[str]:
        """Return these names and all that they hold at any depth, each once."""
        found = list(names)
        seen = set(found)
        for name in found:
            fresh = [each for each in self.groups[name].of if each not in seen] if name in self.groups else []
            found += fresh
            seen.update(fresh)
        return found

    def types_within(self, names: Iterable[str]) -> set[str]:
        return {self.type_of(name) for name in self.within(names) if name not in self.groups}

    def share_of_types(self, types: Iterable[str]) -> float:
        """Return the share of the plan's cost that goes on testing these types."""
        return sum(self._shares.get(name, 0) for name in sorted(types))

    def share(self, name: str) -> float:
        """Return the share of the plan's cost that goes on a part's type, or on all the types in a group."""
        if name not in self._share_by_name:
            self._share_by_name[name] = self.share_of_types(self.types_within([name]))
        return self._share_by_name[name]

    def dearest(self, names: list[str], most: int) -> list[str]:
        """Return the `most` names with the largest shares, in the order given."""
        kept = set(sorted(names, key=lambda name: -self.share(name))[:most])
        return [name for name in names if name in kept]

    def _outermost(self) -> list[str]:
        members = {name for row in self.groups.values() for name in row.of}
        return [name for name in self.groups if name not in members]

    def _visited(self, spec: Mapping[str, Any]) -> list[str]:
        """Return the groups that a transition names, whether the system's own or an application's."""
        profiles = [spec, *(spec.get("applications") or ())] if self.groups else []
        named = {step[end] for each in profiles for step in each.get("transitions") or () for end in ("from", "to")}
        return [name for name in self.groups if name in named]


def cost_shares(result: Result) -> dict[str, float]:
    """Return each module's share of the cost of a result's plan, or nothing if there is no cost to share."""
    if not (total := result.metrics.get("cost")):
        return {}
    if costs := result.by_module.get("cost"):
        return {name: (cost or 0) / total for name, cost in costs.items()}
    # A test plan's result has no column of costs.
    rows, defaults = {row["name"]: row for row in result.problem.get("modules", ())}, result.problem.get("defaults", {})
    return {name: tests * _number(rows.get(name, defaults), "cost", 1) / total for name, tests in result.plan.items()}


def _number(row: Mapping[str, Any], key: str, default: float) -> float:
    """Return a module's number. A spec keeps its `defaults` as they were typed, so one may be a text such as 5%."""
    value = row.get(key)
    return default if value is None else parse_number(value) if isinstance(value, str) else value
