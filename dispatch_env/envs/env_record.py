"""The record of its training env that a model carries, also once it has been saved.

Stable-Baselines3 keeps an env's action space in the model and in the model's file, and observation
wrappers pass that space on untouched. So the record is an attribute of the space. It is plain data,
and a model that has one still loads where this package is not installed.
"""

import copy
import hashlib
import inspect
import itertools
import json
import traceback
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium.spaces import Box

from dispatch_env.engine.observation.observer import Observer
from dispatch_env.envs.wrappers import is_a, is_exactly, surely_alters, unwrap
from dispatch_env.errors import InputError
from dispatch_env.scenario.model import Scenario

_ATTRIBUTE, _FORMAT_VERSION = "dispatch_env", 1
_MOST_FRAMES = 30  # on the call stack, between a learner and the env
# Gymnasium's wrappers that their arguments describe in full.
REBUILDABLE = (
    "DelayObservation",
    "FlattenObservation",
    "FrameStackObservation",
    "RescaleObservation",
    "ReshapeObservation",
)


class WrapperRecord(NamedTuple):
    """What is recorded of one wrapper.

    Attributes:
        name: The name of its class.
        surely_alters: Whether it is known to change observations or actions.
        arguments: The arguments from which it can be built again, or None if it cannot.
    """

    name: str
    surely_alters: bool
    arguments: dict[str, Any] | None = None

    @classmethod
    def of(cls, wrapper: Any) -> Self:
        """Describe a wrapper."""
        name, arguments = type(wrapper).__name__, None
        if is_exactly(wrapper, "VecFrameStack") and len(wrapper.observation_space.shape or ()) == 1:
            arguments = {"n_stack": int(wrapper.stacked_obs.n_stack)}
        elif is_a(wrapper, "VecNormalize"):
            name = "VecNormalize"
        elif name in REBUILDABLE and is_exactly(wrapper, name):
            try:
                arguments = json.loads(json.dumps(wrapper._saved_kwargs))
            except (AttributeError, TypeError):
                arguments = None
        return cls(name, surely_alters(wrapper), arguments)


@dataclass(frozen=True)
class EnvRecord:
    """The record of the env that a model was trained on.

    Attributes:
        observer: The env's observation settings and units.
        features: The names of the features, before any wrapper.
        bounds: The largest value of each.
        servers: A fingerprint of the farm.
        wrappers: The wrappers that may matter, from the env outwards, or None if they are unknown.
        load_range: What each episode drew its load from, if it did. The last feature is that load.
    """

    observer: Observer
    features: tuple[str, ...]
    bounds: tuple[float, ...]
    servers: str
    wrappers: tuple[WrapperRecord, ...] | None = None
    load_range: tuple[float, ...] | None = None

    @classmethod
    def of(
        cls, observer: Observer, scenario: Scenario, load_range: tuple[float, ...] | None = None
    ) -> Self:
        """Describe an env without its wrappers."""
        names, bounds = observer.names(scenario), tuple(observer.upper_bounds(scenario).tolist())
        if load_range:  # one bound for all ranges, so that a model may go on to another
            names, bounds = (*names, "load"), (*bounds, max(bounds))
        return cls(observer, names, bounds, servers_digest(scenario), None, load_range)

    @property
    def space(self) -> Box:
        """The env's observation space."""
        return Box(np.float32(0), np.array(self.bounds, np.float32), dtype=np.float32)

    @classmethod
    def read(cls, action_space: object) -> Self | None:
        """Return the record that a space carries, if it has one."""
        if (record := getattr(action_space, _ATTRIBUTE, None)) is None:
            return None
        if record["format_version"] > _FORMAT_VERSION:
            raise InputError("the model was trained with a later dispatch-env. Upgrade this one.")
        listed = record["wrappers"]
        wrappers = None if listed is None else tuple(WrapperRecord(*each) for each in listed)
        features, bounds = tuple(record["features"]), tuple(record["bounds"])
        observer, loads = Observer(**record["observation"]), tuple(record.get("load_range", ()))
        return cls(observer, features, bounds, record["servers"], wrappers, loads or None)

    def attach_to(self, action_space: object) -> None:
        """Make a space carry this record."""
        record = {
            "format_version": _FORMAT_VERSION,
            "observation": asdict(self.observer),
            "features": self.features,
            "bounds": self.bounds,
            "servers": self.servers,
            "wrappers": None if self.wrappers is None else list(map(list, self.wrappers)),
        }
        if self.load_range:
            record["load_range"] = self.load_range
        setattr(action_space, _ATTRIBUTE, record)


def servers_digest(scenario: Scenario) -> str:
    """Return a fingerprint of the servers. Defaults are left out, so new keys do not change it."""
    runs = itertools.groupby(
        scenario.servers,
        lambda kind: kind.model_dump(mode="json", exclude={"count"}, exclude_defaults=True),
    )
    kinds = [(kind, sum(each.count for each in alike)) for kind, alike in runs]
    return hashlib.sha256(json.dumps(kinds, sort_keys=True).encode()).hexdigest()[:16]


def inform_learner(env: Any) -> None:
    """If a Stable-Baselines3 model is resetting this env to learn on it, complete its record.

    An env cannot see what wraps it, and a model's file keeps no trace of a wrapper that leaves the
    observation space as it is. Such a model would be scored wrongly, and silently. The model is the
    only one to know the wrappers, and the call stack is the only way from here to the model. Where
    this finds no model, the record says that the wrappers are not known.
    """
    for frame, _ in itertools.islice(traceback.walk_stack(inspect.currentframe()), _MOST_FRAMES):
        if frame.f_code.co_name == "_setup_learn":
            _complete_record(frame.f_locals.get("self"), env)
            return


def _complete_record(model: Any, env: Any) -> None:
    if not is_a(model, "BaseAlgorithm"):
        return
    core, wrappers = unwrap(model.get_env())
    if core is env:
        record = env._episodes.record
        space = copy.copy(model.action_space)  # another model may share the env's
        replace(record, wrappers=tuple(map(WrapperRecord.of, wrappers))).attach_to(space)
        model.action_space = model.policy.action_space = space
