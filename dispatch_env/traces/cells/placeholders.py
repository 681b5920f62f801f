"""Recognising what logs write where they have no value: a word such as "None", or a time of 0."""

import numpy as np

from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.cells.dates import begins_with_date
from dispatch_env.traces.cells.units import epoch_unit


def _spelt(*words: str) -> list[str]:
    return [each for word in words for each in (word, word.lower(), word.title(), word.upper())]


_UNKNOWN = [*_spelt("none", "unknown", "null", "invalid", "NaT"), "-", "\\N"]
UNKNOWN_END = [*_UNKNOWN, *_spelt("n/a", "na", "NaN", "never", "running", "pending"), "--"]
_MINUS_ONE = ["-1", "-1.0", "-1.00"]
_UNLIMITED = [
    *_spelt("unlimited", "Partition_limit", "no limit", "infinite", "infinity", "inf"),
    *("Partition+", "∞"),
]
_NO_LIMIT = [*_UNLIMITED, *_spelt("not_set"), *UNKNOWN_END, *_MINUS_ONE]
_WORDS = {
    **dict.fromkeys(("start_time", "end_time"), UNKNOWN_END),
    **dict.fromkeys(("deadline", "estimate"), _NO_LIMIT),
}
_LABELS = _spelt("none", "unknown", "null")  # any other word may be the name of a class
_LARGEST = [2.0**31 - 1, 2.0**32 - 2, 2.0**32 - 1, 2.0**63, 2.0**64]


def unknown(column: Column, role: str, log_format: str) -> np.ndarray:
    """Return which cells say that there is no value. Among dates, 0 and −1 do."""
    words = _LABELS if role == "job_class" else _WORDS.get(role, _UNKNOWN)
    words = words + _MINUS_ONE * (log_format == "swf")
    either = column.is_one_of([*words, "", "0", *_MINUS_ONE])
    if role != "job_class" and either.any() and begins_with_date(column.only(~either)):
        words = [*words, "0", *_MINUS_ONE]
    return column.is_one_of(words) if either.any() else either


def unlimited(column: Column) -> np.ndarray:
    """Return which cells say that there is no limit, in words or as the largest integer."""
    return column.is_one_of([*_UNLIMITED, *(f"{each:.0f}" for each in _LARGEST)])


def among_numbers(times: Floats, arrivals: Floats | None, unit: str | None) -> np.ndarray:
    """Return which times are 0, −1 or the largest integer, where that can be no time.

    A log that counts from its own start has a true 0. One that counts from 1970 has none, and no
    job starts or ends before it arrives.
    """
    is_low, is_high = (times == 0) | (times == -1), np.isin(times, _LARGEST)
    is_other = ~(is_low | is_high | np.isnan(times))
    if not ((is_low | is_high).any() and is_other.any()):
        return np.zeros(len(times), bool)
    is_high &= times > 1.1 * times[is_other].max()
    since_1970 = epoch_unit(times[is_other])
    if since_1970 and unit in (None, since_1970):
        return np.asarray(is_low | is_high)
    if arrivals is not None and follow(times, arrivals, is_other):
        return np.asarray((is_low & (times < arrivals)) | is_high)
    return np.asarray(is_high)


def follow(times: Floats, arrivals: Floats | None, rows: np.ndarray) -> bool:
    """Return whether most of some rows' times come after their arrivals, as on the same clock."""
    return arrivals is not None and 2 * np.sum(times[rows] >= arrivals[rows]) > np.sum(rows)
