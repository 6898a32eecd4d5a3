"""The page's routes. A request carries data and the names of built-in choices, never a path or code."""

import threading
import time
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastapi import FastAPI, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse, Response
from fastapi.staticfiles import StaticFiles
from pydantic import Base64Bytes, BaseModel, Field

from relopt import kinds
from relopt.campaign.decide import require_a_rule
from relopt.campaign.decision import Decision
from relopt.core import bundled
from relopt.core.errors import InputError
from relopt.core.words import printable
from relopt.documents.result import Result
from relopt.engine.building.catalogue import formulations_of, inventory
from relopt.files.outcomes import Outcomes
from relopt.files.problem import load, load_data
from relopt.files.text import PathLike, decode, parse_document
from relopt.files.write import as_csv, as_toml
from relopt.problems.base import Problem
from relopt.report import save, wording
from relopt.report.markdown import as_markdown
from relopt.report.pages import page_in_words, page_of
from relopt.studies.task import MEMORY_LIMIT, Task, checked_settings
from relopt.web import forms, pastes
from relopt.web.guard import Guard
from relopt.web.solves import Solve, Solves

LOOPBACK = ("localhost", "127.0.0.1", "::1")
_STATIC = Path(__file__).parent / "static"
_DRAWING = threading.Lock()  # Matplotlib's style is global


class FormBody(BaseModel, extra="forbid"):
    kind: str
    fields: dict[str, str]
    tables: dict[str, list[dict[str, str]]]
    formulation: str = ""
    solver: str = ""


class ResultsFile(BaseModel, extra="forbid"):
    name: str = Field(max_length=500)  # only a label
    content: Base64Bytes


class ResultsBody(FormBody):
    files: list[ResultsFile] = Field(default_factory=list)
    table: str = ""


class PasteBody(BaseModel, extra="forbid"):
    table: str
    columns: list[pastes.Column] = Field(min_length=1)
    first: int = Field(ge=0)  # the column that was pasted into
    text: str


class FieldError(Exception):
    def __init__(self, message: str, at: list[Any]) -> None:
        self.message, self.at = message, at


def problem_in(body: FormBody) -> Problem:
    try:
        typed = forms.Typed(body.model_dump())
    except InputError as error:
        raise FieldError(str(error), list(error.at)) from None
    try:
        return kinds.problem_class(typed.data)(typed.data, "the problem")
    except InputError as error:
        raise FieldError(str(error), typed.field_at(error.at)) from None


def create_app(
    time_limit: float = 60, solvers_file: PathLike | None = None, hosts: Collection[str] = LOOPBACK
) -> FastAPI:
    settings, solves = checked_settings(time_limit, MEMORY_LIMIT, (), solvers_file), Solves()
    solvers = [solver["name"] for solver in inventory(solvers_file)["solvers"] if solver["installed"]]
    examples = {path.stem: problem for path in sorted(bundled.EXAMPLES.glob("*.toml")) if (problem := load(path)).kind}
    examples |= {f"new {kind}": load(parse_document(kinds.starter(kind), kind)) for kind in kinds.NAMES}

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        solves.close()

    app = FastAPI(title="relopt", lifespan=lifespan, docs_url=None, redoc_url=None, openapi_url=None)
    app.add_middleware(Guard, hosts=hosts)
    app.mount("/static", StaticFiles(directory=_STATIC))
    app.exception_handler(FieldError)(lambda _, error: JSONResponse({"message": error.message, "at": error.at}, 422))
    app.exception_handler(InputError)(lambda _, error: JSONResponse({"message": str(error), "at": []}, 422))
    app.exception_handler(HTTPException)(lambda _, error: JSONResponse({"message": error.detail}, error.status_code))
    app.exception_handler(RequestValidationError)(
        lambda *_: JSONResponse({"message": "This is not a form that the page sends."}, 422)
    )

    def solve_of(key: str, done: bool = False) -> Solve:
        if (solve := solves.get(key)) is None or (done and solve.result is None):
            raise HTTPException(404, "That result is no longer here. Solve again.")
        return solve

    def started(problem: Problem, task: Task) -> dict[str, str]:
        if (key := solves.start(problem, task)) is None:
            raise HTTPException(429, "Several solves are running already. Wait for one, or cancel it.")
        return {"id": key}

    @app.get("/")
    def index() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    @app.get("/api/setup")
    def setup() -> dict[str, Any]:
        layouts = {kind: forms.layout(kind) | {"formulations": list(formulations_of(kind))} for kind in kinds.NAMES}
        listing = [{"name": name, "kind": problem.kind} for name, problem in examples.items()]
        return {"kinds": layouts, "solvers": solvers, "examples": listing, "time_limit": time_limit}

    @app.get("/api/examples/{name}")
    def example(name: str) -> forms.Form:
        if name not in examples:
            raise HTTPException(404, "There is no such example.")
        return _form(examples[name])

    @app.post("/api/open")
    async def open_file(request: Request) -> forms.Form:
        data = parse_document(decode(await request.body(), "that file", []), "that file")
        return _form(await run_in_threadpool(load_data, data, "that file", None))

    @app.post("/api/pastes")
    def paste(body: PasteBody) -> pastes.Pasted:
        try:
            return pastes.read_paste(body.text, body.table, body.columns, body.first)
        except InputError as error:
            raise FieldError(f"Nothing was pasted. {str(error)[0].upper()}{str(error)[1:]}", [body.table]) from None

    @app.post("/api/problem")
    def problem_file(body: FormBody) -> PlainTextResponse:
        return PlainTextResponse(as_toml(problem_in(body).to_dict()))

    @app.post("/api/solves")
    def start(body: FormBody) -> dict[str, str]:
        problem = problem_in(body)
        for key, choice, known in (
            ("formulation", body.formulation, formulations_of(body.kind)),
            ("solver", body.solver, solvers),
        ):
            if choice and choice not in known:
                raise FieldError(f"choose a {key} from the list.", [key])
        if not problem.sets_a_task and not body.formulation:
            raise FieldError(
                "the page runs no file of yours. Download this, and solve it with --formulation.", ["formulation"]
            )
        task = Task.of("the problem", problem, body.formulation or None, body.solver or None, 1, settings)
        return started(problem, task)

    @app.post("/api/decisions")
    def decide(body: ResultsBody) -> dict[str, str]:
        """Start a decision on the results so far. The page then follows it as it does a solve."""
        problem, outcomes = require_a_rule(problem_in(body)), Outcomes()
        for file in body.files:
            outcomes.add_content(printable(file.name), file.content)
        if body.table.strip():
            outcomes.add_content("the pasted table", body.table.encode(errors="replace"))
        task = Task.of("the problem", problem, None, None, 1, settings)
        return started(problem, replace(task, batches=outcomes.batches))

    @app.get("/api/solves/{key}")
    def progress(key: str) -> dict[str, Any]:
        solve = solve_of(key)
        state = {"state": solve.state, "seconds": time.monotonic() - solve.started, "note": solve.note}
        if isinstance(result := solve.result, Decision):
            state |= {"message": result.message, "verdict": result.verdict}
        elif result:
            state |= {"message": result.message, "verdict": wording.verdict(result), "verified": result.verified}
            state |= {"objective": result.objective, "plan": list(result.plan.items())}
        return state

    @app.delete("/api/solves/{key}")
    def cancel(key: str) -> dict[str, str]:
        solves.cancel(solve := solve_of(key))
        return {"state": solve.state}

    @app.get("/api/solves/{key}/report.html")
    def report(key: str) -> HTMLResponse:
        solve = solve_of(key, done=True)
        assert solve.result is not None
        with _DRAWING:
            return HTMLResponse(page_of(solve.result, solve.problem).html())

    @app.get("/api/solves/{key}/summary.md")
    def summary(key: str) -> Response:
        solve = solve_of(key, done=True)
        assert solve.result is not None
        return Response(as_markdown(page_in_words(solve.result, solve.problem)), media_type="text/markdown")

    @app.get("/api/solves/{key}/result.json")
    def result_file(key: str) -> Response:
        return Response(save.as_json(solve_of(key, done=True).result), media_type="application/json")

    @app.get("/api/solves/{key}/plan.csv")
    def plan_file(key: str) -> Response:
        if not isinstance(result := solve_of(key, done=True).result, Result) or not (result.verified and result.plan):
            raise HTTPException(404, "There is no verified plan.")
        return Response(as_csv([("name", "amount"), *result.plan.items()]), media_type="text/csv")

    return app


def _form(problem: Problem) -> forms.Form:
    data = problem.to_dict()
    if "modules" not in data:
        data["modules"] = [{"name": name, **data.get("defaults", {})} for name in problem.modules]
    return forms.form_of(data, problem.own_data.columns)
