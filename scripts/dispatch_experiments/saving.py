"""The files that the commands write."""

import csv
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dispatch_env.common.text import printable
from dispatch_experiments.pictures.breakdown import class_figure, server_time_figure
from dispatch_experiments.pictures.comparison import comparison_figure, panel_title, rankings_figure
from dispatch_experiments.pictures.curves import cost_figure, varied_fields
from dispatch_experiments.sweeps.ranking import Ranking, Row

if TYPE_CHECKING:
    from dispatch_env import Result, Scenario
    from dispatch_env.common.files import Destination
    from dispatch_env.engine.api import Array

FORMAT_VERSION = 1
_PICTURE, _CSV, RESULTS = "comparison.png", "results.csv", "results.json"
_BY_CLASS = ("class_names", "mean_sojourn_by_class", "missed_by_class")
_LISTS = ("samples", "server_loads", "server_time", *_BY_CLASS)  # in the JSON alone
_CURVES = "curves.png"
SWEEP_FILES = (_PICTURE, _CURVES, _CSV, RESULTS)
CLASSES, SERVERS = "by-class.png", "by-server.png"
_BREAKDOWNS = {CLASSES: class_figure, SERVERS: server_time_figure}
_MOST_PANELS = 6
_ROWS_AT_ONCE = 65_536


def comparison_json(
    rows: Sequence[Row], scenario: "Scenario", trace: Mapping[str, Any] | None = None
) -> str:
    """Return the results, with all that is needed to run them again."""
    import dispatch_env

    document = {
        "format_version": FORMAT_VERSION,
        "written_by": f"dispatch-env {dispatch_env.__version__}",
        "scenario": scenario.model_dump(mode="json", exclude_none=True),
        "trace": trace,
        "results": list(rows),
    }
    return json.dumps(document, indent=2, allow_nan=False)


def save_comparison(
    results: Sequence["Result"],
    scenario: "Scenario",
    out: str | os.PathLike[str],
    *,
    title: str = "",
    trace: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write results.json, results.csv and comparison.png to a folder, all three or none.

    Args:
        results: What `compare` returned, for one load or several.
        scenario: The scenario that they were measured on.
        out: The folder.
        title: The picture's title.
        trace: A description of the trace, if there was one, to keep in the JSON.
        overwrite: Replace a comparison that is in the folder already.
    """
    rows, pictures = (
        [result.to_dict() for result in results],
        {_PICTURE: comparison_figure(results, title)},
    )
    _write(out, overwrite, comparison_json(rows, scenario, trace), rows, pictures)


def write_sweep(
    out: Path,
    rankings: Sequence[Ranking],
    scenario: "Scenario",
    title: str,
    trace: Mapping[str, Any] | None,
    breakdowns: Sequence[str] = (),
) -> list[str]:
    """Write a sweep's results and pictures to a folder that it holds, and return the files.

    `breakdowns` are those of `CLASSES` and `SERVERS` to draw, for the first ranking.
    """
    rows, drawn = [row for ranking in rankings for row in ranking.rows()], rankings[:_MOST_PANELS]
    captions = [each.caption(len({each.seed for each in rankings}) > 1) for each in drawn]
    heading = title + f" (the first {len(drawn)} of {len(rankings)})" * (len(drawn) < len(rankings))
    pictures = {_PICTURE: rankings_figure([each.results for each in drawn], captions, heading)}
    if varied := varied_fields(rows):
        pictures[_CURVES] = cost_figure(rows, x=varied[0], title=title)
    first = f"{title}. {panel_title(drawn[0].results, captions[0])}"
    pictures |= {name: _BREAKDOWNS[name](drawn[0].results, first) for name in breakdowns}
    _write(out, True, comparison_json(rows, scenario, trace), rows, pictures)
    if not varied:
        (out / _CURVES).unlink(missing_ok=True)  # that of an experiment which this one replaced
    return [str(out / name) for name in (*pictures, _CSV, RESULTS)]


def _write(
    out: str | os.PathLike[str],
    overwrite: bool,
    text: str,
    rows: Sequence[Row],
    pictures: Mapping[str, Any],
) -> None:
    from dispatch_env.common.files import Destination

    with Destination(out, (*pictures, _CSV, RESULTS), overwrite).writing() as scratch:
        (scratch / RESULTS).write_text(text + "\n", "utf-8")
        write_rows(scratch / _CSV, rows)
        for name, figure in pictures.items():
            figure.savefig(scratch / name, dpi=130)


def write_rows(path: Path, rows: Sequence[Row]) -> None:
    """Write rows as CSV, without their long lists, and with text that no spreadsheet will run."""
    keys = dict.fromkeys(key for row in rows for key in row if key not in _LISTS)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_spreadsheet_text, keys))
        writer.writerows([_cell(key, row.get(key)) for key in keys] for row in rows)


def _cell(key: str, value: Any) -> Any:
    text = " ".join(value or ()) if key == "notes" else value
    return _spreadsheet_text(text) if isinstance(text, str) else text


def records_destination(path: str | os.PathLike[str], overwrite: bool) -> "Destination":
    """Check that job records can be written to a file."""
    from dispatch_env.common.files import Destination

    return Destination(Path(path).parent, (Path(path).name,), overwrite)


def save_records(
    records: "Array", path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write what `simulate` returned to a CSV file at full precision, whole or not at all."""
    write_records(records_destination(path, overwrite), records)


def write_records(to: "Destination", records: "Array") -> None:
    """Write job records to a place that has been checked."""
    with to.writing() as scratch, (scratch / to.names[0]).open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(records.dtype.names or ())
        for first in range(0, len(records), _ROWS_AT_ONCE):
            writer.writerows(records[first : first + _ROWS_AT_ONCE].tolist())


def _spreadsheet_text(text: str) -> str:
    """Return a CSV cell that a spreadsheet will not run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
