"""The picture of a comparison: each policy's cost, and its difference from the best."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from dispatch_env import Result
from dispatch_env.common.text import decimals_for, printable
from dispatch_env.evaluation.tables import heading, kinds_paid, label
from dispatch_experiments.pictures.style import marks_of, shortened
from dispatch_experiments.sweeps.ranking import Ranking

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# From Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = {
    "holding": "#0072B2",
    "running": "#E69F00",
    "deadline": "#CC79A7",
    "switching": "#009E73",
    "backlog": "#56B4E9",
    "blocking": "#D55E00",
}


def comparison_figure(results: Sequence[Result], title: str = "") -> "Figure":
    """Draw the costs of a comparison, with a row of two panels for each load.

    The left panel has each policy's cost per job, split by the kind of cost. The right panel has
    its difference from the best policy on the same jobs. A diamond marks a cost that theory gives
    exactly. An unstable policy is named but not drawn, since it has no long-run cost.

    Args:
        results: What `compare` returned, for one load or for several.
        title: The picture's title.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import compare
        >>> from dispatch_experiments import comparison_figure
        >>> policies = [make_policy(spec, "two-servers") for spec in ("rnd", "lwl")]
        >>> results = compare("two-servers", policies, jobs=10_000)
        >>> figure = comparison_figure(results)
        >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
        ['lwl', 'rnd']
    """
    return rankings_figure([Ranking(group, {}, "") for group in by_load(results)], title)


def rankings_figure(rankings: Sequence[Ranking], title: str) -> "Figure":
    """Draw the same picture with a row of panels for each ranking of a sweep."""
    from matplotlib.figure import Figure

    heights = [1.3 + 0.29 * len(each.results) for each in rankings]
    figure = Figure(figsize=(11, sum(heights) + 0.5), layout="constrained")
    panels = figure.subplots(len(rankings), 2, sharey="row", squeeze=False, height_ratios=heights)
    for ranking, (costs, differences) in zip(rankings, panels, strict=True):
        _draw_costs(costs, ranking.results, panel_title(ranking))
        _draw_differences(differences, ranking.results)
    figure.suptitle(printable(title), parse_math=False, fontweight="bold")
    if kinds_paid(list(map(vars, rankings[0].results))):
        entries = panels[0, 0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower left", ncols=7, frameon=False)
    return figure


def panel_title(ranking: Ranking) -> str:
    """Return a ranking's load, its caption and its number of jobs."""
    load, jobs = heading(list(map(vars, ranking.results)))
    return f"{load.removeprefix('at ').capitalize()}{printable(ranking.caption)}, {jobs}"


def label_of(result: Result) -> str:
    """Return a row's name as an axis shows it."""
    return shortened(label(vars(result))) + marks_of(result)


def rows_to_draw(results: Sequence[Result]) -> tuple[list[int], list[Result]]:
    """Return the rows and the results to draw: the stable ones, or all if there are none."""
    rows = [row for row, result in enumerate(results) if result.stable] or list(range(len(results)))
    return rows, [results[row] for row in rows]


def _draw_costs(axes: "Axes", results: Sequence[Result], title: str) -> None:
    rows, drawn = rows_to_draw(results)
    lefts = [0.0] * len(drawn)
    for kind in kinds_paid(list(map(vars, results))):
        widths = [getattr(result, f"{kind}_cost") for result in drawn]
        axes.barh(rows, widths, 0.7, lefts, color=_COLOURS[kind], label=f"{kind} cost")
        lefts = [left + width for left, width in zip(lefts, widths, strict=True)]
    errors = [result.ci95 for result in drawn]
    axes.errorbar(lefts, rows, xerr=errors, fmt="none", color="black", capsize=2, linewidth=1)
    if exact := [(r.exact_cost, row) for row, r in zip(rows, drawn, strict=True) if r.exact_cost]:
        style = {"color": "white", "edgecolors": "black", "s": 16, "zorder": 3, "label": "exact"}
        axes.scatter(*zip(*exact, strict=True), marker="D", **style)  # type: ignore[arg-type]
    decimals = decimals_for(drawn[0].cost_per_job)
    for row, cost, error in zip(rows, lefts, errors, strict=True):
        _label(axes, f"{cost:,.{decimals}f}", cost, error, row)
    axes.set_yticks(range(len(results)), list(map(label_of, results)), parse_math=False)
    axes.set_ylim(len(results) - 0.5, -0.5)
    axes.set_title(title, loc="left", size=10, parse_math=False)
    _finish(axes, "Cost per job, with 95% interval")


def _draw_differences(axes: "Axes", results: Sequence[Result]) -> None:
    rows, drawn = rows_to_draw(results)
    best = drawn[0].cost_per_job
    scale, unit = (100 / best, "%") if best else (1.0, "")
    excesses = [scale * (result.cost_per_job - best) for result in drawn]
    errors = [scale * (math.nan if r.difference_ci95 is None else r.difference_ci95) for r in drawn]
    axes.axvline(0, color="0.6", linewidth=0.8)
    axes.errorbar(excesses, rows, xerr=errors, fmt="o", color="black", capsize=2, markersize=3.5)
    for row, excess, error in zip(rows, excesses, errors, strict=True):
        is_best = row == rows[0] and not drawn[0].reference
        _label(axes, "best" if is_best else f"{excess:+,.2f}{unit}", excess, error, row)
    axes.grid(axis="y", color="0.92")
    axes.tick_params(left=False)
    _finish(axes, f"Cost above the best{' (%)' if unit else ''}, with paired 95% interval")


def _label(axes: "Axes", text: str, value: float, error: float, row: int) -> None:
    end = value + (error if math.isfinite(error) else 0.0)
    axes.annotate(text, (end, row), (6, 0), textcoords="offset points", va="center", size=8.5)


def _finish(axes: "Axes", quantity: str) -> None:
    axes.set_xlabel(quantity)
    low, high = axes.get_xlim()
    axes.set_xlim(low, high + 0.12 * (high - low))  # room for the labels
    axes.spines[["top", "right"]].set_visible(False)


def by_load(results: Iterable[Result]) -> list[list[Result]]:
    """Return the results in groups of one load, in the order given."""
    groups: dict[float | None, list[Result]] = {}
    for result in results:
        groups.setdefault(None if math.isnan(result.load) else result.load, []).append(result)
    return list(groups.values())
