"""What an Open-PSA model defines, and which definition a name refers to."""

from dataclasses import dataclass

from relopt.core.words import did_you_mean, listed
from relopt.files.fault_trees.elements import ROOTS, Element
from relopt.problems.fields import text

GATE, BASIC, HOUSE, PARAMETER = "gate", "basic-event", "house-event", "parameter"
REFERENCES = ("event", GATE, BASIC, HOUSE)
_DEFINED = {f"define-{kind}": kind for kind in (GATE, BASIC, HOUSE, PARAMETER)}
_CONTAINERS = ("define-fault-tree", "define-component")

Scope = tuple[str, ...]  # the names of the containers around an element, outermost first


@dataclass(frozen=True, eq=False)
class Definition:
    kind: str
    name: str  # its full path, if it is private
    scope: Scope
    element: Element  # for a basic event that nothing defines, the first reference to it


class Model:
    """The definitions in a file. Events share one space of names, and parameters have another."""

    def __init__(self, root: Element, warnings: list[str]) -> None:
        if root.tag not in ROOTS:
            raise root.fault(f"this XML is <{root.tag}>, and a fault tree is <opsa-mef>. Export it as Open-PSA.")
        self.source = root.source
        self.events: dict[str, Definition] = {}
        self.undefined: list[Definition] = []  # basic events that only formulas name
        self.common_causes: dict[Definition, Definition] = {}  # each member's group
        self._parameters: dict[str, Definition] = {}
        self._paths: dict[tuple[bool, str], str] = {}  # the name at each full path, of a parameter or an event
        self._repeated: list[str] = []
        self._groups: list[tuple[Definition, bool]] = []
        self._collect(root, (), False)
        for group, is_private in self._groups:
            self._add_members(group, is_private)
        if self._repeated:
            warnings.append(
                f"{self.source} has more than one definition of {listed(dict.fromkeys(self._repeated))}. The last "
                "one counts."
            )

    def event(self, reference: Element, scope: Scope) -> Definition:
        """Return the event that a formula names. A basic event needs no definition."""
        name = _name(reference)
        kind = reference.attributes.get("type") if reference.tag == "event" else reference.tag
        if reference.children:
            raise reference.fault(f"<{reference.tag}> only names an event, and this holds more. Close it with />.")
        if (found := self.find(name, scope)) is None:
            if kind not in (None, BASIC) or "." in name:
                known = [each.name for each in self.events.values() if kind in (None, each.kind)]
                raise reference.fault(f"no {kind or 'event'} '{name}' is defined here. {did_you_mean(name, known)}")
            found = self.events[name] = Definition(BASIC, name, (), reference)
            self.undefined.append(found)
        if kind not in (None, found.kind):
            raise reference.fault(f"{name} is a {found.kind}, and is named here as a {kind}. Correct one.")
        return found

    def parameter(self, reference: Element, scope: Scope) -> Definition:
        """Return the parameter that an expression names."""
        if (found := self.find(name := _name(reference), scope, is_parameter=True)) is None:
            raise reference.fault(f"no parameter '{name}' is defined here. {did_you_mean(name, self._parameters)}")
        return found

    def find(self, name: str, scope: Scope = (), is_parameter: bool = False) -> Definition | None:
        """Look for a name in its own container, then among public names and full paths, then in those around it."""
        table = self._parameters if is_parameter else self.events
        for depth in (len(scope), 0, *range(len(scope) - 1, 0, -1)):
            path = ".".join((*scope[:depth], name))
            if found := table.get(self._paths.get((is_parameter, path), "" if depth else name)):
                return found
        return None

    def _collect(self, container: Element, scope: Scope, is_private: bool) -> None:
        for element in container.children:
            if element.tag == "model-data":
                self._collect(element, scope, is_private)
            elif element.tag in _CONTAINERS:
                self._collect(element, (*scope, _name(element)), _is_private(element, is_private))
            elif element.tag in _DEFINED:
                self._define(_DEFINED[element.tag], element, scope, _is_private(element, is_private))
            elif element.tag == "define-CCF-group":
                name = ".".join((*scope, _name(element))) if is_private else _name(element)
                self._groups.append((Definition("CCF-group", name, scope, element), is_private))
            else:
                named = f" {element.attributes['name'][:80]}" if "name" in element.attributes else ""
                raise element.fault(
                    f"relopt does not understand <{element.tag}>{named}, which may change what the tree means. "
                    "Give a file with only fault trees and their data."
                )

    def _define(self, kind: str, element: Element, scope: Scope, is_private: bool) -> Definition:
        path = ".".join((*scope, _name(element)))
        name, table = path if is_private else _name(element), self._parameters if kind == PARAMETER else self.events
        for old in {name, self._paths.get((kind == PARAMETER, path), name)} & table.keys():
            if (other := table.pop(old)).kind != kind:
                raise element.fault(f"{name} is also the {other.kind} on line {other.element.line}. Rename one.")
            self._repeated.append(name)
        table[name], self._paths[kind == PARAMETER, path] = Definition(kind, name, scope, element), name
        return table[name]

    def _add_members(self, group: Definition, is_private: bool) -> None:
        members = [each for child in group.element.children if child.tag == "members" for each in child.children]
        if not members:
            raise group.element.fault(f"the common-cause group {group.name} has no <members>. Add them.")
        for member in members:
            event = self.find(_name(member), group.scope) or self._define(BASIC, member, group.scope, is_private)
            if event.kind != BASIC or event in self.common_causes:
                raise member.fault(
                    f"{event.name} cannot be in the common-cause group {group.name}. List only basic events, each "
                    "once and in one group."
                )
            self.common_causes[event] = group


def _name(element: Element) -> str:
    name = element.required("name")
    try:
        return text(name)
    except ValueError as error:
        raise element.fault(f"the name {error}") from None


def _is_private(element: Element, inherited: bool) -> bool:
    if (role := element.attributes.get("role")) not in (None, "private", "public"):
        raise element.fault(f"'{role:.40}' is not a role. Write private or public.")
    return inherited if role is None else role == "private"
