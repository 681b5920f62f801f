"""Text with a delimiter between its cells: CSV, TSV and sacct's."""

import contextlib
import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dispatch_env import limits
from dispatch_env.errors import InputError
from dispatch_env.traces.formats import logs
from dispatch_env.traces.formats.layout import (
    Layout,
    find_layout,
    is_comment,
    is_value,
    usual_width,
)
from dispatch_env.traces.formats.table import Block, Row, Table, blocks_of, is_filled
from dispatch_env.traces.formats.text import Text
from dispatch_env.traces.options import DELIMITERS, Options, flag

_DATE_AND_TIME = re.compile(r"(?<=[-/.]\d\d) +(?=\d\d?:\d\d)|(?<=[-/.]\d{4}) +(?=\d\d?:\d\d)")
_JUDGED_ROWS, _JUDGED_CELLS = 100, 100


def open_delimited(text: Text, options: Options) -> Table:
    """Find the delimiter and the header, and whether it is a log of a known kind."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    lines = text.sample
    tried = [options.delimiter] if options.delimiter else DELIMITERS
    samples = {name: _sample(lines, DELIMITERS[name]) for name in tried}
    samples = {name: rows for name, rows in samples.items() if rows} or samples
    layouts = {name: find_layout(text.origin, rows, options) for name, rows in samples.items()}
    name = _likeliest(samples, layouts)
    layout = layouts[name]
    if name == "space" and not layout.is_named and options.header is None:
        layout = find_layout(text.origin, _without_title(samples[name]), options)
    jobs = [cells for line, cells in samples[name] if line >= layout.first_line]
    is_sacct = logs.is_sacct(layout.header, jobs)
    is_ragged = is_sacct and not layout.header
    if is_ragged:
        layout = layout._replace(width=max(map(len, jobs)))
    # sacct quotes nothing, so a quote in a job's name is a plain character.
    is_quoted = not (is_sacct and name == "bar") or lines[0].startswith('"')
    read = _Reader(
        text, DELIMITERS[name], layout, is_ragged, is_quoted, ("#",) * (name == "space")
    ).read
    details = text.details | {"delimiter": name, "header": layout.line}
    kind = "sacct" if is_sacct else "tsv" if name == "tab" else "csv"
    return Table(text.origin, kind, layout.header, layout.width, read, details, is_sacct=is_sacct)


def _split(lines: Iterable[str], delimiter: str, **dialect: Any) -> Any:
    if delimiter == " ":
        lines = map(_aligned, lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, **dialect)


def _aligned(line: str) -> str:
    """Return a line whose cells are apart by spaces alone, with a date and its time as one."""
    line = line.replace("\t", " ").strip()
    line = _DATE_AND_TIME.sub("T", line) if ":" in line else line
    return line[0] + line[1:].lstrip() if line.startswith(("#", "%")) else line


def _sample(lines: list[str], delimiter: str) -> list[Row]:
    """Return the rows, each line by itself, since a title may have a stray quote."""
    rows: Iterator[Row] = enumerate((next(_split([line], delimiter), []) for line in lines), 1)
    return [row for row in rows if is_filled(row[1])]


def _without_title(rows: list[Row]) -> list[Row]:
    """Drop a first row that has more words than a job has cells, and fewer values."""
    values = [sum(map(is_value, cells)) for _, cells in rows]
    is_title = len(rows[0][1]) > usual_width(rows)[0] and values[0] < min(values[len(rows) // 2 :])
    return rows[1:] if is_title else rows


def _likeliest(samples: dict[str, list[Row]], layouts: dict[str, Layout]) -> str:
    """Return the delimiter that gives the wanted names, or else the most text that is values."""

    def merit(name: str) -> tuple[bool, bool, bool, bool, int]:
        rows = samples[name][:_JUDGED_ROWS]
        width, share = usual_width(rows)
        later = (cell for _, cells in rows[len(rows) // 2 :] for cell in cells[:_JUDGED_CELLS])
        values = sum(len(cell.strip()) for cell in later if is_value(cell))
        is_regular = width > 1 and share >= 0.5
        is_plain = is_regular and name not in ("comma", "space")  # those two occur within cells
        is_named = layouts[name].is_named and layouts[name].width > 1
        return is_named, is_regular, values > 0, is_plain, values

    best = max(layouts, key=merit)
    return best if any(merit(best)[:2]) or "comma" not in layouts else "comma"


@dataclass(frozen=True)
class _Reader:
    """Reads regular blocks with Arrow, and the others with the csv module."""

    text: Text
    delimiter: str
    layout: Layout
    is_ragged: bool = False
    is_quoted: bool = True
    comment: tuple[str, ...] = ()  # what marks one of any width

    def read(self, wanted: Sequence[int]) -> Iterator[Block]:
        line, blocks = self.layout.first_line, self.text.blocks()
        below_header = next(blocks, "").split("\n", line - 1)[-1]
        for block in filter(None, itertools.chain([below_header], blocks)):
            if regular := self._regular(block, line, wanted):
                yield regular
                line += len(regular.lines)
            elif self.is_quoted and '"' in block:  # a quoted cell may go on in the next block
                rest = itertools.chain.from_iterable(map(_lines, itertools.chain([block], blocks)))
                yield from blocks_of(self._rows(rest, line, csv.QUOTE_MINIMAL), wanted)
            else:
                yield from blocks_of(self._rows(_lines(block), line, csv.QUOTE_NONE), wanted)
                line += block.count("\n")

    def _regular(self, block: str, line: int, wanted: Sequence[int]) -> Block | None:
        """Return the block's cells, if each of its lines is one full row."""
        has_quotes = self.is_quoted and '"' in block
        last_line = block[block.rfind("\n", 0, -1) + 1 :]
        if self.delimiter == " " or (has_quotes and (' "' in block or last_line.count('"') % 2)):
            return None
        names, chosen = list(map(str, range(self.layout.width))), list(map(str, wanted))
        with contextlib.suppress(pa.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                pa.py_buffer(block.encode(errors="replace")),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**27),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter,
                    quote_char=has_quotes and '"',
                    ignore_empty_lines=False,
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(chosen, pa.string()), include_columns=chosen
                ),
            )
            columns = [column.combine_chunks() for column in table.columns]
            may_be_empty = not pc.min(
                pc.binary_length(pc.ascii_trim_whitespace(columns[0]))
            ).as_py()
            if not (may_be_empty or (has_quotes and len(table) != block.count("\n"))):
                return Block(np.arange(line, line + len(table)), columns)
        return None

    def _rows(self, lines: Iterable[str], first: int, quoting: int) -> Iterator[Row]:
        if self.comment:
            lines = ("" if line.lstrip().startswith(self.comment) else line for line in lines)
        reader, done = _split(lines, self.delimiter, quoting=quoting, strict=True), 0
        try:
            for cells in reader:
                line, done = first + done, reader.line_num
                is_usual = len(cells) == self.layout.width
                if is_filled(cells) and (is_usual or self._is_job(line, cells)):
                    yield line, cells
        except csv.Error as error:
            raise InputError(
                f"{self.text.origin}, line {first + done}: not valid CSV ({error}). "
                "Check its quotes."
            ) from None

    def _is_job(self, line: int, cells: list[str]) -> bool:
        """Judge a row of another width than the table's."""
        width = self.layout.width
        if is_comment(cells):
            return False
        if len(cells) < width:  # between spaces, nothing tells which cell is missing
            is_sound = self.delimiter != " " and bool(self.layout.header)
        else:
            is_sound = not is_filled(cells[width:])
        if is_sound or self.is_ragged:
            return True
        above = "under a header of" if self.layout.line else "where other rows have"
        raise InputError(
            f"{self.text.origin}, line {line}: {len(cells)} cells {above} {width}. Quote cells "
            "that hold the delimiter, give every row all its cells, or name another "
            f"{flag('delimiter')}."
        )


def _lines(block: str) -> list[str]:
    return [line + "\n" for line in block[:-1].split("\n")]
