"""Reading numbers, with a decimal point or comma and any thousands separator, and durations."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.decimals import HARMLESS_ORIGIN
from dispatch_env.traces.options import flag

_SPACES = r"[ '’\x{a0}\x{202f}\x{2009}]"


def _number(mark: str, separator: str) -> str:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{separator}\d{{3}})+|(?:{_SPACES}\d{{3}})+)"
    return rf"[+\-−]?(?:(?:{whole})(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d{{1,3}})?"


_PATTERNS = {"point": _number(r"\.", ","), "comma": _number(",", r"\.")}
NUMBER = "|".join(_PATTERNS.values())
DURATION = (
    r"(?P<sign>-?)(?:(?:(?P<days>\d{1,6})(?:-| days?,? ))?(?P<hours>\d{1,9}):)?"
    r"(?P<minutes>\d{1,9}):(?P<seconds>[0-5]\d(?:[.,]\d+)?)"
)
_EXACT = pa.decimal256(64, 32)


@dataclass(frozen=True)
class Numbers:
    """A column's values, NaN where it has none, and the same as plain text with all its digits."""

    values: Floats
    text: Any

    def minus(self, other: Self) -> Floats:
        """Return the differences, rounded only once."""
        return self._less(other.text, other.values)

    def since_first(self, kept: np.ndarray) -> Floats:
        """Return some of the values less their least, rounded only once."""
        first = int(np.argmin(np.where(kept, self.values, np.inf)))
        origin = self.values[first]
        if abs(origin) <= HARMLESS_ORIGIN * (self.values[kept].max() - origin):
            return np.asarray(self.values[kept] - origin)
        return np.asarray(self._less(self.text[first], origin)[kept])

    def _less(self, text: Any, values: Any) -> Floats:
        with contextlib.suppress(pa.ArrowInvalid):  # too many digits, of which a float has enough
            exact = pc.subtract(self.text.cast(_EXACT), text.cast(_EXACT))
            return _floats(exact.cast(pa.string()))
        return np.asarray(self.values - values)


def read_numbers(columns: Sequence[Column], decimal: str | None, wary: bool) -> list[Numbers]:
    """Read columns of numbers. One that could have either decimal mark follows the others.

    Args:
        columns: The columns of one table that hold numbers.
        decimal: "point" or "comma", if the user has said which.
        wary: Whether to doubt even 1.234, as in a file with semicolons between its cells.
    """
    plain = [_plain(column) for column in columns]
    marks = [_marks(*each, decimal) for each in zip(columns, plain, strict=True)]
    evidence = {next(iter(each)) for each in marks if len(each) == 1}
    found = []
    for column, numbers, own in zip(columns, plain, marks, strict=True):
        if len(own) > 1 and len(evidence) == 1:
            own = evidence
        elif len(own) > 1:
            column.refuse(
                column.matching(".*[.,].*" if wary else ".*,.*", nulls=False),
                "could have a decimal mark or a thousands separator. Say which mark the file has "
                f"with {flag('decimal', 'point or comma')}.",
            )
        mark = "point" if "point" in own else "comma"
        found.append(numbers if numbers and mark == "point" else _cleaned(column, mark))
        column.refuse(np.isinf(found[-1].values), "is not a finite number. Correct it.")
    return found


def _plain(column: Column) -> Numbers | None:
    """Return the numbers if they are all written as programs write them."""
    with contextlib.suppress(pa.ArrowInvalid):
        values = _floats(column.cells)
        if np.isfinite(values).sum() == len(values) - column.cells.null_count:
            return Numbers(values, column.cells)
    return None


def _marks(column: Column, plain: Numbers | None, decimal: str | None) -> set[str]:
    """Return the decimal marks with which every cell is a number."""
    if plain and decimal != "comma":
        if decimal or not column.sample(100).matching(_PATTERNS["comma"]).all():
            return {"point"}
        has_points = pc.any(pc.match_substring(column.cells, ".")).as_py()
        needs_point = has_points and not column.matching(_PATTERNS["comma"]).all()
        return {"point"} if needs_point else set(_PATTERNS)
    fits = {
        mark: column.matching(_PATTERNS[mark]) for mark in ([decimal] if decimal else _PATTERNS)
    }
    if marks := {mark for mark, rows in fits.items() if rows.all()}:
        return marks
    column.refuse(
        ~column.matching(NUMBER),
        "is not a finite number. Write it like 1234.5, with no unit, or leave the cell empty.",
    )
    mark = max(fits, key=lambda each: int(np.argmin(fits[each])))
    cure = f"Check {flag('decimal')}." if decimal else "Write them all alike."
    raise column.fault(int(np.argmin(fits[mark])), f"is no number with a decimal {mark}. {cure}")


def _cleaned(column: Column, mark: str) -> Numbers:
    separators = f"{_SPACES}|" + ("," if mark == "point" else r"\.")
    text = pc.replace_substring_regex(column.cells, separators, "")
    text = pc.replace_substring(pc.replace_substring(text, ",", "."), "−", "-")
    return Numbers(_floats(text), text)


def _floats(text: Any) -> Floats:
    return np.asarray(text.cast(pa.float64()).to_numpy(zero_copy_only=False))


def read_durations(column: Column) -> Floats:
    """Return the seconds in cells such as 05:16, 1:05:16.5 and 2-01:05:16."""
    found = pc.extract_regex(column.cells, f"^{DURATION}$")
    zeros = column.matching("0", nulls=False)
    column.refuse(
        column.is_there & ~np.asarray(found.is_valid()) & ~zeros,
        "is not a duration, as the column's first is. Write MM:SS, HH:MM:SS or D-HH:MM:SS.",
    )
    names = ("days", "hours", "minutes", "seconds")
    fields = {name: pc.struct_field(found, name) for name in ("sign", *names)}
    days, hours, minutes, seconds = (
        _floats(pc.utf8_lpad(pc.replace_substring(fields[n], ",", "."), 1, "0")) for n in names
    )
    has = {
        name: np.asarray(pc.not_equal(each, "").fill_null(False)) for name, each in fields.items()
    }
    column.refuse(
        (has["hours"] & (minutes >= 60)) | (has["days"] & (hours >= 24)),
        "has too many minutes or hours for a duration. Correct it.",
    )
    total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    return np.where(zeros, 0.0, np.where(has["sign"], -total, total))
