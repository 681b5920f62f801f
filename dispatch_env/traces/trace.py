"""A recorded sequence of jobs."""

import math
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dispatch_env.common import limits
from dispatch_env.errors import InputError, finite_number
from dispatch_env.scenario.distributions import Floats
from dispatch_env.scenario.loading import ScenarioLike, load_scenario
from dispatch_env.scenario.model import tidy
from dispatch_env.traces.clock import Clock, clock_of
from dispatch_env.traces.decimals import Timeline

_SECOND = np.timedelta64(1, "s")
_LARGEST = 1e100  # whose cube is still a float


class Trace:
    """Recorded jobs, which take the place of a scenario's arrivals and sizes.

    Args:
        arrivals: The arrival times, in any order. Tied arrivals keep the order given.
        sizes: The job sizes, all positive.
        name: What messages and saved results call the trace.
        skipped: How many rows of the source were no usable job, by reason.
        classes: Each job's class: its number in the scenario, or its name there. Without them,
            classes are drawn by their shares.
        holding_costs: Each job's holding cost, in place of that of its class.
        deadlines: Each job's own limit, for the first deadline of its class. It may be infinite.
        estimates: Each job's estimated size, in place of its class's `estimate_factor`.

    Attributes:
        arrivals: The arrival times in rising order, counted from the first. Read-only.
        sizes: The sizes in the same order. Read-only.
        classes: For each job in that order, its place in `class_names`; or None.
        class_names: The different classes that were given, as text.
        holding_costs: The holding costs in that order, or None.
        deadlines: The deadlines in that order, or None.
        estimates: The estimates in that order, or None.
        source: How `load_trace` read it: the format, the columns, their units and so on. Its
            "left_out" has the count and the first line of the rows that are no job, by reason, and
            its "doubts" say what is implausible about the others. With estimates, its "stand_ins"
            count the jobs whose own was "missing" or "unlimited", and give the "estimate" they got.

    Example:
        >>> from dispatch_env import Trace
        >>> trace = Trace(arrivals=[10, 11, 13, 14], sizes=[2, 1, 0.5, 0.5])
        >>> len(trace), trace.duration, trace.load("two-servers")
        (4, 4.0, 0.5)
        >>> trace.at_load(0.25, "two-servers").arrivals.tolist()
        [0.0, 2.0, 6.0, 8.0]
    """

    _clock: Clock | None = None  # if the unit of time is known
    estimates: Floats | None = None  # also for a trace that an earlier release pickled

    def __init__(
        self,
        arrivals: ArrayLike,
        sizes: ArrayLike,
        *,
        name: str = "trace",
        skipped: Mapping[str, int] | None = None,
        classes: ArrayLike | None = None,
        holding_costs: ArrayLike | None = None,
        deadlines: ArrayLike | None = None,
        estimates: ArrayLike | None = None,
    ) -> None:
        times, work = _column(arrivals, "arrivals", name), _column(sizes, "sizes", name)
        if len(times) != len(work):
            raise InputError(
                f"{name}: there are {len(times)} arrivals and {len(work)} sizes. "
                "Give one of each for every job."
            )
        if np.any(work <= 0):
            raise InputError(f"{name}: job {np.argmax(work <= 0)} has no positive size. Drop it.")
        order = np.argsort(times, kind="stable")
        with np.errstate(over="ignore"):
            self.arrivals: Floats = _fixed(times[order] - times[order[0]])
            is_in_range = self.duration < _LARGEST and 1 / _LARGEST < work.mean() < _LARGEST
            if not is_in_range or 0 < self.duration < 1 / _LARGEST:
                raise InputError(f"{name}: its times or sizes overflow. Choose units nearer to 1.")
        self.sizes: Floats = _fixed(work[order])
        self.name = name
        self.skipped = dict(skipped or {})
        self.source: dict[str, Any] = {}
        self.holding_costs = _optional(holding_costs, "holding_costs", name, order)
        self.deadlines = _optional(deadlines, "deadlines", name, order)
        self.estimates = _optional(estimates, "estimates", name, order)
        self.class_names, self.classes = _coded(classes, name, order)
        self._has_chosen_load = False
        self._origin = float(times[order[0]])
        self._clock = clock_of(arrivals)

    def __len__(self) -> int:
        return len(self.sizes)

    def __repr__(self) -> str:
        return f"<Trace {self.name!r}: {len(self):,} jobs over {self.duration:g} time units>"

    @cached_property
    def _timeline(self) -> Timeline:
        """The times to play. `arrivals` stay as given, since stored sweeps hold their hash."""
        return Timeline.of(self.arrivals, self.sizes, self.deadlines, self._origin)

    @property
    def duration(self) -> float:
        """The time from the first arrival to the last."""
        return float(self.arrivals[-1])

    @property
    def mean_size(self) -> float:
        """The mean job size."""
        return float(self.sizes.mean())

    def load(self, scenario: ScenarioLike) -> float:
        """Return the load on a scenario's farm: total size ÷ (duration × total speed).

        Args:
            scenario: A name, a TOML file, a dict or a `Scenario`.
        """
        if not self.duration:
            return math.inf
        return tidy(float(self.sizes.sum()) / load_scenario(scenario).total_speed / self.duration)

    def span(self, start: float, stop: float) -> "Trace":
        """Return a part of the trace: `span(0, 0.5)` is its first half, `span(0.5, 1)` the rest.

        Args:
            start: The share of the jobs that come before the part.
            stop: The share of the jobs that have come by its end.
        """
        if not 0 <= start < stop <= 1:
            raise InputError(
                f"the span {start:g}:{stop:g} must rise and lie between 0 and 1, such as 0:0.5."
            )
        # Rounded first, because 0.29 × 100 falls just short of 29 in floating point.
        first, last = (math.floor(round(share * len(self), 6)) for share in (start, stop))
        if first == last:
            raise InputError(
                f"{self.name}: the span {start:g}:{stop:g} holds none of the {len(self)} jobs. "
                "Widen it."
            )
        part = part_of(self, np.arange(first, last), self.arrivals[first:last])
        part._timeline = self._timeline.part(slice(first, last))
        part._clock = self._clock and self._clock.starting_at(float(self.arrivals[first]))
        return part

    def at_load(self, load: float, scenario: ScenarioLike) -> "Trace":
        """Return the same jobs, with the times between their arrivals stretched or shrunk.

        Args:
            load: The load that the jobs are to put on the farm.
            scenario: The farm, as a name, a TOML file, a dict or a `Scenario`.
        """
        if not self.duration:
            raise InputError(
                f"{self.name}: all jobs arrive at one instant, so no load can be set. "
                "Check the time column and the span."
            )
        speed, load = load_scenario(scenario).total_speed, finite_number("load", load)

        def stretch(jobs: Trace | Timeline) -> float:
            return float(stretch_to(load, jobs, speed))

        rescaled = part_of(self, np.arange(len(self)), self.arrivals * stretch(self))
        rescaled._timeline = self._timeline.stretched(stretch(self._timeline))
        rescaled._clock = self._clock and self._clock.stretched(stretch(self))
        rescaled._has_chosen_load = True
        return rescaled


def stretch_to(load: float | Floats, jobs: Trace | Timeline, speed: float) -> float | Floats:
    """Return the factor on the jobs' arrival times that gives a load, on a farm of this speed."""
    return float(jobs.sizes.sum()) / speed / float(jobs.arrivals[-1]) / load


def part_of(trace: Trace, rows: np.ndarray, arrivals: Floats) -> Trace:
    """Return some of a trace's jobs, with all their columns, at new arrival times that rise."""
    part = Trace(arrivals, trace.sizes[rows], name=trace.name, skipped=trace.skipped)
    part.source, part.class_names = trace.source, trace.class_names
    part._has_chosen_load = trace._has_chosen_load
    for column in ("classes", "holding_costs", "deadlines", "estimates"):
        if (values := getattr(trace, column)) is not None:
            setattr(part, column, _fixed(values[rows]))
    return part


def _fixed(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _optional(values: ArrayLike | None, what: str, name: str, order: np.ndarray) -> Floats | None:
    if values is None:
        return None
    may_be_0 = what == "holding_costs"
    column = _column(values, what, name, may_be_infinite=what == "deadlines")
    if len(column) != len(order) or np.any(column < 0 if may_be_0 else column <= 0):
        least = "of 0 or more" if may_be_0 else "above 0"
        raise InputError(
            f"{name}: the {what} must be {len(order)} numbers {least}, one for each job."
        )
    if column[np.isfinite(column)].max(initial=0) > _LARGEST:
        raise InputError(f"{name}: the {what} overflow. Choose units nearer to 1.")
    return _fixed(column[order])


def _coded(
    classes: ArrayLike | None, name: str, order: np.ndarray
) -> tuple[tuple[str, ...], np.ndarray | None]:
    """Return the different classes as text, and each job's place among them."""
    if classes is None:
        return (), None
    if np.shape(classes) != order.shape:
        raise InputError(
            f"{name}: the classes must be a flat list of {len(order)}, one for each job."
        )
    given = np.asarray(classes).tolist()
    labels = [re.sub(r"^(\d+)\.0*$", r"\1", str(each)) for each in dict.fromkeys(given)]
    names = tuple(sorted(set(labels), key=lambda n: (len(n) if n.isdecimal() else math.inf, n)))
    if len(names) > limits.CLASSES:
        raise InputError(
            f"{name}: it has more than the limit of {limits.CLASSES:,} classes. Join some."
        )
    places = dict(zip(dict.fromkeys(given), map(names.index, labels), strict=True))
    return names, _fixed(np.array([places[each] for each in given], np.int32)[order])


def _column(values: ArrayLike, what: str, name: str, may_be_infinite: bool = False) -> Floats:
    try:
        column = np.asarray(values)
        if column.dtype.kind in "mM":  # dates and durations count in seconds
            column = (column - column.min() if column.dtype.kind == "M" else column) / _SECOND
        column = column.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: the {what} must be numbers ({error}).") from None
    if column.ndim != 1 or not len(column):
        raise InputError(f"{name}: the {what} must be a flat, non-empty list of numbers.")
    if not np.all(is_sound := np.isfinite(column) | (may_be_infinite & (column > 0))):
        job = np.argmin(is_sound)
        raise InputError(f"{name}: the {what} must be finite, and job {job} has {column[job]}.")
    return column
