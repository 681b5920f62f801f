"""Parsing the specs `sb3:MODEL.zip` and `python:FILE.py:NAME`, and their options."""

import os
import re
from typing import Any

from dispatch_agents.user_files.python_files import load_python
from dispatch_agents.user_files.sb3_files import load_sb3
from dispatch_env import InputError, Policy
from dispatch_env.errors import one_of
from dispatch_env.user_models.faults import about

_TRUTHS = {"true": True, "false": False}
_SETTINGS: dict[str, dict[str, Any]] = {
    "observation": {"scaled": "scaled", "raw": "raw"},
    "sort_servers": _TRUTHS,
    "deterministic": _TRUTHS,
}
_PATHS = {"sb3": ["normalize"], "python": []}  # each kind's options that name a file
_BEFORE_OPTION = re.compile(r",(?=\s*[\w-]+\s*=)")
_PART_OF_A_PATH = re.compile(r"[/\\]|\.(zip|py|pkl)\b")


def names_user_file(spec: str) -> bool:
    """Return whether a spec asks to run a user's file. A folder never does, whatever its name."""
    return spec.partition(":")[0].strip().lower() in _PATHS and not os.path.isdir(spec)


def advice_on_file(spec: str) -> str | None:
    """Return what to write instead, if a spec is a model's or a program's file without a prefix."""
    if spec.lower().endswith(".zip"):
        return f"For a Stable-Baselines3 model write sb3:{spec}, which runs the file's code."
    if found := re.fullmatch(r".*\.py(:\w+)?", spec, re.IGNORECASE):
        wanted = f"python:{spec}" + ":NAME" * (not found[1])
        return f"For a policy in a Python file write {wanted}, which runs the file's code."
    return None


def load_user_file(spec: str) -> Policy:
    """Return the policy that an `sb3:` or `python:` spec names. This runs the file's code."""
    kind, _, rest = (part.strip() for part in spec.partition(":"))
    with about(spec):
        target, options = _split(rest, _PATHS[kind.lower()])
    return (load_sb3 if kind.lower() == "sb3" else load_python)(spec, target, options)


def split_options(text: str, paths: list[str]) -> list[str]:
    """Return the file and then each option. A path may hold commas, as in lr=1,seed=2/model.zip."""
    items = list[str]()
    for item in reversed(_BEFORE_OPTION.split(text)):
        if items and _key(items[0]) not in paths and _PART_OF_A_PATH.search(items[0]):
            items[0] = f"{item},{items[0]}"
        else:
            items.insert(0, item)
    return items


def _split(text: str, paths: list[str]) -> tuple[str, dict[str, Any]]:
    """Return the file, and the options with their values."""
    known, items = [*_SETTINGS, *paths], split_options(text, paths)
    options: dict[str, Any] = {}
    for item in items[1:]:
        key, value = one_of("option", _key(item), known), item.partition("=")[2].strip()
        if key in options:
            raise InputError(f"the option {key!r} is given twice. Keep one.")
        if not value:
            raise InputError(f"the option {key!r} has no value. Give one, or remove it.")
        if values := _SETTINGS.get(key):
            value = values[one_of(f"value for {key}", value.lower(), values)]
        options[key] = value
    return items[0].strip(), options


def _key(item: str) -> str:
    return item.partition("=")[0].strip().lower().replace("-", "_")
