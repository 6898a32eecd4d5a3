"""Spans in JSON: OpenTelemetry's, Jaeger's and Zipkin v2's, in any of the wrappers that their servers add."""

import base64
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ijson

from relopt.core.errors import InputError
from relopt.core.observations import CONSUMER, NAMESPACE_MARK, Span, kind_named
from relopt.files.text import json_documents
from relopt.files.traces.sequences import spans_of
from relopt.files.traces.sources import SMALL_BYTES
from relopt.files.traces.span_table import MAX_NANOSECONDS
from relopt.files.traces.status import is_error

_RESOURCES = ("resourceSpans", "resource_spans", "batches")
_SCOPES = ("scopeSpans", "scope_spans", "instrumentationLibrarySpans", "instrumentation_library_spans")
_WRAPPERS = ("data", "result", "trace", "traces")
_OTHER_SIGNALS = {"resourceMetrics", "resourceLogs"}
# Keys that only these tools' spans and segments have.
_OTHER_TOOLS = {
    "Datadog": {"trace_id", "span_id", "resource"},
    "SkyWalking": {"traceSegmentId"},
    "SkyWalking's query interface": {"queryTrace"},
    "AWS X-Ray": {"Segments"},
}


class _BadSpan(ValueError):
    """A fault in one span. The argument finishes a sentence that begins "it has a span"."""


def spans_in_json(path: Path, source: str, formats: dict[str, None]) -> Iterator[Span]:
    """Yield the spans of a JSON file. `formats` gains the name of each format that is met."""
    try:
        for number, document in enumerate(_documents(path, source)):
            yield from _spans_in(document, f"{source}, list {number + 1}", source, formats)
    except InputError:
        raise
    except ijson.JSONError as error:
        said = str(error).splitlines()[0][:100]
        raise InputError(
            f"{source}: this is not valid JSON: {said}. If it was cut short, remove its last line."
        ) from None
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        fault = f"that lacks {error}" if isinstance(error, KeyError) else "with a value of the wrong kind"
        raise _unsupported(source, f"has a span {error if isinstance(error, _BadSpan) else fault}") from None


def _documents(path: Path, source: str) -> Iterator[Any]:
    """Yield a file's JSON values. A large file is read one resource, trace or span at a time."""
    if path.stat().st_size <= SMALL_BYTES:
        yield from json_documents(path.read_text(encoding="utf-8"), source)
        return
    with path.open("rb") as stream:
        marks = {"spans", "traceId", *_SCOPES}
        events = ijson.parse(stream, multiple_values=True)
        prefix = next((at for at, event, value in events if event == "map_key" and value in marks), "")
        stream.seek(0)
        # With a document to a line, each is small, and they need not all have one shape.
        is_lines = len(first := stream.readline(SMALL_BYTES)) < SMALL_BYTES and first.rstrip().endswith((b"}", b"]"))
        stream.seek(0)
        yield from ijson.items(stream, "" if is_lines and _is_whole(first) else prefix, multiple_values=True)


def _is_whole(line: bytes) -> bool:
    try:
        return bool(list(ijson.items(line, "")))
    except ijson.JSONError:
        return False


def _spans_in(document: Any, place: str, source: str, formats: dict[str, None]) -> Iterator[Span]:
    pending, lists = [document], 0
    while pending:
        item = pending.pop()
        if isinstance(item, list):
            if item and all(isinstance(name, str) for name in item):
                formats["sequences of names"], lists = None, lists + 1
                yield from spans_of(item, f"{place}.{lists}")
            else:
                pending += item[::-1]
        elif not isinstance(item, dict):
            raise _unsupported(source, "holds plain values")
        elif (inner := _first_of(item, *_RESOURCES)) is not None:
            pending.append(inner)
        elif "context" in item and "resource" in item:
            raise _unsupported(source, "is from OpenTelemetry's console exporter, and not in its file format, OTLP")
        elif tool := next((name for name, keys in _OTHER_TOOLS.items() if item.keys() >= keys), None):
            raise _unsupported(source, f"is from {tool}")
        elif item.keys() & {"resource", *_SCOPES} and "traceId" not in item:
            formats["OpenTelemetry"] = None
            yield from _otlp(item)
        elif "spans" in item:
            formats["Jaeger"] = None
            yield from _jaeger(item)
        elif "traceId" in item and "id" in item:
            if "binaryAnnotations" in item:
                raise _unsupported(source, "is Zipkin's old version 1")
            formats["Zipkin v2"] = None
            yield _zipkin(item)
        elif (inner := _first_of(item, *_WRAPPERS)) is not None:
            pending.append(inner)
        elif "rootServiceName" in item:
            raise _unsupported(source, "is a list of search results, without their spans")
        elif item and not item.keys() & {*_RESOURCES, *_WRAPPERS, *_OTHER_SIGNALS}:
            raise _unsupported(source, f"has objects with keys such as '{next(iter(item))!s:.40}'")


def _unsupported(source: str, what: str) -> InputError:
    return InputError(
        f"{source}: this JSON {what}. relopt reads the JSON of OpenTelemetry, Jaeger and Zipkin v2, and tables of "
        "spans. Export the traces as one of those."
    )


def _first_of(item: dict[str, Any], *keys: str) -> Any:
    return next((item[key] for key in keys if item.get(key) is not None), None)


def _id(text: object) -> str | None:
    """Return an id in one form for hex in either case, with leading zeros, or in Base64. Empty or zero is None."""
    text = str(text or "")
    if re.fullmatch(r"[\w+/]{11}=|[\w+/]{22}==", text):
        text = base64.b64decode(text, altchars=b"-_" if "_" in text else None).hex()
    return (text.lower().lstrip("0") if re.fullmatch(r"[0-9a-fA-F]*", text) else text) or None


def _service(name: object, namespace: object = None) -> str | None:
    if not isinstance(name, str | None):
        raise _BadSpan("whose service's name is not text")
    return f"{name}{NAMESPACE_MARK}{namespace}" if name and namespace else name or None


def _times(start: Any, duration: Any, unit: int) -> tuple[int | None, int | None]:
    found = int(start) * unit if start else None, None if duration is None else int(duration) * unit
    if any(abs(each or 0) >= MAX_NANOSECONDS for each in found):
        raise _BadSpan("with a time that is too large for its unit")
    return found


def _otlp(resource: dict[str, Any]) -> Iterator[Span]:
    attributes = {
        item["key"]: _first_of(item.get("value") or {}, "stringValue", "string_value")
        for item in (resource.get("resource") or {}).get("attributes") or ()
    }
    service = _service(attributes.get("service.name"), attributes.get("service.namespace"))
    for scope in _first_of(resource, *_SCOPES) or ():
        for span in scope.get("spans") or ():
            # 64-bit integers are decimal strings, and a default value is left out.
            start, end = (
                int(_first_of(span, f"{side}TimeUnixNano", f"{side}_time_unix_nano") or 0) for side in ("start", "end")
            )
            trace, own = _id(_first_of(span, "traceId", "trace_id")), _id(_first_of(span, "spanId", "span_id"))
            if trace is None or own is None:
                raise KeyError("traceId or spanId")
            parent = _id(_first_of(span, "parentSpanId", "parent_span_id"))
            times = _times(start, end - start if end >= start > 0 else None, 1)
            status = span.get("status") or {}
            has_error = bool(is_error("status", status.get("code") or "" if isinstance(status, dict) else status))
            yield Span(trace, own, parent, service, *times, kind_named(span.get("kind")), has_error=has_error)


def _jaeger(trace: dict[str, Any]) -> Iterator[Span]:
    def tag(owner: dict[str, Any], key: str) -> object:
        return next((each.get("value") for each in owner.get("tags") or () if each.get("key") == key), None)

    for span in trace["spans"]:
        own = _id(span["traceID"])
        # A reference to another trace is a link, not a parent.
        references = [item for item in span.get("references") or () if _id(item.get("traceID", own)) == own]
        references.sort(key=lambda item: item.get("refType") != "CHILD_OF")
        parent = _id(references[0]["spanID"] if references else span.get("parentSpanID"))
        process = span.get("process") or (trace.get("processes") or {}).get(span.get("processID"), {})
        # A parent does not wait for a span that only follows from it.
        follows = references and references[0].get("refType") == "FOLLOWS_FROM"
        yield Span(
            str(own),
            str(_id(span["spanID"])),
            parent,
            _service(process.get("serviceName"), tag(process, "service.namespace")),
            *_times(span.get("startTime"), span.get("duration"), 1000),
            kind_named(tag(span, "span.kind")) or (CONSUMER if follows else 0),
            has_error=_has_error_tag({each.get("key"): each.get("value") for each in span.get("tags") or ()}),
        )


def _zipkin(span: dict[str, Any]) -> Span:
    endpoint = span.get("localEndpoint") or {}
    host = endpoint.get("ipv4") or endpoint.get("ipv6")
    return Span(
        str(_id(span["traceId"])),
        str(_id(span["id"])),
        _id(span.get("parentId")),
        _service(endpoint.get("serviceName")),
        *_times(span.get("timestamp"), span.get("duration"), 1000),
        kind_named(span.get("kind")),
        shared=bool(span.get("shared")),
        host=host and str(host),
        short_trace=str(_id(span["traceId"][-16:])),
        has_error=_has_error_tag(span.get("tags") or {}),
    )


def _has_error_tag(tags: dict[str, Any]) -> bool:
    """Tell whether Jaeger's or Zipkin's tags mark an error. Zipkin's `error` holds the message, which may be empty."""
    if "error" in tags and (tags["error"] == "" or is_error("error", tags["error"])):
        return True
    return bool(is_error("status", tags.get("otel.status_code", "")))
