"""Where the columns of aligned text are. A cell is told by its place, so it may be empty."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from dispatch_env.traces.formats import spacing

Span = tuple[int, int]  # a column's first place, and the place after its last
Measure = Callable[[str], int]  # how many places a character takes

WIDEST = 2**14  # of the places that are looked at; the last column takes the rest

_MEASURES: tuple[Measure, ...] = (
    lambda letter: len(letter.encode(errors="replace")),  # C's printf, and so sacct, counts bytes
    lambda letter: 1 + (unicodedata.east_asian_width(letter) in ("W", "F")),  # a terminal
    lambda _: 1,
)
_NOT_ASCII = re.compile(r"[^\0-\x7f]")
_FILLER = "\0"  # which no text has


@dataclass(frozen=True)
class Grid:
    """The columns of a table.

    Attributes:
        spans: Their places.
        measures: The ways to count places, the likeliest first.
        is_boxed: Whether there are bars between them.
    """

    spans: list[Span]
    measures: Sequence[Measure]
    is_boxed: bool = False

    @classmethod
    def under(cls, rule: str, lines: list[str]) -> Self:
        """Return the columns that a line of dashes marks."""
        is_boxed = "+" in rule or "|" in rule
        runs = re.finditer(r"(?<! ) *+[-=:][^+|]*+" if is_boxed else "[^ ]+", rule)
        return cls([run.span() for run in runs], _likeliest_first(lines), is_boxed)

    @classmethod
    def of(cls, lines: list[str], has_header: bool) -> Self:
        """Return the columns between the places that are blank in every line."""
        measures = _likeliest_first(lines)
        lines = [_stretched(line[:WIDEST], measures[0]) for line in lines]
        names, cells = _filled(lines[:has_header]), _filled(lines[has_header:])
        edges = np.flatnonzero(np.diff(names | cells, prepend=False, append=False)).tolist()
        spans = list(zip(edges[::2], edges[1::2], strict=True)) or [(0, 1)]
        within_dates = {place for line in lines for place in spacing.before_times(line)}

        def lack_a_name(left: slice, right: slice) -> bool:
            return not (names[left].any() and names[right].any())

        def are_one_date(left: slice, right: slice) -> bool:
            return left.stop in within_dates and lack_a_name(left, right)

        def share_a_name(left: slice, right: slice) -> bool:
            is_one_name = names[left.stop - 1] and names[right.start]
            is_idle = not (cells[left].any() and cells[right].any())
            is_index = left.start == 0 and not names[left].any()  # of a data frame
            is_one = lack_a_name(left, right) or (is_one_name and is_idle)
            return bool(has_header and is_one and not is_index)

        return cls(_joined(_joined(spans, are_one_date), share_a_name), measures)

    def with_spans_of(self, other: Self) -> Self:
        """Return the grid with other places."""
        return self if other.spans == self.spans else replace(other, measures=self.measures)

    def fits_most(self, lines: list[str]) -> bool:
        """Return whether there are several columns, and most lines have nothing between them."""
        if len(self.spans) < 2:
            return False
        fitting = (self._by_place(line) or self._by_words(line) for line in lines)
        return 2 * sum(map(bool, fitting)) > len(lines)

    def cells(self, line: str) -> list[str] | None:
        """Return a line's cells, with the spaces around them; or None if it does not fit."""
        if "  " not in line and (cells := self._by_words(line)):
            return cells
        return self._by_place(line) or self._by_words(line) or self._by_nearest_space(line)

    def _by_place(self, line: str) -> list[str] | None:
        """Cut a line that has nothing between the columns."""
        if line.isascii():
            found = self._pattern.fullmatch(line.ljust(self.spans[-1][0]))
            return list(found.groups()) if found else None
        for measure in self.measures:
            if found := self._pattern.fullmatch(_stretched(line, measure).ljust(self.spans[-1][0])):
                return [cell.replace(_FILLER, "") for cell in found.groups()]
        return None

    def _by_words(self, line: str) -> list[str] | None:
        """Cut a line in which a long cell has pushed the others on."""
        if self.is_boxed:
            cells = line.strip().removeprefix("|").removesuffix("|").split("|")
        else:
            cells = spacing.date_with_time(line).split()
        return cells if len(cells) == len(self.spans) else None

    def _by_nearest_space(self, line: str) -> list[str] | None:
        """Cut a line in which a long cell reaches into the room between two columns."""
        line = _stretched(line, self.measures[0]).ljust(self.spans[-1][0])
        cuts = [line.find(" ", left[1], right[0]) for left, right in pairwise(self.spans)]
        if self.is_boxed or -1 in cuts:
            return None
        return [line[a:b].replace(_FILLER, "") for a, b in pairwise([0, *cuts, None])]

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        gutter, place = (r"\|", self.spans[0][0]) if self.is_boxed else (" ", 0)
        pattern = f"[ |]{{{place}}}"
        for (_, end), (start, _) in pairwise(self.spans):
            pattern, place = f"{pattern}(.{{{end - place}}}){gutter}{{{start - end}}}", start
        return re.compile(pattern + (r"(.*?)(?:\| *+)?" if self.is_boxed else "(.*)"))


def _stretched(line: str, measure: Measure) -> str:
    """Return a line in which each character takes as many places as it did in print."""
    return _NOT_ASCII.sub(lambda found: found[0].ljust(measure(found[0]), _FILLER), line)


def _filled(lines: list[str]) -> np.ndarray:
    """Return the places where some line has no space."""
    filled = np.zeros(WIDEST, bool)
    for line in lines:
        letters = np.frombuffer(line[:WIDEST].encode("ascii", "replace"), np.uint8)
        filled[: len(letters)] |= letters != ord(" ")
    return filled


def _likeliest_first(lines: list[str]) -> Sequence[Measure]:
    """Under the right measure, the most spaces stand below each other."""
    if all(map(str.isascii, lines)):
        return _MEASURES

    def spread(measure: Measure) -> int:
        return int(_filled([_stretched(line[:WIDEST], measure) for line in lines]).sum())

    return sorted(_MEASURES, key=spread)


def _joined(spans: list[Span], belong_together: Callable[[slice, slice], bool]) -> list[Span]:
    """Make one column of some neighbours that have a single space between them."""
    joined = spans[:1]
    for start, end in spans[1:]:
        first, last = joined[-1]
        if start == last + 1 and belong_together(slice(first, last), slice(start, end)):
            joined[-1] = first, end
        else:
            joined.append((start, end))
    return joined
