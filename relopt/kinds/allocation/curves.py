"""The rows' growth curves, checked and gathered."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.errors import InputError, Location
from relopt.core.words import did_you_mean, figure, listed
from relopt.kinds.allocation.schema import Module
from relopt.problems.schema import HOW_TO_DECLARE, keys_of
from relopt.reliability.curves import Curves, Group
from relopt.reliability.growth import Curve, curve_named

COLUMNS = ("decay", "scale", "shape")


def parameters_of(row: Any) -> dict[str, float]:
    return {name: value for name in COLUMNS if (value := getattr(row, name)) is not None} | row.parameters


def gather_curves(
    rows: Sequence[Any],
    place: Callable[[int], Location],
    defaults: Mapping[str, Any],
    bounds: tuple[Vector, Vector],
    warnings: list[str],
) -> Curves:
    members: dict[str, list[int]] = {}
    for number, row in enumerate(rows):
        members.setdefault(row.growth, []).append(number)
    groups = []
    for growth, numbers in members.items():
        try:
            curve = curve_named(growth)
        except ValueError as error:
            raise InputError(str(error), (*place(numbers[0]), "growth")) from None
        given = [parameters_of(rows[number]) for number in numbers]
        named = {n: (rows[n].name, own) for n, own in zip(numbers, given, strict=True)}
        _check_parameters(curve, named, place, defaults, warnings)
        groups.append(
            Group(curve, np.array(numbers), {name: np.array([own[name] for own in given]) for name in curve.parameters})
        )
    size = np.array([row.initial * (1 - row.coverage) for row in rows])
    curves = Curves(groups, size, np.array([row.elapsed for row in rows], dtype=float), *bounds)
    for group in groups:
        if group.curve.inflection is None:
            _check_falls(curves, group, place)
    return curves


def _check_parameters(
    curve: Curve,
    given: Mapping[int, tuple[str, dict[str, float]]],
    place: Callable[[int], Location],
    defaults: Mapping[str, Any],
    warnings: list[str],
) -> None:
    needed = set(curve.parameters)
    unused: dict[str, list[str]] = {}
    shared = {*defaults, *defaults.get("parameters", {})}
    for number, (name, own) in given.items():
        if own.keys() != needed:
            if taken := needed & set(keys_of(Module)) - set(COLUMNS):
                raise InputError(
                    f"relopt applies `{min(taken)}` to the curve itself. Take it out of the formula.", place(number)
                )
            if missing := needed - own.keys():
                hint = " For a power of Euler's number, write exp(...)." if "e" in missing else ""
                raise InputError(
                    f"the {curve.name} curve needs {listed(sorted(missing))}. Add it here or under [defaults].{hint}",
                    place(number),
                )
            for parameter in own.keys() - needed - shared:
                if parameter not in COLUMNS:
                    raise InputError(
                        f"unknown key '{parameter}'. {did_you_mean(parameter, [*keys_of(Module), *needed])}"
                        + HOW_TO_DECLARE,
                        place(number),
                    )
                unused.setdefault(parameter, []).append(name)
    for parameter, modules in unused.items():
        warnings.append(f"The {curve.name} curve has no `{parameter}`, so that of {listed(modules)} is not used.")


def _check_falls(curves: Curves, group: Group, place: Callable[[int], Location]) -> None:
    efforts, values = curves.sampled(group)
    with np.errstate(all="ignore"):
        # A formula may overflow once it has all but stopped falling.
        settled = np.maximum.accumulate(np.abs(np.diff(values, axis=0)) <= tol.ROOT * values[0], axis=0) & (
            values[:-1] < 0.5 * values[0]
        )
        settled = np.maximum.accumulate(np.vstack([np.zeros((1, values.shape[1]), dtype=bool), settled]), axis=0)
        faults = {
            "rises": np.vstack([settled[:1], np.diff(values, axis=0) > tol.SAMPLED_RISE * np.abs(values[0])]),
            "is negative": values < -tol.CANCELLED * np.abs(values[0]),
            "is undefined": ~np.isfinite(values)
            & ~np.maximum.accumulate(
                np.vstack([settled[:1], values[:-1] < tol.VANISHED * values[0]]) | settled, axis=0
            ),
        }
    for fault, found in faults.items():
        for sample, member in np.argwhere(found)[:1]:
            time = efforts[sample, member] + curves.elapsed[group.members[member]]
            cap = ", or give the module a `max` below that" if sample else ""
            raise InputError(
                f"the curve {group.curve.name} {fault} at t = {figure(time, 3)}. A growth curve falls with effort "
                f"and stays at 0 or above: correct it{cap}.",
                place(int(group.members[member])),
            )
