"""What can be drawn and saved. The code for that sits far above this, in `report`, and is plugged in by the package."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, Self

from relopt.core.errors import InputError
from relopt.core.tabular import Tabular

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Document(Tabular):
    # Where it came from is no part of its content, so it stays out of comparisons, copies and stored forms.
    __slots__ = ("_source",)
    presenter: ClassVar[Callable[[str], ModuleType]]  # gives a module of `report`

    def plot(self, name: str | None = None, **options: Any) -> "Figure":
        """The main picture of its report, or the one of that name. A sweep also takes `metric=`."""
        return Document.presenter("pictures").chart_of(self, name, **self._context(options)).figure

    def save(self, path: str | os.PathLike[str], plot: str | None = None, **options: Any) -> None:
        """As `--out` does: the ending chooses the format, and `plot` the picture."""
        presenter, path = Document.presenter("save"), Path(path)
        presenter.check_output(path, getattr(self, "_source", ((), None))[0])
        if reason := presenter.save(self, path, plot, **self._context(options)):
            raise InputError(f"{path} was not written: {reason}" + ("." if reason[-1] != "?" else ""))

    def _made_from(self, inputs: Iterable[Path], problem: object = None) -> Self:
        object.__setattr__(self, "_source", ([path.absolute() for path in inputs], problem))
        return self

    def _context(self, options: dict[str, Any]) -> dict[str, Any]:
        return {"problem": getattr(self, "_source", ((), None))[1], **options}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)
