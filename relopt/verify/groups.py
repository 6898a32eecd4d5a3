"""A spec's `groups` as gates over the events in which parts fail, split into subsystems that share no type."""

import graphlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from relopt.verify.spec import numbers

MAX_EVENTS, MAX_SPARES = 100_000, 100


@dataclass(frozen=True, eq=False)
class Event:
    """The failure of one physical thing of a type, or with `spares` of that many more in turn."""

    name: str
    part: int  # its type
    share: float = 0.0  # the type's common cause: this event is that share of its hazard, or else the rest
    is_common: bool = False
    working: int = 1  # how many age at a time
    spares: int = 0

    @property
    def is_plain(self) -> bool:
        return not (self.share or self.spares) and self.working == 1


@dataclass(frozen=True, eq=False)
class Gate:
    """Fails once `fails_at` of its members have. At 1 they are in series."""

    fails_at: int
    members: tuple["Gate | Event", ...]


Node = Gate | Event


def system_of(groups: Sequence[Mapping[str, Any]], modules: Sequence[Mapping[str, Any]], top: str | None) -> Node:
    """Return the gate at which the system fails: that of the `top` group, or else of the one that no other names."""
    names = {row["name"] for row in groups}
    tops = [top] if top else list(names - {name for row in groups for name in row["of"]})
    if len(tops) != 1 or tops[0] not in names:
        raise ValueError("it does not have one group at the top")
    return gates_of(groups, modules)[tops[0]]


def gates_of(groups: Sequence[Mapping[str, Any]], modules: Sequence[Mapping[str, Any]]) -> dict[str, Node]:
    """Return the failure of each group and physical part, by name. Raise ValueError if any is ambiguous."""
    rows = {row["name"]: row for row in groups}
    things = [(name, part) for part, row in enumerate(modules) for name in row.get("instances") or [row["name"]]]
    types = dict(things) | {row["name"]: part for part, row in enumerate(modules)}
    if len(rows) < len(groups) or len(dict(things)) < len(things) or rows.keys() & types.keys():
        raise ValueError("two of its groups or parts have one name")
    for copier, *_ in shared_with_copies(groups):
        raise ValueError(f"its group {copier} is ambiguous")
    shares = numbers((row.get("common_cause") or 0 for row in modules), "common_cause").tolist()
    shares = [
        share if is_several else 0
        for share, is_several in zip(shares, have_several_parts(groups, modules), strict=True)
    ]
    common = [Event(f"{row['name']} (common cause)", n, shares[n], True) for n, row in enumerate(modules)]

    def thing(name: str, part: int, working: int = 1, spares: int = 0) -> Node:
        own = Event(name, part, shares[part], False, working, spares)
        return Gate(1, (own, common[part])) if shares[part] else own

    nodes, size = {name: thing(name, part) for name, part in things}, len(things)
    for name in graphlib.TopologicalSorter({name: row["of"] for name, row in rows.items()}).static_order():
        if (row := rows.get(name)) is None:
            continue
        of, is_copied = row["of"], row.get("copies") is not None
        count = row["copies"] if is_copied else len(of)
        needs = count if row.get("needs") is None else row["needs"]
        if len(set(of)) < len(of) or (is_copied and len(of) > 1) or needs not in range(1, count + 1):
            raise ValueError(f"its group {name} is ambiguous")
        if row.get("standby"):
            if row["standby"] is not True or not is_copied or count - needs > MAX_SPARES:
                raise ValueError(f"its group {name} cannot be on standby")
            nodes[name] = thing(name, types[of[0]], needs, count - needs)
            continue
        size += count * len(bottom_up(nodes[of[0]])) if is_copied and of[0] in rows else count * is_copied
        if size > MAX_EVENTS:
            raise ValueError(f"its copies come to over {MAX_EVENTS:,} parts")
        members = [nodes[each] for each in of] if not is_copied else []
        for copy in range(1, count + 1) if is_copied else ():
            label = f"{name}.{copy}"
            members.append(_copied(nodes[of[0]], label) if of[0] in rows else thing(label, types[of[0]]))
        nodes[name] = _gate(count - needs + 1, members)
    return nodes


def have_several_parts(groups: Sequence[Mapping[str, Any]], modules: Sequence[Mapping[str, Any]]) -> list[bool]:
    """Tell of each type whether it has more than one physical part. Only then does a common cause change anything."""
    members, copied = {row["name"]: row["of"] for row in groups}, set[str]()
    for row in (row for row in groups if row.get("copies") not in (None, 1)):
        copied |= all_within(row["name"], members)
    names = ([row["name"], *(row.get("instances") or ())] for row in modules)
    return [len(own) > 2 or not copied.isdisjoint(own) for own in names]


def all_within(name: str, members: Mapping[str, Sequence[str]]) -> set[str]:
    """Return all that a group holds, at any depth."""
    found, pending = set[str](), [name]
    while pending:
        pending += (fresh := [each for each in members.get(pending.pop(), ()) if each not in found])
        found.update(fresh)
    return found


def shared_with_copies(groups: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, str, str]]:
    """Yield each group of copies, with a thing inside them and another group that holds it. Has each copy its own?"""
    members, holders = {row["name"]: row["of"] for row in groups}, defaultdict(list)
    for row in (row for row in groups if not row.get("copies")):
        for name in row["of"]:
            holders[name].append(row["name"])
    for row in (row for row in groups if row.get("copies")):
        inside = all_within(copied := row["of"][0], members)
        for name in sorted(inside):
            yield from (
                (row["name"], name, other) for other in holders[name] if other not in inside and other != copied
            )


def subsystems_of(system: Node) -> list[Node]:
    """Split a system into as many subsystems in series as can be, such that no two share a type."""
    members = system.members if isinstance(system, Gate) and system.fails_at == 1 else (system,)
    return [_gate(1, [members[number] for number in numbers]) for numbers, _ in sharing_types(members)]


def sharing_types(members: Sequence[Node]) -> list[tuple[list[int], set[int]]]:
    """Return the numbers and the types of each set of members that are linked by the types which they share."""
    joined: dict[int, tuple[list[int], set[int]]] = {}  # by each of a set's types
    for number, member in enumerate(members):
        numbers, parts = [number], {event.part for event in events_of(member)}
        for others, their_parts in {id(joined[part]): joined[part] for part in sorted(parts & joined.keys())}.values():
            numbers, parts = others + numbers, parts | their_parts
        joined |= dict.fromkeys(parts, (numbers, parts))
    return list({id(joined[part]): joined[part] for part in sorted(joined)}.values())


def as_blocks(subsystems: Iterable[Node]) -> list[list[int]] | None:
    """Return the parts of each block, if the subsystems are all parallel groups of distinct parts."""
    blocks = []
    for each in subsystems:
        members = each.members if isinstance(each, Gate) and each.fails_at == len(each.members) else (each,)
        blocks.append([member.part for member in members if isinstance(member, Event) and member.is_plain])
        if len(set(blocks[-1])) < len(members):
            return None
    return blocks


def variables_of(subsystem: Node) -> list[list[int]]:
    """Return the types of each variable. Types in series wherever they stand are one, whose hazard is their sum."""
    parents: dict[Node, list[Gate]] = defaultdict(list)
    for gate in (node for node in bottom_up(subsystem) if isinstance(node, Gate)):
        for member in gate.members:
            parents[member].append(gate)
    places: dict[int, list[Any]] = defaultdict(list)
    for event in events_of(subsystem):
        in_series = event.is_plain and all(gate.fails_at == 1 for gate in parents[event])
        places[event.part].append(sorted(map(id, parents[event])) if in_series else [id(event)])
    variables = defaultdict(list)
    for part, own in places.items():
        variables[tuple(map(tuple, sorted(own)))].append(part)
    return list(variables.values())


def has_failed(top: Node, happened: Callable[[Event], bool]) -> bool:
    """Tell whether a gate has failed, once just these events have happened."""
    failed: dict[Node, bool] = {}
    for node in bottom_up(top):
        failed[node] = (
            sum(map(failed.__getitem__, node.members)) >= node.fails_at if isinstance(node, Gate) else happened(node)
        )
    return failed[top]


def bottom_up(top: Node) -> list[Node]:
    """Return each node once, after its members, in the order of a depth-first walk."""
    done: dict[Node, None] = {}
    pending: list[tuple[Node, Iterator[Node]]] = [(top, iter(getattr(top, "members", ())))]
    while pending:
        if (member := next((each for each in pending[-1][1] if each not in done), None)) is None:
            done[pending.pop()[0]] = None
        else:
            pending.append((member, iter(getattr(member, "members", ()))))
    return list(done)


def events_of(top: Node) -> list[Event]:
    return [node for node in bottom_up(top) if isinstance(node, Event)]


def _gate(fails_at: int, members: Sequence[Node]) -> Node:
    """Return a gate that takes over the members of those like it: series within series, or parallel within parallel."""
    is_series, is_parallel = fails_at == 1, fails_at == len(members)
    if not (is_series or is_parallel):
        return Gate(fails_at, tuple(members))
    flat: dict[Node, None] = {}
    for each in members:
        is_alike = isinstance(each, Gate) and each.fails_at == (1 if is_series else len(each.members))
        flat |= dict.fromkeys(each.members if isinstance(each, Gate) and is_alike else [each])
    return Gate(1 if is_series else len(flat), tuple(flat)) if len(flat) > 1 else next(iter(flat))


def _copied(top: Node, label: str) -> Node:
    """Return an independent copy of a group. A common cause strikes all the copies at once."""
    twins: dict[Node, Node] = {}
    for node in bottom_up(top):
        if isinstance(node, Gate):
            twins[node] = Gate(node.fails_at, tuple(twins[member] for member in node.members))
        else:
            twins[node] = node if node.is_common else replace(node, name=f"{label}.{node.name}")
    return twins[top]
