"""Reading a scenario from a name, a file or a dict."""

import os
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dispatch_env.errors import InputError, unknown
from dispatch_env.files import read_text
from dispatch_env.scenario.model import Scenario
from dispatch_env.scenario.problems import describe

ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]

_NAMED = resources.files(__package__) / "named"


def scenario_names() -> list[str]:
    """Return the names of the scenarios that ship with the package."""
    files = (file.name for file in _NAMED.iterdir())
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))


def load_scenario(source: ScenarioLike) -> Scenario:
    """Return the scenario that a name, a TOML file or a dict describes.

    A name wins over a file of that name; write `./name` for the file. A `Scenario` is returned
    as it is.

    Raises:
        InputError: The scenario cannot be found or is not valid.
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return _validate(source, "scenario")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a name, a path, a dict or a Scenario, not {source!r}.")
    try:
        return _validate(tomllib.loads(_text_of(source)), str(source))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{source}: not valid TOML: {error}. Correct the syntax.") from None


def _text_of(source: str | os.PathLike[str]) -> str:
    if source in scenario_names():
        return (_NAMED / f"{source}.toml").read_text(encoding="utf-8")
    path = Path(source)
    if path.name == source and not path.suffix and not os.path.lexists(path):
        message = unknown("scenario", source, scenario_names())
        raise InputError(f"{message} Or give the path of a TOML file.")
    return read_text(path)


def _validate(tables: Mapping[str, Any], origin: str) -> Scenario:
    try:
        return Scenario.model_validate(dict(tables))
    except ValidationError as error:
        raise InputError(describe(error, origin)) from None
