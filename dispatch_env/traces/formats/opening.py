"""Recognising a job log by its content."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from dispatch_env.errors import InputError
from dispatch_env.traces.formats.delimited import open_delimited
from dispatch_env.traces.formats.frames import open_frame, open_parquet
from dispatch_env.traces.formats.json_lines import is_json, open_json_lines
from dispatch_env.traces.formats.source import Source, Text
from dispatch_env.traces.formats.table import Table
from dispatch_env.traces.options import Options

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as plain xlsx or as CSV",
    b"BZh91AY": "packed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz. Unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it, or use gzip",
    b"\x1f\x8b": "gzipped twice. Unpack it once",
}


def open_table(log: Any, options: Options) -> Table:
    """Open a file of any format, or a table in memory."""
    if not isinstance(log, str | os.PathLike):
        return open_frame(log)
    source = Source(Path(log))
    for mark, what in _UNREAD.items():
        if source.head.startswith(mark):
            raise InputError(f"{source.origin}: it is {what}.")
    if source.head.startswith(b"PK\x03\x04"):
        from dispatch_env.traces.formats.workbook import open_workbook  # slow to import

        table = open_workbook(source, options)
    elif source.head.startswith(b"PAR1\x15"):
        table = open_parquet(source)
    else:
        text = Text(source, options)
        table = open_json_lines(text) if is_json(text) else open_delimited(text, options)
    return replace(table, details=table.details | {"gzipped": True}) if source.is_gzipped else table
