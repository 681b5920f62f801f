"""The picture of a trace."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dispatch_env import Trace
from dispatch_env.common.text import one_line
from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces.cycle import Cycle, Period, find_cycle
from dispatch_env.traces.estimates import accuracy
from dispatch_env.traces.summary import dispersion, window_counts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_OWN: dict[str, Any] = {"color": "#0072B2", "label": "this trace"}
_MODEL: dict[str, Any] = {"color": "0.45", "linestyle": "--"}
_POINTS, _WINDOWS, _DOTS, _GROUPS = 400, 200, 5000, 12


def trace_figure(trace: Trace, *, period: Period = "day") -> "Figure":
    """Draw a trace's job sizes, its arrival rate over time and its burstiness.

    Dashed lines show what exponential sizes and Poisson arrivals with the same means would give.
    If the arrivals have a cycle, a further panel shows its levels. If the jobs have estimates, two
    more show the sizes against the estimates, and the distribution of estimate ÷ size.

    Args:
        trace: What `load_trace` returned.
        period: The period of the cycle to look for, as in `scenario_from_trace`.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_env import Trace
        >>> from dispatch_experiments import trace_figure
        >>> figure = trace_figure(Trace([0, 1, 3, 4], [2, 1, 1, 3], name="my log"))
        >>> figure.get_suptitle()
        'my log: 4 jobs'
    """
    from matplotlib.figure import Figure

    cycle = find_cycle(trace, period)
    panels = 3 + isinstance(cycle, Cycle) + 2 * (trace.estimates is not None)
    figure = Figure(figsize=(12, 3.8 if panels == 3 else 7.2), layout="constrained")
    grid = figure.subplots(1 if panels == 3 else 2, 2 if panels == 4 else 3)
    sizes, rates, bursts, *further = grid.flat
    if isinstance(cycle, Cycle):
        _draw_cycle(further[-1], cycle)
    if trace.estimates is not None:
        _draw_estimates(further[0], trace, trace.estimates)
        _draw_ratios(further[1], trace.sizes, trace.estimates)
    _draw_sizes(sizes, trace)
    if trace.duration:
        _draw_rates(rates, trace)
        _draw_bursts(bursts, trace)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_visible(axes.has_data())
        if axes.has_data():
            axes.legend(frameon=False)
    title = f"{one_line(trace.name)}: {len(trace):,} jobs"
    figure.suptitle(title, parse_math=False, fontweight="bold")
    return figure


def _unit(trace: Trace, *roles: str) -> str:
    units = [trace.source.get("units", {}).get(role, "numbers") for role in roles]
    is_timed = trace.source.get("format") == "swf" or any(unit != "numbers" for unit in units)
    return "seconds" if is_timed else "the log's units"


def _draw_sizes(axes: "Axes", trace: Trace) -> None:
    sizes = np.sort(trace.sizes)
    limits = np.geomspace(sizes[0] / 1.5, sizes[-1], _POINTS)
    axes.loglog(limits, 1 - np.searchsorted(sizes, limits * (1 - 1e-12)) / len(sizes), **_OWN)
    axes.loglog(
        limits, np.exp(-np.minimum(limits / trace.mean_size, 50)), label="exponential", **_MODEL
    )
    axes.set_ylim(0.5 / len(sizes), 1.5)
    axes.set_xlabel(f"Size ({_unit(trace, 'size', 'end_time')})")
    axes.set_ylabel("Share of jobs at least that large")


def _draw_estimates(axes: "Axes", trace: Trace, estimates: Floats) -> None:
    """Draw a sample of the jobs, and the mean size of all jobs in each range of estimates."""
    sizes, unit = trace.sizes, _unit(trace, "size", "end_time")
    shown = np.random.default_rng(0).choice(len(trace), min(len(trace), _DOTS), replace=False)
    label = "a job" if len(shown) == len(trace) else f"one of {_DOTS:,} random jobs"
    faintness = float(np.clip(300 / len(shown), 0.2, 1))
    dots = _OWN | {"label": label, "alpha": faintness, "markeredgewidth": 0}
    axes.loglog(estimates[shown], sizes[shown], ".", **dots)
    edges = np.quantile(estimates, np.arange(1, _GROUPS) / _GROUPS, method="lower")
    groups = np.unique(np.searchsorted(edges, estimates), return_inverse=True)[1]
    means = [np.bincount(groups, each) / np.bincount(groups) for each in (estimates, sizes)]
    axes.loglog(*means, "o-", color="#D55E00", markersize=4, label="mean size")
    ends = [estimates.min() / 1.5, estimates.max() * 1.5]
    axes.loglog(ends, ends, label="exact", **_MODEL)
    low, high = min(sizes.min(), ends[0]), max(sizes.max(), ends[1])
    axes.set_ylim(low / 1.5, high * (high / low) ** 0.3)  # room for the legend
    axes.set_xlabel(f"Estimate ({unit})")
    axes.set_ylabel(f"Size ({unit})")


def _draw_ratios(axes: "Axes", sizes: Floats, estimates: Floats) -> None:
    ratios, found = np.sort(estimates / sizes), accuracy(sizes, estimates)
    limits = np.geomspace(min(ratios[0], 1) / 2, max(ratios[-1], 1) * 2, _POINTS)
    shares = np.searchsorted(ratios, limits, "right") / len(ratios)
    axes.semilogx(limits, shares, **_OWN | {"label": f"median {found['median_ratio']:.3g}"})
    exact = f"exact ({found['outrun_share']:.0%} of the jobs are below)"
    axes.plot([1, 1], [0, 1], label=exact, **_MODEL)
    axes.set_ylim(0, 1.25)  # room for the legend
    axes.set_yticks(np.linspace(0, 1, 6))
    axes.set_xlabel("Estimate ÷ size")
    axes.set_ylabel("Share of jobs with at most that ratio")


def _draw_rates(axes: "Axes", trace: Trace) -> None:
    windows = int(np.clip(len(trace) // 10, 1, _WINDOWS))
    rates = window_counts(trace, windows) * windows / trace.duration
    axes.stairs(rates, np.linspace(0, trace.duration, windows + 1), fill=True, **_OWN)
    axes.axhline(rates.mean(), label="mean", **_MODEL)
    axes.set_ylim(0, 1.25 * rates.max())  # room for the legend
    axes.xaxis.set_major_formatter("{x:,.4g}" if trace.duration < 1e4 else "{x:,.0f}")
    axes.locator_params("x", nbins=4)
    axes.set_xlabel(f"Time since the first arrival ({_unit(trace, 'time', 'gaps')})")
    axes.set_ylabel("Arrivals per unit time")


def _draw_cycle(axes: "Axes", cycle: Cycle) -> None:
    """Draw one period. Where the log has dates, it runs from midnight, or from Monday."""
    passed, levels = cycle.share_passed, np.tile(cycle.levels, 2)
    edges = np.linspace(passed - 1, passed + 1, len(levels) + 1)
    axes.stairs(levels, edges, fill=True, **_OWN).set_label("fitted profile")
    axes.axhline(1, label="mean", **_MODEL)
    axes.set_xlim(0, 1)
    axes.set_ylim(0, 1.25 * levels.max())
    ticks = np.linspace(0, 1, 8 if cycle.unit == "week" else 5).tolist()
    if cycle.start is None:
        axes.set_xticks(ticks, [f"{tick * cycle.period:,.6g}" for tick in ticks])
        axes.set_xlabel(f"Time within the {cycle.unit or 'period'}, from the first arrival")
    else:
        axes.set_xticks(ticks, [str(cycle.time_at(t - passed)).replace(" ", "\n") for t in ticks])
        axes.set_xlabel(f"Time of the {cycle.unit}" + f" ({cycle.zone})" * bool(cycle.zone))
    axes.set_ylabel("Arrival rate ÷ its mean")


def _draw_bursts(axes: "Axes", trace: Trace) -> None:
    if len(trace) >= 20:
        means = np.geomspace(1, len(trace) / 10, 16)
        axes.loglog(means, [max(dispersion(trace, mean), 1e-3) for mean in means], "o-", **_OWN)
        axes.axhline(1, label="Poisson", **_MODEL)
        axes.set_xlabel("Mean number of jobs in a window")
        axes.set_ylabel("Burstiness: its variance ÷ its mean")
