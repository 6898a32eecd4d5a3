"""Signs that a table's rows are not one failure each."""

import itertools
import re
from collections.abc import Mapping, Sequence

from relopt.core.errors import InputError
from relopt.core.words import column_key, counted, listed

_NO_FAILURE = re.compile(
    r"(?i)duplicate|invalid|works ?for ?me|not a bug|cannot reproduce|story|epic|(sub-?)?task|enhancement"
    r"|improvement|(new )?feature( request)?"
)
_VERDICTS = ("type", "issue_type", "work_item_type", "tracker", "resolution", "severity")


def refuse_unread_counts(source: str, moments: Sequence[float], unread: Mapping[str, Sequence[object]]) -> None:
    """Failures do not come like clockwork. Evenly spaced rows beside a column of whole numbers are counts."""
    steps = [after - before for before, after in itertools.pairwise(sorted(set(moments)))]
    if len(steps) < 3 or max(steps) > 1.11 * min(steps):  # months differ by a tenth
        return
    counts = []
    for title, cells in unread.items():
        whole = all(re.fullmatch(r"\d{1,9}(\.0)?", str(cell)) for cell in cells)
        if whole and not re.search(r"(^|_)(id|no|number|fn|key)$|^#$", column_key(title)):
            counts.append(f"`{title}`")
    if counts:
        raise InputError(
            f"{source}: the rows are evenly spaced, so {listed(counts)} may hold counts of failures. Head the counts "
            "`count`, with a `component` column if there are several modules; or else remove that column."
        )


def other_issues(source: str, unread: Mapping[str, Sequence[object]]) -> list[str]:
    warnings = []
    for title, cells in unread.items():
        if column_key(title) in _VERDICTS and (odd := [str(c) for c in cells if _NO_FAILURE.fullmatch(str(c))]):
            warnings.append(
                f"{source}: `{title}` is {listed(dict.fromkeys(odd), 3, 'or')} in {counted(len(odd), 'row')}, which "
                "counted as failures. Remove those that are none."
            )
    return warnings
