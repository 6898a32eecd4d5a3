"""A custom problem: parameters, modules with any columns, and perhaps an architecture. It sets no task of its own."""

from typing import Any

from relopt.problems.base import Problem
from relopt.problems.schema import ProblemFile


class File(ProblemFile):
    takes_any_column = True


class CustomProblem(Problem):
    kind = "custom"
    schema = File
    sets_a_task = False

    def _module_rows(self) -> list[Any]:
        return [] if self.file.modules is None and self.file.transitions is None else super()._module_rows()


PROBLEM = CustomProblem
