"""A formulation and its extensions, run to give a Pyomo model; and what such a model must hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyomo.environ as pyo

from relopt import kinds
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Model
from relopt.core.start import Start
from relopt.core.words import listed
from relopt.engine.building.catalogue import formulation_path
from relopt.engine.building.scripts import Function, Script
from relopt.modeling.marks import is_standalone, keep_start, mark_internal
from relopt.problems.base import Problem
from relopt.solvers.components import refuse_bare_relations


@dataclass(frozen=True)
class Recipe:
    formulation: Script
    extensions: tuple[Script, ...]
    is_built_in: bool  # the formulation
    start: Start

    @classmethod
    def read(
        cls, problem: Problem, formulation: str | Script, extensions: tuple[Script, ...], start: Start
    ) -> "Recipe":
        if isinstance(formulation, Script):
            return cls(formulation, extensions, False, start)
        script = Script.of(formulation_path(str(problem.kind), formulation))
        return cls(replace(script, name=formulation), extensions, True, start)

    @property
    def name(self) -> str:
        return self.formulation.name

    @property
    def hashes(self) -> dict[str, str]:
        return {"formulation": self.formulation.digest} | {each.short_name: each.digest for each in self.extensions}


@dataclass(frozen=True)
class Origin:
    """What a model was built from. It travels with the model, as `model.relopt`."""

    stated: Problem  # as the user gave it
    problem: Problem  # with what that leaves open settled
    shown: Problem  # as the formulation saw it: the same, or its cold twin
    recipe: Recipe
    warnings: Sequence[str]
    checks: Sequence[tuple[Script, Function]]  # each script's own `verify`
    same_in_every_variant: bool  # whatever limits the files add to the problem's own

    def __deepcopy__(self, _: object) -> "Origin":
        return self


def build_model(stated: Problem, problem: Problem, recipe: Recipe) -> Model:
    warnings: list[str] = []
    checks: list[tuple[Script, Function]] = []

    def call(script: Script, main: str, *arguments: object) -> Model:
        with script.running(problem.source, warnings):
            functions = script.load(main)
            checks.extend((script, function) for name, function in functions.items() if name == "verify")
            if main in functions:
                return functions[main](*arguments)
        signature = "build(problem)" if main == "build" else "extend(model, problem)"
        raise InputError(f"{script.path}: it defines no function {signature}. Add one.")

    shown = problem if recipe.start.is_informed else kinds.cold_twin(problem)
    model = call(recipe.formulation, "build", shown)
    if not isinstance(model, pyo.ConcreteModel):
        raise InputError(
            f"{_place(recipe.formulation)}: build(problem) must return a ConcreteModel, not {type(model).__name__}. "
            "End it with `return model`."
        )
    internal = [*problem.model_names] if recipe.is_built_in else []
    if problem.sets_a_task and not is_standalone(model) and isinstance(model.component("requirement"), pyo.Block):
        internal.append("requirement")
    mark_internal(*(part for name in internal if (part := model.component(name)) is not None))
    read: set[str] = set()
    for number, script in enumerate([recipe.formulation, *recipe.extensions]):
        returned = call(script, "extend", model, _watched(shown, read)) if number else None
        if isinstance(returned, pyo.ConcreteModel) and returned is not model:
            raise InputError(f"{_place(script)}: extend returned another model. Change the one that it is given.")
        check_contract(model, problem, _place(script))
        invariant = recipe.is_built_in and read <= problem.invariants
        model.relopt = Origin(stated, problem, shown, recipe, warnings, checks, invariant)
    if not recipe.start.is_informed:
        keep_start(model)
    return model


def origin_of(model: Model) -> Origin | None:
    """Return what a model was built from, or None if relopt did not build it."""
    origin = getattr(model, "relopt", None)
    if origin is None or isinstance(origin, Origin):
        return origin
    raise InputError("model.relopt has a name that relopt reserves. Rename it.")


def stands_alone(model: Model) -> bool:
    """Tell whether the model is judged by its own constraints, and not by a problem's."""
    origin = origin_of(model)
    return origin is None or not origin.stated.sets_a_task or is_standalone(model)


def check_contract(model: Model, problem: Problem | None, source: str) -> None:
    plan = model.component("plan")
    needs_plan = problem is not None and problem.sets_a_task and not is_standalone(model)
    if problem and needs_plan and not (isinstance(plan, pyo.Var) and set(plan) == set(problem.position)):
        raise InputError(
            f"{source}: the model needs a Var `plan` over {listed(problem.position)}. Start from "
            "modeling.plan_model(problem); or, if it has other decisions, set model.standalone = True."
        )
    for name in ("relopt", "further_starts", "scaling_factor"):
        if (part := model.component(name)) is not None and not (name == "scaling_factor" and part.ctype is pyo.Suffix):
            raise InputError(f"{source}: model.{name} has a name that relopt reserves. Rename it.")
    try:
        origin_of(model)
        refuse_bare_relations(model)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _place(script: Script) -> str:
    return script.name if script.name.endswith("()") else str(script.path)


def _watched(problem: Problem, read: set[str]) -> Problem:
    """Return a view of a variant that notes which of its attributes an extension reads."""
    if not problem.variant_name:
        return problem

    class Watched(type(problem)):  # type: ignore[misc]
        def __getattribute__(self, name: str) -> object:
            read.add(name)
            return getattr(problem, name)

    return object.__new__(Watched)
