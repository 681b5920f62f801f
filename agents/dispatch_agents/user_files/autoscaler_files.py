"""Loading an autoscaler from a user's Python file or module."""

import copy
import inspect
import re
from typing import Any

from dispatch_agents.user_files.python_files import Wanted, find_in_file
from dispatch_agents.user_files.specs import split_options
from dispatch_env import Autoscaler, InputError, Metrics, Scenario, Trace
from dispatch_env.engine.api import CompiledAutoscaler
from dispatch_env.lookup import as_autoscaler
from dispatch_env.user_models.faults import about, blaming
from dispatch_env.user_rules.compilation import CustomAutoscaler

_WANTED = Wanted(Autoscaler, "autoscaler", "a function of the metrics, or an Autoscaler")
_FOR_A_MODEL = (
    "A Stable-Baselines3 model needs the env of its training. In a Python file write autoscaler = "
    "ObservationAutoscaler(PPO.load(MODEL), env), and pass python:FILE.py:autoscaler."
)


class FileAutoscaler(Autoscaler):
    """A user's autoscaler that goes by the spec of its file. Its code's errors are bad input."""

    def __init__(self, spec: str, inner: Autoscaler) -> None:
        self.name, self.is_reference, self._inner = spec, inner.is_reference, inner

    def choose(self, metrics: Metrics) -> int:
        """Return the autoscaler's answer."""
        with blaming(self.name):
            return self._inner.choose(metrics)

    def check(self, scenario: Scenario) -> None:
        """Let the autoscaler refuse a scenario."""
        with blaming(self.name):
            self._inner.check(scenario)

    def notes(self, scenario: Scenario, trace: Trace | None) -> list[str]:
        """Return the autoscaler's notes."""
        with blaming(self.name):
            return self._inner.notes(scenario, trace)

    def instability(self, scenario: Scenario) -> str | None:
        """Return what the autoscaler knows of its instability."""
        with blaming(self.name):
            return self._inner.instability(scenario)


def advice_on_file(spec: str) -> str | None:
    """Return what to write instead, if a spec is a model's or a program's file without a prefix."""
    if found := re.fullmatch(r".*\.py(:\w+)?", spec, re.IGNORECASE):
        wanted = f"python:{spec}" + ":NAME" * (not found[1])
        return f"For an autoscaler in a Python file write {wanted}, which runs the file's code."
    return _FOR_A_MODEL if spec.lower().endswith(".zip") else None


def load_user_autoscaler(spec: str) -> Autoscaler:
    """Return the autoscaler that a `python:` spec names. This runs the file's code."""
    kind, _, rest = (part.strip() for part in spec.partition(":"))
    with about(spec):
        if kind.lower() == "sb3":
            raise InputError(f"sb3: loads only policies. {_FOR_A_MODEL}")
        target, *options = split_options(rest, [])
        if options:
            raise InputError(f"an autoscaler in a file has no options. Remove {options[0]}.")
        found, name, _ = find_in_file(target, _WANTED)
        autoscaler = as_autoscaler(found)
        if autoscaler is not found:
            _check_signature(found, name)
    if not isinstance(autoscaler, CompiledAutoscaler):
        return FileAutoscaler(spec, autoscaler)
    autoscaler = copy.copy(autoscaler)
    autoscaler.name = spec
    if isinstance(autoscaler, CustomAutoscaler):
        autoscaler.is_from_file = True
    return autoscaler


def _check_signature(function: Any, name: str) -> None:
    try:
        inspect.signature(function).bind(None)
    except ValueError:  # a builtin may not tell
        return
    except TypeError:
        raise InputError(
            f"{name} cannot be called with the metrics alone. Give it one argument. If it is to be "
            f"compiled, add autoscaler = compile_autoscaler({name}) to the file, and name that."
        ) from None
