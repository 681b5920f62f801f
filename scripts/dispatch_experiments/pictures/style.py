"""What all pictures share: a policy's colour, the frame, and users' text as plain text."""

import zlib
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from dispatch_env import Result
from dispatch_env.common.text import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Paul Tol's muted scheme, which colour-blind readers can tell apart.
ROSE, INDIGO, SAND, GREEN, CYAN = "#CC6677", "#332288", "#DDCC77", "#117733", "#88CCEE"
WINE, TEAL, OLIVE, PURPLE = "#882255", "#44AA99", "#999933", "#AA4499"
PALETTE = (INDIGO, ROSE, GREEN, CYAN, WINE, TEAL, OLIVE, PURPLE, SAND)
SERVER_COLOURS = (CYAN, WINE)  # of servers 0 and 1 in a decision map
_FAMILIES = {
    "#888888": ("rnd", "fixed"),
    "#000000": ("optimum", "pooled", "shared-srpt", "jiq", "foresight"),
    SAND: ("rnd-opt",),
    OLIVE: ("rr", "sita", "sita-e", "sita-opt", "ciq"),
    CYAN: ("jsq", "myopic"),
    TEAL: ("sed", "dice", "dqn"),
    GREEN: ("lwl", "sg", "hpa"),
    INDIGO: ("fpi", "aa", "cid", "staffing"),
    ROSE: ("lookahead", "dead", "knative"),
    WINE: ("card", "value", "ppo"),
    PURPLE: ("pretrained", "search"),
    "#EE7733": ("li",),
}
_COLOURS = {family: colour for colour, families in _FAMILIES.items() for family in families}
_LINES, _MARKERS = ("-", "--", ":", "-."), "os^Dv<>Ph"
_LONGEST_LABEL, _KEPT_START = 44, 16
_PAIR = " + "  # between an autoscaler and a policy, in the label of a row
WIDE_RANGE = 25  # the ratio of the largest to the smallest value above which an axis is logarithmic


def colour_of(policy: str) -> str:
    """Return the colour that a policy has in every picture. Its options do not change it.

    A policy under an autoscaler has the autoscaler's colour.
    """
    family = policy.partition(_PAIR)[0].partition(":")[0].strip().lower()
    return _COLOURS.get(family) or PALETTE[zlib.crc32(ascii(family).encode()) % len(PALETTE)]


def line_styles(policies: Iterable[str]) -> list[dict[str, Any]]:
    """Return each line's style. Those of one colour differ in their dashes and markers.

    A picture of one policy's variants alone, more than there are dashes, takes the whole palette.
    """
    seen, styles, colours = Counter[str](), [], list(map(colour_of, policies))
    if len(set(colours)) == 1 and len(colours) > len(_LINES):
        colours = [PALETTE[place % len(PALETTE)] for place in range(len(colours))]
    for colour in colours:
        line, marker = _LINES[seen[colour] % len(_LINES)], _MARKERS[seen[colour] % len(_MARKERS)]
        styles.append({"color": colour, "linestyle": line, "marker": marker, "markersize": 3.5})
        seen[colour] += 1
    return styles


def panels(
    columns: int, rows: int = 1, size: tuple[float, float] = (4.6, 3.7)
) -> tuple["Figure", list["Axes"]]:
    """Return a figure, with room for a legend at its right, and its axes row by row."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(size[0] * columns + 2.4, size[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def finished(figure: "Figure", title: str, handles: Iterable[Any] = ()) -> "Figure":
    """Add the title, and a legend of the labelled lines or of the handles."""
    drawn = [*handles] or [line for axes in figure.axes for line in axes.lines if line.get_gid()]
    named = {handle.get_gid(): handle for handle in drawn}
    if named:
        legend = figure.legend(
            named.values(), [""] * len(named), loc="outside right center", frameon=False, fontsize=9
        )
        for text, name in zip(legend.get_texts(), named, strict=True):
            text.set(text=shortened(name), parse_math=False)  # it may begin with _, or hold $
    if title:
        figure.suptitle(one_line(title), parse_math=False, fontweight="bold", fontsize=11)
    return figure


def label_axes(axes: "Axes", x: str, y: str, title: str = "") -> None:
    """Label an axes with text that may be a user's."""
    axes.set_xlabel(one_line(x), parse_math=False)
    axes.set_ylabel(one_line(y), parse_math=False)
    axes.set_title(shortened(title), parse_math=False, loc="left", size=10)


def log_scale(axes: "Axes") -> None:
    """Make the vertical axis logarithmic, with its ticks as plain numbers."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set_yscale("log")
    low, high = axes.get_ylim()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 4, 5, 7)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def draw_slo(axes: "Axes", limit: float, name: str) -> Any:
    """Draw the limit of an SLO as a horizontal line, and return that."""
    return axes.axhline(limit, color=WINE, linestyle="--", linewidth=1.2, gid=name)


def marks_of(result: Result) -> str:
    """Return what follows the name of a result that is not ranked by its cost alone."""
    marks = " (reference)" * result.reference + " (unstable)" * (not result.stable)
    return marks + " (misses SLO)" * (result.stable and result.meets_slo is False)


def shortened(name: str) -> str:
    """Return a name that fits in a legend. It keeps its end, and the start of any autoscaler."""
    if len(name := one_line(name)) <= _LONGEST_LABEL:
        return name
    start = name[: _KEPT_START * (_PAIR in name)]
    return f"{start}…{name[len(start) + 1 - _LONGEST_LABEL :]}"
