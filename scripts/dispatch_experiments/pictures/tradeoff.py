"""The picture of the trade-off between energy and latency, with a curve for each autoscaler."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dispatch_env import Result
from dispatch_env.evaluation.tables import label
from dispatch_env.slo import read_slo
from dispatch_experiments.pictures.style import (
    draw_slo,
    finished,
    label_axes,
    line_styles,
    log_scale,
    marks_of,
    panels,
)
from dispatch_experiments.tradeoff import MOST_ENERGY, MOST_LATENCY, energy_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARGIN = 0.06  # of an axis


def curves_figure(
    results: Sequence[Result], curves: Sequence[Sequence[Result]], title: str
) -> "Figure":
    """Draw each result of a comparison as a large point, with its curve unless that is empty."""
    from matplotlib.lines import Line2D

    figure, (axes,) = panels(1, size=(7.0, 4.8))
    styles, handles = line_styles(label(vars(result)) for result in results), []
    has_stable, shown = any(result.stable for result in results), list[Result]()
    for result, curve, style in zip(results, curves, styles, strict=True):
        name, stable = label(vars(result)), [each for each in curve if each.stable]
        axes.plot(*_coordinates(stable), linewidth=1.2, label=f"curve of {name}", **style)
        point: dict[str, Any] = style | {"markersize": 9, "markeredgecolor": "white"}
        point |= {} if stable else {"linestyle": "", "marker": "*", "markersize": 15}
        if result.stable or not has_stable:
            axes.plot(*_coordinates([result]), zorder=3, label=name, **point)
            shown.append(result)
        handles.append(Line2D([], [], gid=name + marks_of(result), **point))
    slo = read_slo(results[0].slo)
    limits = [slo.limit] if slo is not None and slo.percent == 99 else []
    handles += [draw_slo(axes, limit, f"SLO {slo}") for limit in limits]
    _frame(axes, shown, [each for curve in curves for each in curve if each.stable], limits)
    label_axes(axes, "Energy: running and switching cost per job", "p99 sojourn time (time units)")
    caption = f"Large points: the ranked rows, on {max(each.jobs for each in results):,} jobs."
    if short := [each.jobs for curve in curves for each in curve]:
        caption += f" Curves: the headroom varied, on {max(short):,}."
    axes.set_title(caption, loc="left", size=9)
    return finished(figure, title, handles)


def _coordinates(results: Sequence[Result]) -> tuple[list[float], list[float]]:
    return list(map(energy_of, results)), [result.p99_sojourn for result in results]


def _frame(axes: "Axes", rows: list[Result], on_curves: list[Result], limits: list[float]) -> None:
    """Show all the rows, and as much of the curves as is near them."""
    energies, latencies = _coordinates(rows)
    most_energy = max(*energies, MOST_ENERGY * min(energies))
    most_latency = MOST_LATENCY * max(latencies)
    near = [r for r in on_curves if energy_of(r) <= most_energy and r.p99_sojourn <= most_latency]
    energies, latencies = _coordinates([*rows, *near])
    if spread := max(energies) - min(energies):
        axes.set_xlim(min(energies) - _MARGIN * spread, max(energies) + _MARGIN * spread)
    if latencies := [latency for latency in (*latencies, *limits) if latency > 0]:
        margin = max(max(latencies) / min(latencies), 2) ** _MARGIN
        axes.set_ylim(min(latencies) / margin, max(latencies) * margin)
        log_scale(axes)
    axes.grid(color="0.92", which="both")
