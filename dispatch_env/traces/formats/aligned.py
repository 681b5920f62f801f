"""Text whose columns are aligned with spaces, as sacct, squeue and database shells print it."""

import itertools
import re
from collections.abc import Iterator, Sequence

from dispatch_env.errors import InputError
from dispatch_env.traces.formats import sacct, spacing
from dispatch_env.traces.formats.grid import WIDEST, Grid
from dispatch_env.traces.formats.layout import Layout, find_layout, has_likely_names, is_value
from dispatch_env.traces.formats.table import Row, Table, reader_of
from dispatch_env.traces.formats.text import Text
from dispatch_env.traces.options import Options, flag

_RULE = re.compile(r"(?=.*?(?:--|==))[-=+|: ]++")
_NO_ROW = re.compile(r"[-=+|:\s]*+|\s*+(?:#.*|\(\d+ rows?\)\s*|\d+ rows? in set.*)")
_GAP = re.compile(" {2,}")
_CUT_DURATION = re.compile(r"(\d+-\d\d:\d\d):?\+")  # sacct has no room for ten days' seconds
_TITLE_LINES, _JUDGED_ROWS = 20, 20


def open_ruled(text: Text, options: Options) -> Table | None:
    """Return the table under a header that is underlined with dashes, if there is one."""
    if options.delimiter not in (None, "aligned"):
        return None
    lines = text.sample[: max(_TITLE_LINES, (options.header or 0) + 1)]
    for number, (above, rule) in enumerate(itertools.pairwise(lines), start=1):
        if options.header in (None, number) and _is_rule(rule) and not _NO_ROW.fullmatch(above):
            body = _body(text, number)
            ruled = Grid.under(rule, body)
            # There may be one long rule, or dashes only as long as the names.
            grid = ruled if ruled.fits_most(body) else Grid.of(body, has_header=True)
            is_named = has_likely_names(grid.cells(above) or [], options)
            is_table = is_named or (grid is ruled and _values(grid, body[1:_JUDGED_ROWS]) > 1)
            # Below an underlined title comes the header, which has no values.
            if is_table and len(grid.spans) > 1 and all(_values(grid, [r]) for r in body[1:2]):
                return _table(text, grid, number, number + 1)
    return None


def open_aligned(text: Text, by_words: Layout, options: Options) -> Table | None:
    """Return a table whose lines have spaces in the same places, if they do or are said to."""
    rows = [(n, _GAP.split(line.strip())) for n, line in enumerate(text.sample, 1) if line.strip()]
    by_gaps = find_layout(text.origin, rows, options)  # as names of several words need
    layout = by_gaps if by_gaps.is_named and by_gaps.width > 1 else by_words
    body = _body(text, layout.line or layout.first_line)
    grid = Grid.of(body, has_header=bool(layout.line))
    # Where a long cell pushes the others on, columns run together, and there are too few.
    counts = [len(spacing.date_with_time(line).split()) for line in body]
    least = len(_GAP.split(body[0].strip())) if layout.line else min(counts)
    if layout.line and _filled(grid, body[0]) < least:  # lines with all their words need no grid
        uneven = (line for line, count in zip(body, counts, strict=True) if count != counts[0])
        grid = Grid.of([body[0], *uneven], has_header=True)
    if options.delimiter != "aligned":
        is_padded = any("  " in line.strip() for line in body)
        if not is_padded or len(grid.spans) < least or _values(grid, body[-_JUDGED_ROWS:]) < 2:
            return None
    return _table(text, grid, layout.line, layout.first_line)


def _is_rule(line: str) -> bool:
    return len(line) < WIDEST and _RULE.fullmatch(line) is not None


def _body(text: Text, top: int) -> list[str]:
    """Return the table's first line, and the rows below it."""
    first, *others = text.sample[top - 1 :]
    return [first, *(line for line in others if not _NO_ROW.fullmatch(line))]


def _filled(grid: Grid, line: str) -> int:
    return sum(1 for cell in grid.cells(line) or () if cell.strip())


def _values(grid: Grid, lines: list[str]) -> int:
    """Return how many columns have a number or a date in some lines."""
    rows = filter(None, map(grid.cells, lines))
    return len({index for row in rows for index, cell in enumerate(row) if is_value(cell)})


def _table(text: Text, grid: Grid, header_line: int, first_line: int) -> Table:
    width = len(grid.spans)

    def cells(grid: Grid, number: int, line: str) -> list[str]:
        if (found := grid.cells(line)) is None:
            raise InputError(
                f"{text.origin}, line {number}: its cells are not in the {width} columns of the "
                f"other lines. Correct or remove it, or name another {flag('delimiter')}."
            )
        return found

    def rows(wanted: Sequence[int]) -> Iterator[Row]:
        current = grid
        for number, line in itertools.islice(text.lines(), first_line - 1, None):
            if not _NO_ROW.fullmatch(line):
                row = cells(current, number, line)
                yield number, [_completed(row[i]) if "+" in row[i] else row[i] for i in wanted]
            elif _is_rule(line) and len((ruled := Grid.under(line, [])).spans) == width:
                current = grid.with_spans_of(ruled)  # joined exports may differ in their widths

    header = cells(grid, header_line, text.sample[header_line - 1]) if header_line else []
    header = [name.strip().lstrip("#% " * (index == 0)) for index, name in enumerate(header)]
    sample = filter(None, map(grid.cells, _body(text, header_line or first_line)[bool(header) :]))
    is_sacct = sacct.is_sacct(header, [[cell.strip() for cell in row] for row in sample])
    kind, details = "sacct" if is_sacct else "aligned text", text.details | {"header": header_line}
    return Table(text.origin, kind, header, width, reader_of(rows), details, is_sacct=is_sacct)


def _completed(cell: str) -> str:
    found = _CUT_DURATION.fullmatch(cell.strip())
    return f"{found[1]}:00" if found else cell
