"""Reading and writing an agent's folder: a JSON manifest and plain arrays, and no pickle."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from dispatch_agents.networks.correction import Correction
from dispatch_agents.networks.dense import Layer
from dispatch_agents.networks.flat import FlatNetwork
from dispatch_agents.networks.network import Form, Network
from dispatch_agents.networks.sampler import Sampler
from dispatch_agents.networks.scaler import Constants, Scaler
from dispatch_agents.networks.scorer import Scorer
from dispatch_agents.networks.value_network import ValueNetwork
from dispatch_env import InputError, Scenario, Trace, saved_policy
from dispatch_env.common.files import Destination
from dispatch_env.engine.api import Observer
from dispatch_env.scenario.table import Positive

FORMAT_VERSION = 2
MANIFEST, WEIGHTS = "agent.json", "weights.npz"

_FORMS: dict[str, type[Network]] = {each.form: each for each in (FlatNetwork, Scorer, ValueNetwork)}
_CURE = "Copy the whole folder again, or train a new agent."


@dataclass(frozen=True)
class AgentData:
    """All that is saved of an agent. `Agent` explains the fields."""

    kind: str
    network: Network
    settings: dict[str, Any]
    training: dict[str, Any]

    def recorded(self, table: str, key: str) -> object:
        """Return `training[table][key]`, or None if it is absent, as it may be in format 1."""
        entries = self.training.get(table)
        return entries.get(key) if isinstance(entries, dict) else None


class _Observation(BaseModel):
    form: Literal["scaled", "raw"]
    sort_servers: bool
    size_unit: Positive
    time_unit: Positive
    holding_unit: Positive
    names: tuple[str, ...]


class _Network(BaseModel):
    form: Form
    inputs: tuple[str, ...]
    cost_unit: Positive
    activation: Literal["relu"]
    layers: int = Field(ge=1)
    sha256: str
    constants: Constants | None = None
    load: Positive | None = None

    @model_validator(mode="after")
    def _check_constants(self) -> Self:
        if (self.constants is None) == (self.form == Scaler.form):
            raise ValueError("a scaler has constants, and no other network does.")
        if (self.load is None) == (self.form == Sampler.form):
            raise ValueError("a sampler has a load, and no other network does.")
        return self


class _Manifest(saved_policy.Manifest):
    agent: str
    scenario: Scenario
    observation: _Observation
    network: _Network
    settings: dict[str, Any]
    training: dict[str, Any]

    @model_validator(mode="before")
    @classmethod
    def _from_format_1(cls, data: dict[str, Any]) -> dict[str, Any]:
        """Format 1 had only flat networks, whose inputs are the observation."""
        network, observation = data.get("network"), data.get("observation")
        if data["format_version"] > 1 or not isinstance(network, dict):
            return data
        names = observation.get("names") if isinstance(observation, dict) else ()
        return data | {"network": network | {"form": "flat", "inputs": names, "cost_unit": 1.0}}


def trace_digest(trace: Trace) -> str:
    """Return a fingerprint of a trace's jobs, which is the same at any load."""
    return hashlib.sha256(trace.sizes.tobytes()).hexdigest()


def estimates_digest(trace: Trace | None) -> str | None:
    """Return a fingerprint of a trace's estimates. The same jobs may have others, or none."""
    if trace is None or trace.estimates is None:
        return None
    return hashlib.sha256(trace.estimates.tobytes()).hexdigest()


def destination(out: str | os.PathLike[str], overwrite: bool) -> Destination:
    """Return the place for an agent's files, having checked that they can be written there."""
    return Destination(out, (WEIGHTS, MANIFEST), overwrite)


def arrays_of(network: Network) -> saved_policy.Arrays:
    """Return a network's layers, and any correction, under their saved names."""
    layers = named_arrays(network.layers)
    return layers if network.correction is None else {**layers, **network.correction._asdict()}


def named_arrays(layers: Iterable[Layer]) -> saved_policy.Arrays:
    """Return the weights and biases of some layers, under the names that `layers_in` reads."""
    return {
        f"{part}_{number}": array
        for number, layer in enumerate(layers)
        for part, array in layer._asdict().items()
    }


def layers_in(arrays: saved_policy.Arrays, count: int) -> tuple[Layer, ...]:
    """Return the layers that `arrays_of` has named. A missing array raises a `KeyError`."""
    return tuple(
        Layer(*(arrays[f"{part}_{number}"] for part in Layer._fields)) for number in range(count)
    )


def write(data: AgentData, to: Destination) -> None:
    """Write an agent's files."""
    network, observer = data.network, data.network.observer
    with to.writing() as scratch:
        manifest = _Manifest(
            format_version=FORMAT_VERSION,
            agent=data.kind,
            scenario=network.scenario,
            observation=_Observation(**asdict(observer), names=observer.names(network.scenario)),
            network=_Network(
                form=network.form,
                inputs=network.inputs,
                cost_unit=network.cost_unit,
                activation="relu",
                layers=len(network.layers),
                sha256=saved_policy.write_arrays(scratch / WEIGHTS, arrays_of(network)),
                constants=network.constants if isinstance(network, Scaler) else None,
                load=network.load if isinstance(network, Sampler) else None,
            ),
            settings=data.settings,
            training=data.training,
        )
        saved_policy.write_manifest(scratch / MANIFEST, manifest)


def read(folder: Path) -> AgentData:
    """Read and check an agent's files."""
    if not (folder / MANIFEST).is_file():
        problem = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise InputError(
            f"{folder} is not a saved agent: {problem}. Give the folder that train's --out wrote."
        )
    manifest = saved_policy.read_manifest(folder / MANIFEST, _Manifest, FORMAT_VERSION, _CURE)
    scenario, described = manifest.scenario, manifest.network
    observer = Observer(**manifest.observation.model_dump(exclude={"names"}))
    arrays = saved_policy.read_arrays(folder / WEIGHTS, described.sha256, _CURE)
    try:
        layers = layers_in(arrays, described.layers)
        correction = None
        if scenario.sees_estimates and described.form != Scaler.form:
            correction = Correction(*(arrays[name] for name in Correction._fields))
    except KeyError as missing:
        raise InputError(f"{folder / WEIGHTS} is damaged: it has no {missing}. {_CURE}") from None
    parts = (scenario, observer, described.cost_unit, described.inputs, layers)
    network: Network
    if described.constants is not None:
        network = Scaler(*parts, described.constants)
    elif described.load is not None:
        network = Sampler(*parts, described.load, correction=correction)
    else:
        network = _FORMS[described.form](*parts, correction=correction)
    if observer.names(scenario) != manifest.observation.names or not network.has_known_inputs():
        raise InputError(f"{folder / MANIFEST}: the features do not fit the scenario. {_CURE}")
    if not network.has_sound_layers() or (correction and not correction.is_sound()):
        raise InputError(f"{folder / WEIGHTS}: the weights do not fit the scenario. {_CURE}")
    return AgentData(manifest.agent, network, manifest.settings, manifest.training)
