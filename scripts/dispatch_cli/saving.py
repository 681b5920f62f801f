"""The files that the commands write."""

import csv
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dispatch_cli.figure import comparison_figure
from dispatch_cli.text import spreadsheet_text

if TYPE_CHECKING:
    from dispatch_env import Result, Scenario
    from dispatch_env.engine.record import Array
    from dispatch_env.files import Destination

FORMAT_VERSION = 1
_PICTURE, _CSV, RESULTS = "comparison.png", "results.csv", "results.json"
_LISTS = ("samples", "server_loads")  # in the JSON alone
_ROWS_AT_ONCE = 65_536


def comparison_json(
    results: Sequence["Result"], scenario: "Scenario", trace: Mapping[str, Any] | None = None
) -> str:
    """Return the results, with all that is needed to run them again."""
    import dispatch_env

    document = {
        "format_version": FORMAT_VERSION,
        "written_by": f"dispatch-env {dispatch_env.__version__}",
        "scenario": scenario.model_dump(mode="json", exclude_none=True),
        "trace": trace,
        "results": [result.to_dict() for result in results],
    }
    return json.dumps(document, indent=2, allow_nan=False)


def comparison_destination(out: str | os.PathLike[str], overwrite: bool) -> "Destination":
    """Check that a comparison can be written to a folder."""
    from dispatch_env.files import Destination

    return Destination(out, (_PICTURE, _CSV, RESULTS), overwrite)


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
    write_comparison(comparison_destination(out, overwrite), results, scenario, title, trace)


def write_comparison(
    to: "Destination",
    results: Sequence["Result"],
    scenario: "Scenario",
    title: str,
    trace: Mapping[str, Any] | None,
) -> None:
    """Write a comparison's files to a place that has been checked."""
    rows = [_csv_row(result) for result in results]
    with to.writing() as scratch:
        (scratch / RESULTS).write_text(comparison_json(results, scenario, trace) + "\n", "utf-8")
        with (scratch / _CSV).open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
        comparison_figure(results, title).savefig(scratch / _PICTURE, dpi=130)


def _csv_row(result: "Result") -> dict[str, Any]:
    row = {key: value for key, value in result.to_dict().items() if key not in _LISTS}
    texts = {"policy": result.policy, "notes": " ".join(result.notes)}
    return row | {key: spreadsheet_text(text) for key, text in texts.items()}


def records_destination(path: str | os.PathLike[str], overwrite: bool) -> "Destination":
    """Check that job records can be written to a file."""
    from dispatch_env.files import Destination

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
