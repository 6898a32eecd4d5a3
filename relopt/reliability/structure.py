"""How the parts make up a system: its hazard -ln R, as a function of theirs."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector


class System(Protocol):
    """A structure whose parts have given hazards. An infinite hazard is a part that always fails."""

    hazard: Vector

    @property
    def total_hazard(self) -> float: ...

    @property
    def gradient(self) -> Vector: ...


class Scale(Protocol):
    """Coordinates x for the parts' hazards, such as their probabilities of failure."""

    def hazard_of(self, x: Vector) -> Vector: ...

    def slope(self, system: System) -> Vector: ...


OwnSystem = TypeVar("OwnSystem", bound=System)


class Structure(ABC, Generic[OwnSystem]):
    """A coherent system, whose hazard never falls as a part's rises. Its Pyomo form is in `relopt.modeling`."""

    size: int
    is_concave: ClassVar[bool] = False  # its hazard, so that every tangent lies above it

    @abstractmethod
    def at(self, hazard: Vector) -> OwnSystem:
        """Return the system whose parts have these hazards."""

    def largest_hazard(self, ceiling: Vector) -> float:
        """Return the most that -ln R can be in the box of hazards up to this corner."""
        return self.at(ceiling).total_hazard

    def on_boundary(
        self, direction: Vector, total_hazard: float, scale: Scale | None = None, ceiling: Vector | float = math.inf
    ) -> OwnSystem | None:
        """Return the system on a ray at which -ln R has just reached `total_hazard`, or None if it never does.

        The ray is in hazards, or in the x of a `scale`. Infinite entries stay infinite, and none passes its `ceiling`.
        """
        broken = np.isinf(direction)
        ray = np.where(broken, 0.0, direction)

        def system_at(length: float) -> OwnSystem:
            point = scale.hazard_of(length * ray) if scale else length * ray
            return self.at(np.minimum(np.where(broken, np.inf, point), ceiling))

        if broken.any() and (base := system_at(0)).total_hazard >= total_hazard:
            return base
        far_end = np.where(direction > 0, ceiling, 0.0)
        if np.isfinite(far_end).any() and self.largest_hazard(far_end) < total_hazard:
            return None

        # Aim a little past the boundary, so that rounding leaves the system on its unreliable side.
        aim, short, past, found = total_hazard * (1 + tol.PAST_BOUNDARY / 2), 0.0, math.inf, None
        length = self._first_length(ray, total_hazard)
        for _ in range(200):
            system = system_at(length)
            if system.total_hazard >= total_hazard:
                past, found = length, system
                if system.total_hazard <= total_hazard * (1 + tol.PAST_BOUNDARY):
                    break
            else:
                short = length
            if past - short <= tol.BRACKET * short:
                break
            slope = float((scale.slope(system) if scale else system.gradient) @ (ray * (system.hazard < ceiling)))
            length = length + (aim - system.total_hazard) / slope if slope > tol.TINY else math.nan
            if not short < length < past:
                length = (short + past) / 2 if past < math.inf else 4 * short
        return found

    def _first_length(self, ray: Vector, total_hazard: float) -> float:
        """Return how far along a ray the search for the boundary begins."""
        return 1.0
