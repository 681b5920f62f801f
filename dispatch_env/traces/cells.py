"""Reading one cell of a job log: a number or an ISO date.

Cells are read as decimals, so that epoch-sized times keep every digit until the first arrival has
been subtracted.
"""

import math
import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_DATE = re.compile(
    r"""(?P<whole> \d{4}-\d\d-\d\d (?:[T\ ]\d\d:\d\d(?::\d\d)?)? | \d{8}T\d{6} )
        (?: (?<=:\d\d:\d\d|\d{6}) [.,] (?P<fraction>\d+) )?  # only seconds have a fraction
        \ ? (?P<zone> Z | UTC | [+-]\d\d(?::?\d\d)? )?""",
    re.ASCII | re.VERBOSE | re.IGNORECASE,
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def number(cell: str) -> Decimal:
    """Return the finite number in a cell, or raise a `ValueError` with the cure."""
    if not _NUMBER.fullmatch(cell) or not math.isfinite(float(cell)):
        raise ValueError(
            f"{cell!r} is not a finite number. Write it like 1234.5, with no comma or unit."
        )
    return Decimal(cell)


def instant(cell: str) -> tuple[Decimal, str]:
    """Return the time in a cell, in seconds if it is a date, and the way that it is written."""
    if _NUMBER.fullmatch(cell):
        return number(cell), "a number"
    date = _DATE.fullmatch(cell)
    if not date:
        raise ValueError(
            f"{cell!r} is neither a finite number nor an ISO date. "
            "Write it like 1234.5 or 2024-01-31 13:45:00.25."
        )
    zone = (date["zone"] or "Z").upper().replace("UTC", "Z")
    whole = date["whole"].upper()
    try:
        moment = datetime.fromisoformat(whole + ("T00:00" if len(whole) == 10 else "") + zone)
    except ValueError as error:
        raise ValueError(f"{cell!r} is not a real date ({error}). Correct it.") from None
    seconds = (moment - _EPOCH) // timedelta(seconds=1) + Decimal(f"0.{date['fraction'] or 0}")
    return seconds, "a date with a time zone" if date["zone"] else "a date with no time zone"
