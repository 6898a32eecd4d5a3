"""Traces: OpenTelemetry's JSON and JSON Lines, Jaeger's, Zipkin v2's, a table of spans, or plain sequences."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from relopt.core.errors import InputError
from relopt.core.observations import Span
from relopt.files.grid import WORKBOOK_MARKS, read_grids, text_grid
from relopt.files.span_table import is_span_table, table_spans
from relopt.files.text import decode, read_bytes

UNKNOWN = "unknown service"
_BLANK = re.compile(r"\s*")


def read_traces(path: Path, warnings: list[str]) -> tuple[str, list[Span], list[list[str]]]:
    """The format's name, and either spans or sequences of names."""
    content = read_bytes(path)
    if content.startswith(WORKBOOK_MARKS):
        grids = read_grids(path, warnings)
        return "a table of spans", table_spans(next(filter(is_span_table, grids), grids[0]), warnings), []
    text = decode(content, str(path), warnings)
    if text.lstrip()[:1] in ("{", "[") or path.suffix.lower() in (".json", ".jsonl"):
        return _from_json(list(_documents(text, path)), path)
    if re.search(r"(?i)(trace|span).?id", text[:5000]):
        return "a table of spans", table_spans(text_grid(text, str(path)), warnings), []
    lines = [line.strip() for line in text.split("\n") if line.strip() and not line.lstrip().startswith("#")]
    separator = next(
        (mark for mark in ("->", "\u2192", ">", "\t", ";", ",") if any(mark in line for line in lines)), None
    )
    sequences = [[name.strip().strip('"') for name in line.split(separator) if name.strip()] for line in lines]
    # The numbers of some other table would pass for names; a sequence of numbered modules has no words above them.
    numbered = [
        any(re.match(r"-?\d+(\.\d+)?($|[,;\t])|\d{4}-\d\d-\d\d", name) for name in names) for names in sequences
    ]
    if len(numbered) > 1 and not numbered[0] and all(numbered[1:]):
        raise InputError(
            f"{path}: this looks like a table, but not of spans. Give it the columns trace_id, span_id, parent_id and "
            "service; or write only module names, a request to a line."
        )
    return "sequences of names, a request to a line", [], sequences


def _documents(text: str, path: Path) -> Iterator[Any]:
    """One JSON value, or one after another as in JSON Lines."""
    decoder, at = json.JSONDecoder(), 0
    while (at := _BLANK.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, at = decoder.raw_decode(text, at)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path}: this is not valid JSON: {str(error)[:100]}. If it was cut short, remove its last line."
            ) from None
        yield document


def _from_json(documents: list[Any], path: Path) -> tuple[str, list[Span], list[list[str]]]:
    spans: list[Span] = []
    formats, sequences, zipkin = set(), [], []
    pending = documents[::-1]
    try:
        while pending:
            item = pending.pop()
            if isinstance(item, list):
                if item and all(isinstance(name, str) for name in item):
                    formats.add("sequences of names")
                    sequences.append(item)
                else:
                    pending += item[::-1]
            elif resources := _either(item, "resourceSpans", "resource_spans", "batches"):
                formats.add("OpenTelemetry")
                spans += _otlp(resources)
            elif "spans" in item:
                formats.add("Jaeger")
                spans += _jaeger(item)
            elif "traceId" in item and "id" in item and "binaryAnnotations" not in item:
                formats.add("Zipkin v2")
                zipkin.append(item)
            elif (inner := _either(item, "data", "result")) is not None:
                pending.append(inner)
            elif item and not item.keys() & {"resourceSpans", "resourceMetrics", "resourceLogs"}:
                raise InputError(
                    f"{path}: this JSON is not OpenTelemetry's, Jaeger's or Zipkin v2's. Export the traces as one "
                    "of those."
                )
        spans += _zipkin(zipkin)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        fault = (
            f"lacks {error}" if isinstance(error, KeyError) else f"has a value of the wrong type ({str(error)[:80]})"
        )
        raise InputError(f"{path}: a span {fault}. Export the traces again.") from None
    return " and ".join(sorted(formats)), spans, sequences


def _either(item: dict[str, Any], *keys: str) -> Any:
    return next((item[key] for key in keys if item.get(key) is not None), None)


def _id(text: object) -> str | None:
    """Hex ids are the same in either case and with leading zeros; an empty or all-zero one is none."""
    text = str(text or "")
    return (text.lower().lstrip("0") if re.fullmatch(r"[0-9a-fA-F]*", text) else text) or None


def _otlp(resources: list[Any]) -> Iterator[Span]:
    for resource in resources:
        attributes = {
            item["key"]: item.get("value", {}) for item in (resource.get("resource") or {}).get("attributes") or ()
        }
        service = _either(attributes.get("service.name", {}), "stringValue", "string_value") or UNKNOWN
        for scope in _either(resource, "scopeSpans", "scope_spans", "instrumentationLibrarySpans") or ():
            for span in scope.get("spans") or ():
                # 64-bit integers are decimal strings, and a default value is left out.
                start, end = (
                    int(_either(span, f"{side}TimeUnixNano", f"{side}_time_unix_nano") or 0)
                    for side in ("start", "end")
                )
                trace, own = _id(_either(span, "traceId", "trace_id")), _id(_either(span, "spanId", "span_id"))
                if trace is None or own is None:
                    raise KeyError("traceId or spanId")
                parent = _id(_either(span, "parentSpanId", "parent_span_id"))
                yield Span(trace, own, parent, service, start or None, end - start if end >= start > 0 else None)


def _jaeger(trace: dict[str, Any]) -> Iterator[Span]:
    for span in trace["spans"]:
        own = _id(span["traceID"])
        # A reference to another trace is a link, not a parent.
        references = [item for item in span.get("references") or () if _id(item.get("traceID", own)) == own]
        references.sort(key=lambda item: item.get("refType") != "CHILD_OF")
        parent = _id(references[0]["spanID"] if references else span.get("parentSpanID"))
        process = span.get("process") or (trace.get("processes") or {}).get(span.get("processID"), {})
        yield Span(
            str(own),
            str(_id(span["spanID"])),
            parent,
            process.get("serviceName") or UNKNOWN,
            *_microseconds(span, "startTime"),
        )


def _zipkin(spans: list[dict[str, Any]]) -> Iterator[Span]:
    # A tracer that keeps 64 bits of the id still belongs to the trace with all 128.
    short = {span["traceId"].lower() for span in spans if len(span["traceId"]) <= 16}
    clients = {(span["traceId"][-16:], span["id"]) for span in spans if span.get("kind") == "CLIENT"}
    for span in spans:
        trace, endpoint = span["traceId"].lower(), span.get("localEndpoint") or {}
        shared = bool(span.get("shared")) or (
            span.get("kind") == "SERVER" and (span["traceId"][-16:], span["id"]) in clients
        )
        identity = (
            str(_id(trace[-16:] if trace[-16:] in short else trace)),
            str(_id(span["id"])),
            _id(span.get("parentId")),
        )
        host = endpoint.get("ipv4") or endpoint.get("ipv6")
        yield Span(
            *identity,
            endpoint.get("serviceName") or UNKNOWN,
            *_microseconds(span, "timestamp"),
            shared,
            host and str(host),
        )


def _microseconds(span: dict[str, Any], start: str) -> tuple[int | None, int | None]:
    begins, lasts = span.get(start), span.get("duration")
    return 1000 * int(begins) if begins else None, None if lasts is None else max(0, 1000 * int(lasts))
