"""Data frames as grids, without importing any library of them."""

import math
from typing import TYPE_CHECKING

from relopt.files.tables.grid import Grid

if TYPE_CHECKING:
    from pandas import DataFrame


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and (hasattr(value, "itertuples") or hasattr(value, "iter_rows"))


def frame_grid(frame: "DataFrame", name: str, first: str) -> Grid:
    """Return a data frame as a grid. If a pandas frame has no column `first`, its index becomes that column."""
    header = list(frame.columns)
    if hasattr(frame, "iter_rows"):
        rows = list(frame.iter_rows())
    else:
        names_in_index = first not in {str(column).casefold() for column in header}
        rows = list(frame.itertuples(index=names_in_index, name=None))
        header = [first, *header] if names_in_index else header
    cells = [[None if _is_missing(cell) else cell for cell in row] for row in rows]
    return Grid(f"the {name} frame", "row", [(0, header), *enumerate(cells, 1)])


def _is_missing(cell: object) -> bool:
    return cell is None or type(cell).__name__ == "NAType" or (isinstance(cell, float) and math.isnan(cell))
