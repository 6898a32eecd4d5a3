"""A formulation's starting points, as vectors over a program's variables."""

from collections.abc import Iterable, Iterator, Mapping

from relopt.modeling.separation import Start
from relopt.reliability import Vector
from relopt.solvers.program import Program


def points_of(program: Program, starts: Iterable[Start]) -> Iterator[Vector]:
    column = {id(variable): number for number, variable in enumerate(program.variables)}
    for start in starts:
        point = program.current()
        for name, values in start.items():
            variable = program.block.find_component(name)
            for index, amount in values.items() if isinstance(values, Mapping) else [(None, values)]:
                if (number := column.get(id(variable[index]))) is not None:
                    point[number] = amount
        yield point
