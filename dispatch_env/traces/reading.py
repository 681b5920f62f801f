"""`load_trace`: reading a job log of any format."""

import os
import warnings
from pathlib import Path
from typing import Any, Unpack

from dispatch_env.errors import InputWarning
from dispatch_env.traces.options import Keywords, Options
from dispatch_env.traces.trace import Trace

TraceLike = Trace | str | os.PathLike[str] | Any  # or a data frame


def load_trace(source: TraceLike, **options: Unpack[Keywords]) -> Trace:
    """Read a job log with one row for each job. A `Trace` is returned as it is.

    Rows that are no usable job are skipped with a warning, and counted in `skipped`. What could be
    read in two ways is an error that names the keyword which settles it.

    Args:
        source: A text table, JSON, Parquet, xlsx, SWF, sacct's output or an access log, which may
            be compressed or in an archive; or a data frame, a dict of arrays, or an array with a
            row for each job.
        **options: Those below. A column is given by its name, or by its number from 1.

    Keyword Args:
        time: The column of arrivals: numbers or dates. The default is one with a usual name, such
            as "arrival" or "submit_time". "Date+Time" names a date's column and its time's.
        gaps: Instead, the column of times since the job before.
        size: The column of sizes: numbers or durations. The default is one with a usual name, such
            as "size" or "duration".
        start_time: Instead, the size is the time from this column,
        end_time: to this one.
        job_class: A column of classes: their numbers in the scenario, or their names there.
        holding_cost: A column of holding costs.
        deadline: A column of the time that each job may take, or of the date when it is due.
        time_unit: Of times, gaps and deadlines that are numbers: "ns", "us", "ms", "s", "min", "h"
            or "d". They are turned into seconds.
        size_unit: The same for sizes.
        decimal: The decimal mark, "point" or "comma".
        date_order: For dates such as 01/02/24: "dmy", "mdy" or "ymd".
        timezone: That of dates which have none, such as "Europe/Helsinki".
        repeated_hour: "first" or "second": which is meant by an hour that came twice there.
        encoding: Such as "cp1252".
        delimiter: "comma", "semicolon", "tab", "bar", "space" or "aligned".
        header: The header's line, or 0 if there is none.
        sheet: A workbook's sheet, by name or by number from 1.
        member: The file to read in a zip or tar archive, or the list in JSON, if there are several.
        unfinished: "keep" takes jobs that were still waiting or running at the size that they had.
        repeats: "keep" takes every row of a job that is there twice. "skip" also leaves out those
            that only may be repeats.

    Raises:
        InputError: The file or a column is missing, or a cell is wrong or ambiguous.
    """
    if isinstance(source, Trace):
        return source
    # Arrow is slow to import.
    from dispatch_env.traces.formats.opening import open_table
    from dispatch_env.traces.jobs import read_jobs

    checked = Options.of(options)
    name = Path(source).name if isinstance(source, str | os.PathLike) else "trace"
    trace, remarks = read_jobs(open_table(source, checked), checked, name)
    for remark in remarks:
        warnings.warn(remark, InputWarning, 2)
    return trace
