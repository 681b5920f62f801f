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
    """Read a job log with one row for each job, and return it as a `Trace`.

    Rows that are no usable job are skipped with a warning, and counted in `skipped`. What could be
    read in two ways is an error that names the keyword which settles it.

    Args:
        source: A text table, JSON, Parquet, xlsx, SWF, sacct's output or an access log, which may
            be compressed or in an archive; or a data frame, a dict of arrays, or an array with a
            row for each job. A `Trace` is returned as it is.
        **options: The keywords below. A column is given by its name, or by its number from 1.

    Keyword Args:
        time: The column of arrivals: numbers or dates. The default is one with a usual name, such
            as "arrival" or "submit_time". "Date+Time" names a date's column and its time's.
        gaps: The column of times since the job before, in place of `time`.
        size: The column of sizes: numbers or durations. The default is one with a usual name, such
            as "size" or "duration".
        start_time: The column of the times at which service began. With `end_time`, it takes the
            place of `size`.
        end_time: The column of the times at which service ended.
        estimate: A column of estimated sizes, such as SWF's "requested_time" or sacct's
            "Timelimit". They are turned into the sizes' unit. A job without one gets the median of
            the others, or their largest if it has no limit. The default is no estimates.
        job_class: A column of classes: their numbers in the scenario, or their names there.
        holding_cost: A column of holding costs.
        deadline: A column of the time that each job may take, or of the date when it is due.
        time_unit: The unit of times, gaps and deadlines that are numbers: "ns", "us", "ms", "s",
            "min", "h" or "d". They are turned into seconds.
        size_unit: The unit of sizes that are numbers, with the same choices.
        estimate_unit: The unit of estimates that are numbers. The default is the one that their
            column's name ends in, or else that of the sizes.
        decimal: The decimal mark, "point" or "comma".
        date_order: For dates such as 01/02/24: "dmy", "mdy" or "ymd".
        timezone: The time zone of dates that have none, such as "Europe/Helsinki".
        repeated_hour: "first" or "second": which is meant by a local time that came twice, because
            the clocks were put back.
        encoding: The text's encoding, such as "cp1252".
        delimiter: "comma", "semicolon", "tab", "bar", "space" or "aligned".
        header: The header's line, or 0 if there is none.
        sheet: A workbook's sheet, by name or by number from 1.
        member: The file to read in a zip or tar archive, or the list in JSON, if there are several.
        unfinished: "keep" takes jobs that were still waiting or running at the size that they had.
        repeats: "keep" takes every row of a job that is there twice. "skip" also leaves out those
            that only may be repeats.

    Raises:
        InputError: The file or a column is missing, or a cell is wrong or ambiguous.

    Example:
        >>> from pathlib import Path
        >>> from dispatch_env import load_trace
        >>> _ = Path("jobs.csv").write_text('''when,took
        ... 2024-01-31 09:00:00,1500
        ... 2024-01-31 09:00:04,250
        ... ''')
        >>> trace = load_trace("jobs.csv", time="when", size="took", size_unit="ms")
        >>> trace.arrivals.tolist(), trace.sizes.tolist()
        ([0.0, 4.0], [1.5, 0.25])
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
