"""Text with a delimiter between its cells: CSV, TSV and sacct's."""

from dispatch_env.traces.formats.aligned import open_aligned
from dispatch_env.traces.formats.delimited_rows import Reader
from dispatch_env.traces.formats.delimiters import (
    Guess,
    fitted_to_header,
    guess_delimiter,
    without_title,
)
from dispatch_env.traces.formats.table import Table
from dispatch_env.traces.formats.text import Text
from dispatch_env.traces.options import DELIMITERS, Options


def open_delimited(text: Text, options: Options) -> Table:
    """Find the delimiter and the header. Where no delimiter fits, the columns may be aligned."""
    given = "space" if options.delimiter == "aligned" else options.delimiter
    guess = guess_delimiter(text, options, [given] if given else DELIMITERS)
    if guess.delimiter.name == "space":
        return _open_spaced(text, guess, options)
    merit = guess.merit
    if not (given or merit.is_named or (merit.is_regular and merit.has_values)):
        by_words = guess_delimiter(text, options, ["space"])
        if table := open_aligned(text, by_words.layout, options):
            return table
    return _table(text, guess)


def _open_spaced(text: Text, guess: Guess, options: Options) -> Table:
    """Take the words for the cells if they all fit, and else look at their places."""
    plain = without_title(text, guess, options)
    is_by_number = bool(options.columns) and not options.names
    if plain.is_even and plain.layout.header and options.delimiter != "aligned":
        return _table(text, plain)
    is_enough = plain.is_even and is_by_number
    if options.delimiter == "aligned" or not (options.delimiter or is_enough):
        layout = (plain if is_by_number else guess).layout
        if table := open_aligned(text, layout, options):
            return table
    fitted = fitted_to_header(text, options)
    if fitted is None or (is_enough and not _has_these_numbers(fitted, options)):
        return _table(text, plain)
    return _table(text, fitted)


def _has_these_numbers(guess: Guess, options: Options) -> bool:
    """Return whether a header names a date and a time, and the size's number is not the time's."""
    header, cells = [name.casefold() for name in guess.layout.header], guess.jobs[0]
    clocks = {
        str(index + 1)
        for index in range(1, min(len(header), len(cells)))
        if "date" in header[index - 1] and "time" in header[index] and ":" in cells[index]
    }
    return bool(clocks) and options.columns.get("size", "").strip() not in clocks


def _table(text: Text, guess: Guess) -> Table:
    name, reader = guess.delimiter.name, Reader(text, guess)
    details = text.details | {"delimiter": name, "header": guess.layout.line}
    kind = "sacct" if reader.is_sacct else "tsv" if name == "tab" else "csv"
    header, width = guess.layout.header, reader.widest
    return Table(text.origin, kind, header, width, reader.read, details, is_sacct=reader.is_sacct)
