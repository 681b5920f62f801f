"""Formatting numbers, users' text and tables for a terminal or a notebook."""

import html
import math
from collections.abc import Container, Iterable
from typing import NamedTuple

# A notebook takes text between dollar signs for mathematics, unless an element has these classes.
_NO_MATH = "tex2jax_ignore mathjax_ignore"


class TextTable(NamedTuple):
    """A table whose cells are ready to be shown, in a terminal or a notebook.

    Attributes:
        names: The columns that hold words, and so are set flush left.
        faint: The rows to set in grey.
    """

    headings: list[str]
    rows: list[list[str]]
    names: Container[int] = (0,)
    faint: Container[int] = ()


def printable(text: str) -> str:
    """Return text with its control characters spelt out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def one_line(text: str) -> str:
    """Return `printable` text with its line breaks spelt out too, so that it stays on one line."""
    return printable(text).replace("\n", "\\n")


def decimals_for(value: float) -> int:
    """Return the decimal places that give a number four significant digits."""
    return max(3 - math.floor(math.log10(value)), 0) if 0 < value < math.inf else 3


def with_interval(value: float, half_width: float, decimals: int, sign: str = "") -> str:
    """Return "value ± half-width", or the value alone if there is no interval."""
    text = f"{value:{sign},.{decimals}f}"
    return f"{text} ± {half_width:,.{decimals}f}" if math.isfinite(half_width) else text


def as_html(title: str, tables: Iterable[TextTable], notes: Iterable[str] = ()) -> str:
    """Return tables with a title above and notes below. No text in them is taken for markup."""
    parts = [f"<p><b>{_escaped(title)}</b></p>", *map(_html_table, tables)]
    parts += [f"<p>{_escaped(note)}</p>" for note in notes]
    return f'<div class="{_NO_MATH}">{"".join(parts)}</div>'


def _html_table(table: TextTable) -> str:
    def row(cells: list[str], tag: str, is_faint: bool = False) -> str:
        sides = ("left" if column in table.names else "right" for column in range(len(cells)))
        inner = "".join(
            f'<{tag} style="text-align: {side}">{_escaped(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f'<tr style="opacity: 0.6">{inner}</tr>' if is_faint else f"<tr>{inner}</tr>"

    body = "".join(row(cells, "td", n in table.faint) for n, cells in enumerate(table.rows))
    return f"<table><thead>{row(table.headings, 'th')}</thead><tbody>{body}</tbody></table>"


def _escaped(text: str) -> str:
    return html.escape(one_line(text))
