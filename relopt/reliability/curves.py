"""The growth curves of many modules at once, each over the range of effort that it may get."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.reliability.growth import Curve, form_of

# The efforts, beyond the least, at which a researcher's formula is sampled.
# Samples guide the searches, and can show that a formula is no growth curve. No claim rests on them.
SAMPLES = np.concatenate([[0], np.logspace(-15, 18, 1000)])


@dataclass(frozen=True)
class Group:
    curve: Curve
    members: Indices
    parameters: Mapping[str, Vector]


class Curves:
    """Module i has residual `size[i]` times its curve at `elapsed[i]` + t, for t from `lower[i]` to `upper[i]`."""

    def __init__(self, groups: Sequence[Group], size: Vector, elapsed: Vector, lower: Vector, upper: Vector) -> None:
        self.groups, self.size, self.elapsed, self.lower, self.upper = groups, size, elapsed, lower, upper

    def residual(self, effort: Vector, derivative: int = 0) -> Vector:
        values = np.empty(len(self.size))
        for group in self.groups:
            values[group.members] = self._of_group(group, effort[group.members], derivative)
        if not (undefined := ~np.isfinite(values) if not derivative else np.isnan(values)).any():
            return values
        if not derivative:
            # Far out, a formula may overflow. A search takes it to have stopped falling there, and the checker
            # refuses any plan that goes so far.
            return np.where(undefined, self._last_finite, values)
        # At the start, a slope may be 0 times infinity.
        at_start = effort + self.elapsed == 0
        nearby = self.residual(effort + tol.JUST_PAST_ZERO, derivative) if at_start.any() else 0
        return np.where(undefined, np.where(at_start, nearby, 0), values)

    @cached_property
    def _last_finite(self) -> Vector:
        last = np.zeros(len(self.size))  # the built-in curves tend to 0
        for group in self.groups:
            if group.curve.inflection is None:
                values = self.sampled(group)[1]
                last[group.members] = np.where(np.isfinite(values), values, np.inf).min(axis=0)
        return last

    def sampled(self, group: Group, derivative: int = 0) -> tuple[Vector, Vector]:
        """Return sample efforts and the curve's values or derivatives there, with a column for each member."""
        efforts = np.minimum(self.lower[group.members] + SAMPLES[:, None], self.upper[group.members])
        return efforts, self._of_group(group, efforts, derivative)

    @cached_property
    def convex_from(self) -> Vector:
        """Return the effort past which each curve is convex, or NaN for a formula whose samples do not look convex."""
        start = np.empty(len(self.size))
        for group in self.groups:
            if group.curve.inflection is None:
                (efforts, values), slopes = self.sampled(group), np.nan_to_num(self.sampled(group, 1)[1][1:], nan=0)
                with np.errstate(all="ignore"):
                    steepening = np.diff(slopes, axis=0) < tol.SAMPLED_BEND * np.minimum(slopes[1:], -tol.TINY)
                    # A drop between two samples shows as a fall below the tangent at the first.
                    tangent = values[1:-1] + slopes[:-1] * np.diff(efforts[1:], axis=0) * (1 + 10 * tol.SAMPLED_BEND)
                    convex = ~(steepening | (values[2:] < tangent - tol.CANCELLED * values[0])).any(axis=0)
                start[group.members] = np.where(convex, 0, np.nan)
            else:
                with np.errstate(all="ignore"):
                    turn = form_of(group.curve.inflection, np)(group.parameters) * (
                        group.parameters.get("shape", np.inf) > 1
                    )
                start[group.members] = np.nan_to_num(turn, nan=0) - self.elapsed[group.members]
        return np.where(
            (self.size == 0) | (self.lower == self.upper), self.lower, np.clip(start, self.lower, self.upper)
        )

    @cached_property
    def looks_convex(self) -> np.ndarray:
        return self.convex_from == self.lower

    @cached_property
    def least(self) -> Vector:
        """Return each residual at the most effort, or in the limit where effort has no bound."""
        values = self.residual(np.minimum(self.upper, tol.HUGE))
        for group in self.groups:
            if group.curve.inflection is not None:
                values[group.members] *= np.isfinite(self.upper[group.members])
        return values

    @cached_property
    def half_life(self) -> Vector:
        """Return, for each module, the further effort that removes half of what effort can."""
        return self.effort_for((self._at_least_effort + self.least) / 2) - self.lower

    def effort_for(self, residual: Vector) -> Vector:
        """Return the least effort that reaches each residual, within the bounds."""

        def excess(effort: Vector) -> tuple[Vector, Vector]:
            value = self.residual(effort)
            return np.log(value / residual), self.residual(effort, 1) / value

        return _falling_root(excess, self.lower, np.minimum(self.upper, tol.HUGE), self.lower)

    def best_response(
        self, effort_price: Vector, residual_price: Vector, ceiling: Vector, guess: Vector | None = None
    ) -> Vector:
        """Return each effort t, up to `ceiling`, that minimises effort_price * t + residual_price * residual(t)."""
        with np.errstate(all="ignore"):
            rate = effort_price / residual_price
            # Past this, the effort alone costs more than all the residual there is.
            useful = np.where(effort_price > 0, np.fmin(ceiling, self.lower + self._at_least_effort / rate), ceiling)

        def excess(effort: Vector) -> tuple[Vector, Vector]:
            slope = self.residual(effort, 1)
            return np.log(np.maximum(-slope, 0) / rate), self.residual(effort, 2) / slope

        def total(effort: Vector) -> Vector:
            return effort_price * effort + residual_price * self.residual(effort)

        low, high = np.minimum(self.convex_from, useful), useful.copy()
        for group in self.groups if np.isnan(low).any() else ():
            if group.curve.inflection is None:
                self._bracket_by_sampling(group, effort_price, residual_price, low, high)
        priced = (effort_price > 0) & (residual_price > 0)
        if [group.curve.name for group in self.groups] == ["exponential"]:
            decay = self.groups[0].parameters["decay"]
            with np.errstate(all="ignore"):
                equal_returns = self.lower + (np.log(self._at_least_effort * decay) - np.log(rate)) / decay
            effort = np.fmin(np.fmax(equal_returns, low), high)
        else:
            effort = _falling_root(excess, low, np.where(priced, high, low), low if guess is None else guess)
        if not self.looks_convex.all():
            effort = np.where(total(effort) < total(self.lower), effort, self.lower)
        return np.where(
            priced, effort, np.where((effort_price < 0) | (residual_price * self.size > 0), ceiling, self.lower)
        )

    @cached_property
    def _at_least_effort(self) -> Vector:
        return self.residual(self.lower)

    def _bracket_by_sampling(
        self, group: Group, effort_price: Vector, residual_price: Vector, low: Vector, high: Vector
    ) -> None:
        members, each = group.members, np.arange(len(group.members))
        efforts, values = self.sampled(group)
        values = np.where(np.isfinite(values), values, self._last_finite[members])
        totals = effort_price[members] * efforts + residual_price[members] * values
        best = np.where(efforts <= high[members], totals, np.inf)[1:].argmin(axis=0) + 1
        unknown = np.isnan(low[members])
        low[members] = np.where(unknown, efforts[best - 1, each], low[members])
        high[members] = np.where(
            unknown, np.minimum(efforts[np.minimum(best + 1, len(efforts) - 1), each], high[members]), high[members]
        )

    def _of_group(self, group: Group, effort: Vector, derivative: int) -> Vector:
        with np.errstate(all="ignore"):
            values = group.curve.numeric[derivative]({**group.parameters, "t": effort + self.elapsed[group.members]})
            return self.size[group.members] * values + 0 * effort


def _falling_root(
    function: Callable[[Vector], tuple[Vector, Vector]], low: Vector, high: Vector, guess: Vector
) -> Vector:
    """Find where each falling function crosses zero, or else its range's end, by Newton's method in a bracket."""
    with np.errstate(all="ignore"):
        at_low, at_high = ~(function(low)[0] > 0), function(high)[0] >= 0
        low, high = np.where(at_high & ~at_low, high, low), np.where(at_low, low, high)
        point = np.clip(guess, low, high)
        for _ in range(200):
            value, slope = function(point)
            low, high = np.where(value > 0, point, low), np.where(value > 0, high, point)
            done = (np.abs(value) <= tol.CLOSE_CALL) | (high - low <= tol.BRACKET * high) | (high < tol.HOPELESS)
            if done.all():
                break
            step = point - value / slope
            middle = np.where(
                high > 4 * low, np.sqrt(np.maximum(low, tol.VANISHED * high)) * np.sqrt(high), (low + high) / 2
            )
            point = np.where(done, point, np.where((step > low) & (step < high), step, middle))
    return point
