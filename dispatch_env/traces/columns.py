"""Reading some columns of a table whole, and looking at all of them."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dispatch_env.errors import InputError, shown
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.formats.table import LONGEST_CELL, SAMPLED_ROWS, Block, Table

_SAMPLED_COLUMNS, _LISTED = 200, 12
_INDEX = re.compile(r"|index|Unnamed: .*|__index_level_0__")


def label(table: Table, index: int) -> str:
    """Return a column's name, or its number if it has none."""
    return (table.header[index] if table.header else "") or str(index + 1)


def read_columns(table: Table, indices: Iterable[int]) -> dict[int, Column]:
    """Return some columns, by index."""
    wanted = list(dict.fromkeys(indices))
    return _gathered(table, wanted, table.read(wanted))


def read_legible(table: Table, needed: Iterable[int], optional: Iterable[int]) -> dict[int, Column]:
    """Return the columns that are needed, and those others that hold no lists or the like."""
    needed, optional = list(needed), list(optional)
    with contextlib.suppress(InputError):
        return read_columns(table, needed + optional)
    return read_columns(table, needed + _legible(table, optional))


def sample(table: Table) -> dict[int, Column]:
    """Return the first rows of the columns, with null for an empty cell or a second header."""

    def first_rows(wanted: list[int]) -> dict[int, Column]:
        blocks = [
            Block(block.lines[:SAMPLED_ROWS], [cells[:SAMPLED_ROWS] for cells in block.columns])
            for block in _first_block(table, wanted)
        ]
        columns = _gathered(table, wanted, blocks)
        names = dict(enumerate(table.header))
        return {i: c.only(~c.is_one_of(["", names.get(i, "")])) for i, c in columns.items()}

    indices = list(range(min(table.width, _SAMPLED_COLUMNS)))
    with contextlib.suppress(InputError):
        return first_rows(indices)
    return first_rows(_legible(table, indices))


def first_row(columns: dict[int, Column]) -> list[str]:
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
    try:
        columns = _gathered(table, indices, blocks(indices)) if indices else {}
    except InputError:
        indices = _legible(table, indices)
        columns = _gathered(table, indices, blocks(indices))
    return (column.codes(np.arange(len(rows))) for column in columns.values())


def _first_block(table: Table, wanted: list[int]) -> list[Block]:
    return next(([block] for block in table.read(wanted) if len(block.lines)), []) if wanted else []


def _legible(table: Table, indices: list[int]) -> list[int]:
    """Return the columns that can be read. In text, a fault is a row's and not a column's."""
    if table.unit == "line":
        return indices
    legible = []
    for index in indices:
        with contextlib.suppress(InputError):
            _first_block(table, [index])
            legible.append(index)
    return legible


def _gathered(table: Table, wanted: list[int], blocks: Iterable[Block]) -> dict[int, Column]:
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
