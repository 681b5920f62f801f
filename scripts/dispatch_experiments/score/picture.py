"""The picture of scores: their performance profiles, and their runs by scenario."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from dispatch_env import InputError
from dispatch_experiments.pictures.style import finished, label_axes, line_styles, panels, shortened
from dispatch_experiments.score.text import figure_of, scope_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AXIS = "score: the best baseline's cost ÷ the policy's"
_ROW_SPREAD = 0.6  # the part of a scenario's row over which the policies are spread


def score_figure(*reports: Mapping[str, Any], title: str = "") -> "Figure":
    """Draw the performance profile of each score with its 95% band, and its runs by scenario.

    Args:
        *reports: What `score_policy` returned, or the content of score.json, for each policy.
        title: The picture's title. The default for one policy is its score.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_experiments import score_figure, score_policy
        >>> figure = score_figure(score_policy("lwl", scenarios=["two-servers"]))
        >>> [text.get_text() for text in figure.legends[0].get_texts()]
        ['lwl (partial)']
    """
    if not reports or not all(isinstance(each, Mapping) and "profile" in each for each in reports):
        raise InputError("score_figure draws what score_policy returns. Pass one or more of those.")
    names = list(dict.fromkeys(row["scenario"] for each in reports for row in each["scenarios"]))
    figure, (profile, by_scenario) = panels(2, size=(4.8, max(3.7, 0.24 * len(names))))
    styles = line_styles(each["policy"] for each in reports)
    for place, (report, style) in enumerate(zip(reports, styles, strict=True)):
        points, colour = report["profile"], style["color"]
        above, shares = ([point[key] for point in points] for key in ("above", "share"))
        label = shortened(report["policy"] + " (partial)" * report["partial"])
        style["markersize"] = 0
        profile.step(above, shares, where="post", gid=label, **style)
        style |= {"markersize": 3.5, "linestyle": ""}
        if report["interval"]:
            low, high = zip(*(point["interval"] for point in points), strict=True)
            profile.fill_between(above, low, high, step="post", color=colour, alpha=0.2, lw=0)
        shift = _ROW_SPREAD * ((place + 0.5) / len(reports) - 0.5)
        for row in report["scenarios"]:
            scores, height = [run["score"] for run in row["runs"]], names.index(row["scenario"])
            by_scenario.plot(scores, [height + shift] * len(scores), **style)
    for axes in (profile, by_scenario):
        axes.axvline(1.0, color="#888888", linewidth=0.8, zorder=0)
    profile.set(xlim=(0, above[-1]), ylim=(-0.02, 1.02))
    by_scenario.set_yticks(range(len(names)), names, fontsize=8)
    by_scenario.set_ylim(len(names) - 0.5, -0.5)
    by_scenario.grid(axis="y", alpha=0.25)
    label_axes(profile, _AXIS, "share of runs with a higher score", "Performance profile")
    label_axes(by_scenario, _AXIS, "", "Runs by scenario")
    if not title and len(reports) == 1:
        title = f"Score {figure_of(reports[0])}, {scope_of(reports[0])}"
    return finished(figure, title)
