"""Results that must not be accepted, however many tests they list as passed."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from scipy.stats import binom, poisson
from support import edges, plan_problem, run_json

import relopt

# 0.8 ** 14 is the first power under 0.05, so 14 passes accept.
ONE = plan_problem(edges(app={"exit": 1}), reliability=0.8) | {"modules": [{"name": "app", "junit": "*"}]}
PASSES = "".join(f'<testcase classname="c" name="t{n}"/>' for n in range(20))


def decided(*reports, problem=ONE):
    for number, text in enumerate(reports):
        Path(f"r{number}.xml").write_text(text)
    return relopt.decide(problem, [f"r{number}.xml" for number in range(len(reports))])


@pytest.mark.parametrize(
    ("report", "reason"),
    [
        (f'<testsuites failures="2"><testsuite>{PASSES}</testsuite></testsuites>', "2 failures that no named test"),
        (f'<testsuites><testsuite errors="1">{PASSES}</testsuite></testsuites>', "1 failure that no named test"),
        (f"<testsuite>{PASSES}<error>setup</error></testsuite>", "1 failure that no named test"),
        (f"<testsuites><failure/><testsuite>{PASSES}</testsuite></testsuites>", "1 failure that no named test"),
        (f"<testsuite>{PASSES}<testcase><failure/></testcase></testsuite>", "1 failure that no named test"),
        (f'<testsuite>{PASSES}<testsuite name="empty" failures="1"/></testsuite>', "suite 'empty' reports 1 failure"),
        (f'<testsuite tests="0">{PASSES}</testsuite>', "says that 0 ran"),
        (f'<testsuite name="pytest" tests="3">{PASSES}</testsuite>', "says that 3 ran"),
        (
            f'<testsuite>{PASSES}<testcase name="gone" status="notrun"><skipped message="Unable to find executable"/>'
            "</testcase></testsuite>",
            "could not start gone (Unable to find executable)",
        ),
    ],
    ids=range(9),
)
def test_a_failure_without_a_test_or_a_test_that_did_not_run_stands_against_acceptance(report, reason):
    for decision in (decided(report), decided(f"<testsuite>{PASSES}</testsuite>", report)):
        assert (decision.verdict, decision.demonstrated_reliability) == ("continue", 0)
        assert reason in decision.message and reason in decision.objections[0]


@pytest.mark.parametrize(
    "report",
    [
        f'<testsuite tests="19">{PASSES}</testsuite>',
        f'<testsuites tests="90" failures=""><testsuite tests="many" errors="0.0">{PASSES}</testsuite></testsuites>',
        f'<testsuite>{PASSES}<testcase name="off" status="notrun"><skipped message="Disabled"/></testcase></testsuite>',
        f'<testsuite name="pytest" tests="20">{PASSES}<testcase time="0.1"/></testsuite>',
    ],
    ids=["a short count", "loose totals", "a disabled test", "an interrupted run"],
)
def test_a_report_that_is_only_sloppy_is_accepted(report):
    decision = decided(report)
    assert (decision.verdict, decision.tests, decision.objections) == ("accept", {"app": 20}, [])


@pytest.mark.parametrize(("flags", "verdict"), [([], "accept"), (["--setup-plan"], "continue")])
def test_pytests_own_dry_run_is_not_accepted(flags, verdict):
    Path("test_a.py").write_text("import pytest\n@pytest.mark.parametrize('n', range(20))\ndef test(n): assert n < 20")
    command = [sys.executable, "-m", "pytest", "--junitxml", "r.xml", "-p", "no:cacheprovider", *flags]
    subprocess.run(command, check=True, capture_output=True)
    assert relopt.decide(ONE, "r.xml").verdict == verdict


def browsers(firefox=""):
    suites = (("chromium", ""), ("firefox", firefox))
    body = (f'<testsuite name="{name}"><testcase name="pay">{inner}</testcase></testsuite>' for name, inner in suites)
    return f"<testsuites>{''.join(body)}</testsuites>"


def test_namesakes_are_two_tests_in_one_report_and_one_in_two():
    decision = decided(browsers("<failure/>"))
    assert (decision.tests, decision.failures, decision.failed) == ({"app": 2}, {"app": 1}, ["firefox/pay"])
    again = decided(browsers(), browsers().replace("firefox", "webkit"))
    assert (again.tests, again.merged) == ({"app": 2}, 2) and "earlier report: 2 tests" in " ".join(again.evidence)


def test_a_glob_sees_the_suite():
    modules = [{"name": "a", "junit": "chromium/*"}, {"name": "b", "junit": "firefox/*"}]
    problem = plan_problem(edges(a={"b": 1}, b={"exit": 1})) | {"modules": modules}
    decision = decided(browsers("<error/>"), problem=problem)
    assert (decision.tests, decision.failures) == ({"a": 1, "b": 1}, {"a": 0, "b": 1})


def test_playwrights_retry_is_a_failure():
    output = "<system-out>[[ATTACHMENT|test-results/pay-chromium/error-context.md]]</system-out>"
    assert decided(browsers(output)).verdict == "reject"


def with_bound(kind):
    """In 1,000 tests or hours, the bound expects 0.01 failures."""
    modules = [{"name": "app", "max_failure_rate": 1e-5}]
    if kind == "test-plan":
        return plan_problem(edges(app={"exit": 1}), reliability=0.9) | {"modules": modules}
    goal = {"mission_time": 1, "reliability": 0.9, "risk": 0.05}
    return {"kind": kind, "blocks": [["app"], ["disk"]], "modules": [*modules, {"name": "disk"}], "goal": goal}


@pytest.mark.parametrize(("kind", "amount"), [("test-plan", "tests"), ("life-test", "time")])
@pytest.mark.parametrize("failures", [1, 2, 5])
def test_failures_that_refute_a_prior_bound_are_not_accepted(kind, amount, failures):
    tail = binom.sf(failures - 1, 1000, 1e-5) if kind == "test-plan" else poisson.sf(failures - 1, 0.01)
    problem, rows = with_bound(kind), [{"name": "app", amount: 1000, "failures": failures}]
    rows += [{"name": "disk", amount: 1000, "failures": 0}] * (kind == "life-test")
    sequential = problem | {"goal": problem["goal"] | {"good_reliability": 0.99, "producer_risk": 0.1}}
    decision = relopt.decide(sequential, rows)
    assert (decision.verdict == "accept") == (tail >= 1e-3) == (not decision.objections)
    assert ("max_failure_rate of app" in decision.message) == (tail < 1e-3)


def test_check_rejects_results_that_refute_a_prior_bound():
    problem = with_bound("life-test")
    problem["goal"]["allowed_failures"] = 5
    Path("p.json").write_text(json.dumps(problem))
    Path("ran.csv").write_text("name,amount,failures\napp,1000,5\ndisk,1000,0\n")
    status, checked = run_json("check", "p.json", "ran.csv")
    assert (status, checked["verdict"], checked["verified"]) == (1, "reject", False)
    assert (
        "max_failure_rate of app" in checked["violations"][0] and "demonstrated_reliability" not in checked["metrics"]
    )


def test_the_chart_of_results_that_cannot_be_accepted_has_no_accepting_side():
    def labels(body):
        return {
            text.get_text()
            for text in decided(browsers("").replace("</testsuite>", f"{body}</testsuite>", 1)).plot().axes[0].texts
        }

    assert labels("") - labels("<error/>") == {"accept"}


@pytest.mark.parametrize(
    ("report", "reason"),
    [
        (f'<testsuite tests="20" skipped="10">{PASSES}</testsuite>', "skipped 10 tests"),
        (f'<testsuites tests="20" disabled="20"><testsuite>{PASSES}</testsuite></testsuites>', "skipped 20 tests"),
        (f'<testsuite>{PASSES}<testcase name="x" status="run" result="interrupted"/></testsuite>', "is interrupted"),
        (f'<testsuite failed="1">{PASSES}</testsuite>', "1 failure that no named test"),
        (f'<testsuite flakes="1">{PASSES}</testsuite>', "1 failure that no named test"),
        (
            f'<testsuite>{PASSES}<testcase name="x"><error message="collection failure"/></testcase></testsuite>',
            "broke",
        ),
        (
            '<testsuites name="AllTests"><testsuite>'
            + PASSES.replace("/>", ' line="3"/>')
            + "</testsuite></testsuites>",
            "0 ran",
        ),
    ],
    ids=range(7),
)
def test_other_signs_that_tests_did_not_run_stand_against_acceptance(report, reason):
    decision = decided(report, problem=ONE | {"modules": [{"name": "app", "junit": "c.*"}]})
    assert decision.verdict == "continue" and reason in decision.objections[0]


def test_skipped_tests_that_are_counted_and_not_listed_are_no_objection():
    assert decided(f'<testsuite tests="25" skipped="5">{PASSES}</testsuite>').verdict == "accept"


@pytest.mark.parametrize("mark", ['status="timedout"', 'failures="1"'])
def test_a_test_can_state_its_failure_in_an_attribute(mark):
    assert decided(f'<testsuite>{PASSES}<testcase name="x" {mark}/></testsuite>').failed == ["x"]


def test_failures_that_share_a_name_are_named_as_not_counted():
    decision = decided("<testsuite>" + '<testcase name="x"><failure/></testcase>' * 3 + "</testsuite>")
    assert decision.failures == {"app": 1} and "2 further failures" in " ".join(decision.warnings)


def test_a_failure_in_a_report_of_another_format_stands_against_its_folder():
    Path("results").mkdir()
    Path("results/junit.xml").write_text(f"<testsuite>{PASSES}</testsuite>")
    for failed, verdict in ((0, "accept"), (1, "continue")):
        Path("results/nunit.xml").write_text(f'<test-run failed="{failed}"/>')
        assert relopt.decide(ONE, "results").verdict == verdict
