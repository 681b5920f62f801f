"""Finding the jobs in JSON: one on each line, in a list, by column, or under their ids."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

from dispatch_env.common import limits
from dispatch_env.errors import InputError, shown
from dispatch_env.traces.formats.json_fields import Fields
from dispatch_env.traces.formats.json_stream import Cursor, Keys, TooLongError
from dispatch_env.traces.formats.layout import has_likely_names, has_wanted_names
from dispatch_env.traces.formats.table import SAMPLED_ROWS
from dispatch_env.traces.formats.text import Text
from dispatch_env.traces.options import Options, flag

_MOST_LISTS, _LISTED, _JUDGED_ITEMS = 100, 20, 100
_HEADERS = ("columns", "fields", "header", "headers")  # what a list of names beside rows is called


@dataclass
class Records:
    """Values that may be the jobs.

    Attributes:
        read: Yields each with its line.
        format: "json", or "jsonl" if nothing is around them.
        name: The name of their list, if it has one.
        fields: The columns of the first records.
        lines: The lines of the first records.
        header: The names that stand beside records which are lists.
    """

    read: Callable[[], Iterator[tuple[int, Any]]]
    format: str = "json"
    name: str = ""
    fields: Fields = field(default_factory=Fields)
    lines: list[int] = field(default_factory=list)
    header: list[str] = field(default_factory=list)

    def add(self, line: int, record: Any) -> None:
        """Note a record, unless there are enough."""
        if len(self.lines) < SAMPLED_ROWS:
            self.fields.add(record)
            self.lines.append(line)

    def sampled(self) -> Self:
        """Note the first records."""
        for line, record in itertools.islice(self.read(), SAMPLED_ROWS):
            self.add(line, record)
        return self

    @property
    def names(self) -> list[str]:
        """Those of their columns."""
        return self.header or [name for name, _ in self.fields.named()]


def find_records(text: Text, options: Options) -> Records:
    """Return the jobs' records. An object may be one job, or may hold them all."""
    own, cursor = Records(partial(_values, text), "jsonl"), Cursor(text)
    if cursor.peek() == "[":
        return (own if _is_row(cursor) else Records(partial(_items, text, ()))).sampled()
    first: Any = None
    is_alone = True
    with contextlib.suppress(TooLongError):  # to be a job
        first, is_alone = cursor.value(), not cursor.peek()
    if not is_alone and has_likely_names(own.sampled().names, options) and options.member is None:
        return own
    lists = _lists(text)
    if options.member is not None:
        lists += (each.sampled() for each in _keyed(first, ()))
        return _only(text, [each for each in lists if each.name == options.member], lists)
    if named := [each for each in lists if has_likely_names(each.names, options)]:
        return _only(text, named, lists)
    if not is_alone:
        return own
    if columns := _as_columns(first, options):
        return Records(partial(_transposed, columns)).sampled()
    # A wrapper may have a time and a duration of its own, so likely names are not enough here.
    if first is not None and has_wanted_names(own.sampled().names, options):
        return own
    keyed = (each.sampled() for each in _keyed(first, ()))
    if named := [each for each in keyed if has_likely_names(each.names, options)]:
        return _only(text, named, named)
    is_job = first is not None and not lists
    if is_job and [] in first.values() and not has_likely_names(own.names, options):
        is_job = False  # its list of jobs is empty
    return own if is_job else _only(text, lists, lists)


def _is_row(cursor: Cursor) -> bool:
    """Return whether a list has the cells of one job, and not the jobs."""
    for _ in itertools.islice(cursor.items(), _JUDGED_ITEMS):
        if not isinstance(item := cursor.value(), list):
            return not isinstance(item, dict)
    return False


def _lists(text: Text) -> list[Records]:
    """Return the lists of objects or of lists, within the first value."""
    cursor, found, headers = Cursor(text), dict[Keys, Records](), dict[Keys, list[str]]()
    for keys in cursor.lists():
        for _ in cursor.items():
            line, item = cursor.line, cursor.value()
            if isinstance(item, dict | list):
                if keys not in found:
                    found[keys] = Records(partial(_items, text, keys), name=".".join(keys))
                found[keys].add(line, item)
            elif isinstance(item, str) and keys[-1] in _HEADERS:
                names = headers.setdefault(keys[:-1], [])
                names += [item] * (len(names) <= limits.COLUMNS)
        if len(found) > _MOST_LISTS:
            return []  # a job's details, or something else than a log
    for keys, records in found.items():
        if len(names := headers.get(keys[:-1], [])) == records.fields.width:
            records.header = names
    return list(found.values())


def _keyed(value: Any, keys: Keys) -> Iterator[Records]:
    """Yield the outermost objects that hold nothing but objects, as if under each job's id."""
    if isinstance(value, dict) and len(value) > 1 and all(type(v) is dict for v in value.values()):
        yield Records(lambda: ((1, record) for record in value.values()), name=".".join(keys))
    elif isinstance(value, dict):
        for key, inner in itertools.islice(value.items(), _MOST_LISTS):
            yield from _keyed(inner, (*keys, key))


def _only(text: Text, fitting: list[Records], lists: list[Records]) -> Records:
    if len(fitting) == 1:
        return fitting[0]
    if not lists:
        raise InputError(
            f"{text.origin}: it has no list of jobs. Give one with an object for each."
        )
    names = ", ".join(shown(each.name) for each in (fitting or lists)[:_LISTED])
    cause = "several lists could hold the jobs" if fitting else "it has no list of that name"
    first = "Unpack it, and choose" if "member" in text.details else "Choose"
    raise InputError(
        f"{text.origin}, line {(fitting or lists)[0].lines[0]}: {cause}. {first} one of {names} "
        f"with {flag('member', 'NAME')}."
    )


def _values(text: Text) -> Iterator[tuple[int, Any]]:
    cursor = Cursor(text)
    for _ in cursor.values():
        yield cursor.line, cursor.value()


def _items(text: Text, wanted: Keys) -> Iterator[tuple[int, Any]]:
    """Yield the items of one list. Joined exports have it in each of their values."""
    cursor = Cursor(text)
    for _ in cursor.values():
        start, is_found = cursor.line, False
        for keys in cursor.lists():
            is_found |= keys == wanted
            for _ in cursor.items():
                line, item = cursor.line, cursor.value()
                if keys == wanted:
                    yield line, item
        if not is_found:
            raise InputError(
                f"{text.origin}, line {start}: this has no list of jobs, as the file's first value "
                "has. Remove it."
            )


def _as_columns(value: Any, options: Options) -> dict[str, dict[Any, Any]] | None:
    """Return an object's lists, or its objects from row to cell, if they are the wanted columns."""
    if not isinstance(value, dict):
        return None
    columns = {
        name: dict(enumerate(cells)) if isinstance(cells, list) else cells
        for name, cells in value.items()
        if isinstance(cells, dict | list)
    }
    rows = [cells.keys() for cells in columns.values()]
    is_table = len(rows) == len(value) > 1 and all(each == rows[0] for each in rows)
    is_table = is_table and not options.names and any(isinstance(v, list) for v in value.values())
    return columns if is_table or has_likely_names(list(columns), options) else None


def _transposed(columns: dict[str, dict[Any, Any]]) -> Iterator[tuple[int, Any]]:
    rows: dict[Any, dict[str, Any]] = {}
    for name, cells in columns.items():
        for row, cell in cells.items():
            rows.setdefault(row, {})[name] = cell
    return ((1, record) for record in rows.values())
