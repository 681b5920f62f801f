"""Reading a trace from a CSV file."""

import csv
import io
import os
import warnings
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from dispatch_env.errors import InputError, InputWarning, unknown
from dispatch_env.files import read_text
from dispatch_env.traces import cells
from dispatch_env.traces.trace import Trace

TraceLike = Trace | str | os.PathLike[str]

_DELIMITERS = ",;\t|"


def load_trace(source: TraceLike, *, time: str = "arrival", size: str = "size") -> Trace:
    """Read a CSV file with a header and one row for each job. A `Trace` is returned as it is.

    Rows with an empty cell or a size of 0 are skipped with a warning, and counted in `skipped`.

    Args:
        source: The file.
        time: The column of arrival times: numbers, or ISO dates, which count in seconds.
        size: The column of job sizes.

    Raises:
        InputError: The file or a column is missing, or a cell cannot be read.
    """
    if isinstance(source, Trace):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a trace is a path or a Trace(arrivals, sizes), not {type(source)}.")
    path = Path(source)
    times: list[Decimal] = []
    sizes: list[float] = []
    skipped: Counter[str] = Counter()
    first_spelling = None
    for line, time_cell, size_cell in _cells(path, time, size):
        if not time_cell or not size_cell:
            skipped["empty cell"] += 1
            continue
        column = time
        try:
            arrival, spelling = cells.instant(time_cell)
            first_spelling = first_spelling or spelling
            if spelling != first_spelling:
                raise ValueError(
                    f"{time_cell!r} is {spelling}, but the first arrival is {first_spelling}. "
                    "Write them all alike."
                )
            column = size
            work = float(cells.number(size_cell))
            if work < 0:
                raise ValueError(f"the size {size_cell} is negative. Correct or remove the row.")
        except ValueError as error:
            raise InputError(f"{path}, line {line}, column {column!r}: {error}") from None
        if work == 0:
            skipped["size 0"] += 1
            continue
        times.append(arrival)
        sizes.append(work)
    if not times:
        raise InputError(f"{path}: no jobs. Give rows with an arrival time and a positive size.")
    if skipped:
        reasons = ", ".join(f"{count} ({reason})" for reason, count in skipped.items())
        warnings.warn(f"{path}: skipped rows that are no job: {reasons}.", InputWarning, 2)
    first = min(times)
    return Trace([float(t - first) for t in times], sizes, name=path.name, skipped=skipped)


def _cells(path: Path, time: str, size: str) -> Iterator[tuple[int, str, str]]:
    """Yield each row's line number, time cell and size cell."""
    rows = _rows(path)
    _, header = next(rows, (0, None))
    if header is None:
        raise InputError(f"{path}: the file is empty. Give a header and one row for each job.")
    time_index = _find_column(path, header, time, "time")
    size_index = _find_column(path, header, size, "size")
    if time_index == size_index:
        raise InputError(
            f"{path}: {time!r} cannot be both the time and the size. Name two columns."
        )
    for line, row in rows:
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line}: {len(row)} cells under a header of {len(header)}. "
                "Write numbers like 1234.5, and quote cells that hold the separator."
            )
        row += [""] * (len(header) - len(row))
        yield line, row[time_index], row[size_index]


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that are not blank, each with its line number."""
    text = read_text(path)
    delimiter = max(_DELIMITERS, key=text.lstrip(" \n").partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if any(stripped := [cell.strip() for cell in row]):
                yield reader.line_num, stripped
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: not valid CSV ({error}). Check its quotes."
        ) from None


def _find_column(path: Path, header: list[str], name: str, role: str) -> int:
    """Return the index of the column with exactly this name, or else with it in another case."""
    exact = [index for index, cell in enumerate(header) if cell == name]
    loose = [index for index, cell in enumerate(header) if cell.lower() == name.strip().lower()]
    matches = exact or loose
    if len(matches) > 1:
        raise InputError(f"{path}: {len(matches)} columns are called {name!r}. Rename all but one.")
    if not matches:
        raise InputError(
            f"{path}: {unknown('column', name, (cell[:60] for cell in header[:40]))} "
            f"The first line must be the header; name its {role} column with --{role} "
            f"({role}= in load_trace)."
        )
    return matches[0]
