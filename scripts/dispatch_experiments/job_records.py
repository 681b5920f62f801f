"""The records of a simulation, which have a row for each job, and their CSV file."""

import csv
import os
from pathlib import Path

from dispatch_agents import load_policy
from dispatch_env import Workload, simulate
from dispatch_env.common.files import Destination
from dispatch_env.engine.api import Array

_ROWS_AT_ONCE = 65_536


def record_jobs(
    played: Workload, fitted: Workload, spec: str, jobs: int | None, seed: int, to: Destination
) -> tuple[Array, list[str]]:
    """Fit a policy on one workload, simulate it on another, and write the records.

    Returns:
        The records, and the policy's notes on the workload that it ran on.
    """
    policy = load_policy(spec, fitted.scenario, trace=fitted.trace)
    records = simulate(played.scenario, policy, jobs=jobs, seed=seed, trace=played.trace)
    _write(records, to)
    return records, policy.notes(played)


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
    _write(records, records_destination(path, overwrite))


def records_destination(path: str | os.PathLike[str], overwrite: bool) -> Destination:
    """Check that the records can be written to a file."""
    return Destination(Path(path).parent, (Path(path).name,), overwrite)


def sojourn_times(records: Array) -> Array:
    """Return the sojourn times of the jobs that were served. A lost job has none."""
    sojourns: Array = records["departure"] - records["arrival"]
    return sojourns[sojourns >= 0]


def _write(records: Array, to: Destination) -> None:
    with to.writing() as scratch, (scratch / to.names[0]).open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(records.dtype.names or ())
        for first in range(0, len(records), _ROWS_AT_ONCE):
            writer.writerows(records[first : first + _ROWS_AT_ONCE].tolist())
