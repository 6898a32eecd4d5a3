"""Names for Pyomo's objects in annotations. Pyomo ships no types, so to a type checker they are all `Any`."""

from typing import Any, TypeAlias

Model: TypeAlias = Any  # a ConcreteModel
Block: TypeAlias = Any  # a model, or one block of it
Variable: TypeAlias = Any  # one member of a Var
Constraint: TypeAlias = Any  # one member of a Constraint or an Objective
Expression: TypeAlias = Any  # a number, a variable, or any expression in those
Relation: TypeAlias = Any  # such as x <= 1
