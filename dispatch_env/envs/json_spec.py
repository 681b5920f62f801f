"""Letting an env's spec be written as JSON, although `gym.make` was given objects."""

import copy
import enum
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from pydantic import BaseModel


class JsonSpec(EnvSpec):
    """A spec that keeps its arguments as they are, and writes each as the plain data for it."""

    def to_json(self) -> str:
        """Return the JSON from which `from_json` and `gym.make` give the same env."""
        return EnvSpec.to_json(replace(self, kwargs=_plain(self.kwargs)))


class KeepsJsonSpec:
    """An env's attribute `spec`. Gymnasium sets it after it has made the env."""

    def __get__(self, env: object, kind: type | None = None) -> Any:
        return None if env is None else vars(env).get("spec")

    def __set__(self, env: object, spec: Any) -> None:
        given = spec.kwargs.values() if type(spec) is EnvSpec else ()
        if not all(isinstance(each, str | int | float | None) for each in given):
            spec = copy.copy(spec)
            spec.__class__ = JsonSpec
        vars(env)["spec"] = spec


def _plain(value: Any) -> Any:
    """Return what stands for a value in JSON. What has no such form, as a `Trace`, stays."""
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        return {k: _plain(v) for k, v in value if k == "dist" or v != fields[k].default}
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return str(Path(value).absolute())  # which cannot be taken for a scenario's name
    return value.value if isinstance(value, enum.Enum) else value
