"""Formulation files, built-in or an analyst's, run to give a Pyomo model."""

import hashlib
import logging
import sys
import traceback
import types
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pyomo.environ as pyo

from relopt.core import bundled
from relopt.core.clock import OutOfTime
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Model
from relopt.core.words import listed
from relopt.engine.catalogue import PathLike, as_paths, formulation_path
from relopt.files.text import read_bytes
from relopt.problems.base import Problem
from relopt.solvers.components import refuse_bare_relations


@dataclass(frozen=True)
class Script:
    """A file as it was read, so that a model can be built again whatever has become of the file."""

    path: Path
    source: bytes

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source).hexdigest()


@dataclass(frozen=True)
class Recipe:
    name: str
    formulation: Script
    extensions: tuple[Script, ...]

    @classmethod
    def read(cls, problem: Problem, formulation: PathLike, extend: PathLike | Sequence[PathLike]) -> "Recipe":
        paths = [formulation_path(str(problem.kind), formulation), *as_paths(extend)]
        first, *others = (Script(path, read_bytes(path)) for path in paths)
        return cls(str(formulation), first, tuple(others))

    @property
    def hashes(self) -> dict[str, str]:
        return {"formulation": self.formulation.digest} | {each.path.name: each.digest for each in self.extensions}


@dataclass(frozen=True)
class Origin:
    """What a model was built from. It travels with the model, as `model.relopt`."""

    stated: Problem  # as the user gave it
    problem: Problem  # with what that leaves open settled
    recipe: Recipe
    warnings: Sequence[str]
    same_in_every_variant: bool  # whatever limits the files add to the problem's own

    def __deepcopy__(self, _: object) -> "Origin":
        return self


def build_model(stated: Problem, problem: Problem, recipe: Recipe) -> Model:
    warnings: list[str] = []
    model = _call(recipe.formulation, "build", problem, warnings, problem)
    check_contract(model, problem, str(recipe.formulation.path))
    read: set[str] = set()
    built_in = recipe.formulation.path.is_relative_to(bundled.FORMULATIONS)
    _mark(model, Origin(stated, problem, recipe, warnings, built_in), recipe.formulation)
    for extension in recipe.extensions:
        _call(extension, "extend", problem, warnings, model, _watched(problem, read))
        check_contract(model, problem, str(extension.path))
        _mark(model, Origin(stated, problem, recipe, warnings, built_in and read <= problem.invariants), extension)
    return model


def origin_of(model: Model) -> Origin:
    origin = getattr(model, "relopt", None)
    if isinstance(origin, Origin):
        return origin
    if origin is not None:
        raise InputError("model.relopt has a name that relopt reserves. Rename it.")
    raise InputError("this is not a problem, nor a model from `relopt.build`. Build the model with that, then edit it.")


def check_contract(model: Model, problem: Problem, source: str) -> None:
    if not isinstance(model, pyo.ConcreteModel):
        raise InputError(
            f"{source}: build(problem) must return a ConcreteModel, not {type(model).__name__}. "
            "End it with `return model`."
        )
    plan = model.component("plan")
    if not isinstance(plan, pyo.Var) or set(plan) != set(problem.position):
        raise InputError(
            f"{source}: the model needs a Var `plan` over {listed(problem.position)}. "
            "Start from modeling.plan_model(problem)."
        )
    for name in ("relopt", "further_starts", "scaling_factor"):
        if (part := model.component(name)) is not None and not (name == "scaling_factor" and part.ctype is pyo.Suffix):
            raise InputError(f"{source}: model.{name} has a name that relopt reserves. Rename it.")
    try:
        refuse_bare_relations(model)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _watched(problem: Problem, read: set[str]) -> Problem:
    """A variant that notes which of its attributes an extension reads."""
    if not problem.variant_name:
        return problem

    class Watched(type(problem)):  # type: ignore[misc]
        def __getattribute__(self, name: str) -> object:
            read.add(name)
            return getattr(problem, name)

    return object.__new__(Watched)


def _mark(model: Model, origin: Origin, script: Script) -> None:
    if not isinstance(getattr(model, "relopt", origin), Origin):
        raise InputError(f"{script.path}: model.relopt has a name that relopt reserves. Rename it.")
    model.relopt = origin


def _call(script: Script, function: str, problem: Problem, warnings: list[str], *arguments: object) -> Model:
    # Compiled from the bytes each time: cached bytecode can miss a quick edit.
    module = types.ModuleType(f"relopt_formulation_{script.digest[:16]}")
    module.__file__ = str(script.path)
    sys.modules[module.__name__] = module
    with _blaming(script.path, problem, warnings):
        exec(compile(script.source, str(script.path), "exec", dont_inherit=True), module.__dict__)
        if callable(getattr(module, function, None)):
            return getattr(module, function)(*arguments)
    signature = "build(problem)" if function == "build" else "extend(model, problem)"
    raise InputError(f"{script.path}: it defines no function {signature}. Add one.")


@contextmanager
def _blaming(path: Path, problem: Problem, warnings: list[str]) -> Iterator[None]:
    """An error in a formulation is reported at its line. Pyomo's own log would go to standard output."""
    records: list[logging.LogRecord] = []
    logger, collector = logging.getLogger("pyomo"), logging.Handler(logging.WARNING)
    collector.emit = records.append  # type: ignore[assignment]
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [collector], False
    try:
        yield
    except OutOfTime:
        raise
    except InputError as error:
        raise InputError(f"{problem.source}: {error}") from None
    except SyntaxError as error:
        raise InputError(f"{error.filename or path}, line {error.lineno}: {error.msg}. Correct it there.") from error
    except (Exception, SystemExit) as error:
        lines = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f"{path}, line {lines[-1].lineno}" if lines else str(path)
        said = " ".join(str(error).split())[:400]
        raise InputError(
            f"{place}: {type(error).__name__}: {said}" + (f"\n    {lines[-1].line}" if lines else "")
        ) from error
    finally:
        logger.handlers, logger.propagate = before
    warnings += [f"{path.name}: {' '.join(record.getMessage().split())}" for record in records]
