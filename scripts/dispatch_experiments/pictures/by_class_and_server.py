"""The pictures that explain a comparison: by job class, and by server."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dispatch_env import InputError, Result
from dispatch_experiments.pictures.comparison import by_load, label_of, rows_to_draw
from dispatch_experiments.pictures.style import PALETTE, WIDE_RANGE, finished, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# From Okabe and Ito's palette, with grey for a server that is off.
_COLOURS = {"busy": "#0072B2", "setup": "#D55E00", "idle": "#F0E442", "off": "#DDDDDD"}
_MARKERS = "os^Dv<>P"
_MOST_CLASSES, _MOST_PANELS, _MOST_BARS = 16, 32, 256
_MOST_COLUMNS, _FEW_SERVERS = 4, 40
_POINTS: dict[str, Any] = {"markersize": 5, "linestyle": "", "clip_on": False}


def class_figure(results: Sequence[Result], title: str = "") -> "Figure":
    """Draw each policy's mean sojourn time by job class, and its missed deadlines if it has any.

    Only the first 16 classes are drawn. An unstable policy is named but not drawn, unless all the
    policies are unstable.

    Args:
        results: What `compare` returned.
        title: The picture's title.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import compare
        >>> from dispatch_experiments import class_figure
        >>> policies = [make_policy(spec, "priority-deadlines") for spec in ("rnd", "lwl")]
        >>> results = compare("priority-deadlines", policies, jobs=10_000)
        >>> figure = class_figure(results)
        >>> [axes.get_xlabel() for axes in figure.axes]
        ['Mean sojourn time (time units)', 'Jobs that miss a deadline (%)']
    """
    from matplotlib.lines import Line2D

    results, labels = _labelled(results)
    has_misses = any(share > 0 for result in results for share in result.missed_by_class)
    figure, axes = panels(1 + has_misses, size=(5.2, 1.5 + 0.29 * len(results)))
    (rows, _), names, handles = rows_to_draw(results), results[0].class_names, []
    for number, name in enumerate(names[:_MOST_CLASSES]):
        colour, marker = PALETTE[number % len(PALETTE)], _MARKERS[number % len(_MARKERS)]
        style: dict[str, Any] = _POINTS | {"color": colour, "marker": marker}
        own = [(row, results[row]) for row in rows if number < len(results[row].class_names)]
        places = [row for row, _ in own]
        axes[0].plot([r.mean_sojourn_by_class[number] for _, r in own], places, **style)
        if has_misses:
            axes[1].plot([100 * r.missed_by_class[number] for _, r in own], places, **style)
        handles.append(Line2D([], [], gid=f"class {name}", **style))
    quantities = ("Mean sojourn time (time units)", "Jobs that miss a deadline (%)")
    for each, quantity in zip(axes, quantities, strict=False):
        _frame(each, quantity, labels if each is axes[0] else [""] * len(labels))
    return finished(figure, title, handles)


def server_time_figure(results: Sequence[Result], title: str = "") -> "Figure":
    """Draw each server's shares of time busy, in setup, idle and off, in a panel for each policy.

    Above 256 servers, each bar is the mean of several neighbouring servers.

    Args:
        results: What `compare` returned. Only the first 32 are drawn.
        title: The picture's title.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import compare
        >>> from dispatch_experiments import server_time_figure
        >>> policies = [make_policy(spec, "setup-delay") for spec in ("rnd", "lwl")]
        >>> results = compare("setup-delay", policies, jobs=10_000)
        >>> figure = server_time_figure(results)
        >>> [axes.get_title("left") for axes in figure.axes]
        ['lwl', 'rnd']
    """
    from matplotlib.patches import Patch

    results, labels = _labelled(results[:_MOST_PANELS])
    columns = min(len(results), _MOST_COLUMNS)
    figure, axes = panels(columns, math.ceil(len(results) / columns), size=(3.3, 2.2))
    for place, (each, result, label) in enumerate(zip(axes, results, labels, strict=False)):
        _draw_servers(each, result)
        each.set_title(label, loc="left", size=9, parse_math=False)
        each.set_xlabel("Server" * (place + columns >= len(results)))
        each.set_ylabel("Share of time (%)" * (place % columns == 0))
    for each in axes[len(results) :]:
        each.remove()
    handles = [Patch(color=colour, gid=state) for state, colour in reversed(_COLOURS.items())]
    return finished(figure, title, handles)


def _labelled(results: Sequence[Result]) -> tuple[list[Result], list[str]]:
    """Return the results that have these figures, and their names with any loads that differ."""
    if not (kept := [result for result in results if result.server_time]):
        raise InputError("there are no results to draw. Pass what compare returned.")
    has_loads = len(by_load(kept)) > 1
    return kept, [label_of(result) + f" at {result.load:.3g}" * has_loads for result in kept]


def _frame(axes: "Axes", quantity: str, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), labels, parse_math=False)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.grid(axis="y", color="0.92")
    axes.set_xlabel(quantity)
    low, high = axes.dataLim.intervalx
    if 0 < WIDE_RANGE * low < high:
        axes.set_xscale("log")
    else:
        axes.set_xlim(left=0)


def _draw_servers(axes: "Axes", result: Result) -> None:
    from matplotlib.ticker import MaxNLocator

    servers = len(result.server_time)
    edges = np.linspace(0, servers, min(servers, _MOST_BARS) + 1).round().astype(int)
    below = np.zeros(len(edges) - 1)
    for state, colour in _COLOURS.items():
        shares = np.nan_to_num([each[state] for each in result.server_time])
        above = below + 100 * np.add.reduceat(shares, edges[:-1]) / np.diff(edges)
        axes.stairs(above, edges - 0.5, baseline=below, fill=True, color=colour, lw=0, label=state)
        below = above
    if servers <= _FEW_SERVERS:
        axes.vlines(edges[1:-1] - 0.5, 0, 100, color="white", linewidth=0.8)
    axes.set(xlim=(-0.5, servers - 0.5), ylim=(0, 100))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
