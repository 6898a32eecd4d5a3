"""What every problem has: modules, bounds, side limits and operational profiles."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, repeat
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.core.errors import InputError, Location
from relopt.core.result import json_ready
from relopt.core.words import counted, figure, listed
from relopt.problems.choices import Choices
from relopt.problems.column import Column, positions
from relopt.problems.fingerprint import hash_of
from relopt.problems.lookups import Lookup, ModuleColumn, parameters_lookup
from relopt.problems.names import Tables, check_orphans, check_unique, implied_modules, with_plain_exits
from relopt.problems.own_data import OwnData
from relopt.problems.profile import Profile
from relopt.problems.schema import ProblemFile, TransitionRow, keys_of, schema_at, validated
from relopt.problems.side_limits import checked_side_limits
from relopt.problems.transitions import build_profile
from relopt.verify.checker import Data
from relopt.verify.data import data_from
from relopt.verify.profiles import EXIT
from relopt.verify.spec import side_limits


class Problem:
    """A checked problem. Make one with `relopt.load`. The manual's page on formulations lists what those may read."""

    kind: ClassVar[str | None] = None
    schema: ClassVar[type[ProblemFile]] = ProblemFile
    assumptions: tuple[str, ...] = ()
    model_names: ClassVar[tuple[str, ...]] = ()  # what its built-in formulations call the parts of their models
    planner_module: ClassVar[str] = "planner"  # in its kind's folder
    sets_a_task = True  # whether it has requirements of its own, which the checker can prove of a plan
    # Attributes that are the same in every variant.
    invariants = frozenset(
        {"modules", "parts", "position", "min", "max", "constraints", "cost", "passed", "blocks"}
        | {"groups", "columns", "parameters"}
    )
    groups: Sequence[Any] = ()  # its rows of `groups`, or those that its blocks are short for
    whole_numbers = False  # whether the model's plan variables are integers
    rounds_plans = False  # whether a plan is in whole numbers, by rounding or by search

    def __init__(self, data: Mapping[str, Any], source: str = "problem", choices: Choices | None = None) -> None:
        self.source, self.choices = source, choices or Choices()
        self.warnings: list[str] = []
        self.data = data
        self.inputs: tuple[Path, ...] = ()  # the files that it was read from
        self.reading_warnings: list[str] = []
        self.own_data = OwnData.read(data, self.schema, self.warnings)
        self.file: Any = validated(
            self.schema, {**self.own_data.removed_from(with_plain_exits(data)), "kind": self.kind}
        )
        self.title: str | None = self.file.title
        self.rows: list[Any] = self._module_rows()
        self.modules = tuple(row.name for row in self.rows)
        self.rows = [*self.rows, *self._other_parts()]
        self.parts = tuple(row.name for row in self.rows)  # what a plan gives amounts to
        self.position = positions(self.parts)
        self.min, self.max = self.column("min"), self.column("max", math.inf)
        self.stated_max = self.max  # before any part is barred from testing
        for number in np.flatnonzero(self.min.array > self.max.array).tolist():
            row = self.rows[number]
            raise InputError(
                f"min ({figure(row.min)}) is above max ({figure(row.max)}). Correct one.", self._place(number)
            )
        if self.file.failed_runs and not any(row.count is not None for row in self.file.transitions or ()):
            raise InputError("these go with `transitions` that are counts. Give those, or remove it.", ("failed_runs",))
        self.profiles: tuple[Profile, ...] = self._profiles()
        self.constraints = checked_side_limits(getattr(self.file, "constraints", []), self.position)

    @classmethod
    def class_for(cls, data: Mapping[str, Any]) -> "type[Problem]":
        """Return the class of this kind that reads these data."""
        return cls

    def __repr__(self) -> str:
        return f"<{self.kind or 'architecture'} problem with {len(self.modules)} modules>"

    def to_dict(self) -> dict[str, Any]:
        """Return the problem with its tables inline, in the structure of a problem file."""
        stated = self.file.model_dump(by_alias=True, exclude_unset=True, exclude_none=True)
        whole = self.own_data.added_to(stated, declare=not self.schema.takes_any_column)
        return {"format": 1, **({"kind": self.kind} if self.kind else {}), **whole}

    def spec(self) -> dict[str, Any]:
        """Return the problem as a record holds it: as the user stated it, in plain JSON, with nothing derived."""
        stated = self.to_dict()
        return stated | {"defaults": json_ready(stated["defaults"])} if "defaults" in stated else stated

    @cached_property
    def checker_data(self) -> Data:
        """Return the numbers that the checker works out for itself from the spec. None of a planner's reach them."""
        return data_from(self.spec())

    @cached_property
    def fingerprint(self) -> str:
        """Return a hash of the content, whatever the file's layout or the order of its keys."""
        content = self.file.model_dump(by_alias=True, exclude_defaults=True, exclude={"title", "transitions"})
        return hash_of(self.own_data.added_to(content, declare=False), self.file.transitions or ())

    @cached_property
    def parameters(self) -> Mapping[str, Any]:
        return parameters_lookup(self.own_data.parameters)

    @cached_property
    def columns(self) -> Mapping[str, Mapping[str, Any]]:
        """Return the kind's own columns and the analyst's, as `columns[name][module]`."""
        own, names = self.own_data, keys_of(schema_at(self.schema, ("modules",)))
        cells: dict[str, dict[str, Any]] = {name: {} for name in own.columns}
        modules = [{**own.defaults, **row} for row in own.cells.get("modules", [{}] * len(self.modules))]
        further = chain(modules, own.cells.get("interactions", ()), repeat({}))
        for part, row, extra in zip(self.parts, self.rows, further, strict=False):
            for name, cell in {**self._cells_of(row), **extra}.items():
                if cell is not None:
                    cells.setdefault(name, {})[part] = cell

        def explain(name: str) -> str:
            advice = (
                "Give it" if self.schema.takes_any_column or name in names else "List it in extra_columns, and give it"
            )
            return f"the modules have no column '{name}'. {advice} in each module's row or under [defaults]."

        return Lookup(
            {
                name: ModuleColumn(name, column, self.modules)
                for name, column in cells.items()
                if name not in ("name", "between", "parameters")
            },
            explain,
        )

    @cached_property
    def profile(self) -> Profile:
        """Return the operational profile, or the first of several."""
        if not self.profiles:
            raise InputError("the formulation needs an architecture. Add `start` and `transitions`.")
        return self.profiles[0]

    def as_a_chain(self) -> "Problem":
        """Return the problem whose modules are just what its transitions name, each with any reliability."""
        return self

    def parts_at(self, node: str) -> Sequence[str]:
        """Return the parts that a visit to a node uses: the module itself, or a group's."""
        return [node]

    @property
    def metric_names(self) -> tuple[str, ...]:
        """Return the names of the metrics of a result with a plan."""
        return ()

    @property
    def runs_must_end(self) -> bool:
        return True

    @property
    def typical(self) -> Column:
        """Return the rough size of each amount in a plan, by which solvers scale it."""
        return Column(self.position, np.ones(len(self.position)))

    @property
    def first_guess(self) -> Column:
        """Return a plan for solvers to start from."""
        return Column(self.position, np.clip(self.typical.array, self.min.array, self.max.array))

    @cached_property
    def feasible_set(self) -> FeasibleSet:
        rows = Rows.stacked([self._budgets(), Rows(*side_limits(list(map(vars, self.constraints)), self.position))])
        whole = np.full(len(self.parts), self.rounds_plans)
        return FeasibleSet(
            self.parts, self.min.array, self.max.array, whole, rows, self.key_of, lambda: self.typical.array
        )

    @property
    def unused_data(self) -> list[str]:
        """Return warnings for a solve with a built-in formulation alone."""
        # A fault tree brings probabilities unasked, and a spec does not say whether its groups came from one.
        given = not getattr(self.file, "groups", None) and not np.isnan(self.column("reliability").array).all()
        warnings = ["The modules' reliability column is for `relopt analyze`. No plan depends on it."] if given else []
        if own := [*self.own_data.columns, *self.own_data.parameters]:
            warnings.append(f"This plan does not depend on {listed(own, last='or')}. Add --extend or --formulation.")
        return warnings

    def require_a_task(self) -> None:
        if self.kind is None:
            raise InputError(
                f"{self.source}: this describes an architecture but sets no task. "
                'Add kind = "test-plan" and a [goal], or use `relopt analyze`. For a model of your own, add '
                'kind = "custom".'
            )
        if not self.sets_a_task:
            raise InputError(
                f"{self.source}: a {self.kind} problem holds only data, with no model or requirement of its own. "
                "Solve it with --formulation FILE.py."
            )

    def column(self, key: str, absent: float = math.nan) -> Column:
        cells = map(getattr, self.rows, repeat(key), repeat(None))
        return Column(self.position, [absent if cell is None else cell for cell in cells])

    def formulas(self) -> dict[str, str]:
        """Return LaTeX for what the model holds only as numbers, by name."""
        return {}

    def key_of(self, part: int, column: str) -> str:
        return f"{self._place(part)[0]}.{self.parts[part]}.{column}"

    @property
    def variant_name(self) -> str:
        """Return the words for what relopt has settled, in a problem that the user left open."""
        return f"{counted(self.file.goal.allowed_failures, 'failure')} allowed" if self.choices.chose_failures else ""

    def choosing(self, **choices: Any) -> Self:
        """Return the instance of the same spec that has these other choices."""
        twin = type(self)(self.data, self.source, replace(self.choices, **choices))
        twin.inputs, twin.reading_warnings, twin.warnings = self.inputs, self.reading_warnings, self.warnings
        return twin

    def with_goal(self, choices: Choices | None = None, /, **changes: object) -> Self:
        """Return the problem whose goal has these changes. Of this one's choices it keeps only the formulation."""
        data = {**self.data, "goal": {**self.data.get("goal", {}), **changes}}
        return type(self)(data, self.source, replace(choices or Choices(), formulation=self.choices.formulation))

    def for_formulation(self, name: str) -> Self:
        """Return the instance whose constants suit this formulation, where a kind has several ways to prove a plan."""
        return self

    def allowing(self, failures: int) -> Self:
        """Return the instance with a number of failures allowed that relopt chose."""
        return self.with_goal(Choices(chose_failures=True), allowed_failures=failures)

    def _cells_of(self, row: Any) -> dict[str, Any]:
        """Return a checked row's values by column, with what an empty cell stands for."""
        return {**vars(row), "max": math.inf if row.max is None else row.max}

    def _budgets(self) -> Rows:
        """Return a kind's own linear limits."""
        return Rows.none(len(self.parts))

    def _place(self, number: int) -> Location:
        return ("modules", number)

    def _other_parts(self) -> list[Any]:
        return []

    def _transition_tables(self) -> Tables:
        return [] if self.file.transitions is None else [(("transitions",), self.file.transitions)]

    def _implied_modules(self) -> list[str]:
        if not self._transition_tables():
            raise InputError("there are no modules. Add `transitions`, or a `modules` table.")
        return implied_modules(self._transition_tables(), self.warnings)

    def _module_rows(self) -> list[Any]:
        rows = self.file.modules
        if rows is None:
            names = self._implied_modules() or [EXIT]
            row_schema: Any = schema_at(self.schema, ("modules",))
            model = validated(row_schema, {**self.file.defaults, "name": names[0]}, ("defaults",))
            return [model.model_copy(update={"name": name}) for name in names if name != EXIT]
        if not rows:
            raise InputError("the table is empty. Add a row for each module.", ("modules",))
        check_unique((row.name for row in rows), "modules")
        for number, row in enumerate(rows):
            if row.name == EXIT:
                raise InputError('"exit" is the end of a run, not a module. Remove or rename it.', ("modules", number))
        return rows

    def _profiles(self) -> tuple[Profile, ...]:
        if self.file.transitions is None:
            if self.file.start is not None:
                raise InputError("there is a start but no transitions. Add them, or remove it.", ("start",))
            return ()
        profiles = (self._profile("system", self.file.transitions, self.file.start, (("transitions",), ("start",))),)
        self._warn_of_unreached(profiles)
        return profiles

    def _profile(
        self,
        name: str,
        rows: Sequence[TransitionRow],
        start: Mapping[str, float] | None,
        places: tuple[Location, Location],
    ) -> Profile:
        failed = self.file.failed_runs if rows is self.file.transitions else None
        position = positions(self.modules)
        return build_profile(name, rows, start, position, places, self.warnings, self.runs_must_end, failed or {})

    def _warn_of_unreached(self, profiles: Sequence[Profile], consequence: str = "") -> None:
        reached = {name for profile in profiles for name in profile.modules}
        if unreached := [name for name in self.modules if name not in reached]:
            if self.file.modules is None:
                check_orphans(self._transition_tables(), unreached)
            self.warnings.append(f"No run reaches {listed(unreached, last='or')}{consequence}.")


class Architecture(Problem):
    """A file with no kind, which `analyze` and `derive` can still read."""
