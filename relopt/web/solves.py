"""Solves and decisions for the page, each in a worker process that can be cancelled."""

import secrets
import threading
import time
from dataclasses import dataclass, field

from relopt.campaign.decision import Decision
from relopt.documents.result import Result
from relopt.problems.base import Problem
from relopt.studies.launcher_pool import Launchers
from relopt.studies.task import Task

MAX_RUNNING, MAX_KEPT = 4, 30


@dataclass
class Solve:
    problem: Problem
    launchers: Launchers
    started: float = field(default_factory=time.monotonic)
    state: str = "running"  # then done, failed or cancelled
    note: str = ""
    result: Result | Decision | None = None


class Solves:
    def __init__(self) -> None:
        self._by_id: dict[str, Solve] = {}
        self._idle: list[Launchers] = []
        self._lock = threading.Lock()

    def start(self, problem: Problem, task: Task) -> str | None:
        """Start a task in a worker process, and return its id, or None if too many are running."""
        with self._lock:
            ended = [key for key, solve in self._by_id.items() if solve.state != "running"]
            if len(self._by_id) - len(ended) >= MAX_RUNNING:
                return None
            for key in ended[:-MAX_KEPT]:
                del self._by_id[key]
            key, solve = secrets.token_urlsafe(12), Solve(problem, self._idle.pop() if self._idle else Launchers())
            self._by_id[key] = solve
        threading.Thread(target=self._run, args=(solve, task), daemon=True).start()
        return key

    def get(self, key: str) -> Solve | None:
        return self._by_id.get(key)

    def cancel(self, solve: Solve) -> None:
        with self._lock:
            if solve.state == "running":
                solve.state = "cancelled"
                solve.launchers.close()

    def close(self) -> None:
        for solve in list(self._by_id.values()):
            self.cancel(solve)
        for launchers in self._idle:
            launchers.close()

    def _run(self, solve: Solve, task: Task) -> None:
        finished = solve.launchers.run(task)
        with self._lock:
            if solve.state == "running":
                if stored := finished.result:
                    solve.result = Result.from_dict(stored) if task.batches is None else Decision(**stored)
                solve.note = finished.note
                solve.state = "done" if solve.result else "failed"
                self._idle.append(solve.launchers)
