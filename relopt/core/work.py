"""How much work each solver does in a run, over all its solves."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Work:
    """`by_solver[name]` has `solves`, and whichever it reports of `iterations`, `evaluations`, `nodes`, `rounds`."""

    def __init__(self) -> None:
        self.by_solver: dict[str, Counter[str]] = defaultdict(Counter)

    def of(self, solver: str | None, what: str) -> int | None:
        return self.by_solver.get(str(solver), Counter()).get(what)

    @contextmanager
    def counting(self) -> Iterator[None]:
        token = _counting.set(self)
        try:
            yield
        finally:
            _counting.reset(token)


_counting: ContextVar[Work | None] = ContextVar("work", default=None)


def count_work(solver: str, **counts: int | None) -> None:
    if (work := _counting.get()) is not None:
        work.by_solver[solver].update({what: max(int(n), 0) for what, n in counts.items() if n is not None})
