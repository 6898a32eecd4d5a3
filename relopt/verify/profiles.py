"""From a table of transitions to the graph of a run, and from their counts to a sample of runs."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from relopt.core.arrays import Indices, Vector
from relopt.verify.chain import Graph

EXIT = "exit"


class Runs(NamedTuple):
    """How runs move through the modules that they reach."""

    graph: Graph
    modules: Indices  # where the graph's modules are in the plan
    dead_ends: Indices  # those that end a run only since every counted run failed there


def runs_of(source: Indices, target: Indices, weight: Vector, start: Vector, failed: Vector) -> Runs:
    """Return the graph of these transitions, in which the target `len(start)` is the exit.

    A module with no transition of its own ends the run. So does one in which runs `failed` and found no way onward.
    """
    size, taken = len(start), weight > 0
    has_rows = np.bincount(source, minlength=size) > 0
    source, target, weight = source[taken], target[taken], weight[taken]
    loop = np.append(Graph(size, source, target, weight).within_loops()[1], -1) if failed.any() else np.arange(size + 1)
    is_dead_end = (failed > 0) & ~np.isin(loop[:size], loop[source[loop[source] != loop[target]]])
    ending = np.where(failed > 0, failed * is_dead_end, ~has_rows)
    ends, starts = np.flatnonzero(ending), np.flatnonzero(start)
    matrix = Graph(
        size,
        np.concatenate([source, ends, np.full(len(starts), size)]),
        np.concatenate([target, np.full(len(ends), size), starts]),
        np.concatenate([weight, ending[ends], start[starts]]),
    ).matrix()
    kept = _reached(matrix)
    return Runs(Graph.of(matrix[kept][:, kept]), kept[:-1], np.flatnonzero(is_dead_end))


def trapped(graph: Graph) -> Indices:
    """Return the modules from which a run can never end."""
    return np.setdiff1d(np.arange(graph.size), _reached(graph.matrix().T.tocsr()))


def with_interfaces(runs: Runs, interfaces: Iterable[tuple[int, int, int]]) -> Runs:
    """Put each interface that a run can pass on its transition, as one more module.

    An interface is given by the places in the plan of its source, its target (-1 for the exit) and itself.
    """
    graph, place = runs.graph, np.append(runs.modules, -1)
    if not (interfaces := list(interfaces)):
        return runs
    edges = {step: edge for edge, step in enumerate(zip(*place[[graph.source, graph.target]].tolist(), strict=True))}
    passed = [(edges[source, target], part) for source, target, part in interfaces if (source, target) in edges]
    detours, parts = np.array(passed, dtype=np.intp).reshape(-1, 2).T
    size, added = graph.size + len(passed), graph.size + np.arange(len(passed))
    source, target = (np.where(ends == graph.size, size, ends) for ends in (graph.source, graph.target))
    onward, target[detours] = target[detours], added
    longer = replace(
        graph,
        size=size,
        source=np.append(source, added),
        target=np.append(target, onward),
        weight=np.append(graph.weight, np.ones(len(added))),
    )
    return runs._replace(graph=Graph.of(longer.matrix()), modules=np.append(runs.modules, parts))


class Sample(NamedTuple):
    """What counted transitions show of the runs that left them."""

    runs: int
    entries: Counter[str]  # into each module, from another or itself
    visits: Counter[str]  # to each module, and to each hand-over `A->B`
    failed: int

    def most_visits(self, part: str, most_in_a_run: float) -> int:
        """Return the visits that the runs could have made to a part, had the failed ones gone on.

        More visits only ask for more tests, so a proof from these holds for the true ones.
        """
        seen = self.visits[part]
        return (
            max(seen, int(min(seen + self.failed * most_in_a_run, self.runs * most_in_a_run))) if self.failed else seen
        )


def sample_of(counts: Sequence[tuple[str, str, int]], failed_runs: Mapping[str, int]) -> Sample:
    """Return the sample that rows of source, target and count stand for."""
    entries, visits = Counter[str](), +Counter(failed_runs)
    for source, target, count in counts:
        entries[target] += count
        visits[source] += count
    ends = {name: count for name, count in entries.items() if name not in visits and name != EXIT}
    steps = [*counts, *((name, EXIT, count) for name, count in ends.items())]
    visits = Counter({f"{source}->{target}": count for source, target, count in steps} | dict(visits) | ends)
    failed = sum(failed_runs.values())
    return Sample(entries.pop(EXIT, 0) + sum(ends.values()) + failed, entries, visits, failed)


def _reached(matrix: sparse.csr_array) -> Indices:
    """Return, in order, the nodes to which a path leads from the last one."""
    return np.sort(breadth_first_order(matrix, matrix.shape[0] - 1, return_predecessors=False)).astype(np.intp)
