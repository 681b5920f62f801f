"""Writing a scenario and its values as TOML."""

import json
from typing import Any

from pydantic import BaseModel


def given_values(table: BaseModel) -> dict[str, str]:
    """Return the keys of a table that are not at their defaults, with their values."""
    fields = type(table).model_fields
    return {k: toml_value(v) for k, v in table if k == "dist" or v != fields[k].default}


def toml_pairs(table: BaseModel) -> list[str]:
    """Return a line `key = value` for each key of a table that is not at its default."""
    return [f"{key} = {value}" for key, value in given_values(table).items()]


def toml_value(value: Any) -> str:
    """Return a value on one line."""
    if isinstance(value, BaseModel):
        return f"{{ {', '.join(toml_pairs(value))} }}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, str):
        text = json.dumps(value.encode(errors="replace").decode(), ensure_ascii=False)
        return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
    return json.dumps(value).removesuffix(".0")


def as_toml(scenario: BaseModel) -> str:
    """Return a file that loads as the same scenario. It leaves out what is at its default."""
    parts = dict(scenario)
    description = parts.pop("description")
    lines = [f"description = {toml_value(description)}"] if description else []
    for key, part in parts.items():
        if isinstance(part, tuple):
            lines += [line for table in part for line in ("", f"[[{key}]]", *toml_pairs(table))]
        elif part is not None and (pairs := toml_pairs(part)):
            lines += ["", f"[{key}]", *pairs]
    return "\n".join(lines).lstrip() + "\n"
