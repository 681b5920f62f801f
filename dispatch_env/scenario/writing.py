"""A scenario as the text of its file."""

from dispatch_env.scenario.model import Scenario
from dispatch_env.scenario.toml_values import toml_pairs, toml_value


def as_toml(scenario: Scenario) -> str:
    """Return a file that loads as the same scenario. It leaves out what is at its default."""
    lines = [f"description = {toml_value(scenario.description)}"] * bool(scenario.description)
    for key in ("arrivals", "jobs", "servers", "dispatcher"):
        tables = getattr(scenario, key)
        for table in tables if isinstance(tables, tuple) else [tables] * bool(toml_pairs(tables)):
            lines += [
                "",
                f"[[{key}]]" if isinstance(tables, tuple) else f"[{key}]",
                *toml_pairs(table),
            ]
    return "\n".join(lines).lstrip() + "\n"
