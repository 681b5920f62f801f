"""Reading the rows of text whose delimiter is known."""

import contextlib
import csv
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dispatch_env.common.text import one_line
from dispatch_env.errors import InputError
from dispatch_env.traces.formats import sacct, spacing
from dispatch_env.traces.formats.delimiters import Guess
from dispatch_env.traces.formats.layout import is_comment
from dispatch_env.traces.formats.split_cells import Columns
from dispatch_env.traces.formats.table import Block, Row, blocks_of, is_filled
from dispatch_env.traces.formats.text import Text
from dispatch_env.traces.options import flag


class Reader:
    """Reads regular blocks with Arrow, and the others with the csv module.

    Attributes:
        is_sacct: Whether the rows are sacct's.
        widest: The most cells that a row may have.
    """

    def __init__(self, text: Text, guess: Guess) -> None:
        self.text, self.delimiter, self.layout = text, guess.delimiter, guess.layout
        header, width = self.layout.header, self.layout.width
        # A bar in a cell moves the ids and states behind it.
        self.is_sacct = sacct.is_sacct(header, guess.jobs) or sacct.is_sacct(
            header, [cells for cells in guess.jobs if len(cells) == width]
        )
        # Exports with more and with fewer fields may have been joined.
        self.is_ragged = self.is_sacct and not header
        self.widest = max(map(len, guess.jobs)) if self.is_ragged else width
        # sacct quotes nothing, so a quote in a job's name is a plain character.
        self.is_raw_sacct = self.is_sacct and self.delimiter.name == "bar"
        self.is_quoted = not self.is_raw_sacct or text.sample[0].startswith('"')
        self.columns = Columns(header, width, guess.jobs, self.is_sacct)

    def read(self, wanted: Sequence[int]) -> Iterator[Block]:
        """Yield some columns of all the rows."""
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
                quoting = csv.QUOTE_NONE if '"' in block else csv.QUOTE_MINIMAL  # for whole dates
                yield from blocks_of(self._rows(_lines(block), line, quoting), wanted)
                line += block.count("\n")

    def _regular(self, block: str, line: int, wanted: Sequence[int]) -> Block | None:
        """Return the block's cells, if each of its lines is one full row."""
        if self.delimiter.name == "space":
            block = spacing.with_single_spaces(block, self.delimiter.spacing) or ""
        has_quotes = self.is_quoted and '"' in block
        last_line = block[block.rfind("\n", 0, -1) + 1 :]
        if not block or (has_quotes and (' "' in block or last_line.count('"') % 2)):
            return None
        if max(wanted) >= self.layout.width:
            return None
        names, chosen = list(map(str, range(self.layout.width))), list(map(str, wanted))
        with contextlib.suppress(pa.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                pa.py_buffer(block.encode(errors="replace")),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**27),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter.character,
                    quote_char=has_quotes and '"',
                    ignore_empty_lines=False,
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(chosen, pa.string()), include_columns=chosen
                ),
            )
            columns = [column.combine_chunks() for column in table.columns]
            lengths = pc.binary_length(pc.ascii_trim_whitespace(columns[0]))
            may_be_empty = not pc.min(lengths).as_py()
            if not (may_be_empty or (has_quotes and len(table) != block.count("\n"))):
                return Block(np.arange(line, line + len(table)), columns)
        return None

    def _rows(self, lines: Iterable[str], first: int, quoting: int) -> Iterator[Row]:
        if self.delimiter.name == "space":  # a comment may have as many words as a row has cells
            lines = ("" if line.lstrip().startswith("#") else line for line in lines)
        reader, done = self.delimiter.split(lines, quoting=quoting, strict=True), 0
        try:
            for cells in reader:
                line, done = first + done, reader.line_num
                if not is_filled(cells):
                    continue
                if len(cells) == self.layout.width:
                    yield line, cells
                elif not is_comment(cells):
                    yield line, self._mended(line, cells)
        except csv.Error as error:
            raise InputError(
                f"{self.text.origin}, line {first + done}: not valid CSV ({one_line(str(error))}). "
                "Check its quotes."
            ) from None

    def _mended(self, line: int, cells: list[str]) -> list[str]:
        """Return the cells of a row of another width than the table's, if they can be told."""
        width, name = self.layout.width, self.delimiter.name
        if len(cells) < width:  # between spaces, nothing tells which cell is missing
            is_sound = name != "space" and bool(self.layout.header)
        else:
            is_sound = not is_filled(cells[width:])
        is_sound |= self.is_ragged
        # Only these two are written unquoted as a rule. A stray comma may be a decimal mark.
        if len(cells) > width and name in ("bar", "space"):
            is_as_it_stands = is_sound and not (self.is_raw_sacct and self.layout.header)
            if not (is_as_it_stands and self.columns.fit(cells)) and (
                whole := self.columns.rejoined(cells, self.delimiter.character)
            ):
                return whole
        if is_sound:
            return cells
        above = "under a header of" if self.layout.line else "where other rows have"
        cure = "Quote cells that hold the delimiter, give every row all its cells"
        if len(cells) > width and not self.is_quoted:
            cure = "Nothing tells which cell has a bar. Export again with sacct's --delimiter=';'"
        other = flag("delimiter", "such as aligned" * (name == "space"))
        raise InputError(
            f"{self.text.origin}, line {line}: {len(cells)} cells {above} {width}. {cure}, or name "
            f"another {other}."
        )


def _lines(block: str) -> list[str]:
    return [line + "\n" for line in block[:-1].split("\n")]
