"""The records of a simulation, which have a row for each job, and their CSV file."""

import csv
import os
from pathlib import Path

from dispatch_env.common.files import Destination
from dispatch_env.engine.api import Array

_ROWS_AT_ONCE = 65_536


def save_records(records: Array, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write the records of a simulation to a CSV file at full precision, whole or not at all.

    Args:
        records: What `simulate` returned.
        path: The file to write. Its folder is made if it is missing.
        overwrite: Replace the file if it exists.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import load_trace, simulate
        >>> from dispatch_experiments import save_records
        >>> records = simulate("two-servers", make_policy("lwl", "two-servers"), jobs=100)
        >>> save_records(records, "jobs.csv")
        >>> len(load_trace("jobs.csv"))
        100
    """
    write_records(records, file_destination(path, overwrite))


def file_destination(path: str | os.PathLike[str], overwrite: bool) -> Destination:
    """Check that one file can be written."""
    return Destination(Path(path).parent, (Path(path).name,), overwrite)


def sojourn_times(records: Array) -> Array:
    """Return the sojourn times of the jobs that were served. A lost job has none."""
    sojourns: Array = records["departure"] - records["arrival"]
    return sojourns[sojourns >= 0]


def write_records(records: Array, to: Destination) -> None:
    """Write the records to a file that was checked before the run."""
    with to.writing() as scratch, (scratch / to.names[0]).open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(records.dtype.names or ())
        for first in range(0, len(records), _ROWS_AT_ONCE):
            writer.writerows(records[first : first + _ROWS_AT_ONCE].tolist())
