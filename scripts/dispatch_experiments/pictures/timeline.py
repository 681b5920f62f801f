"""The picture of an autoscaler's run: the load, the servers and the latency over time."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from dispatch_env import InputError
from dispatch_env.scenario.distributions import Floats
from dispatch_env.slo import read_slo
from dispatch_experiments.pictures.style import (
    CYAN,
    GREEN,
    INDIGO,
    ROSE,
    WIDE_RANGE,
    draw_slo,
    finished,
    log_scale,
    panels,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FIELDS = {"time", "arrivals", "load", "held", "ready", "mean_sojourn", "p99_sojourn"}
_MOST_STEPS = 400


def timeline_figure(intervals: Any, *, slo: str | None = None, title: str = "") -> "Figure":
    """Draw the load, the servers that are held and ready, and the latency, on one time axis.

    Above 400 intervals, each step of a line is the mean of several. A band then reaches from the
    least of them to the largest, so that a short peak still shows. The means of the latency are
    weighted by the intervals' arrivals.

    Args:
        intervals: What `timeline` returned, or a slice of it.
        slo: A limit on the sojourn time to draw as a line, such as "p99=8".
        title: The picture's title.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import timeline
        >>> from dispatch_experiments import timeline_figure
        >>> lwl = make_policy("lwl", "daily-cycle")
        >>> day = timeline("daily-cycle", lwl, autoscaler="hpa:target=0.8,window=30")
        >>> [axes.get_ylabel() for axes in timeline_figure(day, slo="p99=8").axes]
        ['Load (share of the farm)', 'Managed servers', 'Sojourn time (time units)']
    """
    from matplotlib.ticker import MaxNLocator

    limit = read_slo(slo)
    if not isinstance(intervals, np.ndarray) or not set(intervals.dtype.names or ()) >= _FIELDS:
        raise InputError("these are not the intervals of a run. Pass what timeline returned.")
    figure, (load, servers, latency) = panels(1, 3, size=(8.6, 2.2))
    steps = _Steps(intervals)
    handles = [
        steps.draw(load, "load", "0.3", "load"),
        steps.draw(servers, "held", CYAN, "servers held", width=2.6),
        steps.draw(servers, "ready", INDIGO, "servers ready", has_band=False),
        steps.draw(latency, "p99_sojourn", ROSE, "p99 sojourn of an interval", by="arrivals"),
        mean := steps.draw(
            latency, "mean_sojourn", GREEN, "mean sojourn", has_band=False, by="arrivals"
        ),
    ]
    if limit is not None:
        handles.append(draw_slo(latency, limit.limit, f"SLO {limit}, for the whole run"))
    names = ("Load (share of the farm)", "Managed servers", "Sojourn time (time units)")
    for axes, name in zip((load, servers, latency), names, strict=True):
        axes.set_ylabel(name, size=9)
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
        axes.margins(x=0)
    _scale_latency(latency, mean.get_ydata(), math.inf if limit is None else limit.limit)
    for axes in (load, servers):
        axes.set_ylim(bottom=0)
        axes.sharex(latency)
        axes.tick_params(labelbottom=False)
    servers.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    latency.set_xlabel("Time (time units)")
    load.set_title(steps.caption, loc="left", size=9)
    figure.align_ylabels()
    return finished(figure, title, handles)


def _scale_latency(axes: "Axes", means: Floats, limit: float) -> None:
    """Choose the scale by the usual latency. An interval with one tiny job must not stretch it."""
    means, highest = means[means > 0], axes.dataLim.ymax
    usual = min(float(np.quantile(means, 0.1)), limit) if len(means) else math.inf
    if WIDE_RANGE * usual < highest:
        axes.set_ylim(usual / 2, 1.3 * highest)
        log_scale(axes)
    else:
        axes.set_ylim(bottom=0)


class _Steps:
    """A run's intervals, in groups that are each one step of a line."""

    def __init__(self, intervals: np.ndarray) -> None:
        self._intervals, self._size = intervals, max(math.ceil(len(intervals) / _MOST_STEPS), 1)
        times = intervals["time"]
        self._firsts = np.arange(0, len(times), self._size)
        # Only the starts are known, and so a single interval has no length.
        end = times[-1:] + (np.diff(times[-2:]).sum() if len(times) > 1 else 0)
        self._edges = np.append(times[self._firsts], end)

    @property
    def caption(self) -> str:
        count = len(self._intervals)
        if count < 2:
            return "The run is shorter than two of the autoscaler's intervals."
        grouping = f". A step is the mean of {self._size:,}, and a band is their range"
        return f"{count:,} intervals{grouping * (self._size > 1)}."

    def draw(
        self,
        axes: "Axes",
        field: str,
        colour: str,
        name: str,
        *,
        width: float = 1.0,
        has_band: bool = True,
        by: str | None = None,
    ) -> Any:
        """Draw a field's means, weighted `by` another field, and return the line."""
        values = self._intervals[field].astype(float)
        weights = ~np.isnan(values) * (self._intervals[by] if by else 1.0)
        with np.errstate(invalid="ignore"):  # a group without jobs is a gap in the line
            means = self._of(np.add, np.nan_to_num(values) * weights) / self._of(np.add, weights)
        if has_band and self._size > 1:
            band = self._of(np.fmin, values), self._of(np.fmax, values)
            axes.fill_between(self._edges, *band, step="post", color=colour, alpha=0.25, lw=0)
        (line,) = axes.step(self._edges, means, where="post", color=colour, lw=width, gid=name)
        return line

    def _of(self, reduce: np.ufunc, values: Floats) -> Floats:
        """Return a value for each group. The last is given twice, for the end of its step."""
        groups = reduce.reduceat(values, self._firsts)
        return np.append(groups, groups[-1:])
