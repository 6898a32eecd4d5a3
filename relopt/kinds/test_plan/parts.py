"""What a plan tests besides modules: interfaces, and the whole system."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from relopt.core.errors import InputError
from relopt.kinds.test_plan.schema import END_TO_END, EndToEnd, File, Interface
from relopt.problems.names import position_of
from relopt.problems.profile import Profile
from relopt.problems.schema import EXIT
from relopt.reliability.chain import Chain


def further_parts(file: File, modules: Mapping[str, int]) -> list[Interface | EndToEnd]:
    names = set(modules)
    for number, row in enumerate(file.interfaces):
        for name in (row.source, *[row.target] * (row.target != EXIT)):
            position_of(name, modules, ("interfaces", number))
        if row.name in names:
            raise InputError(f"{row.name} is given twice. Keep one row, or rename a module.", ("interfaces", number))
        names.add(row.name)
    if file.end_to_end is not None and END_TO_END in names:
        raise InputError(f"a module is called {END_TO_END} too. Rename it.", ("end_to_end",))
    return [*file.interfaces, *filter(None, [file.end_to_end])]


def with_interfaces(profile: Profile, interfaces: Sequence[Interface], position: Mapping[str, int]) -> Profile:
    """An interface with tests of its own is one more module, on its transition."""
    own = [row for row in interfaces if row.target in profile.transitions.get(row.source, ())]
    if not own:
        return profile
    chain, edges, added = profile.chain, profile.chain.weights.tocoo(), len(own)
    place = {**profile.position, EXIT: chain.size + added}
    detour = {(place[row.source], place[row.target]): chain.size + number for number, row in enumerate(own)}
    steps = zip(edges.row.tolist(), np.where(edges.col == chain.size, place[EXIT], edges.col).tolist(), strict=True)
    targets = [detour.get(step, step[1]) for step in steps] + [target for _, target in detour]
    weights = sparse.csr_array(
        (np.append(edges.data, np.ones(added)), (np.append(edges.row, list(detour.values())), targets)),
        shape=(chain.size + added, chain.size + added + 1),
    )
    longer = Chain([*chain.names, *(row.name for row in own)], weights, np.pad(chain.start_weights, (0, added)))
    index = np.append(profile.index, [position[row.name] for row in own])
    return Profile(profile.name, longer, index, profile.runs_counted)
