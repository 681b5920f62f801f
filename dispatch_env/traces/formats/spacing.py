"""Splitting lines whose cells are separated by spaces, where a date may be one cell or several."""

import re
from collections.abc import Callable

import pyarrow.compute as pc

from dispatch_env.traces.cells.date_patterns import WHOLE_DATE

Spacing = Callable[[str], str]  # returns a line in which only the spaces between cells count

_BEFORE_TIME = re.compile(r" (?:(?<=[-/.]\d\d )|(?<=[-/.]\d{4} )) *+(?=\d\d?:\d\d)")
_HALF_OF_DAY = re.compile(r"(:\d\d(?:[.,]\d++)?) ([AaPp][Mm])(?= |$)")
# What stands in quotes is one cell already.
_WHOLE_DATE = re.compile(rf'("[^"]*+")|(?<![^ ]){WHOLE_DATE}(?![^ ])', re.IGNORECASE)


def date_with_time(line: str) -> str:
    """Make one cell of a date in digits and its time. AM or PM goes with it, and is a cell too."""
    line = word_by_word(line)
    return _BEFORE_TIME.sub("T", line) if ":" in line else line


def whole_dates(line: str) -> str:
    """Make one cell of all the words of a date, such as Mon May 13 09:00:00 UTC 2024."""
    return _WHOLE_DATE.sub(lambda found: found[1] or f'"{found[0]}"', _tidied(line))


def word_by_word(line: str) -> str:
    """Make a cell of every word."""
    line = _tidied(line)
    return _HALF_OF_DAY.sub(r"\1\2 \2", line) if ":" in line and '"' not in line else line


SPACINGS: tuple[Spacing, ...] = (date_with_time, whole_dates, word_by_word)  # the likeliest first


def with_single_spaces(block: str, spacing: Spacing) -> str | None:
    """Return many lines with one space between cells, unless some line needs more care."""
    if spacing is whole_dates or not block.isascii() or any(mark in block for mark in '"#%'):
        return None
    if pc.match_substring_regex(block, r"\d[ \t][AaPp][Mm]\s").as_py():
        return None
    block = block.replace("\t", " ")
    while "  " in block:
        block = block.replace("  ", " ")
    block = block.replace(" \n", "\n").replace("\n ", "\n").removeprefix(" ")
    return _BEFORE_TIME.sub("T", block) if spacing is date_with_time and ":" in block else block


def before_times(line: str) -> list[int]:
    """Return the places of the spaces between a date and its time."""
    return [found.start() for found in _BEFORE_TIME.finditer(line)]


def _tidied(line: str) -> str:
    """Return a line without tabs, and with any comment mark joined to its first word.

    A header may be written as a comment. In W3C's logs, its mark is "#Fields:".
    """
    line = line.replace("\t", " ").strip()
    if line.startswith(("#", "%")):
        return line[0] + line[1:].removeprefix("Fields:").lstrip()
    return line
