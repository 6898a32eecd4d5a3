"""The JSON of a bug tracker's interface as a table, with a row for each issue."""

from collections.abc import Iterator
from typing import Any

from relopt.core.cells import Cell
from relopt.files.tables.grid import Grid
from relopt.files.text import json_documents

# Where Jira, Redmine, Bugzilla, Azure DevOps and GitHub put their lists.
_WRAPPERS = ("issues", "bugs", "value", "workItems", "items", "nodes", "edges", "node", "data", "repository", "result")
_TOTALS = ("total", "total_count", "totalCount")


def json_grid(text: str, source: str, totals: list[int]) -> Grid:
    """Return a tracker's JSON as a grid. `totals` gains each page's count of all the issues that its query found."""
    issues = [_cells(issue) for document in json_documents(text, source) for issue in _issues(document, totals, 0)]
    header: list[object] = list(dict.fromkeys(key for issue in issues for key in issue))
    rows = [(number, [issue.get(str(key)) for key in header]) for number, issue in enumerate(issues, 1)]
    return Grid(source, "issue", [(0, header), *rows] if issues else [])


def _issues(item: Any, totals: list[int], depth: int) -> Iterator[dict[str, Any]]:
    if depth > 20:
        return
    if isinstance(item, list):
        for each in item:
            yield from _issues(each, totals, depth + 1)
    elif isinstance(item, dict):
        is_issue = item.keys() & {"id", "key", "number", "fields"} and "issues" not in item
        if not is_issue and (key := next((k for k in _WRAPPERS if isinstance(item.get(k), list | dict)), None)):
            totals += [item[name] for name in _TOTALS if type(item.get(name)) is int]
            yield from _issues(item[key], totals, depth + 1)
        elif not is_issue and all(isinstance(each, dict | list) for each in item.values()):
            yield from _issues(list(item.values()), totals, depth + 1)  # GraphQL's aliases
        else:
            yield item


def _cells(issue: dict[str, Any]) -> dict[str, object]:
    fields = issue["fields"] if isinstance(issue.get("fields"), dict) else {}
    # GitHub lists pull requests among its issues.
    marks = {"pull request": "pull request"} if issue.get("pull_request") or issue.get("isPullRequest") else {}
    whole = {key: value for key, value in issue.items() if key not in ("fields", "pull_request")} | fields | marks
    return {key: cell for key, value in whole.items() if (cell := _cell(value)) is not None}


def _cell(value: Any) -> object:
    if isinstance(value, dict):
        names = (value.get(key) for key in ("name", "value", "login", "displayName", "title", "nodes", "edges", "node"))
        return _cell(next((name for name in names if isinstance(name, str | list | dict)), None))
    if isinstance(value, list):
        return tuple(str(cell) for item in value if not isinstance(item, list) and (cell := _cell(item))) or None
    return (Cell(value.strip()) or None) if isinstance(value, str) else value
