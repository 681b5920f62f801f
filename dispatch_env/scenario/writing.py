"""A scenario as the text of its file."""

import json
from typing import Any

from pydantic import BaseModel

from dispatch_env.scenario.model import Scenario


def as_toml(scenario: Scenario) -> str:
    """Return a file that loads as the same scenario. It leaves out what is at its default."""
    lines = [f"description = {_value(scenario.description)}"] * bool(scenario.description)
    for key in ("arrivals", "jobs", "servers", "dispatcher"):
        tables = getattr(scenario, key)
        for table in tables if isinstance(tables, tuple) else [tables] * bool(_pairs(tables)):
            lines += ["", f"[[{key}]]" if isinstance(tables, tuple) else f"[{key}]", *_pairs(table)]
    return "\n".join(lines).lstrip() + "\n"


def _pairs(table: BaseModel) -> list[str]:
    fields = type(table).model_fields
    return [f"{k} = {_value(v)}" for k, v in table if k == "dist" or v != fields[k].default]


def _value(value: Any) -> str:
    if isinstance(value, BaseModel):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        text = json.dumps(value.encode(errors="replace").decode(), ensure_ascii=False)
        return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
    return json.dumps(value).removesuffix(".0")
