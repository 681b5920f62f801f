"""What a trace's jobs are like: the distribution of their sizes, their bursts and their cycle."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces.cycle import Cycle, Period, find_cycle
from dispatch_env.traces.estimates import accuracy
from dispatch_env.traces.reading import TraceLike, load_trace
from dispatch_env.traces.trace import Trace

_LEVELS = {"min": 0, "p10": 10, "p50": 50, "p90": 90, "p99": 99, "max": 100}
_FEWEST_WINDOWS = 10


@dataclass(frozen=True, kw_only=True)
class TraceSummary:
    """The figures that `summarise_trace` returns. One that does not exist is None.

    Attributes:
        name: The trace's name.
        jobs: The number of jobs.
        skipped: How many rows were no usable job, by reason.
        duration: The time from the first arrival to the last.
        mean_size: The mean job size.
        size_scv: The sizes' variance ÷ mean², which is 1 for exponential ones.
        size_quantiles: "min", "p10", "p50", "p90", "p99" and "max".
        largest_share: The share of all work that is in the largest 1% of the jobs.
        arrival_rate: Jobs per unit time.
        offered_work: Work per unit time: the total speed at which the load would be 1.
        gap_scv: The variance ÷ mean² of the times between arrivals, which is 1 for Poisson ones.
        tied_share: The share of the jobs that arrive with the one before.
        dispersion: For windows that hold 1, 10, 100, … jobs on average, the variance of their
            numbers of jobs ÷ that mean. It is 1 for Poisson arrivals, and rises with long bursts.
        classes: The number of jobs of each class, if the trace has classes.
        source: How it was read, as `Trace.source` has it.
        cycle: The cycle of the arrival rate, if it has one. Its "period" and "levels" are those of
            the fitted `Profile`. Its "peak" and "trough" each have a "level", a "start" and an
            "end" in the trace's time, and "when" that is by the clock, such as "14:00 to 15:00".
        why_no_cycle: Otherwise, a sentence that gives the reason.
        estimates: How good the estimates are, if the trace has any: their "mean", the
            "ratio_of_means" and the "median_ratio" of estimate to size, the "outrun_share" of jobs
            that are larger than theirs, the "log_correlation" with the sizes, and the number of
            "distinct" values.

    Example:
        >>> from dispatch_env import Trace, summarise_trace
        >>> summary = summarise_trace(Trace([0, 2, 4], [1, 1, 4]))
        >>> summary.size_quantiles["max"], summary.to_dict()["offered_work"]
        (4.0, 1.5)
    """

    name: str
    jobs: int
    skipped: dict[str, int]
    duration: float
    mean_size: float
    size_scv: float
    size_quantiles: dict[str, float]
    largest_share: float
    arrival_rate: float | None
    offered_work: float | None
    gap_scv: float | None
    tied_share: float
    dispersion: dict[int, float]
    classes: dict[str, int]
    source: dict[str, Any]
    cycle: dict[str, Any] | None = None
    why_no_cycle: str | None = None
    estimates: dict[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain JSON values."""
        return asdict(self) | {"dispersion": {str(n): x for n, x in self.dispersion.items()}}


def summarise_trace(trace: TraceLike, *, period: Period = "day") -> TraceSummary:
    """Return a `TraceSummary`: the figures that `dispatch-env trace` shows.

    Args:
        trace: A `Trace`, or what `load_trace` takes.
        period: The period of the cycle to look for, as in `scenario_from_trace`.

    Example:
        >>> from dispatch_env import summarise_trace
        >>> summary = summarise_trace({"arrival": [0, 2, 4], "size": [1, 1, 4]})
        >>> summary.jobs, summary.mean_size, summary.arrival_rate
        (3, 2.0, 0.5)
    """
    trace = load_trace(trace)
    jobs, duration, gaps, sizes = len(trace), trace.duration, np.diff(trace.arrivals), trace.sizes
    quantiles = np.percentile(sizes, list(_LEVELS.values())).tolist()
    largest = np.partition(sizes, jobs - 1 - jobs // 101)[jobs - 1 - jobs // 101 :]
    means = [10**power for power in range(9) if duration and jobs >= _FEWEST_WINDOWS * 10**power]
    counts = [] if trace.classes is None else np.bincount(trace.classes).tolist()
    cycle = find_cycle(trace, period)
    return TraceSummary(
        name=trace.name,
        jobs=jobs,
        skipped=dict(trace.skipped),
        duration=duration,
        mean_size=trace.mean_size,
        size_scv=scv(sizes),
        size_quantiles=dict(zip(_LEVELS, quantiles, strict=True)),
        largest_share=float(largest.sum() / sizes.sum()),
        arrival_rate=(jobs - 1) / duration if duration else None,
        offered_work=float(sizes.sum()) / duration if duration else None,
        gap_scv=scv(gaps) if duration else None,
        tied_share=float(np.count_nonzero(gaps == 0) / jobs),
        dispersion={mean: dispersion(trace, mean) for mean in means},
        classes={name: n for name, n in zip(trace.class_names, counts, strict=False) if n},
        source=dict(trace.source),
        cycle=cycle.to_dict() if isinstance(cycle, Cycle) else None,
        why_no_cycle=None if isinstance(cycle, Cycle) else cycle,
        estimates=None if trace.estimates is None else accuracy(sizes, trace.estimates),
    )


def scv(values: Floats) -> float:
    """Return the squared coefficient of variation, which is the variance divided by mean²."""
    return float(np.var(values / values.mean()))


def dispersion(trace: Trace, jobs_in_a_window: float) -> float:
    """Return the variance ÷ mean of the numbers of jobs in windows that hold so many on average."""
    counts = window_counts(trace, round(len(trace) / jobs_in_a_window))
    return float(counts.var(ddof=1) / counts.mean())


def window_counts(trace: Trace, windows: int) -> np.ndarray:
    """Return the number of jobs in each of so many equal parts of the trace's duration."""
    places = (trace.arrivals / trace.duration * windows).astype(np.int64)
    return np.bincount(np.minimum(places, windows - 1), minlength=windows)
