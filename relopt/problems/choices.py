"""What relopt has chosen for one solve, where the user's problem leaves it open."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Choices:
    """With a spec, these fix an instance: a problem with one model. Other choices make another instance."""

    chose_failures: bool = False  # the goal's allowed_failures is relopt's, and not the user's
    formulation: str | None = None  # whose bound the constants are for, where a kind has several
    constants: Any = None  # of the model, in the kind's own form; None where the instance works them out
