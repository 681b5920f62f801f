"""Recognising a job log by its content."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from dispatch_env.errors import InputError
from dispatch_env.traces.formats import archives
from dispatch_env.traces.formats.access import open_access_log
from dispatch_env.traces.formats.aligned import open_ruled
from dispatch_env.traces.formats.delimited import open_delimited
from dispatch_env.traces.formats.frames import open_frame, open_parquet
from dispatch_env.traces.formats.json_tables import is_json, open_json
from dispatch_env.traces.formats.source import Source
from dispatch_env.traces.formats.swf import open_swf
from dispatch_env.traces.formats.table import Table
from dispatch_env.traces.formats.text import Text
from dispatch_env.traces.options import Options, flag

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as plain xlsx or as CSV",
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it, or use gzip, bzip2 or xz",
    b"7z\xbc\xaf\x27\x1c": "a 7z archive. Unpack it, or use zip or tar",
    b"Rar!\x1a\x07": "a RAR archive. Unpack it, or use zip or tar",
}


def open_table(log: Any, options: Options) -> Table:
    """Open a file of any format, or a table in memory."""
    if not isinstance(log, str | os.PathLike):
        return open_frame(log)
    source = Source(Path(log))
    if archives.is_archive(source):
        source = archives.open_member(source, options.member)
        options = replace(options, member=None)
        if archives.is_archive(source):
            raise InputError(f"{source.origin}: it is an archive within an archive. Unpack it.")
    table = _open(source, options)
    if options.member is not None and "list" not in table.details:
        raise InputError(f"{source.origin}: it is no archive. Leave out {flag('member')}.")
    return replace(table, details=table.details | source.details)


def _open(source: Source, options: Options) -> Table:
    if source.compression:
        raise InputError(f"{source.origin}: it is compressed twice. Unpack it once.")
    for mark, what in _UNREAD.items():
        if source.head.startswith(mark):
            raise InputError(f"{source.origin}: it is {what}.")
    if archives.is_workbook(source):
        from dispatch_env.traces.formats.workbook import open_workbook  # slow to import

        return open_workbook(source, options)
    if source.head.startswith(b"PAR1\x15"):
        return open_parquet(source)
    text = Text(source, options)
    if is_json(text):
        return open_json(text, options)
    for attempt in (open_swf, open_access_log, open_ruled):
        if table := attempt(text, options):
            return table
    return open_delimited(text, options)
