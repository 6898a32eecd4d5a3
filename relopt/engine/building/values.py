"""The analyst's own part of an answer: variables and named expressions, multipliers, and their own checks."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import pyomo.environ as pyo

from relopt.core.attempt import Attempt
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Block, Model, Variable
from relopt.core.words import did_you_mean
from relopt.engine.building.formulation import origin_of
from relopt.engine.building.scripts import Script
from relopt.modeling.marks import is_internal
from relopt.solvers.domains import bounds_of, domain_of
from relopt.solvers.tape import CONSTANT, Tape

# Where Pyomo's transformations keep what they add. Others have names that start with an underscore.
_GENERATED = ("logic_to_linear",)


def own_parts(block: Block, kind: type) -> Iterator[Any]:
    """Yield the members of that kind that the analyst wrote, without what relopt and Pyomo add or inner problems."""
    for component in block.component_objects((kind, pyo.Block), active=True, descend_into=False):
        name = component.local_name
        if is_internal(component) or name.startswith(("_", *_GENERATED)) or isinstance(component, pyo.Piecewise):
            continue
        for member in component.values():
            if component.ctype is kind:
                is_cut = member.index() in getattr(component, "generated", ())
                if getattr(member, "active", True) and not is_cut:
                    yield member
            elif member.active and not is_internal(member):
                yield from own_parts(member, kind)


def values_of(model: Model, with_plan: bool) -> dict[str, float | None]:
    """Return the analyst's variables and expressions as they now stand. One that is undefined there has None."""
    plan = None if with_plan else model.component("plan")
    variables = [each for each in own_parts(model, pyo.Var) if each.parent_component() is not plan]
    found: dict[str, float | None] = {}
    for variable in variables:
        found[variable.name] = amount = _settled(variable)
        if variable.is_integer():
            found[variable.name] = round(amount)
    return found | {each.name: _evaluated(each) for each in own_parts(model, pyo.Expression) if each.expr is not None}


def duals_of(model: Model, attempt: Attempt) -> dict[str, float]:
    found = {}
    for constraint in own_parts(model, pyo.Constraint) if attempt.duals else ():
        family = attempt.duals.get(constraint.parent_component().name, {})
        if (dual := family.get(constraint.index())) is not None and math.isfinite(dual):
            found[constraint.name] = dual + 0.0
    return found


def objections(model: Model, warnings: list[str]) -> tuple[list[str], list[str]]:
    """Return what the analyst's `verify` functions find wrong with the values, and whose those functions are."""
    origin = origin_of(model)
    checks = list(origin.checks) if origin else []
    if callable(own := vars(model).get("verify")) and not isinstance(own, pyo.Component):
        checks.append((Script.of(own), own))
    if not checks:
        return [], []
    problem, values, found = origin and origin.problem, values_of(model, with_plan=True), []
    for script, check in checks:
        with script.running(problem.source if problem else "the model", warnings):
            said = check(problem, _Values(values))
            said = [] if said is None else [said] if isinstance(said, str) else said
            sentences = list(said) if isinstance(said, Iterable) and not isinstance(said, Mapping) else [said]
        if not all(isinstance(each, str) and each.strip() for each in sentences):
            raise InputError(
                f"{script.name}: verify returned {said!r:.40}. Return a list of sentences, empty if all is well."
            )
        found += sentences
    return found, list(dict.fromkeys(script.short_name for script, _ in checks))


class _Values(dict[str, Any]):
    """Pyomo puts some indices in quotes, as in n['1'], and f"n[{i}]" has to find those too."""

    @cached_property
    def _by_plain_name(self) -> dict[str, float | None]:
        return {_plain(name): value for name, value in self.items()}

    def __missing__(self, name: str) -> float | None:
        if _plain(str(name)) not in self._by_plain_name:
            raise KeyError(f"the model has no value {name}. {did_you_mean(str(name), self)}")
        return self._by_plain_name[_plain(name)]


def _plain(name: str) -> str:
    return re.sub(r"['\"()]|(?<=,) ", "", name)


def _settled(variable: Variable) -> float:
    """Return a variable's value. One that is in no constraint was never solved for, and gets the nearest allowed."""
    lower, upper = bounds_of(variable)
    amount = variable.value
    if amount is None or not lower <= amount <= upper or amount not in variable.domain:
        domain, amount = domain_of(variable, lower, upper), min(max(amount or 0.0, lower), upper)
        if domain.integer:
            amount = math.ceil(amount) if math.ceil(amount) <= upper else math.floor(amount)
        variable.set_value(amount := domain.nearest(amount) if domain.has_gaps else amount, skip_validation=True)
    return float(amount) + 0.0


def _evaluated(expression: pyo.Expression) -> float | None:
    try:
        try:
            amount = expression(exception=False)
        except RecursionError:
            held = {id(each): each.value for each in expression.model().component_data_objects(pyo.Var)}
            amount = Tape(held=held).read(expression).get(CONSTANT, 0.0)
        return float(amount) if math.isfinite(amount) else None
    except (ArithmeticError, TypeError, ValueError):
        return None
