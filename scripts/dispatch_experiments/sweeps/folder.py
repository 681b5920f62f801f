"""A sweep's folder: which experiment it holds, the lock on it, and the files of its cells."""

import contextlib
import json
import os
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dispatch_env import InputError, InputWarning, Scenario, __version__, load_scenario
from dispatch_env.common.files import Destination, read_text
from dispatch_env.common.locks import locked
from dispatch_experiments.files import write_files

FORMAT_VERSION = 1
MANIFEST, CELLS = "experiment.json", "cells"

_WRITER = f"dispatch-env {__version__}"
# The revision rises when cells gain figures or are judged otherwise, while old ones stay readable.
_STAMP = {"format_version": FORMAT_VERSION, "written_by": _WRITER, "revision": 2}
_CURE = "Choose another folder, or pass --overwrite (overwrite=True in Python)."


@dataclass(frozen=True)
class SweepFolder:
    """A folder that this run alone is using. `claimed` makes one.

    Attributes:
        path: Where it is.
        earlier: The experiment that it held when it was claimed, if any.
    """

    path: Path
    earlier: Mapping[str, Any] | None = None

    def read(self, number: int) -> dict[str, Any] | None:
        """Return a cell's record, or None if that is missing or damaged."""
        record = _document(self.path / CELLS / f"{number:06}.json")
        if record is not None and not is_current(record):
            message = f"{self.path} has cells of another version, which are kept. "
            warnings.warn(message + "For those of this one, use a new folder.", InputWarning, 2)
        return record

    def records(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield the number and the record of each cell that can be read."""
        names = (path.stem for path in (self.path / CELLS).glob("[0-9]*.json"))
        numbers = sorted({int(name) for name in names if name.isascii() and name.isdecimal()})
        return ((number, record) for number in numbers if (record := self.read(number)))

    def write(self, number: int, record: dict[str, Any]) -> None:
        """Store a cell's record, whole or not at all."""
        _write(self.path / CELLS, f"{number:06}.json", record)


def is_current(record: dict[str, Any]) -> bool:
    """Return whether this version wrote a record."""
    return _STAMP.items() <= record.items()


def described(scenario: Scenario) -> dict[str, Any]:
    """Return all of a scenario that decides the figures, as JSON values."""
    return scenario.model_dump(mode="json", exclude={"description"})


@contextlib.contextmanager
def claimed(
    out: str | os.PathLike[str],
    experiment: dict[str, Any],
    outputs: Sequence[str],
    overwrite: bool,
    reuse: bool = True,
) -> Iterator[SweepFolder]:
    """Lock a folder for an experiment, unless it holds another or is in use.

    Args:
        out: The folder.
        experiment: All that decides the figures, as JSON values.
        outputs: The files that will be written at the end.
        overwrite: Whether to replace another experiment.
        reuse: Whether the cells of the same experiment are kept even with `overwrite`.
    """
    folder = Path(out)
    experiment = json.loads(json.dumps(experiment))
    with locked(folder):
        if not os.path.lexists(folder / MANIFEST):
            Destination(out, [*outputs, MANIFEST], overwrite)
            if os.path.lexists(folder / CELLS):
                raise InputError(
                    f"{folder / CELLS} already exists, and is no sweep's. Choose another folder."
                )
        Destination(out, [*outputs, MANIFEST], overwrite=True)
        difference = _difference(folder / MANIFEST, experiment)
        if difference and not overwrite:
            raise InputError(f"{folder / MANIFEST} already exists, {difference}. {_CURE}")
        if difference or (overwrite and not reuse):
            for path in (folder / CELLS).glob("[0-9]*.json"):
                path.unlink()
        for scratch in (*folder.glob(".*.partial"), *(folder / CELLS).glob(".*.partial")):
            if scratch.parent.name == CELLS or not any(scratch.iterdir()):  # left by a kill
                shutil.rmtree(scratch, ignore_errors=True)
        earlier = _experiment_in(folder / MANIFEST)
        _write(folder, MANIFEST, {"experiment": experiment})
        yield SweepFolder(folder, earlier)


def _difference(manifest: Path, experiment: dict[str, Any]) -> str | None:
    """Return how a folder's experiment differs from this one, as the end of a sentence."""
    if not os.path.lexists(manifest):
        return None
    if (earlier := _experiment_in(manifest)) is None:
        return "and is damaged or of a newer format"
    if "scenario" in earlier:  # a later release may know more fields, at their defaults
        with contextlib.suppress(InputError, TypeError, ValueError):
            earlier["scenario"] = described(load_scenario(dict(earlier["scenario"])))
    keys = [key for key in experiment | earlier if experiment.get(key) != earlier.get(key)]
    return f"for a different experiment (in its {', '.join(keys[:5])})" if keys else None


def _experiment_in(manifest: Path) -> dict[str, Any] | None:
    experiment = (_document(manifest) or {}).get("experiment")
    return experiment if isinstance(experiment, dict) else None


def _document(path: Path) -> dict[str, Any] | None:
    with contextlib.suppress(ValueError, RecursionError):
        document = json.loads(read_text(path))
        if isinstance(document, dict) and document.get("format_version") == FORMAT_VERSION:
            return document
    return None


def _write(folder: Path, name: str, content: dict[str, Any]) -> None:
    write_files(folder, {name: json.dumps(_STAMP | content, allow_nan=False)})
