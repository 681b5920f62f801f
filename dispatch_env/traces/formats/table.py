"""`Table`, which every format gives: a header, and a function that reads chosen columns as text."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dispatch_env.common import limits
from dispatch_env.errors import InputError
from dispatch_env.traces.clock import Clock

LONGEST_CELL = 200  # no value is longer, and what is kept of other text need not be
SAMPLED_ROWS = 2000
_ROWS_AT_ONCE = 50_000

Row = tuple[int, list[str]]  # a line's number, and its cells


class Block(NamedTuple):
    """Some rows: their line numbers, and an Arrow array of text for each column that was wanted."""

    lines: np.ndarray
    columns: list[Any]


@dataclass(frozen=True)
class Table:
    """A job log that has been opened.

    Attributes:
        origin: What messages call it.
        format: Such as "csv".
        header: The columns' names, or nothing if there are none.
        width: The number of columns.
        read: Takes the indices of some columns, and yields all rows that are not empty.
        details: How it is written, for the user to check.
        unit: What a message calls a row.
        is_sacct: Whether its rows come from Slurm's sacct, as `sacct.is_sacct` tells.
        clock: The unit and the origin of the submit times, if the format fixes them.
    """

    origin: str
    format: str
    header: Sequence[str]
    width: int
    read: Callable[[Sequence[int]], Iterable[Block]]
    details: dict[str, Any] = field(default_factory=dict)
    unit: str = "line"
    is_sacct: bool = False
    clock: Clock | None = None

    def __post_init__(self) -> None:
        if self.width > limits.COLUMNS:
            raise InputError(
                f"{self.origin}: {self.width:,} columns are more than the limit of "
                f"{limits.COLUMNS:,}. Give a file with one row for each job."
            )

    @property
    def is_as_sacct_wrote_it(self) -> bool:
        """Whether it is sacct's own output, which no other program has added to or left out of."""
        delimiter = self.details.get("delimiter")
        return self.format == "sacct" and delimiter not in ("comma", "semicolon", "tab")


def is_filled(cells: Iterable[str]) -> bool:
    """Return whether a row has anything in it."""
    return bool("".join(cells).strip())


def blocks_of(rows: Iterable[Row], wanted: Sequence[int]) -> Iterator[Block]:
    """Gather some columns of rows. The cells that a short row lacks are empty."""
    rows, width = iter(rows), max(wanted) + 1
    while True:
        lines, cells = [], list[str]()
        for line, row in itertools.islice(rows, _ROWS_AT_ONCE):
            if len(row) < width:
                row = row + [""] * (width - len(row))
            lines.append(line)
            for index in wanted:
                cells.append(row[index])
        if not lines:
            return
        columns = [_as_arrow(cells[first :: len(wanted)]) for first in range(len(wanted))]
        yield Block(np.array(lines), columns)


def _as_arrow(cells: list[str]) -> Any:
    try:
        return pa.array(cells, pa.string())
    except UnicodeError:  # half of a surrogate pair
        return pa.array([cell.encode(errors="replace").decode() for cell in cells], pa.string())


def too_many_rows(origin: str) -> InputError:
    """Return the error for a log that is longer than the limit."""
    return InputError(
        f"{origin}: it has more than the limit of {limits.TRACE_LINES:,} rows. Give a part of it."
    )


def reader_of(rows: Callable[[Sequence[int]], Iterable[Row]]) -> Callable[..., Iterator[Block]]:
    """Return a table's `read`, given a function that yields only the wanted cells of each row."""
    return lambda wanted: blocks_of(rows(wanted), range(len(wanted)))
