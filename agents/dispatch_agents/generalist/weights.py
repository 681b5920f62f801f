"""The generalist's files: a manifest that names its inputs, and its layers."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dispatch_agents.generalist.rule import INPUTS
from dispatch_agents.networks.dense import Layer
from dispatch_agents.storage import layers_in, named_arrays
from dispatch_env import InputError, saved_policy

SHIPPED = Path(__file__).parent / "shipped"
FILES = _WEIGHTS, _MANIFEST = "weights.npz", "generalist.json"
_VERSION, _CURE = 1, "Install dispatch-env again."


class _Manifest(saved_policy.Manifest):
    inputs: tuple[str, ...]
    layers: int
    sha256: str
    training: dict[str, int]


def write(folder: Path, layers: Sequence[Layer], training: dict[str, int]) -> None:
    """Write some layers, with a record of how they were trained."""
    arrays = {name: array.astype(np.float32) for name, array in named_arrays(layers).items()}
    manifest = _Manifest(
        format_version=_VERSION,
        inputs=INPUTS,
        layers=len(layers),
        sha256=saved_policy.write_arrays(folder / _WEIGHTS, arrays),
        training=training,
    )
    saved_policy.write_manifest(folder / _MANIFEST, manifest)


@functools.cache
def read(folder: Path = SHIPPED) -> tuple[Layer, ...]:
    """Return the layers in a folder."""
    manifest = saved_policy.read_manifest(folder / _MANIFEST, _Manifest, _VERSION, _CURE)
    if manifest.inputs != INPUTS:
        raise InputError(f"{folder} holds a generalist with other inputs than this one's. {_CURE}")
    return layers_in(
        saved_policy.read_arrays(folder / _WEIGHTS, manifest.sha256, _CURE), manifest.layers
    )
