"""JSON Lines: an object, or a list, on each line."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from dispatch_env import limits
from dispatch_env.errors import InputError
from dispatch_env.traces.formats.layout import COMMENT_MARKS, plain_name
from dispatch_env.traces.formats.source import Text
from dispatch_env.traces.formats.table import SAMPLED_ROWS, Block, Row, Table, blocks_of

_BEGINNING = re.compile(
    r"""(?:\s*(?:\#|//)[^\n]*\n)*+\s*+(?:\{\s*["}\n]|\[\s*(?:[\[{"\]]|[-\d][\d.eE+-]*\s*,))"""
)
_STRING, _BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"'), re.compile(r"[\[\]{}]")
# Numbers stay text, so that none of their digits are lost.
_DECODER = json.JSONDecoder(
    parse_float=str, parse_int=str, parse_constant=lambda word: "" if word == "NaN" else word
)


def is_json(text: Text) -> bool:
    """Return whether text begins like JSON."""
    return _BEGINNING.match(next(text.blocks(), "")) is not None


def open_json_lines(text: Text) -> Table:
    """Return a table whose columns are the keys of the first objects."""
    sample = [record for _, record in itertools.islice(_records(text), SAMPLED_ROWS)]
    header = list(dict.fromkeys(key for each in sample if isinstance(each, dict) for key in each))

    def read(wanted: Sequence[int]) -> Iterator[Block]:
        def row(line: int, record: Any) -> Row:
            if isinstance(record, list) == bool(header):
                raise _not_a_job(text, line)
            if header:
                return line, [_cell(_value(record, header[index])) for index in wanted]
            return line, [_cell(record[index] if index < len(record) else "") for index in wanted]

        return blocks_of(itertools.starmap(row, _records(text)), range(len(wanted)))

    width = len(header) or max(map(len, sample), default=0)
    return Table(text.origin, "jsonl", header, width, read, text.details)


def _records(text: Text) -> Iterator[tuple[int, Any]]:
    lines = itertools.chain.from_iterable(block[:-1].split("\n") for block in text.blocks())
    for number, line in enumerate(map(str.strip, lines), start=1):
        if not line or line.startswith(COMMENT_MARKS):
            continue
        if line.count("[") + line.count("{") > limits.NESTING and _is_too_deep(line):
            raise InputError(
                f"{text.origin}, line {number}: it is nested more deeply than the limit of "
                f"{limits.NESTING}. Keep only the fields that are needed."
            )
        try:
            record = _DECODER.decode(line)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{text.origin}, line {number}: not valid JSON ({error.msg}, at character "
                f"{error.colno}). Write one whole object on each line."
            ) from None
        if not isinstance(record, dict | list) or (
            isinstance(record, list) and record and isinstance(record[0], dict)
        ):
            raise _not_a_job(text, number)
        yield number, record


def _is_too_deep(line: str) -> bool:
    steps = (1 if each[0] in "[{" else -1 for each in _BRACKET.finditer(_STRING.sub("", line)))
    return any(depth > limits.NESTING for depth in itertools.accumulate(steps))


def _not_a_job(text: Text, line: int) -> InputError:
    return InputError(
        f'{text.origin}, line {line}: this is not one job. Write an object such as {{"arrival": 0, '
        '"size": 1} on each line, with no list around them.'
    )


def _value(record: dict[str, Any], key: str) -> Any:
    if key in record:
        return record[key]
    return next((record[other] for other in record if plain_name(other) == plain_name(key)), None)


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)[:60]
