"""Changing any field of a scenario, by a path such as servers.setup or jobs.0.size.mean."""

import re
from collections.abc import Mapping
from typing import Any

from dispatch_env import (
    Arrivals,
    Autoscaling,
    Dispatcher,
    InputError,
    JobClass,
    Scenario,
    Server,
    load_scenario,
)
from dispatch_env.errors import shown, unknown

FACTOR = "estimate_factor"
_TABLES: dict[str, Any] = {
    "arrivals": Arrivals,
    "jobs": JobClass,
    "servers": Server,
    "dispatcher": Dispatcher,
    "autoscaler": Autoscaling,
}


def full_path(field: str) -> str:
    """Return a field's path with its table in front, which a key such as setup may go without."""
    path = re.sub(r"\[(\d+)\]", r".\1", field.strip()).lower().replace("-", "_")
    first = path.partition(".")[0]
    if first in _TABLES and first != path:
        return path
    owners = {key: table for table, model in _TABLES.items() for key in model.model_fields}
    if first not in owners:
        raise InputError(
            f"{unknown('field', field, owners)} A path may name one table, as in servers.0.speed."
        )
    return f"{owners[first]}.{path}"


def with_fields(scenario: Scenario, settings: Mapping[str, Any]) -> Scenario:
    """Return a scenario with some fields set. A path without a number sets every such table."""
    if not settings:
        return scenario
    tables = scenario.model_dump(mode="json")
    for path, value in settings.items():
        if path in ("arrivals.rate", "arrivals.load"):
            tables["arrivals"] |= {"rate": None, "load": None}
        if path.startswith("autoscaler."):  # a scenario may leave that table out
            tables["autoscaler"] = tables["autoscaler"] or {}
        _set(tables, path.split("."), value, path)
    try:
        return load_scenario(tables)
    except InputError as error:
        given = ", ".join(f"{path} = {shown(value)}" for path, value in settings.items())
        raise InputError(f"with {given}: {error}") from None


def _set(part: Any, keys: list[str], value: Any, path: str) -> None:
    key, *rest = keys
    if isinstance(part, list) and not key.isdecimal():
        for each in part:
            _set(each, keys, value, path)
        return
    place: Any = int(key) if isinstance(part, list) else key
    is_there = place < len(part) if isinstance(part, list) else isinstance(part, dict)
    if not is_there or (rest and isinstance(part, dict) and key not in part):
        raise InputError(f"the scenario has no {path}. Check the path; tables count from 0.")
    if rest and key == FACTOR:
        part[key] = _with_parts(part[key])
    if rest:
        _set(part[place], rest, value, path)
    else:
        part[place] = value


def _with_parts(factor: Any) -> Any:
    """Return a missing or constant factor as a lognormal one, which has a `mean` and an `scv`."""
    if isinstance(factor, dict) and factor.get("dist") != "fixed":
        return factor
    mean = factor.get("value") if isinstance(factor, dict) else factor
    return {"dist": "lognormal", "mean": 1.0 if mean is None else mean, "scv": 0}
