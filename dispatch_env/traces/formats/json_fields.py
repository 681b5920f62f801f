"""The columns of JSON records: nested fields by dotted names, and sacct's by its usual ones."""

import datetime
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from dispatch_env.common import limits
from dispatch_env.traces.formats.json_stream import Keys
from dispatch_env.traces.formats.layout import plain_name
from dispatch_env.traces.formats.table import LONGEST_CELL

Field = tuple[str, Callable[[Any], str]]  # a column's name, and what takes its cell from a record

_ABSENT = object()


class Fields:
    """Gathers the columns of some records.

    Attributes:
        width: The most items in a record that is a list.
    """

    def __init__(self) -> None:
        self._outer: dict[str, None] = {}
        self._nested: dict[str, Keys] = {}
        self.width = 0

    def add(self, record: Any) -> None:
        """Note a record's columns."""
        if isinstance(record, list):
            self.width = max(self.width, len(record))
        elif isinstance(record, dict):
            self._outer |= dict.fromkeys(record)
            nested = (keys for keys in _leaves(record, ()) if len(keys) > 1)
            for keys in itertools.islice(nested, max(limits.COLUMNS - len(self._nested), 0)):
                self._nested.setdefault(".".join(keys), keys)

    @property
    def is_sacct(self) -> bool:
        """Whether the records are those of `sacct --json`."""
        return (
            "job_id" in self._outer and {"time.submission", "time.elapsed"} <= self._nested.keys()
        )

    def named(self) -> list[Field]:
        """Return the outer keys, and then as many nested ones as there is room for."""
        names = list(self._outer | self._nested)[: max(limits.COLUMNS, len(self._outer))]
        fields: list[Field] = [(n, partial(_cell_at, n, self._nested.get(n, (n,)))) for n in names]
        if not self.is_sacct:
            return fields
        return [*_SACCT.items(), *(f for f in fields if f[0] not in ("state", "time", "steps"))]

    def numbered(self) -> list[Field]:
        """Return the columns of records that are lists."""
        return [("", partial(_item, index)) for index in range(min(self.width, limits.COLUMNS + 1))]


def cell(value: Any) -> str:
    """Return a value as a table's cell. Numbers are text already."""
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return f"[{', '.join(each if isinstance(each, str) else '…' for each in value[:20])}]"
    return "" if value is None else "{…}" if isinstance(value, dict) else str(value).lower()


def _leaves(record: dict[str, Any], keys: Keys) -> Iterator[Keys]:
    for key, value in record.items():
        if len(key) <= LONGEST_CELL:
            yield from _leaves(value, (*keys, key)) if isinstance(value, dict) else [(*keys, key)]


def _item(index: int, record: list[Any]) -> str:
    return cell(record[index]) if index < len(record) else ""


def _cell_at(name: str, keys: Keys, record: dict[str, Any]) -> str:
    return cell(record[name] if name in record else _at(record, *keys))


def _at(value: Any, *keys: str) -> Any:
    """Return a nested value, whose keys may be in another letter case."""
    for key in keys:
        if not isinstance(value, dict):
            return None
        if (inner := value.get(key, _ABSENT)) is _ABSENT:
            inner = next((value[k] for k in value if plain_name(k) == plain_name(key)), None)
        value = inner
    return value


def _number(value: Any) -> str:
    """Return a number that Slurm writes bare, or with flags for being set and being infinite."""
    if not isinstance(value, dict):
        return cell(value)
    if value.get("infinite"):
        return "UNLIMITED"
    return cell(value.get("number")) if value.get("set", True) else ""


def _date(key: str, job: dict[str, Any]) -> str:
    seconds = _number(_at(job, "time", key))
    if not (seconds.isdecimal() and len(seconds) <= 10):
        return seconds
    moment = datetime.datetime.fromtimestamp(int(seconds), datetime.UTC)
    return moment.isoformat() if int(seconds) else "Unknown"


def _duration(key: str, unit: int, job: dict[str, Any]) -> str:
    count = _number(_at(job, "time", key))
    if not (count.isdecimal() and len(count) <= 10):
        return count
    minutes, seconds = divmod(int(count) * unit, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def _state(job: dict[str, Any]) -> str:
    state = _at(job, "state", "current")
    return cell(state[0] if isinstance(state, list) and state else state)  # then come its flags


_SACCT: dict[str, Callable[[Any], str]] = {
    "JobID": lambda job: _number(job.get("job_id")),
    "Submit": partial(_date, "submission"),
    "Start": partial(_date, "start"),
    "End": partial(_date, "end"),
    "Elapsed": partial(_duration, "elapsed", 1),
    "Timelimit": partial(_duration, "limit", 60),
    "State": _state,
}
