"""Rewording pydantic's validation errors for someone who is editing a file."""

import re

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from dispatch_env.errors import shown, unknown

_DISTRIBUTION = '{ dist = "exponential", mean = 1.0 }'
_EXAMPLES = {
    "arrivals": "an [arrivals] table with load = 0.7",
    "jobs": f"a [[jobs]] table with size = {_DISTRIBUTION}",
    "servers": "a [[servers]] table with count = 2",
    "size": f"size = {_DISTRIBUTION}",
    "gaps": 'gaps = { dist = "hyperexponential", scv = 4 }',
    "profile": "profile = { period = 86400, swing = 0.5 }",
    "levels": "levels = [1, 1, 4, 9]",
    "bursts": "bursts = { factor = 2, length = 60, gap = 600 }",
    "autoscaler": "an [autoscaler] table with interval = 15",
    "breakdowns": f"breakdowns = {{ up = {_DISTRIBUTION}, down = 0.1 }}",
    "query": 'query = { d = 2, rule = "uniform" }',
    "deadlines": "deadlines = [{ wait = 4.0, cost = 1.0 }]",
}
_LISTED = 20
_WRONG_SHAPE = {"tuple_type", "model_type", "model_attributes_type", "too_short"}


def describe(error: ValidationError, origin: str) -> str:
    """Return one line for each problem: the file, the field, the cause and the cure."""
    problems = error.errors()
    # A list whose only table is invalid is also reported as empty, which would mislead.
    problems = [p for p in problems if p["type"] != "too_short" or not p["input"]]
    return "\n".join(
        ": ".join(filter(None, [origin, _field(problem), _explain(problem)]))
        for problem in problems[:_LISTED]
    )


def _field(problem: ErrorDetails) -> str:
    """Return a path such as `servers[0].speed`."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    return "".join(part for part in parts if not part.startswith(".<")).lstrip(".")


def _explain(problem: ErrorDetails) -> str:
    kind, given, context = problem["type"], problem["input"], problem.get("ctx", {})
    example = _EXAMPLES.get(str(problem["loc"][-1])) if problem["loc"] else None
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return f"missing. Add {example or 'it'}."
    if kind == "literal_error":
        return unknown("value", given, _quoted(context["expected"]))
    if kind == "union_tag_invalid":
        return unknown("distribution", context["tag"], _quoted(context["expected_tags"]))
    if kind == "union_tag_not_found":
        return f"the key dist is missing. Write it like {_DISTRIBUTION}."
    if kind in _WRONG_SHAPE and example:
        return f"{shown(given)} has the wrong form. Write {example}."
    return f"{problem['msg'].replace('Input should', 'must')}, not {shown(given)}."


def _quoted(listing: str) -> list[str]:
    return re.findall(r"'([^']*)'", listing)
