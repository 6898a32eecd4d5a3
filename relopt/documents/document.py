"""What can be drawn and saved. `report` does that, and is imported only then, since it knows every document."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

from relopt.core.errors import InputError
from relopt.core.tabular import Tabular

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Document(Tabular):
    # Where it came from is no part of its content, so it stays out of comparisons, copies and stored forms.
    __slots__ = ("_source",)

    def plot(self, name: str | None = None, **options: Any) -> "Figure":
        """Return the main picture of its report, or the one of that name. A sweep also takes `metric=`."""
        from relopt.report.pictures import chart_of

        return chart_of(cast(Any, self), name, **self._context(options)).figure

    def save(self, path: str | os.PathLike[str], plot: str | None = None, **options: Any) -> None:
        """Write it to a file as `--out` does: the ending chooses the format, and `plot` the picture."""
        from relopt.report.save import check_output, save

        check_output(path := Path(path), getattr(self, "_source", ((), None))[0])
        if reason := save(self, path, plot, **self._context(options)):
            raise InputError(f"{path} was not written: {reason}" + ("." if reason[-1] != "?" else ""))

    def _made_from(self, inputs: Iterable[Path], problem: object = None) -> Self:
        object.__setattr__(self, "_source", ([path.absolute() for path in inputs], problem))
        return self

    def _context(self, options: dict[str, Any]) -> dict[str, Any]:
        return {"problem": getattr(self, "_source", ((), None))[1], **options}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)
