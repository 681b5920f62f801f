"""Reading the values of flags: numbers, ranges, seeds and the fields of `--vary`."""

import contextlib
import re
import tomllib
from typing import Any

from typer import BadParameter

_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
_LONGEST_RANGE = 10_000


def number(text: str) -> float:
    """Read a number with a decimal point or comma. 1,000 could be either, and is refused."""
    with contextlib.suppress(ValueError):
        if not _THOUSANDS.fullmatch(text.strip()):
            return float(text.replace(",", "."))
    raise BadParameter(f"{text!r} is not one plain number. Write it like 0.5 or 1000.")


def share(text: str) -> float:
    """Read a share, which may be written as a percentage."""
    return number(text.removesuffix("%")) / (100 if text.endswith("%") else 1)


def count(text: str) -> int:
    """Read a whole number, also from 1e6, 1_000_000 or 1,000,000."""
    with contextlib.suppress(ValueError, BadParameter):
        whole = number(text.replace(",", "") if _THOUSANDS.fullmatch(text) else text)
        if whole.is_integer():
            return int(whole)
    raise BadParameter(f"{text!r} is not a whole number. Write it like 1000000 or 1e6.")


def numbers(texts: list[str] | None) -> list[float] | None:
    """Read a repeated flag. Each value is a number, or a range such as 0.1:0.9:0.2."""
    values = []
    for text in texts or ():
        match list(map(number, text.split(":"))):
            case [single]:
                values.append(single)
            case [first, last, step] if step > 0 and 0 <= (last - first) / step <= _LONGEST_RANGE:
                steps = int((last - first) / step + 1e-9)
                values += [float(f"{first + n * step:.12g}") for n in range(steps + 1)]
            case _:
                cure = "Write first:last:step, as in 0.1:0.9:0.2."
                raise BadParameter(f"{text!r} is no range. {cure}")
    return values or None


def seed_count(text: str) -> int:
    """Read the value of `--seeds`."""
    with contextlib.suppress(ValueError):
        return int(text)
    raise BadParameter(f"{text!r} is not a number of seeds. Give how many, or repeat --seed.")


def seeds(given: list[int] | None, how_many: int | None) -> list[int]:
    """Return the seeds that `--seed` and `--seeds` stand for."""
    if how_many is None:
        return given or [0]
    if len(given or ()) > 1 or not 1 <= how_many <= _LONGEST_RANGE:
        raise BadParameter(f"--seeds takes 1 to {_LONGEST_RANGE:,} seeds, from one --seed on.")
    first = given[0] if given else 0
    return list(range(first, first + how_many))


def varied_fields(texts: list[str] | None) -> dict[str, list[Any]]:
    """Read a repeated `--vary`, and return each field's values."""
    fields = dict(map(_field, texts or ()))
    if len(fields) < len(texts or ()):
        raise BadParameter("--vary names a field twice. Give all its values at once, as in 0/1/2.")
    return fields


def _field(text: str) -> tuple[str, list[Any]]:
    field, equals, values = text.partition("=")
    if not (equals and field.strip() and all(map(str.strip, values.split("/")))):
        raise BadParameter(f"{text!r} is no field with values. Write it like servers.setup=0/1/2.")
    return field, [_value(each.strip()) for each in values.split("/")]


def _value(text: str) -> Any:
    """Read a value as a scenario file has it, or else a number with a decimal comma, or a word."""
    with contextlib.suppress(ValueError, RecursionError):
        value = tomllib.loads(f"value = {text[:10_000]}")["value"]
        return value if isinstance(value, int | float | str | dict | list) else text
    with contextlib.suppress(BadParameter):
        return number(text)
    return text
