"""The files that describe a trace: its summary, its picture and a scenario fitted to it."""

import json
import os
from typing import TYPE_CHECKING

from dispatch_experiments.pictures.trace import trace_figure

if TYPE_CHECKING:
    from dispatch_env import Trace, TraceSummary
    from dispatch_env.common.files import Destination

FORMAT_VERSION = 1
_PICTURE, _SCENARIO, _SUMMARY = "trace.png", "scenario.toml", "trace.json"


def as_json(summary: "TraceSummary") -> str:
    """Return a summary as JSON."""
    document = {"format_version": FORMAT_VERSION} | summary.to_dict()
    return json.dumps(document, indent=2, allow_nan=False)


def destination(out: str | os.PathLike[str], overwrite: bool) -> "Destination":
    """Check that a report can be written to a folder."""
    from dispatch_env.common.files import Destination

    return Destination(out, (_PICTURE, _SCENARIO, _SUMMARY), overwrite)


def save_trace_report(
    trace: "Trace",
    out: str | os.PathLike[str],
    *,
    servers: int | None = None,
    overwrite: bool = False,
) -> None:
    """Write trace.json, trace.png and scenario.toml to a folder, all three or none.

    Args:
        trace: What `load_trace` returned.
        out: The folder.
        servers: As for `scenario_from_trace`.
        overwrite: Replace a report that is in the folder already.
    """
    from dispatch_env import summarise_trace

    write(destination(out, overwrite), trace, summarise_trace(trace), servers)


def write(to: "Destination", trace: "Trace", summary: "TraceSummary", servers: int | None) -> None:
    """Write a report's files to a place that has been checked."""
    from dispatch_env import scenario_from_trace
    from dispatch_env.scenario.writing import as_toml

    scenario = scenario_from_trace(trace, servers)
    with to.writing() as scratch:
        (scratch / _SUMMARY).write_text(as_json(summary) + "\n", "utf-8")
        (scratch / _SCENARIO).write_text(as_toml(scenario), "utf-8")
        trace_figure(trace).savefig(scratch / _PICTURE, dpi=130)
