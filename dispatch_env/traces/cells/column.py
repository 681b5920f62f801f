"""A column of text, which knows the line that each cell came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dispatch_env.errors import InputError, shown


@dataclass(frozen=True)
class Column:
    """One column of a table, as text without the spaces around it.

    Attributes:
        cells: A chunked Arrow array, which is null where there is nothing to read.
        lines: Each cell's line or row.
        origin: What a message calls the file.
        unit: What a message calls a row, such as "line".
        label: The column's name, or else its number.
    """

    cells: Any
    lines: np.ndarray
    origin: str
    unit: str
    label: str

    @property
    def name(self) -> str:
        """The label as a message quotes it."""
        return shown(self.label)

    def matching(self, pattern: str, nulls: bool = True) -> np.ndarray:
        """Return which cells a regular expression matches whole. A null cell gives `nulls`."""
        found = pc.match_substring_regex(self.cells, f"^(?:{pattern})$")
        return np.asarray(found.fill_null(nulls))

    def matching_words(self, pattern: str) -> np.ndarray:
        """Return which cells match in any letter case, in a column of few different ones."""
        words = self.cells.unique()
        found = pc.match_substring_regex(words, f"^(?:{pattern})$", ignore_case=True)
        return self.is_one_of(words.filter(found).to_pylist())

    def is_one_of(self, words: Sequence[str]) -> np.ndarray:
        """Return which cells are among some words."""
        if max((len(word.encode()) for word in words), default=-1) < self._shortest:
            return np.zeros(len(self.lines), bool)
        return np.asarray(pc.is_in(self.cells, pa.array(words, pa.string())), dtype=bool)

    @cached_property
    def _shortest(self) -> int:
        return int(pc.min(pc.binary_length(self.cells)).as_py() or 0)

    def ends_with(self, text: str) -> np.ndarray:
        """Return which cells end so."""
        return np.asarray(pc.ends_with(self.cells, text).fill_null(False), dtype=bool)

    def codes(self, rows: np.ndarray) -> np.ndarray:
        """Return a number for the cell of each of some rows. Equal cells get equal numbers."""
        cells = self.take(rows).cells.fill_null("").combine_chunks()
        return np.asarray(cells.dictionary_encode().indices)

    def sample(self, count: int = 1) -> Self:
        """Return `count` cells, beginning with the first that is not null."""
        first = int(np.argmax(self.is_there)) if self.cells.null_count else 0
        return replace(self, cells=self.cells.slice(first, count), lines=self.lines[first:][:count])

    def begins_like(self, pattern: str) -> bool:
        """Return whether the first cell that is there matches."""
        return bool(self.sample().matching(pattern, nulls=False).any())

    def take(self, rows: np.ndarray) -> Self:
        """Return the cells of some different rows."""
        is_wanted = np.zeros(len(self.lines), bool)
        is_wanted[rows] = True
        cells = self.cells.filter(is_wanted)  # Arrow's take would first copy the whole column
        if np.any(np.diff(rows) < 0):
            cells = cells.take(np.searchsorted(np.flatnonzero(is_wanted), rows))
        return replace(self, cells=cells, lines=self.lines[rows])

    def only(self, rows: np.ndarray) -> Self:
        """Return the column with null in the other rows."""
        return self if rows.all() else replace(self, cells=pc.if_else(rows, self.cells, None))

    @property
    def is_there(self) -> np.ndarray:
        """Which cells are not null."""
        return np.asarray(self.cells.is_valid())

    def refuse(self, wrong: np.ndarray, reason: str) -> None:
        """Raise an error for the first wrong cell, if there is one. `reason` follows its value."""
        if wrong.any():
            raise self.fault(int(np.argmax(wrong)), reason)

    def fault(self, row: int, reason: str) -> InputError:
        """Return the error for one cell."""
        cell = shown(self.cells[row].as_py())
        place = f"{self.origin}, {self.unit} {self.lines[row]}"
        return InputError(f"{place}, column {self.name}: {cell} {reason}")
