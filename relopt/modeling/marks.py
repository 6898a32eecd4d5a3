"""What a model says of itself: that it stands alone, and which of its parts are not the analyst's to see."""

import numbers

import numpy as np
import pyomo.environ as pyo

from relopt.core.pyomo_types import Model


def is_standalone(model: Model) -> bool:
    mark = getattr(model, "standalone", False)
    return isinstance(mark, numbers.Integral | np.bool_) and bool(mark)


def mark_internal(*components: pyo.Component) -> None:
    """Keep these out of a result's values and duals. A block takes all that it holds with it."""
    for component in components:
        component.relopt_internal = True


def is_internal(component: pyo.Component) -> bool:
    return getattr(component, "relopt_internal", False) is True
