"""JSON as a table, whose columns are the fields of its first records."""

import itertools
import re
from collections.abc import Iterator, Sequence

from dispatch_env.common import limits
from dispatch_env.errors import InputError
from dispatch_env.traces.formats import sacct
from dispatch_env.traces.formats.json_records import find_records
from dispatch_env.traces.formats.json_stream import GAP
from dispatch_env.traces.formats.layout import has_likely_names
from dispatch_env.traces.formats.table import Row, Table, reader_of, too_many_rows
from dispatch_env.traces.formats.text import Text
from dispatch_env.traces.options import Options

_BEGINNING = re.compile(rf"""{GAP}(?:\{{\s*["}}\n]|\[\s*(?:[\[{{"\]]|[-\d][\d.eE+-]*\s*,))""")
_JUDGED_ROWS = 200


def is_json(text: Text) -> bool:
    """Return whether text begins like JSON."""
    return _BEGINNING.match(next(text.chunks(), "")) is not None


def open_json(text: Text, options: Options) -> Table:
    """Return the jobs' records as rows. Where those are lists, the first may be a header."""
    jobs = find_records(text, options)
    named = jobs.fields.named()
    fields = named or jobs.fields.numbered()
    header, header_rows = [name for name, _ in named] or jobs.header, 0
    if not fields:
        raise InputError(f"{text.origin}: no jobs. Give a list with an object for each job.")
    if not header and isinstance(first := next(jobs.read())[1], list):
        names = [take(first) for _, take in fields]
        if options.header or (options.header is None and has_likely_names(names, options)):
            header, header_rows = names, 1
    unit = "line" if len(set(jobs.lines)) == len(jobs.lines) else "record"

    def rows(wanted: Sequence[int]) -> Iterator[Row]:
        takers, kind = [fields[index][1] for index in wanted], dict if named else list
        for count, (line, record) in itertools.islice(enumerate(jobs.read(), 1), header_rows, None):
            place = line if unit == "line" else count
            if count > limits.TRACE_LINES:
                raise too_many_rows(text.origin)
            if not isinstance(record, kind):
                raise InputError(
                    f"{text.origin}, {unit} {place}: this is not one job. Write each as "
                    + ('an object such as {"arrival": 0, "size": 1}.' if named else "a list.")
                )
            yield place, [take(record) for take in takers]

    kind = "sacct" if jobs.fields.is_sacct else jobs.format
    details = text.details | ({"list": jobs.name} if jobs.name else {})
    sample = [] if header else itertools.islice(rows(range(len(fields))), _JUDGED_ROWS)
    is_sacct = jobs.fields.is_sacct or sacct.is_sacct(header, [cells for _, cells in sample])
    return Table(text.origin, kind, header, len(fields), reader_of(rows), details, unit, is_sacct)
