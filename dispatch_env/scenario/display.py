"""A scenario as the tables that a notebook shows."""

from collections.abc import Sequence

from pydantic import BaseModel

from dispatch_env.common.text import TextTable, as_html
from dispatch_env.scenario.writing import given_values, toml_value

_MOST_ROWS = 40


def scenario_html(scenario: BaseModel, summary: str) -> str:
    """Return a table for each part of the scenario's file, without keys at their defaults."""
    parts = dict(scenario)
    description = parts.pop("description")
    tables = [
        _table(name, part if isinstance(part, tuple) else [part])
        for name, part in parts.items()
        if part is not None
    ]
    title = f"{description}: {summary}" if description else summary
    return as_html(title, [table for table in tables if len(table.headings) > 1])


def _table(name: str, parts: Sequence[BaseModel]) -> TextTable:
    shown = parts[:_MOST_ROWS]
    always = {"servers": ["count", "speed", "discipline"]}.get(name, [])
    keys = list(dict.fromkeys([*always, *(key for part in shown for key in given_values(part))]))
    rows = [
        [str(number) * (len(parts) > 1), *(_cell(getattr(part, key)) for key in keys)]
        for number, part in enumerate(shown)
    ]
    if left_out := len(parts) - len(shown):
        rows.append([f"{left_out:,} more", *[""] * len(keys)])
    return TextTable([name, *keys], rows, names=range(len(keys) + 1))


def _cell(value: object) -> str:
    text = "" if value in (None, ()) else value if isinstance(value, str) else toml_value(value)
    return text if len(text) <= 200 else f"{text[:199]}…"  # a fitted size has thousands of values
