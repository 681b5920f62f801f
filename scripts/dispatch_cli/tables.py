"""The tables that the commands print."""

import shutil
import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.table import Table

if TYPE_CHECKING:
    from dispatch_env import Result
    from dispatch_env.common.text import TextTable


def ranking_table(results: Sequence["Result"], subject: str = "policy") -> Table:
    """Return ranked results of one load as a table. `footnotes` explains its markers."""
    from dispatch_env.evaluation import tables

    return for_terminal(tables.ranking_table(list(map(vars, results)), subject))


def footnotes(results: Sequence["Result"]) -> list[str]:
    """Return the results' notes, numbered as in `ranking_table`. A spec in them stays whole."""
    from dispatch_env.evaluation import tables

    wrapper = textwrap.TextWrapper(
        shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize,
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [wrapper.fill(note) for note in tables.footnotes(list(map(vars, results)))]


def for_terminal(text: "TextTable") -> Table:
    """Return a table to print, with the ± signs of each column below each other."""
    table = _table()
    for column, heading in enumerate(text.headings):
        table.add_column(heading, justify="left" if column in text.names else "right")
    columns = [
        cells if column in text.names else _aligned(cells)
        for column, cells in enumerate(zip(*text.rows, strict=True))
    ]
    for row, cells in enumerate(zip(*columns, strict=True)):
        table.add_row(*cells, style="dim" if row in text.faint else None)
    return table


def listing(heading: str, descriptions: Mapping[str, str]) -> Table:
    """Return names with their descriptions as a table."""
    table = _table()
    table.add_column(heading)
    table.add_column("", max_width=64)
    for name, description in descriptions.items():
        table.add_row(name, description)
    return table


def _table() -> Table:
    return Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)


def _aligned(cells: Sequence[str]) -> list[str]:
    parts = [cell.partition(" ± ") for cell in cells]
    width = max(len(error) for _, _, error in parts)
    return [value + sign + error.rjust(width * bool(sign)) for value, sign, error in parts]
