"""What makes curves over the estimates' error, or over the age of the view, readable.

Such curves start at 0 and span decades. Policies that herd cost many times more than the rest,
while the policies that matter are within a few percent of each other.
"""

import itertools
import statistics
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from dispatch_experiments.pictures.style import log_scale
from dispatch_experiments.sweeps.fields import FACTOR
from dispatch_experiments.sweeps.information import REFRESH, is_of_estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Line = TypeVar("_Line")

_LABELS = {
    REFRESH: "Time between refreshes of the view (0 is always fresh)",
    f"{FACTOR}.scv": "Error of the estimates (scv of estimate ÷ size)",
    f"{FACTOR}.mean": "Bias of the estimates (mean of estimate ÷ size)",
    FACTOR: "Estimate ÷ size",
}
LANDMARKS = ("rnd", "jsq", "sed", "lwl", "fpi")  # which readers look for, however they fare
_MOST_NAMED, _MOST_TICKS = 11, 9
_LOWEST_REFERENCE, _HIGHEST_RATIO = 0.85, 1.5  # that the close-up of the relative costs reaches
_EVEN_SPAN, _LINEAR_COSTS = 8, 2.5  # the ratios of largest to smallest that a linear axis may have


def is_information(path: str) -> bool:
    """Return whether a varied field says how wrong or how old the dispatcher's view is."""
    return path == REFRESH or is_of_estimates(path)


def axis_label(path: str) -> str:
    """Return a field in words if it is one of these, and otherwise its path."""
    table, *keys = path.split(".")
    if table == "jobs" and keys[0].isdecimal() and (text := _LABELS.get(".".join(keys[1:]))):
        return f"{text}, class {keys[0]}"
    return _LABELS.get(path.removeprefix("jobs."), path)


def worth_naming(
    ratios: Mapping[_Line, Mapping[Any, float]], landmarks: Collection[_Line]
) -> set[_Line]:
    """Choose the lines for the legend: the landmarks, each point's best, and then the next best."""
    if len(ratios) <= _MOST_NAMED + 1:
        return set(ratios)
    stable = [line for line in ratios if ratios[line]]
    stable.sort(key=lambda line: statistics.fmean(ratios[line].values()))
    named = set(landmarks)
    for at in {at for own in ratios.values() for at in own}:
        named.add(min((x for x in stable if at in ratios[x]), key=lambda x: ratios[x][at]))
    others = [line for line in stable if line not in named]
    return named | set(others[: max(_MOST_NAMED - len(named), 0)])


def spread_out(axes: "Axes", values: Collection[Any]) -> None:
    """Put a tick at each value. Values that span decades get a logarithmic axis that reaches 0."""
    from matplotlib.ticker import NullLocator

    if not all(isinstance(value, int | float) for value in values):
        return
    positive = sorted(value for value in values if value > 0)
    gaps = [high - low for low, high in itertools.pairwise(positive)]
    if gaps and positive[-1] >= _EVEN_SPAN * positive[0] and max(gaps) > 2 * min(gaps):
        if len(positive) < len(values):
            axes.set_xscale("symlog", linthresh=positive[0], linscale=0.5)
        else:
            axes.set_xscale("log")
    if len(values) <= _MOST_TICKS:
        axes.set_xticks(sorted(values))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_locator(NullLocator())
    axes.autoscale(axis="x")


def scale_costs(axes: "Axes", costs: Sequence[float]) -> None:
    """Make the costs' axis logarithmic, if the dearest policies would flatten the others."""
    if costs and 0 < _LINEAR_COSTS * min(costs) < max(costs):
        log_scale(axes)


def close_up(
    axes: "Axes", named: Sequence[Mapping[Any, float]], references: Sequence[Mapping[Any, float]]
) -> None:
    """Fit the axis of the relative costs to the named lines, as far as they are near 1."""
    ratios = [ratio for own in named for ratio in own.values()]
    if not ratios:
        return
    below = [ratio for own in references for ratio in own.values() if ratio >= _LOWEST_REFERENCE]
    bottom, top = min(ratios + below), min(max(ratios + below), _HIGHEST_RATIO)
    if bottom < top:
        margin, whole = 0.08 * (top - bottom), axes.dataLim
        axes.set_ylim(bottom - margin, top + margin)
        if whole.ymin < bottom - 2 * margin or whole.ymax > top + 2 * margin:
            axes.set_title("Close-up, which some lines leave", loc="left", size=10)
