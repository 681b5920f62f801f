"""The access logs of web servers: the Common Log Format, with any fields added to it."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from dispatch_env.errors import InputError, shown
from dispatch_env.traces.formats.table import Row, Table, reader_of
from dispatch_env.traces.formats.text import Text
from dispatch_env.traces.options import Options, flag

_QUOTED = r'"(?:[^"\\]++|\\.)*+"'
_BRACKETED = r"\[[^\[\]]*+\](?![^ ])"
_DATE = r"\[(?:\d\d/[A-Za-z]{3}/\d{4}:|\d{4}-\d\d-\d\d[T ])\d\d:\d\d:\d\d[^\]]{0,20}+\]"
# nginx lists the times and addresses of several upstream servers in one field, as "0.1, 0.2 : 0.3".
_FIELD = rf"(?:[\w.-]++=)?+(?>{_QUOTED}|{_BRACKETED}|[^ ]++(?:(?:(?<=,) | : )[^ ]++)*+)"
_FIELDS = re.compile(_FIELD)
_BEFORE_DATE = rf'(?:(?!{_DATE})(?:{_QUOTED}|[^\s",;|]++,?) ++)*+'
_REQUEST = re.compile(rf"({_BEFORE_DATE})({_DATE})((?: .*)?)")
_KEY = re.compile(r"([A-Za-z_][\w.-]*+)=")
_USUAL = ("client", "identity", "user"), ("request", "status", "bytes"), ("referer", "agent")

_STATUS = re.compile(r"\d{3}")
_TIME_KEY = re.compile(
    r"(?i)rt|d|duration|elapsed|latency|took|(?:req|request|resp|response)[_-]?(?:time|duration)"
)
_IN_SECONDS = re.compile(r"\d{1,8}\.\d{3,9}")  # nginx's $msec is longer, and $gzip_ratio shorter
_WITH_UNIT = re.compile(r"(\d+(?:\.\d+)?)([nuµm]?s)|\**\d+/(\d+)\**")  # or Apache's %T/%D
_EXPONENTS = {"s": "", "ms": "e-3", "us": "e-6", "µs": "e-6", "ns": "e-9", None: "e-6"}
_NUMBER = re.compile(r"\d+(\.\d+)?(e-\d)?")
_JUDGED_LINES, _MOST_FIELDS, _USUAL_SHARE = 200, 200, 0.2


@dataclass(frozen=True)
class _Format:
    """How many fields stand before the date and after it. Date and zone count as a column each."""

    before: int
    after: int

    def reader(self, wanted: Sequence[int]) -> Callable[[str], list[str] | None]:
        """Return what takes some cells from a line, if it is a request."""
        date, fields = self.before, ""
        for index in range(date + 2, max(wanted) + 1):
            fields += f"(?: ++({_FIELD}))?+" if index in wanted else f"(?: ++{_FIELD})?+"
        match = re.compile(f"({_BEFORE_DATE})({_DATE})(){fields}").match
        groups = [date, date + 1, *sorted(index for index in set(wanted) if index > date + 1)]
        places = [groups.index(index) + 2 if index >= date else 1 for index in wanted]

        def cells(line: str) -> list[str] | None:
            if not (found := match(line)):
                return None
            row = [found[place] or "" for place in places]
            if 1 in places:
                first = _FIELDS.findall(found[1]) + [""] * date
                row = [first[i] if i < date else cell for i, cell in zip(wanted, row, strict=True)]
            return row

        return cells


def open_access_log(text: Text, options: Options) -> Table | None:
    """Return the requests, if most of the first lines are requests."""
    lines = [each for each in enumerate(text.sample, 1) if _is_entry(each[1])][:_JUDGED_LINES]
    shapes = {number: shape for number, line in lines if (shape := _format_of(line))}
    if 2 * len(shapes) < max(len(lines), 1) or options.delimiter or options.header:
        return None
    # Fields may have been added to the format on the way.
    counts = Counter(shapes.values())
    usual = max(
        counts, key=lambda s: (s.after * (counts[s] >= _USUAL_SHARE * len(shapes)), counts[s])
    )
    whole = usual.reader(range(usual.before + 2 + usual.after))
    sample = [(n, whole(line) or []) for n, line in lines if shapes.get(n) == usual]
    header = _names(sample[0][1], usual.before)
    if not options.columns.keys() & {"size", "start_time", "end_time"} or (
        options.columns.get("size") == "request_time" and "request_time" not in header
    ):
        header[_request_time(text.origin, header, sample, options)] = "request_time"
    with_units = _holding(_WITH_UNIT, sample, range(len(header)))
    as_number = _without_unit if options.size_unit else _in_seconds  # the user's unit counts

    def rows(wanted: Sequence[int]) -> Iterator[Row]:
        cells, nothing = usual.reader(wanted), [""] * len(wanted)
        places = [place for place, index in enumerate(wanted) if index in with_units]
        for number, line in text.lines():
            if row := cells(line):
                row = list(map(_bare, row))
                for place in places:
                    row[place] = as_number(row[place])
                yield number, row
            elif _is_entry(line):
                yield number, nothing  # to be counted among those that are skipped

    return Table(text.origin, "access log", header, len(header), reader_of(rows), text.details)


def _is_entry(line: str) -> bool:
    return bool(line.strip()) and not line.startswith("#")


def _format_of(line: str) -> _Format | None:
    if not (found := _REQUEST.fullmatch(line)) or '"' not in found[3]:
        return None
    before, after = (len(_FIELDS.findall(found[group])) for group in (1, 3))
    return _Format(before, after) if before + after <= _MOST_FIELDS else None


def _names(fields: list[str], date: int) -> list[str]:
    """Name the fields by their keys, by their places in the combined format, or by number."""
    names = [key[1] if (key := _KEY.match(field)) else "" for field in fields]
    names = [f"field_{name}" if name == "time" else name for name in names]
    names[date : date + 2] = "time", ""
    client, request, headers = _USUAL
    usual = dict(enumerate(client, date - len(client))) if date >= len(client) else {}
    quoted = [i for i, field in enumerate(fields) if i > date and field.startswith('"')]
    before_status = (i for i in quoted if _STATUS.fullmatch("".join(fields[i + 1 : i + 2])))
    first = next(before_status, quoted[0] if quoted else len(fields))
    usual |= dict(enumerate(request, first))
    if {first + 3, first + 4} <= set(quoted):
        usual |= dict(enumerate(headers, first + 3))
    for index, field in enumerate(fields):
        is_time = _IN_SECONDS.fullmatch(_bare(field))
        if not names[index] and index != date + 1:
            names[index] = usual[index] if index in usual and not is_time else f"field{index + 1}"
    return names


def _request_time(origin: str, header: list[str], sample: list[Row], options: Options) -> int:
    """Return the field that holds the time which each request took."""
    keyed = [
        i for i, name in enumerate(header) if _TIME_KEY.fullmatch(name) or name == "field_time"
    ]
    free = keyed or [i for i, name in enumerate(header) if name == f"field{i + 1}"]

    def total(index: int) -> float:
        cells = (_in_seconds(_bare(row[index])) for _, row in sample)
        return sum(float(cell) for cell in cells if _NUMBER.fullmatch(cell))

    if timed := _holding(_IN_SECONDS, sample, free) + _holding(_WITH_UNIT, sample, free):
        return max(timed, key=total)  # the times of upstream servers are parts of it
    numbers = _holding(_NUMBER, sample, free)
    if len(numbers) == 1 and options.size_unit:
        return numbers[0]
    line, row = sample[0]
    if not numbers:
        raise InputError(
            f"{origin}, line {line}: this access log has no request time. Add nginx's "
            f"$request_time or Apache's %D to its format, or name another size with "
            f"{flag('size', 'bytes')}."
        )
    listing = " or ".join(f"{header[i]} ({shown(_bare(row[i]))})" for i in numbers[:10])
    which = f"Name it with {flag('size', 'NAME')}. " * (len(numbers) > 1)
    raise InputError(
        f"{origin}, line {line}: the request time could be {listing}, in "
        f"microseconds as Apache's %D or in seconds as its %T. {which}Give its unit with "
        f"{flag('size_unit', 'us, ms or s')}."
    )


def _holding(pattern: re.Pattern[str], sample: list[Row], indices: Iterable[int]) -> list[int]:
    """Return the fields whose values mostly match. One that does not gets its own message."""
    found = []
    for index in indices:
        cells = [cell for _, row in sample if (cell := _bare(row[index]))]
        if 2 * sum(1 for cell in cells if pattern.fullmatch(cell)) > len(cells):
            found.append(index)
    return found


def _bare(field: str) -> str:
    """Return a field without its key, and its quotes or brackets. A dash is no value."""
    if "=" in field and (key := _KEY.match(field)):
        field = field[key.end() :]
    if len(field) > 1 and field[0] + field[-1] in ('""', "[]"):
        field = field[1:-1]
    return "" if field == "-" else field


def _in_seconds(cell: str) -> str:
    found = _WITH_UNIT.fullmatch(cell)
    return (found[1] or found[3]) + _EXPONENTS[found[2]] if found else cell


def _without_unit(cell: str) -> str:
    found = _WITH_UNIT.fullmatch(cell)
    return found[1] or found[3] if found else cell
