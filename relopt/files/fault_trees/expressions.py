"""The values of an Open-PSA model's constant expressions."""

import math
import operator
from collections.abc import Callable
from functools import reduce

from relopt.core.words import figure
from relopt.files.fault_trees.elements import Element
from relopt.files.fault_trees.model import Definition, Model, Scope

_OPERATIONS: dict[str, Callable[..., float]] = {
    "neg": operator.neg,
    "add": lambda *terms: reduce(operator.add, terms),
    "sub": lambda *terms: reduce(operator.sub, terms),
    "mul": lambda *factors: reduce(operator.mul, factors),
    "div": lambda *factors: reduce(operator.truediv, factors),
    "exponential": lambda rate, time: -math.expm1(-rate * time),
}


class NotConstant(Exception):
    """Raised with the tag of an element that depends on time or on chance, or that relopt does not work out."""


class Expressions:
    def __init__(self, model: Model) -> None:
        self._model, self._parameters = model, dict[Definition, float]()

    def probability(self, holder: Element, owner: Definition) -> float:
        """Return the value of the one expression in an element, which gives a probability to `owner`."""
        try:
            value = self._value(holder.only_child("expression"), owner.scope)
        except RecursionError:
            raise holder.fault(
                f"the parameters of {owner.name} go in a circle, or too deep. Give one of them a number."
            ) from None
        if not 0 <= value <= 1:
            raise holder.fault(f"{owner.name} has {figure(value)} for a probability. Write one from 0 to 1.")
        return value

    def _value(self, element: Element, scope: Scope) -> float:
        if element.tag == "parameter":
            if (found := self._model.parameter(element, scope)) not in self._parameters:
                self._parameters[found] = self._value(found.element.only_child("expression"), found.scope)
            return self._parameters[found]
        if element.tag == "bool":
            return float(element.truth())
        if element.tag in ("float", "int"):
            return _number(element)
        if element.tag not in _OPERATIONS:
            raise NotConstant(element.tag)
        arguments = [self._value(child, scope) for child in element.children]
        try:
            return _OPERATIONS[element.tag](*arguments) if arguments else math.nan
        except (TypeError, ValueError, ArithmeticError):
            raise element.fault(f"this <{element.tag}> has no value. Correct its arguments.") from None


def _number(element: Element) -> float:
    text = element.required("value")
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise element.fault(f"'{text[:40]}' is not a number. Write one such as 0.001 or 1e-6.")
