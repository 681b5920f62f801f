"""A score in words and tables, for a terminal, a picture or a page."""

import re
import statistics
from collections.abc import Mapping
from typing import Any

from dispatch_env.common.text import TextTable, decimals_for
from dispatch_experiments.score.sets import scenario_set

Report = Mapping[str, Any]  # what `score_policy` returns

_SHOWN_THRESHOLDS = (0.0, 0.5, 0.8, 0.9, 0.95, 1.0, 1.05, 1.1)


def figure_of(report: Report) -> str:
    """Return the score with its interval, if it has one."""
    interval = report["interval"]
    return f"{report['score']:.4f}" + (" ({:.4f} to {:.4f})".format(*interval) if interval else "")


def scope_of(report: Report) -> str:
    """Return what was scored, with each way in which it departs from the set."""
    chosen, scored = scenario_set(report["set"]), len(report["scenarios"])
    parts = [f"set {chosen.version}"]
    if report["partial"]:
        parts.append(f"partial: {scored} of {len(chosen.yardsticks)} scenarios")
    for key, usual in (("seeds", chosen.seeds), ("jobs", chosen.jobs)):
        if report[key] != usual:
            word = key.removesuffix("s" * (report[key] == 1))
            parts.append(f"{report[key]:,} {word} instead of {usual:,}")
    return ", ".join(parts)


def scenario_table(report: Report) -> TextTable:
    """Return a row for each scenario, with the means over its runs."""
    rows = []
    for each in report["scenarios"]:
        runs = each["runs"]
        scores, unstable = [run["score"] for run in runs], sum(not run["stable"] for run in runs)
        baseline = statistics.fmean(run["baseline_cost"] for run in runs)
        decimals, cost = decimals_for(baseline), f"{unstable} unstable"
        if not unstable:
            cost = f"{statistics.fmean(run['cost_per_job'] for run in runs):,.{decimals}f}"
        spread = f"{min(scores):.3f} to {max(scores):.3f}"
        costs = [cost, f"{baseline:,.{decimals}f}"]
        rows.append([each["scenario"], f"{each['score']:.3f}", spread, *costs])
    return TextTable(["scenario", "score", "range of runs", "cost per job", "baseline's"], rows)


def profile_table(report: Report) -> TextTable:
    """Return some points of the performance profile, as one row."""
    points = [point for point in report["profile"] if point["above"] in _SHOWN_THRESHOLDS]
    headings = ["score above", *(f"{point['above']:g}" for point in points)]
    return TextTable(headings, [["share of runs", *(f"{point['share']:.0%}" for point in points)]])


def notes_of(report: Report) -> list[str]:
    """Return each note of the runs once, with the scenarios that it is about."""
    places: dict[str, list[str]] = {}
    for each in report["scenarios"]:
        notes = (note for run in each["runs"] for note in run["notes"])
        # A scenario's runs often have the same note, with other figures in it.
        for note in {re.sub(r"[\d,.]", "", note): note for note in notes}.values():
            places.setdefault(note, []).append(each["scenario"])
    return [f"{', '.join(scenarios)}: {note}" for note, scenarios in places.items()]
