"""JUnit XML, as pytest, Maven Surefire, Gradle and jest-junit write it."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from relopt.core.errors import InputError
from relopt.core.outcomes import ANY_MODULE, Batch, Case, Outcome
from relopt.core.words import counted, listed
from relopt.files.text import decode

_SUITES = ("testsuites", "testsuite")
# Surefire and Gradle record the failed runs of a test that they ran again as flaky or rerun failures and errors.
_FAILED_ELEMENTS = {"failure", "error", "flakyFailure", "flakyError", "rerunFailure", "rerunError", "rerun"}
# Some runners say it in an attribute.
_FAILED_WORDS = {"fail", "failed", "failure", "error", "flaky"}
_SKIPPED_WORDS = {"skip", "skipped", "notrun", "disabled", "ignored", "pending", "suppressed", "todo"}
# Captured output often has these, such as the codes for colours, although XML forbids them.
_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#(x0*1?[0-9a-fA-F]|0*[12]?\d|0*3[01]);")
Versions = tuple[Mapping[str, str], ...]


class NotJUnit(InputError):
    pass


def read_junit(content: bytes, source: str) -> Batch:
    warnings: list[str] = []
    root = _parsed(content, source, warnings)
    if _tag(root) not in _SUITES:
        raise NotJUnit(
            f"{source}: this XML is <{_tag(root)[:40]}>, and a JUnit report is <testsuites> or <testsuite>. Have the "
            "test runner write one, as with pytest --junitxml."
        )
    cases: list[Case] = []
    for suite, versions in _suites(root):
        elements = [child for child in suite if _tag(child) == "testcase"]
        own = [_case(element, versions, source) for element in elements]
        stated, place = _count(suite, "tests"), f"{source}, suite '{suite.get('name', '')[:60]}'"
        if stated not in (None, len(own)) and "pytest" in (suite.get("name"), root.get("name", "").split(" ")[0]):
            own = _with_reruns_failed(own, place, warnings)
        elif stated is not None and stated < len(own) and root.get("name") == "jest tests":
            own = _without_todos(own, elements, place, warnings)
        if any(_tag(child) in _FAILED_ELEMENTS for child in suite) or _hides_failures(suite, own):
            warnings.append(f"{place} reports a failure that none of its tests has, so that is not counted.")
        cases += own
    marked = sum(element.get("type") == "pytest.xfail" for element in root.iter("skipped"))
    if marked:
        warnings.append(
            f"{source}: {counted(marked, 'test')} failed as expected (xfail), which is recorded as a skip and is not "
            "counted. If such a test was drawn from real use, remove its mark: it is a failure."
        )
    return Batch(source, cases=cases, warnings=warnings + [f"{source} holds no tests."] * (not cases))


def _parsed(content: bytes, source: str, warnings: list[str]) -> Element:
    try:
        try:
            return ElementTree.fromstring(content)
        except DefusedXmlException:
            raise
        except (ParseError, ValueError, LookupError):
            # It may have been saved again in another encoding than the one that it declares.
            return ElementTree.fromstring(_CONTROLS.sub(" ", decode(content, source, warnings).lstrip()))
    except DefusedXmlException:
        raise InputError(
            f"{source}: it declares XML entities, which relopt never expands. Remove its <!DOCTYPE>."
        ) from None
    except ParseError as error:
        # Its failures may be in the part that is lost, so nothing of it is used.
        raise InputError(
            f"{source}: this is not whole XML: {error}. If the run was cut short, run those tests again."
        ) from None


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _count(suite: Element, attribute: str) -> int | None:
    return int(text) if re.fullmatch(r"[0-9]{1,15}", text := suite.get(attribute, "")) else None


def _suites(root: Element) -> Iterator[tuple[Element, Versions]]:
    """In the file's order, each with the versions that it and those around it name."""
    pending: list[tuple[Element, Versions]] = [(root, ())]
    while pending:
        suite, outer = pending.pop()
        versions = _versions(_properties(suite), outer)
        yield suite, versions
        pending += [(child, versions) for child in reversed(suite) if _tag(child) in _SUITES]


def _properties(element: Element) -> dict[str, str]:
    entries = (entry for child in element if _tag(child) == "properties" for entry in child)
    return {entry.get("name", ""): entry.get("value", entry.text or "").strip() for entry in entries}


def _versions(properties: Mapping[str, str], outer: Versions) -> Versions:
    """`version` is for whichever module a test belongs to, and `version.NAME` for one."""
    own = {key.removeprefix("version."): text for key, text in properties.items() if key.startswith("version.")}
    own |= {ANY_MODULE: properties["version"]} if "version" in properties else {}
    return (own, *outer) if own else outer


def _case(element: Element, outer: Versions, source: str) -> Case:
    if not (name := ".".join(filter(None, (element.get(key, "").strip() for key in ("classname", "name"))))):
        raise InputError(f"{source}: a <testcase> has neither a classname nor a name. Give it a name.")
    tags, properties = {_tag(child) for child in element}, _properties(element)
    words = {element.get(key, "").casefold() for key in ("status", "result")}
    # Jest leaves no trace of a retry, unless it is asked to write this property.
    was_retried = any("invocations" in key and text not in ("", "0", "1") for key, text in properties.items())
    outcome: Outcome = "passed"
    if tags & _FAILED_ELEMENTS or words & _FAILED_WORDS or was_retried:
        outcome = "failed"
    elif "skipped" in tags or words & _SKIPPED_WORDS:
        outcome = "skipped"
    return Case(name, outcome, _versions(properties, outer))


def _with_reruns_failed(cases: list[Case], place: str, warnings: list[str]) -> list[Case]:
    """pytest-rerunfailures lists each failed attempt as if it had passed, but leaves it out of the suite's count."""
    times, failed = Counter(case.name for case in cases), {case.name for case in cases if case.outcome == "failed"}
    if rerun := [name for name, count in times.items() if count > 1 and name not in failed]:
        warnings.append(
            f"{place}: pytest ran {listed(rerun, 3)} again, as it does after a failure. That counts as a failure."
        )
    return [replace(case, outcome="failed") if times[case.name] > 1 else case for case in cases]


def _without_todos(cases: list[Case], elements: list[Element], place: str, warnings: list[str]) -> list[Case]:
    """jest-junit lists a test.todo as a pass that took no time, but leaves it out of the suite's count."""
    doubtful = [
        case.outcome == "passed" and each.get("time") == "0" for case, each in zip(cases, elements, strict=True)
    ]
    if any(doubtful):
        warnings.append(
            f"{place} has a test.todo, which looks like a pass that took no time. Such passes ({sum(doubtful)}) are "
            "taken as skipped."
        )
    return [replace(case, outcome="skipped") if doubt else case for case, doubt in zip(cases, doubtful, strict=True)]


def _hides_failures(suite: Element, cases: list[Case]) -> bool:
    if any(_tag(child) in _SUITES for child in suite) or any(case.outcome == "failed" for case in cases):
        return False
    return any(_count(suite, key) for key in ("failures", "errors"))
