"""Where solvers begin."""

from dataclasses import dataclass
from numbers import Integral

from relopt.core.errors import InputError
from relopt.core.words import did_you_mean

INFORMED, COLD, RANDOM = STARTS = ("informed", "cold", "random")
KEEPS_ITS_VALUES = (
    "The model is undefined at relopt's cold start, so it started from its own initial values. Give its variables "
    "bounds within which it is defined."
)


@dataclass(frozen=True)
class Start:
    """An informed start may use relopt's analytic answer. The others use nothing that a solve has found."""

    name: str = INFORMED
    seed: int | None = None  # of a random one

    @classmethod
    def of(cls, name: str, seed: int | None) -> "Start":
        if name not in STARTS:
            raise InputError(f"there is no start '{name}'. {did_you_mean(str(name), STARTS)}")
        if seed is not None and name != RANDOM:
            raise InputError(f"a seed changes nothing in the {name} start. Add --start random, or leave it out.")
        if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
            raise InputError(f"the seed is {seed}. Give a whole number, 0 or more.")
        return cls(name, int(seed or 0) if name == RANDOM else None)

    @property
    def is_informed(self) -> bool:
        return self.name == INFORMED

    def for_repeat(self, number: int) -> "Start":
        """Return the start of a repeat, from 1. Each has its own random one, which is the same for every method."""
        return self if self.seed is None else Start(self.name, self.seed + number - 1)
