"""Reading a scenario from a name, a file or a dict."""

import os
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dispatch_env.common import limits
from dispatch_env.common.files import read_text
from dispatch_env.errors import InputError, respelled, unknown
from dispatch_env.scenario.model import Scenario
from dispatch_env.scenario.problems import describe

ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]

_NAMED = resources.files(__package__) / "named"
# Brackets that open one after another, and a key of many parts, which takes quadratic memory.
_TOO_DEEP = re.compile(
    rf"""(?:[\[{{]\s*+(?:\w++\s*+=\s*+)?){{{limits.NESTING + 1}}}"""
    rf"""|(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{limits.NESTING}}}"""
)


def scenario_names() -> list[str]:
    """Return the names of the scenarios that ship with the package, in alphabetical order.

    Example:
        >>> from dispatch_env import scenario_names
        >>> scenario_names()[:3]
        ['bursty-cycle', 'daily-cycle', 'deadline']
    """
    files = (file.name for file in _NAMED.iterdir())
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))


def load_scenario(source: ScenarioLike) -> Scenario:
    """Return the `Scenario` that a name, a TOML file or a dict describes.

    Args:
        source: One of `scenario_names()`, the path of a TOML file, or a dict with the tables of
            such a file. A name wins over a file of that name, so write `./name` for the file. A
            `Scenario` is returned as it is.

    Raises:
        InputError: The scenario cannot be found or is not valid.

    Example:
        >>> from dispatch_env import load_scenario
        >>> load_scenario("two-servers").load
        0.8
        >>> tables = {
        ...     "arrivals": {"rate": 3},
        ...     "jobs": [{"size": {"dist": "exponential", "mean": 1}}],
        ...     "servers": [{"count": 4}],
        ... }
        >>> load_scenario(tables).load
        0.75
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return _validate(source, "scenario")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a name, a path, a dict or a Scenario, not {source!r}.")
    return _validate(_parsed(_text_of(source), str(source)), str(source))


def _text_of(source: str | os.PathLike[str]) -> str:
    path, names = Path(source), scenario_names()
    is_a_name = path.name == source and not path.suffix and not os.path.lexists(path)
    if source in names or is_a_name:
        if (name := respelled(str(source), names)) not in names:
            raise InputError(
                f"{unknown('scenario', source, names)} Or give the path of a TOML file."
            )
        return (_NAMED / f"{name}.toml").read_text(encoding="utf-8")
    return read_text(path, limits.SCENARIO_BYTES)


def _parsed(text: str, origin: str) -> dict[str, Any]:
    if deep := _TOO_DEEP.search(text):
        raise InputError(
            f"{origin}, line {text.count(chr(10), 0, deep.start()) + 1}: it is nested more deeply "
            f"than the limit of {limits.NESTING}. A scenario needs only a few levels."
        )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        lines, place = text.rstrip().split("\n"), re.search(r"at line (\d+)", str(error))
        number = min(int(place[1]), len(lines)) if place else len(lines)
        has_comma = re.search(r"=\s*\d+,\d", lines[number - 1])
        cure = "Write numbers with a decimal point" if has_comma else "Correct the syntax"
        raise InputError(
            f"{origin}, line {number}: not valid TOML: {str(error)[:200]}. {cure}."
        ) from None


def _validate(tables: Mapping[str, Any], origin: str) -> Scenario:
    try:
        return Scenario.model_validate(dict(tables))
    except ValidationError as error:
        raise InputError(describe(error, origin)) from None
