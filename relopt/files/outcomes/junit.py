"""JUnit XML: its suites, its tests, and the failures that belong to no test. `runners` has each runner's oddities."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from relopt.core.errors import InputError
from relopt.core.outcomes import ANY_MODULE, Batch, Case, Outcome
from relopt.core.words import counted, listed
from relopt.files.outcomes import runners
from relopt.files.outcomes.runners import Remarks, properties, stated_count, tag
from relopt.files.text import MAX_NESTING, decode

_SUITES = ("testsuites", "testsuite")
# Surefire and Gradle record the failed runs of a test that they ran again as flaky or rerun failures and errors.
_FAILED_ELEMENTS = {"failure", "error", "flakyFailure", "flakyError", "rerunFailure", "rerunError", "rerun"}
# Some runners say it in an attribute.
_FAILED_WORDS = {"fail", "failed", "failure", "error", "errored", "flaky", "regression", "broken", "crashed"}
_FAILED_WORDS |= {"timeout", "timedout", "timed_out"}
_PASSED_WORDS = {"", "0", "run", "completed", "pass", "passed", "ok", "success", "successful", "succeeded", "fixed"}
_SKIPPED_WORDS = {"skip", "skipped", "notrun", "disabled", "ignored", "pending", "suppressed", "todo"}
# Captured output often has these, such as the codes for colours, although XML forbids them.
_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#(x0*1?[0-9a-fA-F]|0*[12]?\d|0*3[01]);")
Versions = tuple[Mapping[str, str], ...]


class NotJUnit(InputError):
    """Raised for XML of another kind, which may be another format's report that states `failures`."""

    failures = 0


@dataclass(frozen=True)
class _Suite:
    element: Element
    name: str  # after those of the suites around it, with slashes between
    versions: Versions  # its own, and then those of the suites around it
    place: str


def read_junit(content: bytes, source: str) -> Batch:
    """Read one report: its tests, and whatever in it stands against an acceptance."""
    remarks = Remarks()
    root = _parsed(content, source, remarks.warnings)
    if tag(root) not in _SUITES:
        refusal = NotJUnit(
            f"{source}: this XML is <{tag(root)[:40]}>, and a JUnit report is <testsuites> or <testsuite>. Have the "
            "test runner write one, as with pytest --junitxml."
        )
        # TestNG writes its own report beside the JUnit ones, with the same failures.
        refusal.failures = 0 if tag(root) == "testng-results" else _failures_stated(root)
        raise refusal
    suites, cases = list(_suites(root, source)), []
    for suite in suites:
        tests = [test for test in _tests_in(suite.element) if _name(test)]
        own = [Case(_name(test), _outcome(test), _versions(test, suite.versions), suite.name) for test in tests]
        cases += runners.as_they_ran(own, tests, suite.element, root, suite.place, remarks)
    remarks.objections += [*_unattributed_failures(suites), *_unmarked_skips(suites)[:1]]
    _remark_on_tests([test for suite in suites for test in _tests_in(suite.element)], source, remarks)
    if not cases and not remarks.objections:
        remarks.warnings.append(f"{source} holds no tests.")
    return Batch(source, cases=cases, warnings=remarks.warnings, objections=remarks.objections)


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


def _suites(root: Element, source: str) -> Iterator[_Suite]:
    """Yield the root and every suite within it, in the file's order."""
    pending: list[tuple[Element, tuple[str, ...], Versions]] = [(root, (), ())]
    while pending:
        element, names, outer = pending.pop()
        if tag(element) == "testsuite":
            names += (element.get("name", "").strip()[:1000],)
        if len(names) > MAX_NESTING:
            raise InputError(f"{source}: its suites are nested more than {MAX_NESTING} deep. Check the file.")
        place = f"{source}, suite '{names[-1][:60]}'" if names else source
        yield (suite := _Suite(element, "/".join(filter(None, names)), _versions(element, outer), place))
        pending += [(child, names, suite.versions) for child in reversed(element) if tag(child) in _SUITES]


def _tests_in(suite: Element) -> list[Element]:
    return [child for child in suite if tag(child) == "testcase"]


def _versions(element: Element, outer: Versions) -> Versions:
    """Put an element's versions before the `outer` ones. `version` is for any module, and `version.NAME` for one."""
    given = properties(element)
    own = {key.removeprefix("version."): text for key, text in given.items() if key.startswith("version.")}
    own |= {ANY_MODULE: given["version"]} if "version" in given else {}
    return (own, *outer) if own else outer


def _name(test: Element) -> str:
    return ".".join(filter(None, (test.get(key, "").strip() for key in ("classname", "name"))))


def _status_words(element: Element) -> set[str]:
    return {element.get(key, "").strip().casefold() for key in ("status", "result")}


def _failures_stated(element: Element) -> int:
    """Return the failures that the attributes of a suite or a test state, in totals or in a word."""
    failures, failed, errors, flakes = (
        stated_count(element, key) or 0 for key in ("failures", "failed", "errors", "flakes")
    )
    return max(failures + errors + flakes, failed) or int(bool(_status_words(element) & _FAILED_WORDS))


def _failures_shown(element: Element) -> int:
    """Count the failures and errors that are written anywhere within an element."""
    inside = list(element.iter())
    marks = sum(tag(each) in _FAILED_ELEMENTS for each in inside)
    return marks or sum(_failures_stated(each) for each in inside if tag(each) == "testcase")


def _outcome(test: Element) -> Outcome:
    if _failures_shown(test) or runners.was_retried(test):
        return "failed"
    is_counted = not (_skips_shown(test) or runners.failed_as_expected(test)) and _status_words(test) <= _PASSED_WORDS
    return "passed" if is_counted else "skipped"


def _skips_shown(test: Element) -> int:
    return sum(tag(child) == "skipped" for child in test) or int(bool(_status_words(test) & _SKIPPED_WORDS))


def _unmarked_skips(suites: Sequence[_Suite]) -> list[str]:
    """Return a sentence for each suite that lists as passed more tests than ran, by its own count of skipped ones."""
    sentences = []
    for suite in reversed(suites):
        if skipped := max(stated_count(suite.element, key) or 0 for key in ("skipped", "skips", "disabled", "ignored")):
            tests = [each for each in suite.element.iter() if tag(each) == "testcase"]
            ran = (stated_count(suite.element, "tests") or len(tests)) - skipped
            passed = sum(_outcome(test) == "passed" for test in tests)
            if skipped > sum(map(_skips_shown, tests)) and passed > max(ran, 0):
                sentences.append(
                    f"{suite.place} says that it skipped {counted(skipped, 'test')}, and does not mark them all. Have "
                    "the runner mark each, or leave them out of the run."
                )
    return sentences


def _unattributed_failures(suites: Sequence[_Suite]) -> list[str]:
    """Return a sentence for each suite that shows or counts more failures than its named tests have."""
    known: Counter[Element] = Counter()  # the failures in a suite that a test carries, or that have their sentence
    sentences = []
    for suite in reversed(suites):  # so the inner ones come first
        element, carried, stray = suite.element, 0, 0
        for child in element:
            if tag(child) in _SUITES:
                carried += known[child]
            elif tag(child) == "testcase" and _name(child):
                carried += _failures_shown(child)
            else:
                stray += _failures_shown(child)
        uncarried = max(stray, _failures_stated(element) - carried)
        known[element] = carried + uncarried
        if uncarried:
            sentences.append(
                f"{suite.place} reports {counted(uncarried, 'failure')} that no named test carries. Find the cause in "
                "the runner's log, and give the report of a whole run in its place."
            )
    return sentences[::-1]


def _remark_on_tests(tests: Sequence[Element], source: str, remarks: Remarks) -> None:
    """Add what is to be said of the tests that count neither as a pass nor as a failure."""
    if unstarted := [f"{_name(test)[:120]} ({why[:80]})" for test in tests if (why := runners.why_not_started(test))]:
        remarks.objections.append(
            f"{source}: the runner could not start {listed(unstarted, 3)}. Mend that, and give the report of a whole "
            "run in its place."
        )
    unclear = [test for test in tests if _outcome(test) == "skipped" and not _skips_shown(test)]
    if words := sorted({word[:30] for test in unclear for word in _status_words(test) - _PASSED_WORDS}):
        remarks.objections.append(
            f"{source}: some tests neither passed, failed nor were skipped: their status is {listed(words, 3, 'or')}. "
            "Give the report of a whole run in its place."
        )
    if broken := [_name(test)[:120] for test in tests if runners.stands_for_the_run(test)]:
        remarks.objections.append(
            f"{source}: the run itself broke, or tests could not be loaded, at {listed(broken, 3)}. Mend that, and "
            "give the report of a whole run in its place."
        )
    if nameless := sum(not _name(test) for test in tests):
        remarks.warnings.append(
            f"{source}: not counted, for want of a name: {counted(nameless, 'test')}. A run that is interrupted "
            "leaves one. If it was stopped because that test hung, that is a failure."
        )
    if expected := sum(runners.failed_as_expected(test) and _outcome(test) == "skipped" for test in tests):
        remarks.warnings.append(
            f"{source}: {counted(expected, 'test')} failed as expected (xfail, or test.fail), and such a test is not "
            "counted. If it was drawn from real use, remove its mark: it is a failure."
        )
