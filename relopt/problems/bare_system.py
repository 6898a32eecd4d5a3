"""A file with groups but no kind, which `analyze`, `derive` and `export` can still read."""

from collections.abc import Mapping
from typing import Any

from relopt.core.errors import InputError
from relopt.problems.base import Problem
from relopt.problems.choices import Choices
from relopt.problems.fields import Text
from relopt.problems.groups import CommonCause, GroupRow, Instances, checked_top, gates_of, implied_modules
from relopt.problems.schema import ModuleRow, ProblemFile


class Module(ModuleRow):
    instances: Instances = None
    common_cause: CommonCause = None


class File(ProblemFile):
    modules: list[Module] | None = None  # type: ignore[assignment]
    groups: list[GroupRow]
    top: Text | None = None


class BareSystem(Problem):
    """It has `groups`, `top` and `system` as a life test does, and no goal."""

    schema = File

    def __init__(self, data: Mapping[str, Any], source: str = "problem", choices: Choices | None = None) -> None:
        super().__init__(data, source, choices)
        self.groups, self.top = self.file.groups, checked_top(self.file.groups, self.rows, self.file.top)
        self.system = gates_of(self.groups, self.rows)[self.top]

    def require_a_task(self) -> None:
        raise InputError(
            f"{self.source}: this describes a system but sets no task. Use `relopt analyze`, or give it as the "
            '`groups` of a problem file with kind = "life-test" and a [goal].'
        )

    def _implied_modules(self) -> list[str]:
        return implied_modules(self.file.groups)
