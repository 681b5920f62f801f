"""Taking apart dates that Arrow cannot read.

A column has millions of dates but few shapes, such as "00 May 0000 0:00 PM". So each shape is
matched once, and then the digits of all its dates are read from the same places.
"""

import functools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dispatch_env.traces.cells import date_patterns

_WORDS = {
    "name": date_patterns.MONTH_NUMBERS,
    "zone": date_patterns.HOURS_AHEAD,
    "sign": {"+": 1, "-": -1},
    "half": {f"{a}{b}m{c}": 12 * (a == "p") for a in "ap" for b in ("", ".") for c in ("", ".")},
}
_DIGITS = bytes.maketrans(b"123456789", b"0" * 9)
_FRACTION_DIGITS, _ROWS_AT_ONCE = 9, 2**17

Parts = dict[str, Any]  # by name: a number for each date, or one for all


class _Shape(NamedTuple):
    """The bytes where each number stands, and what each word means."""

    digits: dict[str, range]
    words: dict[str, int]


def is_spelt_like_a_date(text: str) -> bool:
    """Return whether one of the spellings fits. A number must also have the digits of a date."""
    if re.fullmatch(r"[\d.,]{14,}", text) and text[:14].isdecimal():
        return re.fullmatch(date_patterns.DIGITS_OF_A_DATE, text) is not None
    return _shape(text.encode().translate(_DIGITS)) is not None


def take_apart(cells: Any) -> Iterator[tuple[np.ndarray, Parts | None]]:
    """Yield the rows of each shape, with their parts; or None if they are no dates."""
    for first in range(0, len(cells), _ROWS_AT_ONCE):
        chunk = cells.slice(first, _ROWS_AT_ONCE)
        there = first + np.flatnonzero(np.asarray(chunk.is_valid()))
        if not len(there):
            continue
        chunk = pa.concat_arrays(chunk.drop_null().chunks)
        _, offsets, text = chunk.buffers()
        masked = pa.py_buffer(text.to_pybytes().translate(_DIGITS))
        shapes = pa.Array.from_buffers(pa.binary(), len(chunk), [None, offsets, masked])
        shapes = shapes.dictionary_encode()
        codes = np.asarray(shapes.indices)
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        for rows, example in zip(groups, shapes.dictionary.to_pylist(), strict=True):
            if (shape := _shape(example)) is None:
                yield there[rows], None  # the first of them, since shapes come in the rows' order
                return
            alike = (chunk if len(groups) == 1 else chunk.take(rows)).buffers()[2]
            letters = np.frombuffer(alike, np.uint8, len(rows) * len(example))
            yield there[rows], _parts(shape, letters.reshape(len(rows), -1))


@functools.lru_cache(4096)
def _shape(example: bytes) -> _Shape | None:
    text = example.decode()
    found = next(
        filter(None, (spelling.fullmatch(text) for spelling in date_patterns.SPELLINGS)), None
    )
    if found is None:
        return None
    shape = _Shape({}, {})
    for name, part in found.groupdict().items():
        if part and name in _WORDS:
            shape.words[name] = _WORDS[name][part.lower()]
        elif part:
            start = len(text[: found.start(name)].encode())
            shape.digits[name] = range(start, start + len(part))[:_FRACTION_DIGITS]
    return shape


def _parts(shape: _Shape, letters: np.ndarray) -> Parts:
    parts: Parts = dict(shape.words)
    for name, places in shape.digits.items():
        number = np.zeros(len(letters), np.int32)
        for place in places:
            number *= 10
            number += letters[:, place] - np.uint8(ord("0"))
        parts[name] = number
    if "fraction" in parts:
        parts["fraction"] *= 10 ** (_FRACTION_DIGITS - len(shape.digits["fraction"]))
    parts["has_century"] = len(shape.digits["year"]) > 2
    return parts
