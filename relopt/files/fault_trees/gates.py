"""A fault tree's gates as rows of `groups`. A gate that fails at k of n events is a group that needs n - k + 1."""

import graphlib
import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from relopt.core.errors import InputError
from relopt.core.words import did_you_mean, listed
from relopt.files.fault_trees.elements import Element
from relopt.files.fault_trees.model import BASIC, GATE, HOUSE, REFERENCES, Definition, Model

MAX_GATES, MAX_LEVELS = 20_000, 500
_COHERENT = ("and", "or", "atleast", "cardinality")
# These are read only where all that they hold is constant, as in the negation of a house event.
_NOT_COHERENT: dict[str, Callable[[list[Any]], bool]] = {
    "not": lambda values: not values[0],
    "nand": lambda values: not all(values),
    "nor": lambda values: not any(values),
    "xor": lambda values: values.count(True) % 2 == 1,
    "iff": lambda values: values.count(False) % 2 == 0,
    "imply": lambda values: not values[0] or values[1],
}
_ARGUMENTS = {"not": 1, "imply": 2}

Value = str | bool  # of a formula: the name of a group or a basic event, or a constant


class Tree:
    """The groups under one top gate, once house events and constants are put in."""

    def __init__(self, model: Model, top: object, warnings: list[str]) -> None:
        self._model = model
        self._inputs = {gate: self._named_by(gate) for gate in list(model.events.values()) if gate.kind == GATE}
        order = self._bottom_up()
        self.top = self._top(top)
        under = self._under_top(order)
        self._values: dict[Definition, Value] = {}
        self._rows: dict[str, tuple[dict[str, Any], int]] = {}
        for each in under:
            self._values[each] = self._value_of(each)
        houses = [f"{each.name} = {str(self._values[each]).lower()}" for each in under if each.kind == HOUSE]
        if isinstance(value := self._values[self.top], bool):
            raise self.top.element.fault(
                f"the top event {self.top.name} {'always' if value else 'never'} happens, whatever fails. Change the "
                f"constants under it{f', or the house events {listed(houses)}' if houses else ''}."
            )
        names = self._names_in_use()
        self.rows = [self._rows[name] for name in names if name in self._rows]  # each with its line
        self.events = [model.events[name] for name in names if name not in self._rows]
        if houses:
            warnings.append(f"{model.source}: its house events are taken as fixed: {listed(houses)}.")
        used = names.keys() | {each.name for each in under if each.kind == HOUSE}
        if idle := [name for name, each in model.events.items() if each.kind != GATE and name not in used]:
            warnings.append(f"{model.source}: {self.top.name} does not depend on {listed(idle, last='or')}.")

    def _named_by(self, gate: Definition) -> list[Definition]:
        named, pending = [], list(gate.element.children)
        while pending:
            if (element := pending.pop()).tag in REFERENCES:
                named.append(self._model.event(element, gate.scope))
            pending += element.children
        return named

    def _bottom_up(self) -> list[Definition]:
        try:
            return list(graphlib.TopologicalSorter(self._inputs).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            raise circle[0].element.fault(
                f"the gates {listed(gate.name for gate in circle[:-1])} go in a circle. Take one out of another."
            ) from None

    def _top(self, top: object) -> Definition:
        source, named = self._model.source, {each for inputs in self._inputs.values() for each in inputs}
        if not (tops := [gate for gate in self._inputs if gate not in named]):
            raise InputError(f"{source}: it defines no gate. Give the file that has the <define-fault-tree>.")
        if top is None and len(tops) > 1:
            raise InputError(
                f"{source}: it has the top events {listed(gate.name for gate in tops)}. Name the system's in `top`, "
                "or with --set top=NAME."
            )
        if (found := tops[0] if top is None else self._model.find(str(top).strip())) is None or found.kind != GATE:
            names = [gate.name for gate in dict.fromkeys([*tops, *self._inputs])]
            raise InputError(f"{source}: `top` is '{top}', which is not a gate here. {did_you_mean(str(top), names)}")
        return found

    def _under_top(self, order: list[Definition]) -> list[Definition]:
        """Return what the top gate holds at any depth, inputs first."""
        levels = {self.top: 1}
        for gate in (each for each in reversed(order) if each in levels and each.kind == GATE):
            if levels[gate] > MAX_LEVELS:
                raise gate.element.fault(f"{gate.name} is over {MAX_LEVELS} gates below the top. Merge some gates.")
            levels |= {each: max(levels.get(each, 0), levels[gate] + 1) for each in self._inputs[gate]}
        return [each for each in order if each in levels]

    def _value_of(self, event: Definition) -> Value:
        if event.kind == BASIC:
            return event.name
        if event.kind == HOUSE:
            return bool(event.element.children) and event.element.only_child("<constant>").truth()
        # A formula within a formula becomes a group too, named after its gate.
        names = itertools.chain([event.name], (f"{event.name}/{number}" for number in itertools.count(1)))
        formula = event.element.only_child("formula, such as <and> or <or>")
        value = self._formula(formula, event, names)
        if formula.tag in REFERENCES and isinstance(value, str):
            return self._group(event.name, [value], 1, formula)
        return value

    def _formula(self, element: Element, gate: Definition, names: Iterator[str]) -> Value:
        tag = element.tag
        if tag in REFERENCES:
            return self._values[self._model.event(element, gate.scope)]
        if tag == "constant":
            return element.truth()
        if tag not in (*_COHERENT, *_NOT_COHERENT):
            raise element.fault(f"relopt does not understand <{tag}> in gate {gate.name}. Use and, or or atleast.")
        name, values = next(names), [self._formula(child, gate, names) for child in element.children]
        if not values or len(values) != _ARGUMENTS.get(tag, len(values)):
            raise element.fault(f"<{tag}> in gate {gate.name} has {len(values)} arguments. Correct it.")
        members, happened = [value for value in values if isinstance(value, str)], values.count(True)
        if tag in _NOT_COHERENT and not members:
            return _NOT_COHERENT[tag](values)
        most = _whole(element, "max") if tag == "cardinality" else len(values)
        if happened > most:
            return False
        if tag in _NOT_COHERENT or happened + len(members) > most:
            raise element.fault(
                f"gate {gate.name} has <{tag}>{f' with max={most}' if tag == 'cardinality' else ''}, so the tree is "
                "not coherent: one more failure could mend the system. Restate it with and, or and atleast."
            )
        if tag in ("and", "or"):
            members = list(dict.fromkeys(members))
            fails_at = 1 if tag == "or" else len(members) + happened + values.count(False)
        else:
            fails_at = _vote(element, members, gate)
        if not 0 < fails_at - happened <= len(members):
            return fails_at <= happened
        return self._group(name, members, fails_at - happened, element)

    def _group(self, name: str, members: list[str], fails_at: int, element: Element) -> str:
        if len(self._rows) >= MAX_GATES:
            raise element.fault(f"the tree has over {MAX_GATES:,} gates. Name a part of it in `top`.")
        if name in self._rows or ("/" in name and getattr(self._model.events.get(name), "kind", GATE) != GATE):
            raise element.fault(f"{name} is also relopt's name for a nested formula. Rename it.")
        needs = {"needs": len(members) - fails_at + 1} if fails_at > 1 else {}
        self._rows[name] = {"name": name, "of": members, **needs}, element.line
        return name

    def _names_in_use(self) -> dict[str, None]:
        """Return the groups and events that no constant has cut off, from the top down."""
        names, pending = dict[str, None](), [self.top.name]
        while pending:
            if (name := pending.pop()) not in names:
                names[name] = None
                pending += reversed(self._rows[name][0]["of"]) if name in self._rows else ()
        return names


def _vote(element: Element, members: list[str], gate: Definition) -> int:
    """Return how many of a vote's arguments must happen."""
    for name in (name for name, count in Counter(members).items() if count > 1):
        raise element.fault(f"gate {gate.name} counts {name} more than once. Give each part its own event.")
    if (least := _whole(element, "min")) > len(element.children):
        raise element.fault(f"gate {gate.name} asks for {least} of {len(element.children)} events. Lower its min.")
    return least


def _whole(element: Element, key: str) -> int:
    digits = element.required(key).removeprefix("+")
    if not digits.isdecimal() or len(digits) > 9:
        raise element.fault(f'{key}="{digits[:20]}" is not a count. Write a whole number, 0 or more.')
    return int(digits)
