"""The observations and the actions of the autoscaling env, in terms of the `Metrics`."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from gymnasium import spaces

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.observation.features import LARGEST
from dispatch_env.errors import InputError, one_of, whole_number
from dispatch_env.information import shows_work
from dispatch_env.workload import Workload, profile_of, usual_size

_RATES = ("rate", "rate_4", "rate_16", "rate_64")
_LARGEST_LOG = 127.0  # above log₂(LARGEST)
_CHANGES_TO_ALL = 8  # by default, so many of the largest changes reach every number of servers


@dataclass(frozen=True)
class Interface:
    """What an agent is shown at a tick, and what its actions stand for.

    Attributes:
        servers: The number of managed servers.
        units: For each feature but those of the clock, the value that a scaled observation
            counts as 1.
        is_scaled: Whether observations are scaled.
        period: That of the profile, or None if the observation does not show the clock.
        max_change: The most by which an action changes the number held, or None if it sets that.
    """

    servers: int
    units: dict[str, float]
    is_scaled: bool
    period: float | None
    max_change: int | None

    @classmethod
    def of(cls, workload: Workload, observation: str, action: str, max_change: int | None) -> Self:
        """Return the interface that an env's arguments ask for."""
        scenario, size, profile = workload.scenario, usual_size(workload), profile_of(workload)
        servers = scenario.num_managed
        if one_of("action", action, ("count", "change")) == "change":
            usual = math.ceil(servers / _CHANGES_TO_ALL)
            max_change = whole_number("max_change", usual if max_change is None else max_change, 1)
        elif max_change is not None:
            raise InputError('max_change is a setting of action="change". Give both, or neither.')
        units: dict[str, float] = {"held": servers, "ready": servers, "utilisation": 1.0}
        units["jobs"] = scenario.num_cores
        if shows_work(scenario):
            units["work"] = scenario.num_cores * size
        units |= dict.fromkeys(_RATES, scenario.total_speed / size)
        is_scaled = one_of("observation", observation, ("scaled", "raw")) == "scaled"
        return cls(servers, units, is_scaled, profile.period if profile else None, max_change)

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each feature."""
        return (*self.units, *(("phase_sin", "phase_cos") if self.period else ()))

    def observation_space(self) -> spaces.Box:
        """Return the space of one observation."""
        most = 1.0 if self.is_scaled else self.servers
        highest = {"held": most, "ready": most, "utilisation": 1, "phase_sin": 1, "phase_cos": 1}
        high = [highest.get(n, _LARGEST_LOG if self.is_scaled else LARGEST) for n in self.names]
        low = [0 if name in self.units else -1 for name in self.names]
        return spaces.Box(np.array(low, np.float32), np.array(high, np.float32), dtype=np.float32)

    @property
    def num_actions(self) -> int:
        """The number of actions."""
        return self.servers if self.max_change is None else 2 * self.max_change + 1

    def observe(self, metrics: Array) -> Array:
        """Return an observation for each record of metrics."""
        features = np.empty((len(metrics), len(self.names)))
        for column, (name, unit) in enumerate(self.units.items()):
            value = metrics["arrivals"] / metrics["interval"] if name == "rate" else metrics[name]
            if self.is_scaled:
                is_bounded = name in ("held", "ready", "utilisation")
                value = value / unit if is_bounded else np.log2(1 + value / unit)
            features[:, column] = value
        if self.period:
            angle = 2 * np.pi * metrics["time"] / self.period
            features[:, -2], features[:, -1] = np.sin(angle), np.cos(angle)
        return np.minimum(features, LARGEST).astype(np.float32)

    def counts(self, actions: Array, held: Array) -> Array:
        """Return how many servers each action holds, or raise `InputError` if one is no action."""
        if len(wrong := actions[(actions < 0) | (actions >= self.num_actions)]):
            meaning = "holds i + 1 servers"
            if self.max_change is not None:
                meaning = f"changes the number of held servers by i - {self.max_change}"
            raise InputError(
                f"action {wrong[0]} is out of range. Choose one from 0 to {self.num_actions - 1}: "
                f"action i {meaning}."
            )
        if self.max_change is None:
            return actions + 1
        return np.asarray(np.clip(held + actions - self.max_change, 1, self.servers))

    def actions(self, counts: Array, held: Array) -> Array:
        """Return the actions that come nearest to holding so many servers."""
        if (most := self.max_change) is None:
            return counts - 1
        return np.asarray(np.clip(counts - held, -most, most) + most)
