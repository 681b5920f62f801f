"""A column of text, which knows the line that each cell came from."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow.compute as pc

from dispatch_env.errors import InputError, shown


@dataclass(frozen=True)
class Column:
    """Cells without the spaces around them.

    Attributes:
        cells: A chunked Arrow array, which is null where there is nothing to read.
        lines: Each cell's line or row.
        origin: What a message calls the file,
        unit: and a row of it.
        name: The column's name or number, as a message has it.
    """

    cells: Any
    lines: np.ndarray
    origin: str
    unit: str
    name: str

    def matching(self, pattern: str, nulls: bool = True) -> np.ndarray:
        """Return which cells a regular expression matches whole, and `nulls` for those."""
        found = pc.match_substring_regex(self.cells, f"^(?:{pattern})$")
        return np.asarray(found.fill_null(nulls))

    def sample(self, count: int = 1) -> Self:
        """Return the cells from the first that is there."""
        first = max(pc.index(self.cells.is_valid(), True).as_py(), 0)
        return replace(self, cells=self.cells.slice(first, count), lines=self.lines[first:][:count])

    def begins_like(self, pattern: str) -> bool:
        """Return whether the first cell that is there matches."""
        return bool(self.sample().matching(pattern, nulls=False).any())

    def only(self, rows: np.ndarray) -> Self:
        """Return the column with null in the other rows."""
        return self if rows.all() else replace(self, cells=pc.if_else(rows, self.cells, None))

    @property
    def is_there(self) -> np.ndarray:
        """Which cells are not null."""
        return np.asarray(self.cells.is_valid())

    def refuse(self, wrong: np.ndarray, reason: str) -> None:
        """Raise an error that names the first wrong cell, if there is one, and goes on so."""
        if wrong.any():
            raise self.fault(int(np.argmax(wrong)), reason)

    def fault(self, row: int, reason: str) -> InputError:
        """Return the error for one cell."""
        cell = shown(self.cells[row].as_py())
        place = f"{self.origin}, {self.unit} {self.lines[row]}"
        return InputError(f"{place}, column {self.name}: {cell} {reason}")
