"""What a model says of itself: that it stands alone, and which of its parts are not the analyst's to see."""

import numbers

import numpy as np
import pyomo.environ as pyo

from relopt.core.pyomo_types import Model, Variable


def is_standalone(model: Model) -> bool:
    mark = getattr(model, "standalone", False)
    return isinstance(mark, numbers.Integral | np.bool_) and bool(mark)


def proof_of(model: Model) -> str:
    """Return the name of the proof that `proved_by` gave the model, or "" if it gave none."""
    return getattr(model, "relopt_proof", "")


def mark_internal(*components: pyo.Component) -> None:
    """Keep these out of a result's values and duals. A block takes all that it holds with it."""
    for component in components:
        component.relopt_internal = True


def keep_start(model: Model) -> None:
    """Note where the internal variables begin, since a solve leaves its answer in them."""
    for variable in filter(is_internal, model.component_objects(pyo.Var, active=None)):
        variable.relopt_start = variable.extract_values()


def kept_start(variable: Variable) -> float | None:
    return getattr(variable.parent_component(), "relopt_start", {}).get(variable.index())


def is_internal(component: pyo.Component) -> bool:
    return getattr(component, "relopt_internal", False) is True
