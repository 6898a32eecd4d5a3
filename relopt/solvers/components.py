"""What a Pyomo model may hold. Whatever could change its meaning and cannot be honoured is refused by name."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr
from pyomo.core.expr.relational_expr import RelationalExpression

from relopt.core.errors import InputError
from relopt.core.pyomo_types import Block, Constraint, Model, Variable
from relopt.solvers.domains import bounds_of

_ALGEBRA = {"Block", "Constraint", "Expression", "Objective", "Param", "Var", "Suffix", "BuildAction", "BuildCheck"}
_ALGEBRA |= {"Piecewise", "SOSConstraint"}
# These state nothing themselves. What uses them is refused in its turn, unless it has been transformed.
_PASSIVE = {"Set", "SetOf", "RangeSet", "ContinuousSet", "BooleanVar", "ExternalFunction", "Port", "Connector"}
_REMEDIES = {
    "LogicalConstraint": "Apply TransformationFactory('core.logical_to_linear') first.",
    "Disjunct": "Apply TransformationFactory('gdp.bigm') first.",
    "Disjunction": "Apply TransformationFactory('gdp.bigm') first.",
    "Complementarity": "Apply TransformationFactory('mpec.simple_disjunction') and then 'gdp.bigm'. Neither mpec.nl "
    "nor mpec.standard_form states it in constraints.",
    "DerivativeVar": "Apply TransformationFactory('dae.collocation') first.",
    "Integral": "Apply TransformationFactory('dae.collocation') first.",
}
_SOS_SUFFIXES = {"sosno", "ref", "sos", "sosref"}
# Hints to one solver or another, which leave the model's meaning as it is.
_HINT_SUFFIXES = {"priority", "direction", "dual", "rc", "sstatus", "ipopt_zL_in", "ipopt_zU_in"}


def active_parts(block: Block) -> tuple[list[Constraint], list[Constraint]]:
    """Return a block's active objectives and constraints. Refuse a component that the solvers cannot take."""
    with _activated(block):
        for component in block.component_objects(active=True):
            kind, members = _kind_of(component), component.values() if component.is_indexed() else [component]
            if kind not in _ALGEBRA | _PASSIVE and any(getattr(each, "active", True) for each in members):
                remedy = _REMEDIES.get(kind, "Transform it to algebraic constraints first.")
                raise InputError(f"{component.name} is a {kind}, which the solvers cannot take. {remedy}")
        objectives = list(block.component_data_objects(pyo.Objective, active=True))
        return objectives, list(block.component_data_objects(pyo.Constraint, active=True))


def _kind_of(component: Constraint) -> str:
    """Return the name of a component's kind.

    mpec.nl and mpec.standard_form leave a complementarity as a mark on a constraint, which only some solvers read.
    """
    is_marked = hasattr(component, "_complementarity") or getattr(component, "_complementarity_type", 3) != 3
    return "Complementarity" if is_marked else component.ctype.__name__  # type 3 is a plain equation


def names_of(members: Iterable[Constraint]) -> list[str]:
    """Return the members' Pyomo names. Asked one at a time, Pyomo works out the component's whole path for each."""
    paths: dict[int, str] = {}
    names = []
    for member in members:
        if (component := member.parent_component()) is None:  # it was deleted from the model, and is still used
            component = member
        if id(component) not in paths:
            paths[id(component)] = component.name
        names.append(paths[id(component)] + ("" if component is member else index_repr(member.index())))
    return names


def vetted(model: Model) -> list[str]:
    """Raise InputError for what solvers would silently drop, and return warnings about hints that are not used."""
    warnings = []
    for block in model.block_data_objects(active=None):
        refuse_bare_relations(block)
    for suffix in model.component_objects(pyo.Suffix, active=True):
        name = suffix.local_name
        if name in _SOS_SUFFIXES and len(suffix):
            raise InputError(
                f"the suffix {suffix.name} makes special ordered sets, which the solvers cannot take. "
                "Write each as a pyo.SOSConstraint."
            )
        if name == "scaling_factor":
            if unusable := [
                part.name
                for part, factor in suffix.items()
                if not (isinstance(factor, int | float) and 0 < factor < float("inf"))
            ]:
                raise InputError(f"the scaling_factor of {unusable[0]} is not a positive number. Correct it.")
        elif suffix.export_enabled() and len(suffix) and name not in _HINT_SUFFIXES:
            raise InputError(f"the suffix {suffix.name} would not reach the solver. Remove it, or use `relopt export`.")
        elif name != "dual" and (suffix.import_enabled() or (suffix.export_enabled() and len(suffix))):
            warnings.append(f"The suffix {suffix.name} is neither passed to the solver nor filled by it.")
    return warnings


def refuse_bare_relations(block: Block) -> None:
    """Refuse the likes of `model.c = x <= 1`, which Pyomo keeps as a plain attribute that no solver sees."""
    for name, value in vars(block).items():
        if isinstance(value, RelationalExpression):
            place = f"{block.name if block.parent_block() is not None else 'model'}.{name}"
            raise InputError(f"{place} is no constraint. Write {place} = pyo.Constraint(expr=...).")


def refuse_impossible_variables(model: Model, seen: Iterable[Variable]) -> None:
    """Refuse a variable that cannot keep its bounds or its domain, if it is fixed or is not among those `seen`.

    Solvers never see a fixed variable, or one that is in no constraint, so they would not notice.
    """
    known = set(map(id, seen))
    for variable in model.component_data_objects(pyo.Var, active=True):
        if not variable.fixed:
            if id(variable) not in known and (bounds := bounds_of(variable))[0] > bounds[1]:
                raise InputError(f"the lower bound of {variable.name} is above its upper bound. Correct one.")
            continue
        value, (lower, upper) = variable.value, variable.bounds
        if value is None:
            raise InputError(f"{variable.name} is fixed, but has no value. Give it one.")
        within = (lower is None or value >= lower) and (upper is None or value <= upper)
        if not (within and value in variable.domain):
            raise InputError(f"{variable.name} is fixed at {value}, outside its bounds or its domain. Correct one.")


@contextmanager
def _activated(block: Block) -> Iterator[None]:
    was_active = block.active
    block.activate()
    try:
        yield
    finally:
        if not was_active:
            block.deactivate()
