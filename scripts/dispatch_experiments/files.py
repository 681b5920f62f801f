"""Writing texts, tables and pictures to a folder, so that all of them appear or none does."""

import csv
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dispatch_env.common.files import Destination
from dispatch_env.common.text import printable

_BY_CLASS = ("class_names", "mean_sojourn_by_class", "missed_by_class")
_LISTS = ("samples", "server_loads", "server_time", *_BY_CLASS)  # a CSV file leaves these out


def write_files(
    folder: str | os.PathLike[str], files: Mapping[str, Any], overwrite: bool = True, dpi: int = 130
) -> list[str]:
    """Write files by name, and return their paths. Each is a text, a list of rows or a figure."""
    return fill(Destination(folder, list(files), overwrite), files, dpi)


def fill(destination: Destination, files: Mapping[str, Any], dpi: int = 130) -> list[str]:
    """Do the same in a place that was checked before the work began."""
    with destination.writing() as scratch:
        for name, content in files.items():
            if isinstance(content, str):
                (scratch / name).write_text(content.removesuffix("\n") + "\n", "utf-8")
            elif isinstance(content, list):
                _write_rows(scratch / name, content)
            else:
                content.savefig(scratch / name, dpi=dpi)
    return [str(destination.folder / name) for name in destination.names]


def json_text(document: Mapping[str, Any]) -> str:
    """Return a document as indented JSON."""
    return json.dumps(document, indent=2, allow_nan=False)


def _write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    keys = dict.fromkeys(key for row in rows for key in row if key not in _LISTS)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_spreadsheet_cell, keys))
        for row in rows:
            cells = {**row, "notes": " ".join(row.get("notes") or ())}
            writer.writerow(_spreadsheet_cell(cells.get(key)) for key in keys)


def _spreadsheet_cell(value: Any) -> Any:
    """Return a value in a form that a spreadsheet will not run as a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
