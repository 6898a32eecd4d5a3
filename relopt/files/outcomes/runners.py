"""What particular test runners hide in their JUnit XML: retries, tests that never ran, and expected failures."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element

from relopt.core.outcomes import Case
from relopt.core.words import counted, listed

# Playwright attaches these only to a test that failed, though it then passed.
_FAILED_ATTEMPT = re.compile(r"\[\[ATTACHMENT\|[^\n]{0,1000}?(error-context\.md|-retry\d+[/\\])")
# What pytest, Jest, Go and JUnit 4 write in place of the tests that they could not load or finish.
_BROKEN_RUN = re.compile(
    r"collection failure|internal error|Test suite failed to run.*|\[(build|setup) failed\]|initializationError"
)
_PYTEST_ATTRIBUTES = ["name", "errors", "failures", "skipped", "tests"]  # in its own order


@dataclass
class Remarks:
    """What is to be said of one report."""

    warnings: list[str] = field(default_factory=list)
    objections: list[str] = field(default_factory=list)  # reasons why it cannot support an acceptance


def tag(element: Element) -> str:
    """Return an element's tag without its namespace."""
    return element.tag.rpartition("}")[2]


def stated_count(suite: Element, attribute: str) -> int | None:
    """Return one of the totals that a suite states, or None if it states no such number."""
    number = re.fullmatch(r"\s*([0-9]{1,15})(\.0*)?\s*", suite.get(attribute, ""))
    return int(number[1]) if number else None


def properties(element: Element) -> dict[str, str]:
    """Return the properties of a suite or a test, by name."""
    entries = (entry for child in element if tag(child) == "properties" for entry in child)
    return {entry.get("name", ""): entry.get("value", entry.text or "").strip() for entry in entries}


def failed_as_expected(test: Element) -> bool:
    """Tell whether a test failed under pytest's xfail, or under Playwright's test.fail."""
    return "fail" in properties(test) or any(child.get("type") == "pytest.xfail" for child in test)


def was_retried(test: Element) -> bool:
    """Tell whether Jest or Playwright left a trace of an earlier attempt at a test."""
    if any("invocations" in key and text not in ("", "0", "1") for key, text in properties(test).items()):
        return True
    output = (child.text or "" for child in test if tag(child) == "system-out")
    return not failed_as_expected(test) and any(map(_FAILED_ATTEMPT.search, output))


def why_not_started(test: Element) -> str:
    """Return CTest's reason for a test that it could not start. It writes one as a skip, and fails the run."""
    if test.get("status") != "notrun" or "result" in test.attrib:
        return ""
    reason = next((child.get("message", "") for child in test if tag(child) == "skipped"), "")
    return "" if reason.startswith(("SKIP_", "Disabled")) else reason


def stands_for_the_run(test: Element) -> bool:
    """Tell whether a test case is no test, but the runner's way to report that it could not load or finish some."""
    faults = [child for child in test if tag(child) in ("error", "failure")]
    texts = [test.get("name", ""), test.get("classname", ""), *(fault.get("message", "") for fault in faults)]
    return bool(faults) and any(map(_BROKEN_RUN.fullmatch, texts))


def as_they_ran(
    cases: list[Case], tests: Sequence[Element], suite: Element, root: Element, place: str, remarks: Remarks
) -> list[Case]:
    """Correct the outcomes of one suite's cases, where its own count of tests shows that the list misleads."""
    # GoogleTest's list of tests has each one's line, and none of what a run adds.
    is_list = root.get("name") == "AllTests" and all(
        test.attrib.keys() & {"line", "time", "status"} == {"line"} for test in tests
    )
    stated = 0 if is_list else stated_count(suite, "tests")
    if stated is None or stated == len(cases):
        return cases
    if root.get("name") == "jest tests":
        return _without_todos(cases, tests, place, remarks) if stated < len(cases) else cases
    is_pytest = "pytest" in (suite.get("name"), root.get("name", "").split(" ")[0])
    is_pytest |= list(suite.attrib)[:5] == _PYTEST_ATTRIBUTES
    # pytest's count is exact. Others' are often a little off, and Surefire's is 0 where tests are nested.
    is_trusted = is_pytest or (stated == 0 and not any("surefire" in text for text in suite.attrib.values()))
    listed_tests = len({case.name for case in cases})
    if is_trusted and stated < listed_tests and any(case.outcome == "passed" for case in cases):
        remarks.objections.append(
            f"{place} lists {counted(listed_tests, 'test')} and says that {stated:,} ran, as after a dry run such as "
            "pytest --setup-plan. Its passes are not counted. Give the report of a real run in its place."
        )
        return [case for case in cases if case.outcome != "passed"]
    return _with_reruns_failed(cases, place, remarks) if is_pytest else cases


def _with_reruns_failed(cases: list[Case], place: str, remarks: Remarks) -> list[Case]:
    """Mark repeated tests as failed. pytest-rerunfailures lists a failed attempt as a pass, but does not count it."""
    times, failed = Counter(case.name for case in cases), {case.name for case in cases if case.outcome == "failed"}
    if rerun := [name for name, count in times.items() if count > 1 and name not in failed]:
        remarks.warnings.append(
            f"{place}: pytest ran {listed(rerun, 3)} again, as it does after a failure. That counts as a failure."
        )
    return [replace(case, outcome="failed") if times[case.name] > 1 else case for case in cases]


def _without_todos(cases: list[Case], tests: Sequence[Element], place: str, remarks: Remarks) -> list[Case]:
    """Mark passes that took no time as skipped. jest-junit lists a test.todo as one, but does not count it."""
    doubtful = [case.outcome == "passed" and each.get("time") == "0" for case, each in zip(cases, tests, strict=True)]
    if any(doubtful):
        remarks.warnings.append(
            f"{place} has a test.todo, which looks like a pass that took no time. Such passes ({sum(doubtful)}) are "
            "taken as skipped."
        )
    return [replace(case, outcome="skipped") if doubt else case for case, doubt in zip(cases, doubtful, strict=True)]
