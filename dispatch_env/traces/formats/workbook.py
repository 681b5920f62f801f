"""Excel's xlsx."""

import contextlib
import datetime
import itertools
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import openpyxl

from dispatch_env.common import limits
from dispatch_env.common.text import one_line
from dispatch_env.errors import InputError, unknown
from dispatch_env.traces.formats import archives, sacct
from dispatch_env.traces.formats.layout import find_layout, plain_name
from dispatch_env.traces.formats.source import Source
from dispatch_env.traces.formats.table import (
    LONGEST_CELL,
    SAMPLED_ROWS,
    Block,
    Row,
    Table,
    blocks_of,
    is_filled,
)
from dispatch_env.traces.options import Options, flag

_SHEET_ROWS = 1_048_576  # Excel's own limit


def open_workbook(source: Source, options: Options) -> Table:
    """Return the sheet that was named, or the only one that can hold the jobs."""
    origin, file = source.origin, source.seekable()
    with _reporting(origin), zipfile.ZipFile(file) as archive:
        source.check_unpacked(sum(e.file_size for e in archive.infolist()), limits.WHOLE_FILE_BYTES)
        for entry in archive.infolist():
            archives.check_method(source, entry)
    with _opened(origin, file) as book:
        names = _named(origin, [sheet.title for sheet in book.worksheets], options.sheet)
        samples = {
            name: _padded(list(itertools.islice(_rows(book[name]), SAMPLED_ROWS))) for name in names
        }
    filled = [name for name in names if samples[name]] or names[:1]
    layouts = {name: find_layout(origin, samples[name], options) for name in filled}
    name, *others = [name for name in filled if layouts[name].is_named] or filled
    if others:
        raise InputError(
            f"{origin}: the sheets {', '.join(map(repr, [name, *others][:20]))} could each "
            f"hold the jobs. Choose one with {flag('sheet', 'NAME')}."
        )
    layout = layouts[name]

    def read(wanted: Sequence[int]) -> Iterator[Block]:
        with _opened(origin, file) as book:
            rows = (row for row in _rows(book[name]) if row[0] >= layout.first_line)
            yield from blocks_of(rows, wanted)

    jobs = [cells for line, cells in samples[name] if line >= layout.first_line]
    is_sacct, details = sacct.is_sacct(layout.header, jobs), {"sheet": name, "header": layout.line}
    return Table(origin, "xlsx", layout.header, layout.width, read, details, "row", is_sacct)


def _named(origin: str, names: list[str], wanted: str | None) -> list[str]:
    if wanted is None and names:
        return names
    numbered = {str(number): name for number, name in enumerate(names, start=1)}
    known = numbered | {plain_name(name): name for name in names}
    if plain_name(wanted or "") not in known:
        raise InputError(f"{origin}: {unknown('sheet', wanted, names)}")
    return [known[plain_name(wanted or "")]]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # which some programs get wrong
    rows = itertools.islice(sheet.iter_rows(values_only=True), _SHEET_ROWS)
    for number, values in enumerate(rows, start=1):
        if is_filled(cells := list(map(_cell, values))):
            yield number, cells


def _padded(rows: list[Row]) -> list[Row]:
    width = max((len(cells) for _, cells in rows), default=0)
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]


def _cell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)[:LONGEST_CELL]


@contextlib.contextmanager
def _opened(origin: str, file: Path | IO[bytes]) -> Iterator[Any]:
    """Yield the workbook, with formulas as the values that were last saved for them."""
    with _reporting(origin), contextlib.ExitStack() as stack:
        stream = stack.enter_context(file.open("rb")) if isinstance(file, Path) else file
        stack.enter_context(warnings.catch_warnings(action="ignore"))  # about styles and the like
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        yield stack.enter_context(contextlib.closing(book))


@contextlib.contextmanager
def _reporting(origin: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook raises errors of many kinds
        raise InputError(
            f"{origin}: this is no xlsx workbook, or a damaged one ({one_line(str(error)[:100])}). "
            "Save it again, or as CSV."
        ) from None
