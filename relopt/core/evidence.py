"""What each sentence and each column of a result is for, so that nothing has to be read from its words."""

from typing import Literal, NamedTuple

# What was proved or assumed; something that only explains; or a comparison with the usual practice.
StatementRole = Literal["basis", "aside", "baseline"]
# Of a column beside the plan. One with no role is always shown.
ColumnRole = Literal["aside", "worst-case", "baseline"]


class Statement(NamedTuple):
    text: str
    role: StatementRole


def statements(*texts: str, role: StatementRole = "basis") -> list[Statement]:
    """Return a statement for each text that is not empty."""
    return [Statement(text, role) for text in texts if text]
