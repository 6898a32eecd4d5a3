"""A fault tree's basic events as rows of `modules`, joined with those that the problem lists itself."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from relopt.core import tolerances as tol
from relopt.core.cells import complement
from relopt.core.errors import InputError
from relopt.core.words import did_you_mean, listed
from relopt.files.fault_trees.elements import Element
from relopt.files.fault_trees.expressions import Expressions, NotConstant
from relopt.files.fault_trees.model import Definition, Model
from relopt.problems.fields import text
from relopt.problems.groups import member_names

Row = dict[str, Any]


class Modules:
    """A row for each basic event, or for each common-cause group of them."""

    def __init__(self, model: Model, events: Sequence[Definition], warnings: list[str]) -> None:
        self._source, self._warnings, self._expressions = model.source, warnings, Expressions(model)
        self._unread: dict[str, str] = {}  # by module, the tag at which its probability stopped being constant
        self._rounded: list[str] = []
        members = defaultdict(list)
        for event in events:
            members[model.common_causes.get(event, event)].append(event)
        self._rows: dict[str, Row] = {}
        self.lines = {owner.name: owner.element.line for owner in members}
        for owner, held in members.items():
            if owner.name in self._rows:
                raise owner.element.fault(f"{owner.name} names a common-cause group and something else. Rename one.")
            self._rows[owner.name] = self._event_row(owner) if owner in held else self._group_row(owner, held)
        if groups := [owner.name for owner, held in members.items() if owner not in held]:
            self._warn(f"each beta-factor group is read as one type, with beta as its common_cause: {listed(groups)}.")
        if 0 < len(undefined := [each.name for each in model.undefined if each in members]) < len(events):
            self._warn(f"nothing defines {listed(undefined, last='or')}. Each is read as a basic event.")
        if self._rounded:
            self._warn(f"a reliability has too few digits for the tiny probability of {listed(self._rounded)}.")

    def joined(self, own: Sequence[Mapping[str, Any]]) -> list[Row]:
        """Return the problem's own rows with the tree's values in their empty cells, and then the tree's other rows."""
        others, self._mixed = dict(self._rows), list[str]()
        rows = [self._filled(row, others) for row in own]
        if self._mixed:
            self._warn(
                f"the instances of {listed(self._mixed)} differ in probability, so `relopt analyze` has no "
                "reliability for those types. No plan depends on that."
            )
        given = {name for row in own if "reliability" in row for name in _events_in(row)}
        if unread := {name: tag for name, tag in self._unread.items() if name not in given}:
            self._warn(
                f"only constant probabilities are read, not {listed(sorted({f'<{tag}>' for tag in unread.values()}))}"
                f", so it gives no reliability to {listed(unread, 3, 'or')}. No plan depends on those."
            )
        return [*rows, *others.values()]

    def _filled(self, row: Mapping[str, Any], others: dict[str, Row]) -> Row:
        """Fill a row's empty cells, and take the events that it stands for out of `others`."""
        if not (names := _events_in(row)):
            return dict(row)  # the schema says what is wrong with it
        for name in names:
            self._check_is_event(name, row)
            others.pop(name, None)
        if not row.get("instances"):
            return self._rows[names[0]] | dict(row)
        reliabilities = {self._rows[name].get("reliability") for name in names} - {None}
        if len(reliabilities) > 1 and "reliability" not in row:
            self._mixed.append(str(row.get("name")))
        return {"reliability": reliabilities.pop(), **row} if len(reliabilities) == 1 else dict(row)

    def _check_is_event(self, name: str, row: Mapping[str, Any]) -> None:
        if name in self._rows and not (row.get("instances") and "instances" in self._rows[name]):
            return
        for group in (each for each in self._rows.values() if name in (each["name"], *each.get("instances", ()))):
            raise InputError(
                f"{self._source}: the common-cause group {group['name']} is one module, with its members as instances. "
                f"In `modules`, write {group['name']} alone in place of {name}."
            )
        raise InputError(
            f"{self._source}: the top event depends on no basic event '{name}', which `modules` lists. "
            f"{did_you_mean(name, self._rows)}"
        )

    def _event_row(self, event: Definition) -> Row:
        return {"name": event.name} | (self._reliability(event.element, event) if event.element.children else {})

    def _group_row(self, group: Definition, members: Sequence[Definition]) -> Row:
        element = group.element
        if (model := element.required("model")) != "beta-factor":
            raise element.fault(
                f"the common-cause group {group.name} is {model[:40]}, and relopt has only the beta-factor model. "
                "Restate it as that, or give each common cause its own basic event."
            )
        parts = [each for child in element.children for each in (child.children if child.tag == "factors" else [child])]
        if sorted(each.tag for each in parts) != ["distribution", "factor", "members"]:
            raise element.fault(
                f"the common-cause group {group.name} is not whole. Give one <members>, <distribution> and <factor>."
            )
        for member in (each for each in members if each.element.children):
            raise member.element.fault(
                f"{member.name} has a probability here and in the common-cause group {group.name}. Keep the group's."
            )
        by_tag = {each.tag: each for each in parts}
        try:
            beta = self._expressions.probability(by_tag["factor"], group)
        except NotConstant as error:
            raise by_tag["factor"].fault(
                f"the factor of the common-cause group {group.name} has <{error}>. Give it a constant."
            ) from None
        row = {"name": group.name, "instances": [each.name for each in members], "common_cause": beta}
        return row | self._reliability(by_tag["distribution"], group)

    def _reliability(self, holder: Element, owner: Definition) -> Row:
        try:
            probability = self._expressions.probability(holder, owner)
        except NotConstant as error:
            self._unread[owner.name] = str(error)
            return {}
        reliability = complement(probability)
        if not math.isclose(complement(reliability), probability, rel_tol=tol.PROBABILITY_KEPT):
            self._rounded.append(owner.name)
        return {"reliability": reliability}

    def _warn(self, sentence: str) -> None:
        self._warnings.append(f"{self._source}: {sentence}")


def _events_in(row: Mapping[str, Any]) -> list[str]:
    """Return the events that a module's row stands for, or none if the row is malformed."""
    try:
        return list(map(text, member_names(row.get("instances")) or [row.get("name")]))
    except (ValueError, TypeError):
        return []
