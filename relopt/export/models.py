"""The concrete model as NL, LP, MPS and GAMS, through Pyomo's writers."""

import io
import re
import tempfile
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

from relopt.core import tolerances as tol
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Constraint, Model, Variable
from relopt.core.words import did_you_mean
from relopt.engine.solve import make_job, model_for, solve
from relopt.export.latex import latex_document
from relopt.files.text import PathLike
from relopt.modeling.separation import separations
from relopt.problems.base import Problem
from relopt.solvers.components import vetted
from relopt.solvers.flat import FUNCTIONS
from relopt.solvers.profiles import Choice
from relopt.solvers.program import Program

_WRITERS = {".lp": "cpxlp", ".mps": "mps", ".gms": "gams"}
NEGATED = "The model maximises, so the MPS file minimises the negative of its objective."
MASTER_ONLY = (
    "This model is solved by cutting planes, and the file holds only its master, with the cuts of one solve. If you "
    "change it, its answer need not meet the requirement."
)


def model_files(
    problem: Problem,
    paths: Sequence[Path],
    formulation: PathLike | None,
    extend: Sequence[Path],
    inner: str | None,
    options: dict[str, Any],
    warnings: list[str],
) -> dict[Path, str]:
    choice = Choice(options.get("solver"))
    model = model_for(
        make_job(problem, formulation, extend, choice, options.get("time_limit"), options.get("solvers"), False)
    )
    warnings += vetted(model)
    if settled := model.relopt.problem.variant_name:
        warnings.append(f"This is the model with {settled}. Set goal.allowed_failures for another.")
    files = {path: latex_document(model, model.relopt) for path in paths if path.suffix.lower() == ".tex"}
    if len(files) == len(paths):
        return files
    blocks = {
        str(block.index() if block.index() is not None else block.local_name): block for block, _ in separations(model)
    }
    if inner is not None and inner not in blocks:
        raise InputError(f"this model has no inner problem '{inner}'. {did_you_mean(inner, blocks)}")
    if blocks and inner is None:
        warnings.append(MASTER_ONLY)
    if blocks and (result := solve(model, **options)).status not in ("optimal", "locally-optimal"):
        warnings.append(f"The cutting planes ended with status {result.status}; these are the cuts found by then.")
    plan = model.component("plan")
    program = (
        Program(model, first=plan.values() if isinstance(plan, pyo.Var) else ())
        if inner is None
        else Program(blocks[inner])
    )
    flat, original_names = _named_copy(program, warnings)
    for path in paths:
        ending = path.suffix.lower()
        flat.scaling_factor.direction = pyo.Suffix.EXPORT if ending == ".nl" else pyo.Suffix.LOCAL
        if ending == ".nl":
            files |= _nl_files(flat, original_names, path)
        elif ending in _WRITERS:
            if ending != ".gms" and not program.is_linear:
                raise InputError(
                    f"{path}: this model is nonlinear. Write .nl or .gms, or choose a formulation with a linear master."
                )
            files[path] = _mps_file(flat, warnings) if ending == ".mps" else _file_text(flat, ending)
    return files


def _file_text(flat: Model, ending: str, **options: bool) -> str:
    with tempfile.TemporaryDirectory(prefix="relopt-") as folder:
        draft = Path(folder, f"model{ending}")
        flat.write(str(draft), _WRITERS[ending], io_options={"symbolic_solver_labels": True, **options})
        return draft.read_text()


def _mps_file(flat: Model, warnings: list[str]) -> str:
    """Return the model as MPS. It always minimises, since GLPK refuses an OBJSENSE section and CBC passes over it."""
    note, objective = "", next(flat.component_data_objects(pyo.Objective))
    if objective.sense == pyo.maximize:
        flat = flat.clone()
        objective = flat.component(objective.name)
        objective.set_value(-objective.expr)
        objective.sense = pyo.minimize
        warnings.append(NEGATED)
        note = f"* {NEGATED}\n"
    text = _file_text(flat, ".mps", skip_objective_sense=True)
    # Without this word, CBC reads the fields of short lines from fixed columns.
    return note + re.sub(r"(?m)^NAME .*", "NAME relopt FREE", text, count=1)


def _named_copy(program: Program, warnings: list[str]) -> tuple[Model, dict[str, str]]:
    """Return a copy of the model in the user's units, under names that every format can hold, and the old names."""
    flat, names, taken = pyo.ConcreteModel(name="relopt"), {}, set()
    flat.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)

    def add(original: Variable | Constraint, component: pyo.Component, size: float) -> pyo.Component:
        plain = unicodedata.normalize("NFKD", original.name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_")[:48]
        # LP and GAMS readers take a leading digit, or an e before one, for a number.
        stem = name = stem if re.match(r"[A-DF-Za-df-z]|[eE][A-Za-z_]", stem) else f"x_{stem}"
        number = 1
        # GAMS does not tell upper case from lower, and has words of its own.
        while name.lower() in taken or hasattr(flat, name) or ("_" not in name and name != "objective"):
            name, number = f"{stem}_{number}", number + 1
        taken.add(name.lower())
        names[name] = original.name
        flat.add_component(name, component)
        flat.scaling_factor[component] = 1 / size
        return component

    variables = [
        add(variable, pyo.Var(domain=pyo.Integers if whole else pyo.Reals, bounds=(low, high)), size)
        for variable, whole, low, high, size in zip(
            program.variables,
            program.integer,
            program.lower.tolist(),
            program.upper.tolist(),
            program.scale.tolist(),
            strict=True,
        )
    ]
    for variable, value in zip(variables, program.current().tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    functions = FUNCTIONS | {"atanh": lambda x: pyo.log((1 + x) / (1 - x)) / 2}
    objective, *rows = program.tape.replay(program.rows, variables, [], functions)
    goal = pyo.Objective(
        expr=program.sign * (objective + program.offset), sense=pyo.minimize if program.sign > 0 else pyo.maximize
    )
    add(program.constraints[0], goal, program.row_size[0])
    largest = abs(program.linear_part()[0] / program.scale).max(axis=1).toarray().ravel()
    divisors = np.where((largest > 0) & (largest < tol.FAINT_ROW) & program.is_linear, largest, 1)[1:]
    if (divisors != 1).any():
        warnings.append(
            f"{(divisors != 1).sum()} rows were divided by their largest coefficient, which a reader would drop as "
            "too small."
        )
    sides = zip(program.constraints[1:], rows, *program.limits(), divisors.tolist(), program.row_size[1:], strict=True)
    for constraint, row, low, high, divisor, size in sides:
        body = row / divisor + 0 * variables[0]
        limits = body == float(low) / divisor if low == high else (float(low) / divisor, body, float(high) / divisor)
        add(constraint, pyo.Constraint(expr=limits), size / divisor)
    return flat, names


def _nl_files(flat: Model, names: dict[str, str], path: Path) -> dict[Path, str]:
    stream = io.StringIO()
    written = NLWriter().write(flat, stream, linear_presolve=False, scale_model=False)
    rows, columns = [*written.constraints, *written.objectives], written.variables
    labels = {
        ending: "".join(f"{names[part.name]}\n" for part in parts)
        for ending, parts in ((".row", rows), (".col", columns))
    }
    return {path: stream.getvalue(), **{path.with_suffix(ending): text for ending, text in labels.items()}}
