"""What solving or checking returns."""

from typing import Any

from relopt.core.evidence import ColumnRole
from relopt.core.result import StoredResult
from relopt.core.words import listed
from relopt.documents.document import Document

UNCHANGED = "unchanged problem"


class Result(StoredResult, Document):
    """A plan and what is known of it. docs/reference/results.md describes each field."""

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        others = [(label_of(self, heading), column) for heading, column in list(self.by_module.items())[1:]]
        plan = [
            {"name": name, "amount": amount} | {heading: column.get(name) for heading, column in others}
            for name, amount in self.plan.items()
        ]
        whose = {"of": UNCHANGED} if self.changed else {}
        tables: dict[str, list[dict[str, Any]]] = {
            "plan": plan,
            "limits": self.limits,
            "metrics": [{"metric": name, "value": value} | whose for name, value in self.metrics.items()],
        }
        own = self.checked_against == "model" or self.changed
        values = ([("objective", self.objective)] if own and self.has_answer else []) + list(self.values.items())
        answers: dict[str, list[dict[str, Any]]] = {
            "values": [{"name": name, "value": value} for name, value in values],
            "duals": [{"constraint": name, "dual": dual} for name, dual in self.duals.items()],
        }
        answers = {name: rows for name, rows in answers.items() if rows}
        return tables | answers if plan else answers | tables

    def headline(self) -> list[str]:
        status = f"{verified_word(self)}; status {self.status}{on_whose_word(self)}."
        return [
            self.message,
            "Rejected." if self.verdict == "reject" else status,
            *filter(None, [what_ran(self)]),
            *self.violations,
            *self.warnings,
        ]


def on_whose_word(result: Result) -> str:
    """Return the words that follow "optimal" where only a solver's search says so."""
    if result.optimal_by != "solver":
        return ""
    return f" on the word of {result.lp_solver or result.solver or 'the solver'} alone"


def verified_word(result: Result) -> str:
    against = " against the model's own constraints" if result.checked_against == "model" else ""
    return f"Verified{against}" if result.verified else "Not verified"


def what_ran(result: Result, why: bool = True) -> str:
    reason = why and result.provenance.get("formulation_reason")
    extended = f", extended by {listed(result.extensions, 20)}" if result.extensions else ""
    return (
        f"Formulation {result.formulation}{f' ({reason})' if reason else ''}{extended}." if result.formulation else ""
    )


def role_of(result: Result, heading: str) -> ColumnRole | None:
    return result.roles.get("by_module", {}).get(heading)


def label_of(result: Result, heading: str) -> str:
    """Return the heading of a column beside the plan, marked if it would mislead once the model has been changed."""
    unchanged = "objective" in result.changed or (result.changed and role_of(result, heading) == "baseline")
    return f"{heading} ({UNCHANGED})" if unchanged else heading


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `result` holds the best verified plan so far."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result
