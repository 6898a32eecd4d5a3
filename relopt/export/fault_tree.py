"""A system of blocks or groups as a fault tree in the Open-PSA Model Exchange Format.

Each copy and each common cause is written out as an event of its own, so any tool finds the same probability.
"""

import re
import unicodedata
from collections import deque
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from relopt.core.words import listed
from relopt.problems.groups import GroupRow
from relopt.reliability.events import event_probability, hazard_at
from relopt.verify.groups import Event

_IDENTIFIER = re.compile(r"[A-Za-z_]\w*(-\w+)*", re.ASCII)


@dataclass(frozen=True)
class _Place:
    """A group within the copies that are around it. Each copy has its own of everything but the common causes."""

    copies: tuple[str, ...]
    name: str


def open_psa(problem: Any, warnings: list[str]) -> str:
    """Return the fault tree of a problem that has `groups` and a `top`."""
    writer = _Writer(problem)
    root = Element("opsa-mef")
    tree = SubElement(root, "define-fault-tree", name="relopt")
    if problem.title:
        SubElement(tree, "label").text = problem.title
    tree.extend(writer.gates)
    SubElement(root, "model-data").extend(writer.events)
    if standby := [row.name for row in problem.groups if row.standby and row.needs not in (None, row.copies)]:
        warnings.append(
            f"A fault tree has no cold spares, so each such group is one event, which is that they run out: "
            f"{listed(standby)}."
        )
    if unknown := [row.name for row in problem.rows if row.reliability is None]:
        warnings.append(f"The tree has no probability for {listed(unknown, last='or')}. Give each a `reliability`.")
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


class _Writer:
    def __init__(self, problem: Any) -> None:
        self._groups: dict[str, GroupRow] = {row.name: row for row in problem.groups}
        self._modules = problem.rows
        self._types = {name: n for n, row in enumerate(problem.rows) for name in (row.name, *(row.instances or ()))}
        # The user's names come first, so that each one that is an identifier stays as it is.
        self._taken: set[str] = set()
        names = sorted([*self._groups, *self._types], key=lambda name: not _IDENTIFIER.fullmatch(name))
        self._own = {name: self._unused(name) for name in names}
        self._written: dict[object, Element] = {}  # a reference to each gate and event
        self.gates: list[Element] = []
        self.events: list[Element] = []
        self._pending = deque[tuple[_Place, Element]]()
        self._member(_Place((), problem.top))
        while self._pending:
            self._write_group(*self._pending.popleft())

    def _member(self, place: _Place) -> Element:
        """Return a reference to a group or a part, and see that it is defined."""
        if place not in self._written:
            label = ".".join((*place.copies, place.name))
            name = self._unused(label) if place.copies else self._own[place.name]
            if place.name in self._groups:
                self._pending.append((place, self._defined("gate", name, label)))
                self._written[place] = Element("gate", name=name)
            else:
                self._written[place] = self._part(name, label, self._types[place.name])
        return self._written[place]

    def _write_group(self, place: _Place, gate: Element) -> None:
        row = self._groups[place.name]
        count = row.copies or len(row.of)
        needs, label = row.needs or count, ".".join((*place.copies, place.name))
        if row.standby and needs < count:
            said = f"{label}: {count - needs + 1} failures, with {needs} working and the others as cold spares"
            gate.append(
                self._part(self._unused(f"{label} run out"), said, self._types[row.of[0]], needs, count - needs)
            )
            return
        copies = range(1, count + 1)
        if not row.copies:
            members = [self._member(_Place(place.copies, name)) for name in row.of]
        elif row.of[0] in self._groups:
            members = [self._member(_Place((*place.copies, f"{row.name}.{n}"), row.of[0])) for n in copies]
        else:
            members = [self._part(self._unused(f"{label}.{n}"), f"{label}.{n}", self._types[row.of[0]]) for n in copies]
        if 1 < needs < count:
            gate = SubElement(gate, "atleast", min=str(count - needs + 1))
        elif count > 1:
            gate = SubElement(gate, "and" if needs == 1 else "or")
        gate.extend(members)

    def _part(self, name: str, label: str, part: int, working: int = 1, spares: int = 0) -> Element:
        """Define the failure of one physical thing, from its own cause or the common one, and return a reference."""
        module = self._modules[part]
        own = self._event(name, Event(label, part, module.common_cause or 0, False, working, spares))
        if not module.common_cause:
            return own
        if part not in self._written:
            common = Event(f"{module.name} (common cause)", part, module.common_cause, True)
            self._written[part] = self._event(self._unused(common.name), common)
        gate = self._defined("gate", either := self._unused(f"{name}_fails"), f"{label}, from any cause")
        SubElement(gate, "or").extend([own, self._written[part]])
        return Element("gate", name=either)

    def _event(self, name: str, event: Event) -> Element:
        element, module = self._defined("basic-event", name, event.name), self._modules[event.part]
        if module.name != event.name:
            SubElement(SubElement(element, "attributes"), "attribute", name="module", value=module.name)
        if module.reliability is not None:
            probability = event_probability(event, hazard_at(module.reliability))
            SubElement(element, "float", value=f"{probability:.15g}")
        return Element("basic-event", name=name)

    def _defined(self, kind: str, name: str, label: str) -> Element:
        element = Element(f"define-{kind}", name=name)
        if label != name:
            SubElement(element, "label").text = label
        (self.gates if kind == "gate" else self.events).append(element)
        return element

    def _unused(self, name: str) -> str:
        """Return a new identifier that is like a name. Some tools take no account of case."""
        if not _IDENTIFIER.fullmatch(name):
            letters = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
            name = "_".join(re.findall(r"\w+", letters, re.ASCII))
            name = name if _IDENTIFIER.fullmatch(name) else f"e{name}"
        while name.lower() in self._taken:
            name = f"{name}_{len(self._taken)}"
        self._taken.add(name.lower())
        return name
