"""The files that describe a trace: its summary, its picture and a scenario fitted to it."""

import os

from dispatch_env import Trace, TraceSummary, scenario_from_trace, summarise_trace
from dispatch_env.common.files import Destination
from dispatch_env.scenario.writing import as_toml
from dispatch_env.traces.cycle import Period
from dispatch_experiments.files import fill, json_text
from dispatch_experiments.pictures.trace import trace_figure

FORMAT_VERSION = 1
_PICTURE, _SCENARIO, _SUMMARY = "trace.png", "scenario.toml", "trace.json"


def save_trace_report(
    trace: Trace,
    out: str | os.PathLike[str],
    *,
    servers: int | None = None,
    overwrite: bool = False,
    period: Period = "day",
) -> None:
    """Write a trace's summary, its picture and a scenario fitted to it, all three or none.

    Args:
        trace: What `load_trace` returned.
        out: The folder for trace.json, trace.png and scenario.toml.
        servers: How many servers the fitted scenario has. The default gives a load near 0.7.
        overwrite: Replace a report that is in the folder already.
        period: The period of the cycle to look for, as in `scenario_from_trace`.

    Example:
        >>> from dispatch_env import Trace, load_scenario
        >>> from dispatch_experiments import save_trace_report
        >>> save_trace_report(Trace([0, 1, 3, 4], [2, 1, 1, 3]), "report", servers=3)
        >>> load_scenario("report/scenario.toml").num_servers
        3
    """
    to = destination(out, overwrite)
    write(to, trace, summarise_trace(trace, period=period), servers, period)


def as_json(summary: TraceSummary) -> str:
    """Return the text of trace.json."""
    return json_text({"format_version": FORMAT_VERSION} | summary.to_dict())


def destination(out: str | os.PathLike[str], overwrite: bool) -> Destination:
    """Check that a report can be written to a folder."""
    return Destination(out, (_PICTURE, _SCENARIO, _SUMMARY), overwrite)


def write(
    to: Destination, trace: Trace, summary: TraceSummary, servers: int | None, period: Period
) -> list[str]:
    """Write a report's files to a place that has been checked, and return their paths."""
    fitted = as_toml(scenario_from_trace(trace, servers, period=period))
    picture = trace_figure(trace, period=period)
    return fill(to, {_SUMMARY: as_json(summary), _SCENARIO: fitted, _PICTURE: picture})
