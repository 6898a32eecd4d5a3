"""Transitions as a list of edges or as a square matrix, from a file, an array or a data frame."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, SupportsFloat, cast

import numpy as np
from scipy import sparse

from relopt.core.cells import parse_number
from relopt.core.errors import InputError
from relopt.files.tables.grid import Grid, read_grids
from relopt.files.tables.headers import HEADER_WITHIN, Table, choose_grid, header_of, table_in
from relopt.verify.profiles import EXIT

COLUMNS = ("from", "to", "probability", "count")


def read_transitions(path: Path, warnings: list[str]) -> Table:
    def is_edge_list(grid: Grid) -> bool:
        return header_of(grid, COLUMNS, COLUMNS[:2]) is not None

    grid = choose_grid(
        read_grids(path, warnings), lambda grid: is_edge_list(grid) or matrix_header(grid) is not None, "transitions"
    )
    if not is_edge_list(grid) and matrix_header(grid) is not None:
        return matrix_edges(grid, warnings)
    return table_in(grid, COLUMNS, COLUMNS[:2], warnings)


def matrix_header(grid: Grid) -> int | None:
    """Return the index of a matrix's header, a row with the same names as run down the side below it, or None."""
    for number, (_, row) in enumerate(grid.rows[:HEADER_WITHIN]):
        across = {str(cell) for cell in row if cell is not None}
        down = [str(next(cell for cell in below if cell is not None)) for _, below in grid.rows[number + 1 :]]
        if (
            down
            and len(across) > 1
            and sum(name in across for name in down) >= max(1, len(down) / 2 - (len(down) == 2))
        ):
            return number
    return None


def matrix_edges(grid: Grid, warnings: list[str]) -> Table:
    number = matrix_header(grid) or 0
    header, body = grid.rows[number][1], grid.rows[number + 1 :]
    side = min(next(place for place, cell in enumerate(row) if cell is not None) for _, row in body)
    # R writes no cell above the row names.
    if header[side] is not None and all(len(row) == len(header) + 1 for _, row in body):
        header = [None, *header]
    edges, lines = [], []
    for line, row in grid.rows[number:]:
        grid.require_readable(line, row)
    for line, row in body:
        for place, cell in enumerate(row):
            if place <= side or cell is None or cell == "-":
                continue
            if row[side] is None or place >= len(header) or header[place] is None:
                raise InputError(f"{grid.place(line)}: '{cell}' has no module above it or beside it. Add the name.")
            try:
                weight = parse_number(cell) if isinstance(cell, str) else float(cast(SupportsFloat, cell))
            except (ValueError, TypeError) as error:
                raise InputError(f"{grid.place(line)} ({row[side]} to {header[place]}): {error}") from None
            # A chain's exit may be written as an absorbing state.
            if weight and not (row[side] == header[place] and _is_exit_row(row, side)):
                edges.append({"from": row[side], "to": header[place], "probability": weight})
                lines.append(line)
    return Table(_as_counts_if_whole(edges, grid.source, warnings), grid, lines)


def _is_exit_row(row: Sequence[object], side: int) -> bool:
    """Tell whether a row is the exit's, in any letter case. A module that is called Exit leads elsewhere too."""
    weights = [cell for cell in row[side + 1 :] if cell is not None and re.search("[1-9]", str(cell))]
    return row[side] == EXIT or (str(row[side]).casefold() == EXIT and len(weights) == 1)


def _as_counts_if_whole(edges: list[dict[str, Any]], source: str, warnings: list[str]) -> list[dict[str, Any]]:
    sums: dict[str, dict[str, float]] = {"from": {}, "to": {}}
    for edge in edges:
        for side, totals in sums.items():
            totals[edge[side]] = totals.get(edge[side], 0) + edge["probability"]
    rows, columns = (np.array(list(totals.values())) for totals in sums.values())
    if not np.allclose(rows, 1, atol=0.02) and np.allclose(columns, 1, atol=0.02):
        raise InputError(
            f"{source}: the columns sum to 1, not the rows. Transpose it, so that a row says where a module leads."
        )
    whole = all(edge["probability"].is_integer() for edge in edges)
    if not edges or not whole or rows.max() <= 1 or (rows == 100).mean() > 0.5:
        return edges
    warnings.append(f"{source} holds whole numbers, so it was read as counts of transitions.")
    return [{"from": edge["from"], "to": edge["to"], "count": edge["probability"]} for edge in edges]


def array_edges(matrix: Any, names: Sequence[Any] | None) -> list[dict[str, Any]]:
    """Return an array's transitions. Row i has the probabilities out of module i; an extra last column is the exit."""
    try:
        entries = sparse.coo_array(matrix, dtype=float)
        size, width = entries.shape
    except (ValueError, TypeError):
        raise InputError("an array of transitions must be a matrix of numbers.", ("transitions",)) from None
    names = [f"M{number}" for number in range(1, size + 1)] if names is None else names
    if size != len(names) or width not in (size, size + 1):
        raise InputError(
            f"the matrix is {size} by {width}. For {len(names)} modules it must be square, or have one more column "
            "for the exit.",
            ("transitions",),
        )
    targets = [*names, EXIT]
    steps = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
    return [{"from": names[row], "to": targets[column], "probability": share} for row, column, share in steps]
