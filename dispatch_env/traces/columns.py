"""Reading chosen columns of a table in full, and sampling the first rows of all its columns."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dispatch_env.errors import InputError, shown
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.formats.table import LONGEST_CELL, SAMPLED_ROWS, Block, Table

_SAMPLED_COLUMNS, _LISTED = 200, 12
_INDEX = re.compile(r"|index|Unnamed: .*|__index_level_0__")

Columns = dict[int, Column]  # by index


def label(table: Table, index: int) -> str:
    """Return a column's name, or its number if it has none."""
    return (table.header[index] if table.header else "") or str(index + 1)


def read_columns(table: Table, indices: Iterable[int]) -> Columns:
    """Return some columns, by index."""
    wanted = list(dict.fromkeys(indices))
    return _gathered(table, wanted, table.read(wanted))


def read_legible(table: Table, needed: list[int], optional: Iterable[int]) -> Columns:
    """Return the columns that are needed, and those others that hold no lists or the like."""
    return _if_legible(table, list(optional), lambda some: read_columns(table, [*needed, *some]))


def sample(table: Table, indices: list[int] | None = None) -> Columns:
    """Return the first rows of some or all columns, with null for an empty cell or a header."""

    def first_rows(wanted: list[int]) -> Columns:
        blocks = [
            Block(block.lines[:SAMPLED_ROWS], [cells[:SAMPLED_ROWS] for cells in block.columns])
            for block in _first_block(table, wanted)
        ]
        columns = _gathered(table, wanted, blocks)
        names = dict(enumerate(table.header))
        return {i: c.only(~c.is_one_of(["", names.get(i, "")])) for i, c in columns.items()}

    every = list(range(min(table.width, _SAMPLED_COLUMNS)))
    return _if_legible(table, every if indices is None else indices, first_rows)


def first_row(columns: Columns) -> list[str]:
    """Return the first cells of a sample."""
    return [(each.cells[0].as_py() or "") for each in columns.values() if len(each.lines)]


def numbered(cells: Sequence[str]) -> str:
    """Return a row as a message shows it, with each cell's number."""
    listed = (f"{number}: {shown(cell[:40])}" for number, cell in enumerate(cells[:_LISTED], 1))
    return ", ".join(listed) + " and so on" * (len(cells) > _LISTED)


def whole_rows(table: Table, rows: np.ndarray) -> Iterator[np.ndarray]:
    """Yield for each column the cells of some rows, given in order, as numbers to compare."""

    def blocks(wanted: list[int]) -> Iterator[Block]:
        done = 0
        for block in table.read(wanted):
            first, last = np.searchsorted(rows, [done, done + len(block.lines)])
            places, done = rows[first:last] - done, done + len(block.lines)
            yield Block(block.lines[places], [cells.take(places) for cells in block.columns])

    # Each export counts a data frame's index anew.
    names = table.header or ["a number"] * table.width
    indices = [i for i, name in enumerate(names) if not _INDEX.fullmatch(name)]
    if not indices:
        return iter(())
    columns = _if_legible(table, indices, lambda some: _gathered(table, some, blocks(some)))
    return (column.codes(np.arange(len(rows))) for column in columns.values())


def _first_block(table: Table, wanted: list[int]) -> list[Block]:
    return next(([block] for block in table.read(wanted) if len(block.lines)), []) if wanted else []


def _if_legible(table: Table, indices: list[int], read: Callable[[list[int]], Columns]) -> Columns:
    """Read some columns. If that fails, leave out those that hold lists or the like."""
    with contextlib.suppress(InputError):
        return read(indices)
    if table.unit == "line":  # in text, the fault is in a row, so this raises it again
        return read(indices)
    legible = []
    for index in indices:
        with contextlib.suppress(InputError):
            _first_block(table, [index])
            legible.append(index)
    return read(legible)


def _gathered(table: Table, wanted: list[int], blocks: Iterable[Block]) -> Columns:
    chunks: dict[int, list[Any]] = {index: [] for index in wanted}
    lines = [np.zeros(0, np.int32)]
    for block in blocks:
        lines.append(block.lines.astype(np.int32))
        for index, cells in zip(wanted, block.columns, strict=True):
            chunks[index].append(_shortened(pc.utf8_trim_whitespace(cells)))
    place = np.concatenate(lines), table.origin, table.unit
    return {
        index: Column(pa.chunked_array(own, pa.string()), *place, label(table, index))
        for index, own in chunks.items()
    }


def _shortened(cells: Any) -> Any:
    """Cut off what is too long to be a value, and mark it so that it is none."""
    is_long = pc.greater(pc.binary_length(cells), LONGEST_CELL)
    if not pc.any(is_long).as_py():
        return cells
    cut = pc.binary_join_element_wise(pc.utf8_slice_codeunits(cells, 0, LONGEST_CELL), "…", "")
    return pc.if_else(is_long, cut, cells)
