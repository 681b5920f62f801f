"""The files of a saved agent or optimum: a JSON manifest, and an .npz file of plain arrays.

The manifest has a format version and the arrays' checksum. Nothing is ever unpickled. The readers
take a `cure`, which is the sentence that tells the user what to do about a damaged file.
"""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, ValidationError

import dispatch_env
from dispatch_env.common.files import read_bytes, read_text
from dispatch_env.errors import InputError
from dispatch_env.scenario.problems import describe

Arrays = Mapping[str, NDArray[Any]]


class Manifest(BaseModel):
    """What every manifest begins with."""

    format_version: int
    written_by: str = Field(default_factory=lambda: f"dispatch-env {dispatch_env.__version__}")


M = TypeVar("M", bound=Manifest)


def write_manifest(path: Path, manifest: Manifest) -> None:
    """Write a manifest as JSON."""
    path.write_text(manifest.model_dump_json(indent=2, exclude_none=True) + "\n", encoding="utf-8")


def read_manifest(path: Path, model: type[M], newest: int, cure: str) -> M:
    """Read and check a manifest whose format version is at most `newest`."""
    return parse_manifest(read_text(path), path, model, newest, cure)


def parse_manifest(text: str | bytes, path: Path, model: type[M], newest: int, cure: str) -> M:
    """Like `read_manifest`, for one that has been read from a path already."""
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}. {cure}") from None
    version = data.get("format_version") if isinstance(data, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path} is not a manifest: it has no format_version. {cure}")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this dispatch-env reads up to {newest}. "
            "Upgrade dispatch-env."
        )
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{describe(error, str(path))}\n{cure}") from None


def write_arrays(path: Path, arrays: Arrays) -> str:
    """Write arrays to an .npz file, and return its SHA-256."""
    named: dict[str, Any] = dict(arrays)
    np.savez(path, **named)
    return hashlib.sha256(path.read_bytes()).hexdigest()


def read_arrays(path: Path, sha256: str | None, cure: str) -> Arrays:
    """Return the arrays of an .npz file, which must have any checksum given. It never unpickles."""
    content = read_bytes(path)
    if sha256 is not None and hashlib.sha256(content).hexdigest() != sha256:
        raise InputError(f"{path} is damaged: its checksum is not the manifest's. {cure}")
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        if all(isinstance(array, np.ndarray) for array in arrays.values()):
            return arrays
    except (ValueError, TypeError, EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error):
        pass
    raise InputError(f"{path} is damaged: it does not hold plain arrays. {cure}")
