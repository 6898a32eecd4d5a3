"""Formulation files, built-in or an analyst's, run to give a Pyomo model."""

import hashlib
import logging
import sys
import traceback
import types
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.relational_expr import RelationalExpression

from relopt import kinds
from relopt.core.clock import Clock, OutOfTime
from relopt.core.errors import InputError
from relopt.core.words import listed
from relopt.engine.catalogue import PathLike, as_paths, formulation_path
from relopt.files.problem import Source, load
from relopt.files.text import read_bytes
from relopt.kinds.common.problem import Problem


@dataclass
class Origin:
    """What a model was built from. It travels with the model, as `model.relopt`."""

    problem: Problem
    formulation: str
    hashes: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # The size of each constraint and objective as the formulation left it.
    components: dict[str, int] = field(default_factory=dict)

    def __deepcopy__(self, _: Any) -> "Origin":
        return self

    def added_later(self, member: Any) -> bool:
        component = member.parent_component()
        return self.components.get(component.name) != len(component)


def build(problem: Source, formulation: PathLike | None = None, *, extend: PathLike | Sequence[PathLike] = ()) -> Any:
    """The problem's Pyomo model, to edit and hand to `solve`."""
    problem = load(problem)
    referee = kinds.referee(problem, Clock())
    if search := referee.search():
        if (variant := search.next()) is None:
            raise InputError(f"{problem.source}: there is no model to build. {search.conflict().message}")
        problem, referee = variant, kinds.referee(variant, Clock())
    formulation = formulation or referee.formulations()[0][0]
    path = formulation_path(str(problem.kind), formulation)
    origin = Origin(problem, str(formulation))
    model = _call(path, "build", origin, "formulation", problem)
    _check_contract(model, problem, path)
    _refuse_bare_relations(model, path)
    origin.components = {part.name: len(part) for part in model.component_objects((pyo.Constraint, pyo.Objective))}
    model.relopt = origin
    for extension in as_paths(extend):
        _call(extension, "extend", origin, extension.name, model, problem)
        _refuse_bare_relations(model, extension)
    return model


def origin_of(model: Any) -> Origin:
    origin = getattr(model, "relopt", None)
    if not isinstance(origin, Origin):
        raise InputError(
            "this is not a problem, nor a model from `relopt.build`. Build the model with that, then edit it."
        )
    return origin


def _call(path: Path, function: str, origin: Origin, role: str, *arguments: Any) -> Any:
    # Compiled from the bytes each time: cached bytecode can miss a quick edit.
    source = read_bytes(path)
    origin.hashes[role] = hashlib.sha256(source).hexdigest()
    module = types.ModuleType(f"relopt_formulation_{origin.hashes[role][:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    with _blaming(path, origin):
        exec(compile(source, str(path), "exec", dont_inherit=True), module.__dict__)
        if callable(getattr(module, function, None)):
            return getattr(module, function)(*arguments)
    signature = "build(problem)" if function == "build" else "extend(model, problem)"
    raise InputError(f"{path}: it defines no function {signature}. Add one.")


@contextmanager
def _blaming(path: Path, origin: Origin) -> Iterator[None]:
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
        raise InputError(f"{origin.problem.source}: {error}") from None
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
    origin.warnings += [f"{path.name}: {' '.join(record.getMessage().split())}" for record in records]


def _refuse_bare_relations(model: Any, path: Path) -> None:
    """Pyomo keeps `model.c = x <= 1` as a plain attribute, which no solver sees."""
    for name, value in vars(model).items():
        if isinstance(value, RelationalExpression):
            raise InputError(f"{path}: model.{name} is no constraint. Write model.{name} = pyo.Constraint(expr=...).")


def _check_contract(model: Any, problem: Problem, path: Path) -> None:
    if not isinstance(model, pyo.ConcreteModel):
        raise InputError(
            f"{path}: build(problem) must return a ConcreteModel, not {type(model).__name__}. End it with `return "
            "model`."
        )
    plan = model.component("plan")
    if not isinstance(plan, pyo.Var) or set(plan) != set(problem.position):
        raise InputError(
            f"{path}: the model needs a Var `plan` over {listed(problem.position)}. Start from "
            "modeling.plan_model(problem)."
        )
