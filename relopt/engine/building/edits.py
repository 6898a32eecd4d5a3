"""An analyst's edits to a model, made again on the model of another variant of its problem.

The edits are whatever differs from a model that is built afresh from the same files and the same data.
"""

from collections.abc import Hashable

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables, replace_expressions

from relopt.core.pyomo_types import Block, Constraint, Model, Variable
from relopt.engine.building.formulation import build_model
from relopt.modeling.separation import CutList, separations
from relopt.problems.base import Problem
from relopt.solvers.components import active_parts
from relopt.solvers.structure import Signatures
from relopt.solvers.tape import Tape

Parts = dict[str, tuple[Constraint, Hashable]]


class CannotRepeat(Exception):
    """An edit changes something that differs between the variants. The argument is its name."""


def with_same_edits(edited: Model, variant: Problem) -> Model:
    origin, table = edited.relopt, {}  # type: ignore[var-annotated]
    unedited, fresh = (build_model(origin.stated, each, origin.recipe) for each in (origin.problem, variant))
    mine, before = ({block.name: _signatures(block, table) for block, _ in separations(m)} for m in (edited, unedited))
    for name in mine.keys() | before.keys():
        if mine.get(name) != before.get(name):
            raise CannotRepeat(name)

    for name in _ordered_sets(edited) ^ _ordered_sets(unedited):
        raise CannotRepeat(name)

    variables, old_variables, new_variables = map(_variables, (edited, unedited, fresh))
    for name in variables.keys() & old_variables.keys() & new_variables.keys():
        _repeat_on_variable(variables[name], old_variables[name], new_variables[name])
    # The analyst's own variables serve in the fresh model as they are.
    twins = {id(variable): new_variables.get(name) for name, variable in variables.items() if name in old_variables}
    for part, factor in (edited.component("scaling_factor") or {}).items():
        if id(part) not in twins and fresh.component("scaling_factor") is not None:
            fresh.scaling_factor[part] = factor

    parts, old_parts, new_parts = (_parts(model, table) for model in (edited, unedited, fresh))
    for name in (old_parts.keys() - parts.keys()) & new_parts.keys():
        new_parts[name][0].deactivate()
    for name, (part, signature) in parts.items():
        if name in old_parts and signature == old_parts[name][1]:
            continue
        differs = name in old_parts and (name not in new_parts or new_parts[name][1] != old_parts[name][1])
        if differs or any(twins.get(id(each), each) is None for each in identify_variables(part.expr)):
            raise CannotRepeat(name)
        _repeat_on_part(part, fresh, twins)
    return fresh


def copy_values(source: Model, target: Model) -> None:
    theirs = _variables(target)
    for name, variable in _variables(source).items():
        if name in theirs and not theirs[name].fixed:
            theirs[name].set_value(variable.value, skip_validation=True)


def _variables(model: Model) -> dict[str, Variable]:
    return {variable.name: variable for variable in model.component_data_objects(pyo.Var, active=None)}


def _ordered_sets(model: Model) -> set[str]:
    return {each.name for each in model.component_data_objects(pyo.SOSConstraint, active=True)}


def _parts(block: Block, table: dict[Hashable, int]) -> Parts:
    """Return the active objectives and constraints by name, each with a signature. Generated cuts are left out."""
    own_plan = block.component("plan")
    tape = Tape(own_plan.values() if isinstance(own_plan, pyo.Param) else (), fixed_too=True)
    signatures, (objectives, constraints) = Signatures(tape, table), active_parts(block)
    found: Parts = {each.name: (each, (each.sense, signatures.of(tape.read(each.expr)))) for each in objectives}
    for each in constraints:
        if not (isinstance(family := each.parent_component(), CutList) and each.index() in family.generated):
            sides = (None if side is None else signatures.of(tape.read(side)) for side in each.expr.args)
            found[each.name] = each, (type(each.expr), *sides)
    return found


def _signatures(inner: Block, table: dict[Hashable, int]) -> Hashable:
    bounds = [(each.name, each.bounds, each.fixed) for each in inner.component_data_objects(pyo.Var, active=None)]
    return (
        inner.separation.limit,
        *bounds,
        *((name, signature) for name, (_, signature) in _parts(inner, table).items()),
    )


def _repeat_on_variable(edited: Variable, unedited: Variable, fresh: Variable) -> None:
    if edited.domain is not unedited.domain and list(edited.domain.ranges()) != list(unedited.domain.ranges()):
        fresh.domain = edited.domain
    if edited.lb != unedited.lb:
        fresh.setlb(edited.lb)
    if edited.ub != unedited.ub:
        fresh.setub(edited.ub)
    if edited.fixed:
        fresh.fix(edited.value, skip_validation=True)
    elif unedited.fixed:
        fresh.unfix()


def _repeat_on_part(part: Constraint, fresh: Model, twins: dict[int, Variable]) -> None:
    expression = replace_expressions(part.expr, {key: twin for key, twin in twins.items() if twin is not None})
    if (existing := fresh.find_component(part.name)) is None:
        is_objective = part.ctype is pyo.Objective
        fresh.add_component(part.name, (pyo.Objective if is_objective else pyo.Constraint)(expr=expression))
        existing = fresh.component(part.name)
    existing.set_value(expression)
    existing.activate()
    if part.ctype is pyo.Objective:
        existing.sense = part.sense
