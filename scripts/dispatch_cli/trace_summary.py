"""What `dispatch-env trace` prints: how a log was read, and what its jobs are like."""

import shlex
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dispatch_env import Trace, TraceSummary
from dispatch_env.common.text import decimals_for, one_line
from dispatch_env.traces.columns import numbered
from dispatch_env.traces.estimate_column import described
from dispatch_env.traces.summary import window_counts

_BARS, _BAR_COUNT, _LISTED = " ▁▂▃▄▅▆▇█", 48, 8
_TEXT_WIDTH = 66


def as_text(trace: Trace, summary: TraceSummary) -> str:
    """Return a summary as labelled lines."""
    rows = [*_reading(summary), ("", ""), *_jobs(trace, summary)]
    return "\n".join(f"{label:14}{one_line(text)}".rstrip() for label, text in rows)


def _reading(summary: TraceSummary) -> Iterator[tuple[str, str]]:
    source = summary.source
    words = {
        "gzipped": "gzipped",
        "compression": f"compressed with {source.get('compression')}",
        "member": f"file {source.get('member')!r} of an archive",
        "list": f"jobs in {source.get('list')!r}",
        "encoding": str(source.get("encoding")),
        "sheet": f"sheet {source.get('sheet')!r}",
        "delimiter": f"{source.get('delimiter')}s between cells",
        "header": f"header on line {source.get('header')}" if source.get("header") else "no header",
    }
    yield "Format", ", ".join([source["format"], *(words[key] for key in words if key in source)])
    if "first_row" in source:
        yield "Columns", numbered(source["first_row"])
    for role, name in source["columns"].items():
        units = source["units"].get(role)
        yield role.replace("_", " ").capitalize(), f"column {name!r}" + f": {units}" * bool(units)
    if source["other_columns"]:
        yield "Not used", _listed(source["other_columns"])
    yield "Kept", f"{summary.jobs:,} jobs"
    skipped = [why for why in source["left_out"] if why in summary.skipped]
    others = [why for why in source["left_out"] if why not in summary.skipped]
    yield from _left_out("Skipped", skipped, source) if skipped else [("Skipped", "none")]
    yield from _left_out("Not jobs", others, source)
    if summary.classes:
        yield "Classes", _listed(f"{name} ({count:,})" for name, count in summary.classes.items())


def _left_out(label: str, reasons: list[str], source: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for place, reason in enumerate(reasons):
        rows, first = (source["left_out"][reason][key] for key in ("rows", "first"))
        where = f"{'the first ' * (rows > 1)}on {source['counted_in']} {first}"
        yield label * (place == 0), f"{rows:,} ({reason}), {where}"


def _jobs(trace: Trace, summary: TraceSummary) -> Iterator[tuple[str, str]]:
    quantiles = summary.size_quantiles
    yield "Sizes", f"mean {_number(summary.mean_size)}, scv {summary.size_scv:.3g} (exponential: 1)"
    yield "", ", ".join(f"{name} {_number(size)}" for name, size in quantiles.items())
    yield "", f"the largest 1% of the jobs are {summary.largest_share:.0%} of the work"
    if quantiles["max"] > quantiles["min"] * 1.001:
        counts, _ = np.histogram(np.log(trace.sizes), _BAR_COUNT)
        yield "", f"|{_bars(counts)}| min to max, log scale"
    yield from _estimates(summary)
    if not (summary.arrival_rate and summary.offered_work):
        yield "Arrivals", "all at one instant"
        return
    rate, duration = _number(summary.arrival_rate), _number(summary.duration)
    yield "Arrivals", f"{rate} per unit time, for {duration}"
    yield "", f"gap scv {summary.gap_scv:.3g} (Poisson: 1), {summary.tied_share:.0%} tied"
    yield "", f"|{_bars(window_counts(trace, _BAR_COUNT))}| first to last"
    if summary.dispersion:
        spreads = ", ".join(f"{x:,.1f} at {n:,}" for n, x in summary.dispersion.items())
        yield "Burstiness", f"{spreads} jobs to a window"
        yield "", "(the variance ÷ mean of a window's jobs; Poisson: 1)"
    yield from _cycle(summary)
    yield "Work", f"{_number(summary.offered_work)} per unit time: the total speed for a load of 1"


def _estimates(summary: TraceSummary) -> Iterator[tuple[str, str]]:
    source = summary.source
    if (found := summary.estimates) is None:
        if name := source.get("likely_estimates"):
            yield "Estimates", f"not read. To read them, add --estimate {shlex.quote(name)}"
        return
    values = f"{found['distinct']:,} different value{'s' * (found['distinct'] > 1)}"
    yield "Estimates", f"mean {_number(found['mean'])}, {values}"
    means, median = _number(found["ratio_of_means"]), _number(found["median_ratio"])
    yield "", f"estimate ÷ size: {means} for the means, {median} for the median job"
    yield "", f"{found['outrun_share']:.1%} of the jobs outrun their estimates"
    if (correlation := found["log_correlation"]) is not None:
        yield "", f"the logarithms' correlation with the sizes is {correlation:.2f} (exact: 1)"
    for reason, stand_in in source.get("stand_ins", {}).items():
        text = described(reason, stand_in, source["counted_in"])
        yield from (("", line) for line in textwrap.wrap(text, _TEXT_WIDTH))


def _cycle(summary: TraceSummary) -> Iterator[tuple[str, str]]:
    if (cycle := summary.cycle) is None:
        lines = textwrap.wrap(f"none. {summary.why_no_cycle}", _TEXT_WIDTH, break_on_hyphens=False)
        yield from (("Cycle" * (place == 0), line) for place, line in enumerate(lines))
        return
    levels, unit, outages = np.array(cycle["levels"]), cycle["unit"] or "period", cycle["outages"]
    left_out = f", without {outages:,} outage{'s' * (outages > 1)}" * bool(outages)
    extent = f"{len(levels)} levels from {cycle['periods']:,.1f} {unit}s{left_out}"
    yield "Cycle", f"each {unit} ({_number(cycle['period'])}): {extent}"
    zone = f" {cycle['timezone']}" * bool(cycle["timezone"])
    for name in ("peak", "trough"):
        part = cycle[name]
        times = f"time {part['start']:,.6g} to {part['end']:,.6g}"
        yield "", f"{name} {part['level']:.2f} × the mean rate, from {part['when'] or times}{zone}"
    # Each bar is the mean of the levels under it, so that no short peak falls between two.
    heights = np.repeat(levels, _BAR_COUNT).reshape(_BAR_COUNT, -1).mean(1)
    bars = _bars(np.ceil(heights * 1000).astype(int))
    yield "", f"|{bars}| from {cycle['starts_at'] or 'time 0'}"


def _number(value: float) -> str:
    return f"{value:,.{decimals_for(value)}f}" if 1e-4 < value < 1e15 else f"{value:.4g}"


def _bars(counts: Any) -> str:
    return "".join(_BARS[-(-count * (len(_BARS) - 1) // counts.max())] for count in counts)


def _listed(items: Iterable[str]) -> str:
    texts = [text[:40] for text in items]
    others = len(texts) - _LISTED
    return ", ".join(texts[:_LISTED]) + f" and {others:,} more" * (others > 0)
