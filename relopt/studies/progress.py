"""A batch's progress, where the caller has not asked for it in another way."""

import sys
import time
from collections.abc import Callable
from typing import Any

# Called with the runs done and their total.
Progress = Callable[[int, int], None]
SECONDS_BETWEEN_UPDATES = 0.2


def default_progress() -> Progress | None:
    """Return what shows progress: a bar in a notebook, a line on a terminal, and None for a script's log."""
    if "ipykernel" in sys.modules and sys.modules["IPython"].get_ipython() is not None:
        return _NotebookBar()
    return _on_terminal if sys.stderr is not None and sys.stderr.isatty() else None


def _on_terminal(done: int, total: int) -> None:
    print(f"\r{done} of {total} runs", end="\n" if done == total else "", file=sys.stderr, flush=True)


class _NotebookBar:
    def __init__(self) -> None:
        self._handle: Any = None
        self._shown_at = 0.0

    def __call__(self, done: int, total: int) -> None:
        from IPython.display import display

        words = f"{done} of {total} runs"
        forms = {"text/plain": words, "text/html": f'<progress value="{done}" max="{total}"></progress> {words}'}
        if self._handle is None:
            self._handle = display(forms, raw=True, display_id=True)
        elif done == total or time.monotonic() - self._shown_at > SECONDS_BETWEEN_UPDATES:
            self._handle.update(forms, raw=True)
            self._shown_at = time.monotonic()
