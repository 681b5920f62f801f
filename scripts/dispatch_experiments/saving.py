"""The files of a comparison: results.json, results.csv and the pictures."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dispatch_env import Result, Scenario, __version__
from dispatch_experiments.files import json_text, write_files
from dispatch_experiments.pictures.by_class_and_server import class_figure, server_time_figure
from dispatch_experiments.pictures.comparison import comparison_figure, panel_title, rankings_figure
from dispatch_experiments.pictures.curves import cost_figure, varied_fields
from dispatch_experiments.sweeps.ranking import Ranking, Row, rows_of

FORMAT_VERSION = 1
_PICTURE, _CURVES, _CSV, RESULTS = "comparison.png", "curves.png", "results.csv", "results.json"
SWEEP_FILES = (_PICTURE, _CURVES, _CSV, RESULTS)
BY_CLASS, BY_SERVER = "by-class.png", "by-server.png"
_DETAILS = {BY_CLASS: class_figure, BY_SERVER: server_time_figure}
_MOST_PANELS = 6


def comparison_json(rows: list[Row], scenario: Scenario, trace: Mapping[str, Any] | None) -> str:
    """Return the text of results.json: the results, with all that is needed to run them again."""
    stamp = {"format_version": FORMAT_VERSION, "written_by": f"dispatch-env {__version__}"}
    tables = scenario.model_dump(mode="json", exclude_none=True)
    return json_text(stamp | {"scenario": tables, "trace": trace, "results": rows})


def save_comparison(
    results: Sequence[Result],
    scenario: Scenario,
    out: str | os.PathLike[str],
    *,
    title: str = "",
    trace: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write results.json, results.csv and comparison.png to a folder, all three or none.

    Args:
        results: What `compare` returned, for one load or for several.
        scenario: The scenario that the results were measured on.
        out: The folder. It is made if it is missing.
        title: The picture's title.
        trace: A description of the trace, if there was one, which is kept in the JSON file.
        overwrite: Replace a comparison that is in the folder already.

    Example:
        >>> import os
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import compare, load_scenario
        >>> from dispatch_experiments import save_comparison
        >>> scenario = load_scenario("two-servers")
        >>> results = compare(scenario, [make_policy("lwl", scenario)], jobs=1000)
        >>> save_comparison(results, scenario, "out")
        >>> sorted(os.listdir("out"))
        ['comparison.png', 'results.csv', 'results.json']
    """
    rows, picture = [result.to_dict() for result in results], comparison_figure(results, title)
    text = comparison_json(rows, scenario, trace)
    write_files(out, {_PICTURE: picture, _CSV: rows, RESULTS: text}, overwrite)


def save_sweep(
    out: Path,
    rankings: Sequence[Ranking],
    scenario: Scenario,
    title: str,
    trace: Mapping[str, Any] | None,
    details: Sequence[str],
    further: Mapping[str, Any],
) -> list[str]:
    """Write a sweep's results and pictures to the folder that it has claimed, and return the files.

    `details` says which of `BY_CLASS` and `BY_SERVER` to draw. They show the first ranking.
    `further` has pictures that are already drawn, by their files' names.
    """
    rows, drawn = rows_of(rankings), rankings[:_MOST_PANELS]
    heading = title + f" (the first {len(drawn)} of {len(rankings)})" * (len(drawn) < len(rankings))
    pictures = {_PICTURE: rankings_figure(drawn, heading)}
    if varied := varied_fields(rows):
        pictures[_CURVES] = cost_figure(rows, x=varied[0], title=title)
    first = f"{title}. {panel_title(drawn[0])}"
    pictures |= {name: _DETAILS[name](drawn[0].results, first) for name in details}
    text = comparison_json(rows, scenario, trace)
    files = write_files(out, {**pictures, **further, _CSV: rows, RESULTS: text})
    if not varied:  # a picture of the curves would be that of an experiment which this one replaced
        (out / _CURVES).unlink(missing_ok=True)
    return files
