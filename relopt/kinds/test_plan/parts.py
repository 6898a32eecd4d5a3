"""What a plan tests besides modules: interfaces, and the whole system."""

from collections.abc import Mapping, Sequence

from relopt.core.errors import InputError
from relopt.kinds.test_plan.schema import EndToEnd, File, Interface
from relopt.problems.names import position_of
from relopt.problems.profile import Profile
from relopt.reliability.chain import Chain
from relopt.verify import profiles
from relopt.verify.profiles import EXIT
from relopt.verify.spec import END_TO_END


def further_parts(file: File, modules: Mapping[str, int]) -> list[Interface | EndToEnd]:
    names = set(modules)
    for number, row in enumerate(file.interfaces):
        for name in (row.source, *([row.target] if row.target != EXIT else [])):
            position_of(name, modules, ("interfaces", number))
        if row.name in names:
            raise InputError(f"{row.name} is given twice. Keep one row, or rename a module.", ("interfaces", number))
        names.add(row.name)
    if file.end_to_end is not None and END_TO_END in names:
        raise InputError(f"a module is called {END_TO_END} too. Rename it.", ("end_to_end",))
    return [*file.interfaces, *filter(None, [file.end_to_end])]


def with_interfaces(profile: Profile, interfaces: Sequence[Interface], position: Mapping[str, int]) -> Profile:
    """Return the profile with each interface that has tests of its own as one more module, on its transition."""
    place = {**position, EXIT: -1} if interfaces else {}
    ends = [(place[row.source], place[row.target], place[row.name]) for row in interfaces]
    graph, index, _ = profiles.with_interfaces(
        profiles.Runs(profile.chain.graph, profile.index, profile.index[:0]), ends
    )
    if graph.size == profile.chain.size:
        return profile
    parts = list(position)
    return Profile(profile.name, Chain([parts[part] for part in index.tolist()], graph), index, profile.runs_counted)
