"""Finding the header among a table's first rows, below any title and comments."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from dispatch_env.errors import InputError
from dispatch_env.traces import names
from dispatch_env.traces.cells.date_patterns import DATE_WITH_MONTH_NAME
from dispatch_env.traces.formats.table import Row
from dispatch_env.traces.options import Options, flag

COMMENT_MARKS = ("#", "%", "//")
USUAL_NAMES = (("arrival", "size"), ("arrival", "start", "end"), ("jobid", "submit"))

_DIGITS = r"[+-]?[.,]?\d(?:[\d.,:/'’ \xa0\u202f+\-TZe]{0,60}[\dZ])?(?: ?[A-Z]{2,4}){0,2}"
_VALUE = re.compile(rf'{_DIGITS}|(?i:{DATE_WITH_MONTH_NAME}[^"]{{0,40}})', re.ASCII)
_SEARCHED_ROWS, _TITLE_ROWS = 200, 20


class Layout(NamedTuple):
    """Where the jobs begin.

    Attributes:
        header: The columns' names, or an empty list if there is no header.
        line: The number of the header's line, or 0.
        first_line: The number of the first line that may hold a job.
        width: The number of columns.
        is_named: Whether the header has the names that are wanted.
    """

    header: list[str]
    line: int
    first_line: int
    width: int
    is_named: bool = False


def plain_name(name: str) -> str:
    """Return a column's name without its letter case and stray spaces."""
    return " ".join(name.replace("\ufeff", "").casefold().split())


def has_wanted_names(header: Sequence[str], options: Options) -> bool:
    """Return whether a header has the names that the user gave, or else the usual ones."""
    wanted = [set(map(plain_name, options.names))] if options.names else map(set, USUAL_NAMES)
    return any(each <= set(map(plain_name, header)) for each in wanted)


def has_likely_names(header: Sequence[str], options: Options) -> bool:
    """Like `has_wanted_names`, but any name will do that logs often give a time and a size."""
    times = [*names.ARRIVALS, names.START]
    sizes = [names.SIZES, names.RESPONSE_TIMES, names.END]
    if options.names:
        return has_wanted_names(header, options)
    return bool(names.called(header, times) and names.called(header, sizes))


def is_value(cell: str) -> bool:
    """Return whether a cell looks like a number, a date or a duration."""
    return _VALUE.fullmatch(cell.strip()) is not None


def is_comment(cells: Sequence[str]) -> bool:
    """Return whether a row begins like a comment."""
    return cells[0].lstrip().startswith(COMMENT_MARKS)


def usual_width(rows: Sequence[Row]) -> tuple[int, float]:
    """Return the commonest number of cells in the later rows, and their share that has it."""
    widths = Counter(len(cells) for _, cells in rows[len(rows) // 2 :][::-1])
    width, count = widths.most_common(1)[0]
    return width, count / widths.total()


def find_layout(origin: str, rows: Sequence[Row], options: Options) -> Layout:
    """Return the layout of a table, from its first rows that are not empty."""
    if not rows:
        raise InputError(f"{origin}: the file is empty. Give a header and one row for each job.")
    if options.header == 0:
        first = next((line for line, cells in rows if not is_comment(cells)), 1)
        return Layout([], 0, first, usual_width(rows)[0])
    if options.header is not None:
        for line, cells in rows:
            if line == options.header:
                return _under(line, cells, options)
        raise InputError(
            f"{origin}: line {options.header} is empty, or too far down. Correct {flag('header')}."
        )
    top = rows[:_SEARCHED_ROWS]
    for line, cells in sorted(top, key=lambda row: is_comment(row[1])):
        if (layout := _under(line, cells, options)).is_named:
            return layout
    return _above_the_values(top, options)


def _under(line: int, cells: list[str], options: Options) -> Layout:
    """Return the layout with this header, less the mark of one that is written as a comment."""
    header = [cell.strip() for cell in cells]
    if is_comment(header) and plain_name(header[0]) not in map(plain_name, options.names):
        header[0] = header[0].lstrip("#%/ ")
    return Layout(header, line, line + 1, len(header), has_wanted_names(header, options))


def _above_the_values(rows: Sequence[Row], options: Options) -> Layout:
    """Take the jobs to begin where the columns that mostly hold values first hold one."""
    later, width = [cells for _, cells in rows[len(rows) // 2 :]], usual_width(rows)[0]
    counts = Counter(i for cells in later for i, cell in enumerate(cells) if is_value(cell))
    columns = [index for index, count in counts.items() if 2 * count >= len(later)]

    def holds_values(cells: list[str]) -> bool:
        places = {index for index, cell in enumerate(cells) if is_value(cell)}
        # A text with spaces or bars moves the values behind it. A title may have numbers too.
        moved = {index + len(cells) - width for index in columns}
        is_moved = len(moved) > 1 and places >= moved and any(":" in cells[i] for i in moved)
        return not is_comment(cells) and (is_moved or not places.isdisjoint(columns))

    def is_header(cells: list[str]) -> bool:
        names_all = all(i < len(cells) and cells[i].strip() for i in columns)
        return names_all and (
            len(cells) == width if is_comment(cells) else len(cells) >= min(width, 2)
        )

    if not columns:
        return _under(*rows[0], options)
    first = next((place for place, (_, cells) in enumerate(rows) if holds_values(cells)), 0)
    for place, (line, cells) in enumerate(rows[: first + _TITLE_ROWS]):
        # A title may hold a date, but then it is no full row. Nothing below a full one is a header.
        if holds_values(cells) and all(i < len(cells) and is_value(cells[i]) for i in columns):
            break
        is_last_text = place + 1 == len(rows) or holds_values(rows[place + 1][1])
        if is_last_text and is_header(cells) and not holds_values(cells):
            return _under(line, cells, options)
    return Layout([], 0, rows[first][0], width)
