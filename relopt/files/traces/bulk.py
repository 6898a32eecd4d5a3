"""A large table of spans read by DuckDB alone. It gives up at the first cell that is not plain, and then the table is
read row by row, which can say what is wrong.
"""

from collections.abc import Sequence

import duckdb

from relopt.core.observations import KINDS, NAMESPACE_MARK
from relopt.files.traces.columns import NO_PARENT, Layout
from relopt.files.traces.span_table import POD_SUFFIX
from relopt.files.traces.status import PATTERNS
from relopt.files.traces.store import SpanStore

_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?"
_ZONE = r"(Z|[+-]\d\d(:?\d\d)?)"
_QUERY = """
    SELECT trace, NULL::VARCHAR AS short_trace, id, service, NULL::VARCHAR AS host, start, kind, false AS shared,
        has_error,
        CASE WHEN length(given) < 5 AND lower(given) IN {no_parent} THEN NULL
            WHEN starts_with(given, '00') AND ltrim(given, '0') = '' THEN NULL ELSE given END AS parent,
        coalesce(finish - start, lasts) AS duration
    FROM (
        SELECT {trace} AS trace, {span} AS id, {parent} AS given, {service} AS service, {kind} AS kind,
            {start} AS start, {end} AS finish, {duration} AS lasts, {has_error} AS has_error
        FROM {relation}
        WHERE CASE WHEN c{first} = ? THEN error('a second header') ELSE true END
    )
"""


def added_in_bulk(store: SpanStore, layout: Layout, relation: str, parameters: Sequence[object]) -> bool:
    """Add the rows, or none and return False. `relation` is SQL for them, with text in columns c0, c1, and so on."""
    if "lifecycle" in layout.places:
        return False
    # Written times are plain if all have a zone, or if none has.
    is_written = any(role in layout.places and not layout.units[role] for role in ("start", "end"))
    forms = (_ISO + _ZONE, _ISO) if is_written else (_ISO,)
    return any(_try_adding(store, layout, relation, parameters, form) for form in forms)


def _try_adding(store: SpanStore, layout: Layout, relation: str, parameters: Sequence[object], time_form: str) -> bool:
    first = layout.places[layout.needed[0]]
    query = _QUERY.format(
        relation=relation,
        first=first,
        no_parent=NO_PARENT,
        trace=_text(layout, layout.needed[0]),
        service=_service(layout),
        kind=_kind(layout),
        has_error=" OR ".join(_is_error(layout, role) for role in PATTERNS if role in layout.places) or "false",
        **{role: _id(_text(layout, role)) for role in ("span", "parent")},
        **{role: _required(layout, role, _time(layout, role, time_form)) for role in ("start", "end", "duration")},
    )
    try:
        store.connection.execute("SET TimeZone = 'UTC'")
        store.add_query(query, [*parameters, str(layout.header[first])])
    except (duckdb.DataError, duckdb.InvalidInputException):
        return False
    return True


def _required(layout: Layout, role: str, value: str) -> str:
    return f"coalesce({value}, error('an empty cell'))" if role in layout.needed else value


def _text(layout: Layout, role: str) -> str:
    if role not in layout.places:
        return "NULL::VARCHAR"
    return _required(layout, role, f"nullif(trim(c{layout.places[role]}), '')")


def _id(text: str) -> str:
    return f"CASE WHEN ends_with({text}, '.0') THEN left({text}, -2) ELSE {text} END"


def _service(layout: Layout) -> str:
    if layout.has_events:
        return _text(layout, "activity")
    of_pod = f"regexp_replace({_text(layout, 'pod')}, '{POD_SUFFIX}', '')"
    name = _text(layout, "service") if "service" in layout.places else of_pod
    qualified = f"concat_ws(chr({ord(NAMESPACE_MARK)}), {name}, {_text(layout, 'namespace')})"
    return qualified if "namespace" in layout.places else name


def _kind(layout: Layout) -> str:
    cases = " ".join(f"WHEN '{name}' THEN {number}" for name, number in KINDS.items())
    named = f"CASE replace(lower({_text(layout, 'kind')}), 'span_kind_', '') {cases} ELSE 0 END"
    return named if "kind" in layout.places else "0"


def _is_error(layout: Layout, role: str) -> str:
    (error, sound), cell = PATTERNS[role], f"lower({_text(layout, role)})"
    return (
        f"CASE WHEN {cell} IS NULL OR regexp_full_match({cell}, '{sound}') THEN false "
        f"WHEN regexp_full_match({cell}, '{error}', 's') THEN true ELSE error('an unknown status') END"
    )


def _time(layout: Layout, role: str, form: str) -> str:
    if role not in layout.places:
        return "NULL::BIGINT"
    cell, unit = f"nullif(c{layout.places[role]}, '')", layout.units[role]
    if unit:
        # A cast to a whole number would round 1.5.
        return (
            f"CASE WHEN contains({cell}, 'E') THEN error('perhaps rounded by a spreadsheet') "
            f"WHEN contains({cell}, '.') THEN round({cell}::DOUBLE * {unit})::BIGINT ELSE {cell}::BIGINT * {unit} END"
        )
    if role == "duration":
        return f"CASE WHEN {cell} LIKE '%s' OR {cell} LIKE '%:%' THEN error('it has a unit of its own') END::BIGINT"
    is_iso = f"regexp_full_match({cell}, '{form}')"
    return f"CASE WHEN NOT {is_iso} THEN error('a written date') ELSE epoch_us({cell}::TIMESTAMPTZ) * 1000 END"
