"""A problem's `groups`, checked. Whatever is ambiguous or circular is refused by name."""

import graphlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from relopt.core.arrays import Indices
from relopt.core.errors import InputError
from relopt.core.words import did_you_mean, listed
from relopt.problems.fields import Members, Probability, Text, Truth
from relopt.problems.names import check_unique, position_of
from relopt.problems.schema import Strict
from relopt.verify import groups
from relopt.verify.diagram import TooLarge


def member_names(cell: object) -> Any:
    """Read a table's cell, in which semicolons part the names. If it has none, commas and bars do."""
    if isinstance(cell, str):
        return [name.strip() for name in re.split(r"[;\n]" if ";" in cell else r"[,|\n]", cell) if name.strip()]
    cell = cell.tolist() if hasattr(cell, "tolist") else cell
    return [cell] if isinstance(cell, int | float) else cell


Names = Annotated[list[Text], BeforeValidator(member_names)]


class GroupRow(Strict):
    name: Text
    of: Names = Field(description="Its modules, instances and groups, with semicolons between them")
    needs: Members | None = Field(default=None, description="How many of its members must work; all by default")
    copies: Members | None = Field(default=None, description="Its members are so many copies of the one thing in `of`")
    standby: Truth | None = Field(default=None, description="The spare copies do not age until they are switched in")


Instances = Annotated[
    Names | None, Field(description="Names for separate parts of this type, with semicolons between them")
]
CommonCause = Annotated[
    Probability | None, Field(description="The share of its failures that strike all its instances and copies at once")
]


def implied_modules(rows: Sequence[GroupRow]) -> list[str]:
    names = {row.name for row in rows}
    return list(dict.fromkeys(name for row in rows for name in row.of if name not in names))


def checked_blocks(file: Any, modules: Sequence[Any], position: Mapping[str, int]) -> list[Indices]:
    """Return the parts of each of a life test's `blocks`. Raise InputError with the remedy for any fault in them."""
    refuse_keys_of_groups(file, modules)
    placed: set[str] = set()
    for number, block in enumerate(file.blocks):
        if not block:
            raise InputError("this block is empty. Name its parts, or remove it.", ("blocks", number))
        for name in block:
            position_of(name, position, ("blocks", number))
            if name in placed:
                raise InputError(
                    f"{name} is listed twice. Give each part its own name, or use `groups` for one type in several "
                    "places.",
                    ("blocks", number),
                )
            placed.add(name)
    if missing := [name for name in position if name not in placed]:
        raise InputError(
            f"no block holds {listed(missing, last='or')}. Add it to one, or as one of its own.", ("blocks",)
        )
    return [np.array([position[name] for name in block]) for block in file.blocks]


def refuse_keys_of_groups(file: Any, modules: Sequence[Any]) -> None:
    """Refuse the keys that mean nothing in a problem with no `groups`."""
    if getattr(file, "top", None) is not None:
        raise InputError("this names one of the `groups`, and there are none. Remove it.", ("top",))
    for number, row in enumerate(modules):
        for key in (key for key in ("instances", "common_cause") if getattr(row, key, None)):
            raise InputError(
                f"`{key}` is for a type in several places. Give `groups`, or remove it.",
                ("modules", number) if file.modules else ("defaults",),
            )


def blocks_as_groups(blocks: Sequence[Sequence[str]], modules: Sequence[str]) -> tuple[list[GroupRow], str]:
    """Return the groups that blocks are short for, and the name of the one at the top."""
    taken = set(modules)

    def unused(name: str) -> str:
        return unused(f"{name}*") if name in taken else name

    names = [unused(f"block {number}") if len(block) > 1 else block[0] for number, block in enumerate(blocks, 1)]
    rows = [
        GroupRow.model_construct(name=name, of=list(block), needs=1)
        for name, block in zip(names, blocks, strict=True)
        if len(block) > 1
    ]
    return [*rows, GroupRow.model_construct(name=unused("system"), of=names)], unused("system")


def checked_top(rows: Sequence[GroupRow], modules: Sequence[Any], top: str | None) -> str:
    """Return the name of the group that is the system, once the groups are checked."""
    check_groups(rows, modules)
    reached = groups.all_within(system := _top(rows, top), {row.name: row.of for row in rows})
    if idle := [name for name in physical_names(modules) if name not in reached]:
        raise InputError(
            f"{system} does not hold {listed(idle, last='or')}. Add it to a group, or remove it.", ("groups",)
        )
    return system


def idle_common_causes(rows: Sequence[GroupRow], modules: Sequence[Any]) -> list[str]:
    """Return a warning if a type that is only one part has a common cause, which then strikes nothing else."""
    several = groups.have_several_parts(list(map(vars, rows)), list(map(vars, modules)))
    if not (idle := [row.name for row, has in zip(modules, several, strict=True) if row.common_cause and not has]):
        return []
    return [
        f"The common_cause of {listed(idle)} has no effect, so their failures are taken as independent. It strikes "
        "only the parts of one type: make those that share a cause `instances` or `copies` of one module."
    ]


def physical_names(modules: Sequence[Any]) -> list[str]:
    """Return the names that groups can hold: each module's own, or else those of its instances."""
    return [name for module in modules for name in module.instances or [module.name]]


def gates_of(rows: Sequence[GroupRow], modules: Sequence[Any]) -> dict[str, groups.Node]:
    """Return the failure of each checked group and physical part, by name."""
    try:
        return groups.gates_of(list(map(vars, rows)), list(map(vars, modules)))
    except ValueError as error:
        raise InputError(f"{error}. Use fewer.", ("groups",)) from None


@contextmanager
def refusing_too_large() -> Iterator[None]:
    """Turn a decision diagram that is past the limits into an error with a remedy."""
    try:
        yield
    except TooLarge as error:
        raise InputError(
            f"{error}, which is past relopt's limit. State a part of it as one module.", ("groups",)
        ) from None


def check_groups(rows: Sequence[GroupRow], modules: Sequence[Any]) -> None:
    """Raise InputError with the remedy for any fault in the groups."""
    if not rows:
        raise InputError("the table is empty. Add a row for each group.", ("groups",))
    check_unique((row.name for row in rows), "groups")
    instances = [name for module in modules for name in module.instances or ()]
    names = Counter([*(row.name for row in rows), *(module.name for module in modules), *instances])
    for name in (name for name, count in names.items() if count > 1):
        raise InputError(f"{name} names more than one module, instance or group. Rename one.", ("groups",))
    by_name = {module.name: module for module in modules}
    for number, row in enumerate(rows):
        if fault := _fault_of(row, names, by_name):
            raise InputError(fault, ("groups", number))
    _refuse_circles({row.name: row.of for row in rows})
    _refuse_shared_copies(rows)


def _fault_of(row: GroupRow, names: Counter[str], modules: dict[str, Any]) -> str:
    count = row.copies or len(row.of)
    for name, times in Counter(row.of).items():
        if name not in names:
            return f"'{name}' is no module, instance or group. {did_you_mean(name, names)}"
        if times > 1:
            return (
                f"{name} is listed {times} times, and a name is one physical thing. For several alike, write "
                f'copies = {times}, of = ["{name}"], of which each has all its own parts; or give modules `instances`.'
            )
        if name in modules and modules[name].instances and not row.copies:
            return f"{name} is a type with instances. Name one of {listed(modules[name].instances, last='or')}."
        if row.copies and name not in modules and any(name in (each.instances or ()) for each in modules.values()):
            return f"{name} is one physical part, so it has no copies. Name its module."
    if not row.of:
        return "it has no members. Name some in `of`."
    if row.copies and len(row.of) > 1:
        return "`copies` are of one thing. Put those in a group of their own, and name that here."
    if (row.needs or 0) > count:
        return f"it needs {row.needs} of {count}. Lower `needs`."
    if row.standby and not (row.copies and row.of[0] in modules):
        return "relopt has a proof for `standby` only with `copies` of one module. Give those, or leave it out."
    if row.standby and row.needs is None:
        return "all its copies would have to work, which leaves no spare. Say how many it `needs`."
    if row.standby and count - (row.needs or count) > groups.MAX_SPARES:
        return f"it has over {groups.MAX_SPARES} cold spares. Use fewer."
    return ""


def _refuse_circles(members: Mapping[str, Sequence[str]]) -> None:
    try:
        graphlib.TopologicalSorter(members).prepare()
    except graphlib.CycleError as error:
        circle = " holds ".join(reversed(error.args[1]))
        raise InputError(f"the groups go in a circle: {circle}. Take one out of another.", ("groups",)) from None


def _top(rows: Sequence[GroupRow], top: str | None) -> str:
    names, members = [row.name for row in rows], {name for row in rows for name in row.of}
    if top is not None and top not in names:
        raise InputError(f"'{top}' is not a group. {did_you_mean(top, names)}", ("top",))
    if top is None and len(tops := [name for name in names if name not in members]) > 1:
        raise InputError(
            f"no group holds {listed(tops, last='or')}, so any could be the system. Put them in one group, or name "
            "the system in `top`.",
            ("groups",),
        )
    return top or tops[0]


def _refuse_shared_copies(rows: Sequence[GroupRow]) -> None:
    for copier, name, other in groups.shared_with_copies(list(map(vars, rows))):
        raise InputError(
            f"{name} is within the copies of {copier} and in {other} too, so the copies may or may not share it. "
            "Write the copies out as groups, with `instances` for the parts that each has of its own.",
            ("groups", [row.name for row in rows].index(copier)),
        )
