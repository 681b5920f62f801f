"""Job logs to read, and reading them with this package and with pandas."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.racing import Done, Work
from dispatch_env import InputWarning, load_trace

# Each is a strftime format. A semicolon parts two columns.
SPELLINGS = (
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%dT%H:%M:%S%z",
    "%Y-%m-%d %H:%M:%S %Z",
    "%Y/%m/%d %H:%M:%S",
    "%Y%m%d%H%M%S",
    "%Y%m%dT%H%M%S",
    "%d.%m.%Y %H:%M",
    "%m/%d/%y %I:%M:%S %p",
    "%d/%b/%Y:%H:%M:%S %z",
    "%B %d, %Y %I:%M %p",
    "%a %b %d %H:%M:%S %Y",
    "%Y-%m-%d;%H:%M:%S",
)
_FIRST = np.datetime64("2024-01-01")


def log_of(folder: Path, rows: int) -> Path:
    """Return a CSV file of dates with microseconds, sizes and users, and write it if need be."""
    if not (path := folder / f"{rows}.csv").exists():
        draws = np.random.default_rng(0)
        gaps = draws.exponential(1e5, rows).astype("timedelta64[us]")
        _write(path, {"arrival": _FIRST + np.cumsum(gaps)} | _sizes_and_users(draws, rows))
    return path


def log_spelt(folder: Path, rows: int, spelling: str) -> Path:
    """Write the like, with dates over a year in one of the `SPELLINGS`."""
    draws, path = np.random.default_rng(0), folder / "spelt.csv"
    moments, halves = _moments(draws, rows), spelling.split(";")
    names = ["arrival"] if len(halves) == 1 else ["date", "time"]
    dates = {name: _spelt(moments, half) for name, half in zip(names, halves, strict=True)}
    _write(path, dates | _sizes_and_users(draws, rows))
    return path


def sacct_log_of(folder: Path, rows: int) -> Path:
    """Return sacct's output with steps, running jobs and repeats, and write it if need be."""
    if not (path := folder / f"{rows}.sacct").exists():
        import pyarrow as pa
        import pyarrow.compute as pc

        draws, count = np.random.default_rng(0), rows // 2
        jobs = np.repeat(np.arange(count) - (np.arange(count) % 100 == 99), 2)
        steps = pa.array(["", ".batch"]).take(np.arange(rows) % 2)
        elapsed = _FIRST + draws.integers(1, 86_400, count).astype("timedelta64[s]")
        columns = {
            "JobID": pc.binary_join_element_wise(pa.array(jobs).cast(pa.string()), steps, ""),
            "Submit": _spelt(_moments(draws, count), SPELLINGS[0]).take(jobs),
            "Elapsed": _spelt(elapsed, "%H:%M:%S").take(jobs),
            "State": pa.array(["COMPLETED", "RUNNING"]).take((jobs % 100 == 50).astype(int)),
        }
        with path.open("wb") as file:
            file.write("|".join(columns).encode() + b"\n")
            _write(file, columns, include_header=False, delimiter="|", quoting_style="none")
    return path


def load(path: Path) -> int:
    """Load a job log, and return the number of its jobs."""
    with warnings.catch_warnings(category=InputWarning, action="ignore"):  # of skipped rows
        return len(load_trace(path))


def reading(path: Path) -> Work:
    """Load a job log."""
    return lambda _: Done(load(path))


def reading_with_pandas(path: Path, spelling: str = "ISO8601") -> Work:
    """Read the same file, and parse its dates. Unlike us, pandas is told how they are spelt."""
    import pandas as pd

    def work(_: int) -> Done:
        frame = pd.read_csv(path)
        dates = frame["arrival"] if "arrival" in frame else frame["date"] + " " + frame["time"]
        return Done(len(pd.to_datetime(dates, format=spelling.replace(";", " "))))

    return work


def _moments(draws: np.random.Generator, rows: int) -> np.ndarray:
    return np.asarray(_FIRST + np.sort(draws.integers(365 * 86_400, size=rows)).astype("m8[s]"))


def _sizes_and_users(draws: np.random.Generator, rows: int) -> dict[str, np.ndarray]:
    sizes = draws.exponential(30, rows).round(3) + 0.001
    return {"size": sizes, "user": draws.integers(1000, size=rows)}


def _spelt(moments: np.ndarray, spelling: str) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    return pc.strftime(pa.array(moments, pa.timestamp("s", "UTC")), spelling)


def _write(file: Any, columns: dict[str, Any], **options: Any) -> None:
    import pyarrow.csv  # here, so that it does not count towards the other peaks of memory

    pyarrow.csv.write_csv(pyarrow.table(columns), file, pyarrow.csv.WriteOptions(**options))
