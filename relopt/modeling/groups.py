"""The unreliability of any coherent structure, as a Pyomo expression."""

import math
from collections.abc import Mapping, Sequence

import pyomo.environ as pyo

from relopt.core.pyomo_types import Block, Expression
from relopt.kinds.subsystem_view import SubsystemView
from relopt.modeling.expressions import failure_probability
from relopt.modeling.marks import mark_internal
from relopt.verify.diagram import Diagram

_TERMS_OF_A_TAIL = 100  # which keep a Poisson tail's digits up to a mean of 30


def subsystem_unreliability(block: Block, subsystem: SubsystemView, hazard: Mapping[str, Expression]) -> Expression:
    """Return 1 - R of one of a problem's `subsystems`, where `hazard[i]` is -ln r of each of its parts.

    The block gains `diagram`, with an expression for each node of a decision diagram: the probability of failure from
    there on.
    """
    block.diagram, total = pyo.Block(range(len(subsystem.diagrams))), 0
    mark_internal(block.diagram)
    for number, (diagram, variables) in enumerate(subsystem.diagrams):
        own = _of_diagram(block.diagram[number], diagram, [sum(hazard[name] for name in names) for names in variables])
        total = total + (1 - total) * own
    return total


def _of_diagram(block: Block, diagram: Diagram, hazards: Sequence[Expression]) -> Expression:
    events = zip(diagram.events, diagram.factor.high.ravel().tolist(), diagram.variable.tolist(), strict=True)
    fails = [_more_failures_than(event.spares, factor * hazards[variable]) for event, factor, variable in events]
    block.fails = pyo.Expression(range(len(fails)), rule=lambda _, event: fails[event])
    block.node = pyo.Expression(range(2, diagram.size))
    nodes: list[Expression] = [0, 1]
    for number in range(2, diagram.size):
        chance, works, failed = block.fails[diagram.event.item(number)], diagram.works[number], diagram.failed[number]
        block.node[number] = (1 - chance) * nodes[works] + chance * nodes[failed]
        nodes.append(block.node[number])
    return nodes[-1]


def _more_failures_than(spares: int, mean: Expression) -> Expression:
    if not spares:
        return failure_probability(mean)
    series = 1
    for count in range(spares + _TERMS_OF_A_TAIL, spares + 1, -1):
        series = 1 + mean / count * series
    return pyo.exp(-mean) * mean ** (spares + 1) / float(math.factorial(spares + 1)) * series
