"""How a table's cell says that a span or an event ended in an error. DuckDB reads the same patterns."""

import re

_YES, _NO = r"true|t|yes|y|1(\.0)?", r"false|f|no|n|0(\.0)?"
_NOTHING = r"none|null|nan|n/a|-|unset|unknown|undefined|nil|<(nil|null|na)>|\\n|\{\}|\[\]"
_CODE = r"(status_?code[_.])?"
# By the column's part: the patterns of an error and of none, in lower case. OpenTelemetry's code for an error is 2.
PATTERNS = {
    "status": (
        rf"{_CODE}(error(ed)?|fail(ed|ure)?|fault|exception|timeout|timed[ _]out|aborted|internal([ _]error)?"
        r"|unavailable|deadline_exceeded|(2|5\d\d)(\.0)?|5\d\d [a-z].*)",
        rf"{_CODE}(ok|success(ful)?|succeeded|pass(ed)?|complete(d)?|done|{_NOTHING}|(0|1|[1-4]\d\d)(\.0)?"
        r"|[1-4]\d\d [a-z].*)",
    ),
    "error": (".+", f"{_NO}|{_NOTHING}|ok"),  # any other text is the error's message
    "success": (_NO, f"{_YES}|{_NOTHING}"),
}


def is_error(role: str, cell: object) -> bool | None:
    """Tell whether a cell of a status, error or success column reports an error. None if it is not understood."""
    (error, sound), text = PATTERNS[role], str(cell).strip().lower()
    if not text or re.fullmatch(sound, text):
        return False
    return True if re.fullmatch(error, text, re.DOTALL) else None
