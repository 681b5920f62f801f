"""Telling from a file's first lines what stands between its cells."""

import csv
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from dispatch_env.common import limits
from dispatch_env.traces.formats.layout import (
    Layout,
    find_layout,
    is_comment,
    is_value,
    usual_width,
)
from dispatch_env.traces.formats.spacing import SPACINGS, Spacing, date_with_time
from dispatch_env.traces.formats.table import Row, is_filled
from dispatch_env.traces.formats.text import Text
from dispatch_env.traces.options import DELIMITERS, Options

_JUDGED_ROWS, _JUDGED_CELLS = 100, 100


class Delimiter(NamedTuple):
    """The name of one of the `DELIMITERS`. For a space, `spacing` says which spaces part cells."""

    name: str
    spacing: Spacing = date_with_time

    @property
    def character(self) -> str:
        """The delimiter itself."""
        return DELIMITERS[self.name]

    def split(self, lines: Iterable[str], **dialect: Any) -> Any:
        """Return a reader of the csv module."""
        lines = map(self.spacing, lines) if self.name == "space" else lines
        return csv.reader(lines, delimiter=self.character, skipinitialspace=True, **dialect)


class Merit(NamedTuple):
    """The evidence for a delimiter. The fields are compared in order, so the first counts most."""

    is_named: bool
    is_regular: bool
    has_values: bool
    is_plain: bool
    value_letters: int


@dataclass(frozen=True)
class Guess:
    """The rows and the layout that a file's first lines have under one delimiter."""

    delimiter: Delimiter
    rows: list[Row]
    layout: Layout

    @cached_property
    def jobs(self) -> list[list[str]]:
        """The rows below the header."""
        return [cells for line, cells in self.rows if line >= self.layout.first_line]

    @property
    def is_even(self) -> bool:
        """Whether they all have a cell for each column."""
        return all(len(cells) == self.layout.width or is_comment(cells) for cells in self.jobs)

    @property
    def narrowest(self) -> int:
        """The fewest cells that one of them has."""
        return min((len(cells) for cells in self.jobs if not is_comment(cells)), default=0)

    @cached_property
    def merit(self) -> Merit:
        """The wanted names count most, and then how much of the text is values."""
        rows = self.rows[:_JUDGED_ROWS]
        width, share = usual_width(rows)
        later = (cell for _, cells in rows[len(rows) // 2 :] for cell in cells[:_JUDGED_CELLS])
        values = sum(len(cell.strip()) for cell in later if is_value(cell))
        is_regular = width > 1 and share >= 0.5
        is_plain = is_regular and self.delimiter.name not in ("comma", "space")  # are in cells too
        is_named = self.layout.is_named and self.layout.width > 1
        return Merit(is_named, is_regular, values > 0, is_plain, values)


def guess_delimiter(text: Text, options: Options, names: Iterable[str] = DELIMITERS) -> Guess:
    """Return the likeliest of some delimiters."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    samples = {each: _sample(text, each) for each in map(Delimiter, names)}
    samples = {each: rows for each, rows in samples.items() if rows} or samples
    guesses = {
        each.name: Guess(each, rows, find_layout(text.origin, rows, options))
        for each, rows in samples.items()
    }
    best = max(guesses.values(), key=lambda guess: guess.merit)
    return best if best.merit.is_named or best.merit.is_regular else guesses.get("comma", best)


def without_title(text: Text, guess: Guess, options: Options) -> Guess:
    """Drop a first row that has more words than a job has cells, and fewer values."""
    rows = guess.rows
    values = [sum(map(is_value, cells)) for _, cells in rows]
    is_title = len(rows[0][1]) > usual_width(rows)[0] and values[0] < min(values[len(rows) // 2 :])
    if not is_title or guess.layout.is_named or options.header is not None:
        return guess
    return Guess(guess.delimiter, rows[1:], find_layout(text.origin, rows[1:], options))


def fitted_to_header(text: Text, options: Options) -> Guess | None:
    """Count a date between spaces as so many cells that the rows fit a header, if there is one."""
    guesses = []
    for delimiter in (Delimiter("space", spacing) for spacing in SPACINGS):
        rows = _sample(text, delimiter)
        guess = Guess(delimiter, rows, find_layout(text.origin, rows, options))
        guesses += [guess] if guess.layout.header else []
    # Longer rows may have a text with spaces.
    fitting = [each for each in guesses if each.narrowest == each.layout.width]
    return next((each for each in fitting if each.is_even), fitting[0] if fitting else None)


def _sample(text: Text, delimiter: Delimiter) -> list[Row]:
    """Return the rows, each line by itself, since a title may have a stray quote."""
    rows: Iterator[Row] = enumerate((next(delimiter.split([line]), []) for line in text.sample), 1)
    return [row for row in rows if is_filled(row[1])]
