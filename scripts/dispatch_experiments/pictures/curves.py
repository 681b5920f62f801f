"""Curves of cost and of energy over the load, or over another field that a sweep varied."""

import math
import statistics
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dispatch_env import InputError
from dispatch_env.errors import one_of
from dispatch_env.evaluation.result import half_width
from dispatch_env.evaluation.tables import label
from dispatch_experiments.pictures import information
from dispatch_experiments.pictures.style import (
    WIDE_RANGE,
    colour_of,
    finished,
    label_axes,
    line_styles,
    panels,
)
from dispatch_experiments.sweeps.ranking import Row, written

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = {"load": "Load (offered work ÷ total speed)", "arrivals.rate": "Arrivals per unit time"}
_FAINT = {"color": "0.8", "linewidth": 0.8, "zorder": 1}
_DOTTED, _LONG_DASHES = {"linestyle": ":", "linewidth": 2}, (0, (7, 2))

Key = tuple[str, str]  # a policy with any autoscaler, and the values of the other varied fields


def cost_figure(
    rows: Sequence[Row], *, x: str = "load", relative_to: str | None = None, title: str = ""
) -> "Figure":
    """Draw each policy's cost per job against the load, as it is and relative to another policy.

    The bands are 95% intervals, and those of the relative costs are paired on the same jobs. Seeds
    are pooled, and unstable points are left out. A cross marks a point that misses its SLO, and
    a reference has a dotted line without markers.

    Against `refresh` or `estimate_factor`, the relative costs are a close-up of the best policies.
    If there are more than twelve, the best and the best known are named and the others are grey.

    Args:
        rows: What `sweep` returned, or the `results` of its JSON file.
        x: What the horizontal axis shows: "load", or the path of a field that was varied. Each
            value of another varied field gets a line of its own.
        relative_to: The name of the policy to divide by, after any autoscaler as in "hpa + lwl".
            The default is the best at each point, of those that meet the SLO if any does.
        title: The picture's title.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_experiments import cost_figure, sweep
        >>> rows = sweep("two-servers", ["rnd", "lwl"], loads=[0.3, 0.6], jobs=10_000)
        >>> figure = cost_figure(rows, relative_to="rnd")
        >>> [axes.get_ylabel() for axes in figure.axes]
        ['Cost per job', 'Cost ÷ that of rnd']
    """
    series = _series(rows, x)
    if relative_to is not None:
        one_of("policy", relative_to, dict.fromkeys(policy for policy, _ in series))
    figure, (absolute, relative) = panels(2)
    ratios = {key: _ratios(series, key, relative_to) for key in series}
    shares = {key: {at: ratio for at, (ratio, _) in own.items()} for key, own in ratios.items()}
    styles = _styles(series, shares, information.is_information(x))
    for key, style in styles.items():
        points = series[key]
        costs = {at: _interval(_samples(own)) for at, own in points.items()}
        name = _name(key) + ", unstable" * (not costs) + " (reference)" * _is_reference(points)
        _draw(absolute, costs, "other policies" if style is _FAINT else name, style)
        _draw(relative, ratios[key], None, style)
        missed = [at for at, own in points.items() if _misses_slo(own)]
        _cross(absolute, [(at, costs[at][0]) for at in missed])
        _cross(relative, [(at, shares[key][at]) for at in missed if at in shares[key]])
    across = _LABELS.get(x) or information.axis_label(x)
    label_axes(absolute, across, "Cost per job")
    label_axes(relative, across, f"Cost ÷ that of {relative_to or 'the best'}")
    for axes in (absolute, relative):
        axes.grid(color="0.92")
        if information.is_information(x):
            information.spread_out(axes, {at for points in series.values() for at in points})
        else:
            _choose_scale(axes)
    if information.is_information(x):
        information.scale_costs(absolute, [row["cost_per_job"] for row in rows if row["stable"]])
        references = [key for key in series if _is_reference(series[key])]
        named = [key for key in styles if styles[key] is not _FAINT and key not in references]
        information.close_up(relative, [shares[k] for k in named], [shares[k] for k in references])
    return finished(figure, title)


def energy_figure(rows: Sequence[Row], *, x: str = "load", title: str = "") -> "Figure":
    """Draw the trade-off between energy and delay, with a line for each policy.

    The energy is the running and switching cost per job, and the delay is the mean sojourn time.

    Args:
        rows: What `sweep` returned, or the `results` of its JSON file.
        x: What changes along a line: "load", or the path of a field that was varied.
        title: The picture's title.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_experiments import energy_figure, sweep
        >>> rows = sweep("setup-delay", ["rnd", "lwl"], loads=[0.3, 0.6], jobs=10_000)
        >>> [text.get_text() for text in energy_figure(rows).legends[0].get_texts()]
        ['lwl', 'rnd']
    """
    series = _series(rows, x)
    figure, (axes,) = panels(1, size=(5.5, 4))

    def mean(points: dict[Any, list[Row]], value: Callable[[Row], float]) -> list[float]:
        return [statistics.fmean(map(value, own)) for own in points.values()]

    for (key, points), style in zip(series.items(), line_styles(p for p, _ in series), strict=True):
        energy = mean(points, lambda row: row["running_cost"] + row["switching_cost"])
        delay = mean(points, lambda row: row["mean_sojourn"] or math.nan)
        axes.plot(delay, energy, gid=_name(key), **style)
        places = zip(delay, energy, points.values(), strict=True)
        _cross(axes, [(across, up) for across, up, own in places if _misses_slo(own)])
    label_axes(axes, "Mean sojourn time (time units)", "Energy: running and switching cost per job")
    return finished(figure, title)


def varied_fields(rows: Sequence[Row]) -> list[str]:
    """Return those of the load and the varied fields that take more than one value."""
    fields = [key for key in rows[0] if "." in key]
    varied = [key for key in fields if len({str(row[key]) for row in rows}) > 1]
    points = {(*(str(row[key]) for key in fields), row["load"]) for row in rows}
    return ["load"] * (len(points) > len({point[:-1] for point in points})) + varied


def _series(rows: Sequence[Row], x: str) -> dict[Key, dict[Any, list[Row]]]:
    """Return each line's stable rows, grouped by their x in rising order."""
    if not rows:
        raise InputError("there are no rows to draw. Pass what sweep returned.")
    one_of("column", x, ["load", *(key for key in rows[0] if "." in key)])
    others = [key for key in varied_fields(rows) if key != x]
    is_number = all(isinstance(row[x], int | float) for row in rows)
    series: dict[Key, dict[Any, list[Row]]] = {}
    for row in sorted(rows, key=lambda row: row[x] if is_number else 0):
        setting = ", ".join(f"{key.rpartition('.')[2]} {written(row[key])}" for key in others)
        points = series.setdefault((label(row), setting), {})
        if row["stable"]:
            at = row[x] if is_number else str(row[x]).replace("$", r"\$")
            points.setdefault(at, []).append(row)
    return dict(sorted(series.items()))


def _is_reference(points: dict[Any, list[Row]]) -> bool:
    return any(row["reference"] for own in points.values() for row in own)


def _styles(
    series: dict[Key, dict[Any, list[Row]]], shares: dict[Key, dict[Any, float]], is_thinned: bool
) -> dict[Key, dict[str, Any]]:
    """Return the lines' styles in the order of the legend: policies, grey ones and references."""
    references = [key for key in series if _is_reference(series[key])]
    named = ranked = [key for key in series if key not in references]
    if is_thinned:
        landmarks = [key for key in ranked if key[0] in information.LANDMARKS]
        chosen = information.worth_naming({key: shares[key] for key in ranked}, landmarks)
        named = [key for key in ranked if key in chosen]
    styles = dict(zip(named, line_styles(policy for policy, _ in named), strict=True))
    for style in styles.values():
        if references and style["linestyle"] == _DOTTED["linestyle"]:
            style["linestyle"] = _LONG_DASHES
    faint = {key: _FAINT for key in ranked if key not in styles}
    return styles | faint | {key: _DOTTED | {"color": colour_of(key[0])} for key in references}


def _ratios(
    series: dict[Key, dict[Any, list[Row]]], key: Key, policy: str | None
) -> dict[Any, tuple[float, float]]:
    """Return a line's costs over a policy's or the best one's, each with its paired interval."""
    ratios = {}
    for at, rows in series[key].items():
        own, base = _samples(rows), _base_samples(series, key[1], at, policy)
        if len(base) == len(own) and any(base):
            ratio, scale = sum(own) / sum(base), statistics.fmean(base)
            errors = [(a - ratio * b) / scale for a, b in zip(own, base, strict=True)]
            ratios[at] = ratio, _interval(errors)[1]
    return ratios


def _name(key: Key) -> str:
    return f"{key[0]} ({key[1]})" if key[1] else key[0]


def _samples(rows: list[Row]) -> list[float]:
    return [x for row in sorted(rows, key=lambda row: row["seed"]) for x in row["samples"]]


def _interval(samples: list[float]) -> tuple[float, float]:
    return statistics.fmean(samples), half_width(samples)


def _base_samples(
    series: dict[Key, dict[Any, list[Row]]], setting: str, at: Any, policy: str | None
) -> list[float]:
    """Return the samples that costs are divided by: a given policy's, or else the best one's."""
    rivals = [
        points[at]
        for (name, own), points in series.items()
        if own == setting
        and at in points
        and (name == policy if policy else not points[at][0]["reference"])
    ]
    ranks = ((_misses_slo(rows), _samples(rows)) for rows in rivals)
    return min(ranks, key=lambda rank: (rank[0], statistics.fmean(rank[1])), default=(False, []))[1]


def _misses_slo(rows: list[Row]) -> bool:
    return any(row.get("meets_slo") is False for row in rows)


def _cross(axes: "Axes", points: list[tuple[Any, float]]) -> None:
    if points:
        axes.plot(*zip(*points, strict=True), "kx", markersize=7, zorder=3, gid="misses the SLO")


def _draw(
    axes: "Axes", points: dict[Any, tuple[float, float]], name: str | None, style: dict[str, Any]
) -> None:
    at, means = list(points), [mean for mean, _ in points.values()]
    axes.plot(at, means, gid=name, **style)
    if style is _FAINT:
        return
    low, high = ([max(m + sign * e, m / 10) for m, e in points.values()] for sign in (-1, 1))
    axes.fill_between(at, low, high, color=style["color"], alpha=0.18, linewidth=0)


def _choose_scale(axes: "Axes") -> None:
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
    if (values > 0).any() and values.max() > WIDE_RANGE * values[values > 0].min():
        axes.set_yscale("log", nonpositive="mask")
