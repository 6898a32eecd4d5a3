"""Seeded edits of the kinds that analysts make to a model, each with the same condition in plain arithmetic."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from relopt.core.pyomo_types import Model

# A row for each part, of one amount or of many.
Amounts = Any
SLACK = 2e-6


@dataclass(frozen=True)
class Edit:
    name: str
    apply: Callable[[Model, Sequence[Any]], None]  # to a model and its plan's variables
    holds: Callable[[Amounts], Any]
    objective: Callable[[Amounts], Any] | None = None  # if it is replaced
    maximise: bool = False


def random_edit(random: np.random.Generator, size: np.ndarray, unit: float = 0) -> Edit:
    """`size` is each amount's rough size. The numbers in an edit are multiples of the `unit`, if there is one."""

    def near(value: float, low: float, high: float) -> float:
        amount = float(value * random.uniform(low, high))
        return max(round(amount / unit), 1) * unit if unit else float(f"{amount:.3g}")

    first, second = random.permutation(len(size))[[0, -1]].tolist()
    makers = [
        lambda: _cap(first, near(size[first], 0.4, 1.2)),
        lambda: _floor(first, near(size[first], 0.8, 2)),
        lambda: _budget(near(size.sum(), 0.8, 1.4)),
        lambda: _twice_equal(first, second),
        lambda: _steps(first, near(size[first], 0.1, 0.6)),
        lambda: _choices(first, sorted({near(size[first], 0, 2.5) for _ in range(4)})),
        lambda: _ball(size, random.uniform(0.85, 1.4)),
        lambda: _outside_band(first, near(size[first], 0.5, 0.95), near(size[first], 1.1, 1.8)),
        lambda: _concave(size, [near(each, 2.5, 3) for each in size]),
        lambda: _maximised(first, near(size.sum(), 1, 2)),
    ]
    return makers[random.integers(len(makers))]()


def _constraint(name: str, relation: Callable[[Sequence[Any]], Any], holds: Callable[[Amounts], Any]) -> Edit:
    return Edit(name, lambda model, x: model.add_component(name, pyo.Constraint(expr=relation(x))), holds)


def _cap(part: int, most: float) -> Edit:
    return _constraint("cap", lambda x: x[part] <= most, lambda x: x[part] <= most * (1 + SLACK))


def _floor(part: int, least: float) -> Edit:
    return Edit("floor", lambda _, x: x[part].setlb(max(least, x[part].lb)), lambda x: x[part] >= least * (1 - SLACK))


def _budget(most: float) -> Edit:
    return _constraint("budget", lambda x: sum(x) <= most, lambda x: sum(x) <= most * (1 + SLACK))


def _twice_equal(first: int, second: int) -> Edit:
    def apply(model: Model, x: Sequence[Any]) -> None:
        model.equal = pyo.Constraint([1, 3], rule=lambda _, factor: factor * x[first] == factor * x[second])

    return Edit("equal", apply, lambda x: np.isclose(x[first], x[second], rtol=SLACK, atol=0))


def _steps(part: int, step: float) -> Edit:
    def apply(model: Model, x: Sequence[Any]) -> None:
        model.steps = pyo.RangeSet(0, 200 * step, step)
        x[part].domain = model.steps

    def holds(x: Amounts) -> Any:
        return (np.abs(x[part] / step - np.round(x[part] / step)) <= SLACK) & (x[part] <= 200.5 * step)

    return Edit("steps", apply, holds)


def _choices(part: int, choices: list[float]) -> Edit:
    def apply(model: Model, x: Sequence[Any]) -> None:
        model.choices = pyo.Set(initialize=choices)
        x[part].domain = model.choices

    return Edit("choices", apply, lambda x: sum(np.isclose(x[part], each, rtol=SLACK, atol=0) for each in choices) > 0)


def _ball(size: np.ndarray, radius: float) -> Edit:
    def mean_square(x: Amounts) -> Any:
        return sum((amount / each) ** 2 for amount, each in zip(x, size.tolist(), strict=True)) / len(size)

    return _constraint(
        "ball", lambda x: mean_square(x) <= radius**2, lambda x: mean_square(x) <= radius**2 * (1 + 2 * SLACK)
    )


def _outside_band(part: int, low: float, high: float) -> Edit:
    """Not convex."""
    return _constraint(
        "band",
        lambda x: (x[part] / low - 1) * (x[part] / high - 1) >= 0,
        lambda x: (x[part] <= low * (1 + SLACK)) | (x[part] >= high * (1 - SLACK)),
    )


def _concave(size: np.ndarray, most: list[float]) -> Edit:
    def discounted(x: Amounts, log: Callable[[Any], Any]) -> Any:
        return sum(log(1 + 5 * amount / each) for amount, each in zip(x, size.tolist(), strict=True))

    def apply(model: Model, x: Sequence[Any]) -> None:
        model.most = pyo.Constraint(range(len(x)), rule=lambda _, n: x[n] <= most[n])
        model.objective.set_value(discounted(x, pyo.log))
        model.objective.sense = pyo.minimize

    def holds(x: Amounts) -> Any:
        return np.all([amount <= each * (1 + SLACK) for amount, each in zip(x, most, strict=True)], axis=0)

    return Edit("concave", apply, holds, lambda x: discounted(x, np.log))


def _maximised(part: int, most: float) -> Edit:
    def apply(model: Model, x: Sequence[Any]) -> None:
        model.total = pyo.Constraint(expr=sum(x) <= most)
        model.objective.set_value(x[part])
        model.objective.sense = pyo.maximize

    return Edit("maximised", apply, lambda x: sum(x) <= most * (1 + SLACK), lambda x: x[part], maximise=True)
