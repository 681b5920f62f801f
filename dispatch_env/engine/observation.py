"""What an agent sees, and which server each of its actions means."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from dispatch_env.engine.farm import backlog, queue_length, setup_time
from dispatch_env.engine.jit import inline
from dispatch_env.engine.record import Array, Record, unsigned
from dispatch_env.engine.state import NONE, Farm, Farms, farm_in, server_specs
from dispatch_env.errors import InputError, finite_number, one_of
from dispatch_env.load import mean_size, typical_service_time
from dispatch_env.scenario.distributions import Distribution
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.trace import Trace

_LARGEST = 1e38  # within float32
_LARGEST_LOG = 127.0  # above log₂(_LARGEST)
_F = np.float32
_ROOT_HALF_BITS = _F(math.sqrt(0.5)).view(np.int32)


class Layout(Record):
    """Which features there are, and the factors that make them scale-free."""

    scaled: bool
    sort_servers: bool
    shows_off: bool
    shows_holding_cost: bool
    shown_classes: int
    per_time: float
    per_size: float
    per_holding_cost: float


@inline
def observe_all(farms: Farms, layout: Layout, shown: Array, observations: Array) -> None:
    """Write every lane's finished observation."""
    for lane in range(len(observations)):
        observe(farm_in(farms, lane), layout, shown[lane], observations[lane])
    rescale(layout, observations)


@inline
def observe(farm: Farm, layout: Layout, shown: Array, out: Array) -> None:
    """Write the observation to `out`, where `rescale` finishes it.

    `shown` holds the server at each position. It is updated here if servers are sorted.
    """
    if layout.sort_servers:
        sort_twins(farm, farm.servers, shown)
    servers, job = len(shown), farm.job
    for position in range(servers):
        out[position] = min(backlog(farm, unsigned(shown[position])) * layout.per_time, _LARGEST)
    column = servers
    if layout.shows_off:
        for position in range(servers):
            out[column + position] = setup_time(farm, unsigned(shown[position])) > 0
        column += servers
    if not layout.scaled:
        for position in range(servers):
            out[column + position] = queue_length(farm, unsigned(shown[position]))
        column += servers
    out[column] = min(job.size * layout.per_size, _LARGEST)
    column += 1
    if layout.shows_holding_cost:
        out[column] = min(job.holding_cost * layout.per_holding_cost, _LARGEST)
        column += 1
    for job_class in range(layout.shown_classes):
        out[column + job_class] = job_class == job.job_class


@inline
def rescale(layout: Layout, observations: Array) -> None:
    """Turn each quantity q of scaled observations into log₂(1 + q), which leaves flags as they are.

    It is a pass of its own over the whole batch, so that it compiles to vector instructions.
    """
    if layout.scaled:
        features = observations.flat
        for index in range(observations.size):
            features[index] = _log2(_F(1) + features[index])


@inline
def _log2(x: np.float32) -> np.float32:
    """Return log₂ x to float32's precision. The C library's cannot be vectorised."""
    bits = _F(x).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF_BITS) >> np.int32(23)
    mantissa = np.int32(bits - (exponent << np.int32(23))).view(np.float32)  # from √½ to √2
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    atanh = s * (_F(1) + s * s * (_F(1 / 3) + s * s * (_F(1 / 5) + s * s * _F(1 / 7))))
    return _F(_F(exponent) + _F(2 / math.log(2)) * atanh)


@inline
def sort_twins(farm: Farm, servers: Array, shown: Array) -> None:
    """Order identical servers by backlog, then by number, within the positions that they hold.

    `servers` says which are identical. It is an insertion sort, since the order of the step before
    is nearly right.
    """
    for first in range(len(shown)):
        position, server = first, shown[first]
        key = (backlog(farm, server), server)
        before = servers[position].previous_twin
        while before != NONE and (backlog(farm, shown[before]), shown[before]) > key:
            shown[position] = shown[before]
            position, before = before, servers[before].previous_twin
        shown[position] = server


@dataclass(frozen=True)
class Observer:
    """The settings that decide what an observation of a given scenario looks like.

    Attributes:
        form: "scaled" or "raw".
        sort_servers: Whether identical servers are shown in backlog order.
        size_unit: The job size that a scaled observation counts as 1.
        time_unit: The backlog that it counts as 1.
        holding_unit: The holding cost that it counts as 1.
    """

    form: str
    sort_servers: bool
    size_unit: float
    time_unit: float
    holding_unit: float

    @classmethod
    def of(cls, scenario: Scenario, trace: Trace | None, form: str, sort_servers: bool) -> Self:
        """Return the observer whose units are the workload's means."""
        one_of("observation", form, ("scaled", "raw"))
        if not isinstance(sort_servers, bool | np.bool_):
            raise InputError(f"sort_servers must be True or False, not {sort_servers!r}.")
        size = mean_size(scenario, trace)
        time = finite_number("the mean service time", typical_service_time(scenario, trace))
        return cls(
            form, bool(sort_servers), size, time, max(_random_holding(scenario), default=0) or 1.0
        )

    def names(self, scenario: Scenario) -> tuple[str, ...]:
        """Return the name of each feature, in the order that `observe` writes them."""
        layout = self.layout(scenario)[0]
        per_server = ["backlog"] + ["off"] * int(layout["shows_off"])
        per_server += ["jobs"] * (self.form == "raw")
        names = [f"{name}_{i}" for name in per_server for i in range(scenario.num_servers)]
        names += ["size"] + ["holding_cost"] * int(layout["shows_holding_cost"])
        return (*names, *(f"class_{i}" for i in range(layout["shown_classes"])))

    def upper_bounds(self, scenario: Scenario) -> Array:
        """Return the largest value of each feature. The smallest is 0."""
        largest = _LARGEST_LOG if self.form == "scaled" else _LARGEST
        bounds = [1 if n.startswith(("off", "class")) else largest for n in self.names(scenario)]
        return np.array(bounds, dtype=np.float32)

    def layout(self, scenario: Scenario) -> Array:
        """Return the `Layout`, as an array of one record."""
        scaled = self.form == "scaled"
        fields = {
            "scaled": scaled,
            "sort_servers": self.sort_servers,
            "shows_off": server_specs(scenario)["setup"].any(),
            "shows_holding_cost": bool(_random_holding(scenario)),
            "shown_classes": len(scenario.jobs) if len(scenario.jobs) > 1 else 0,
            "per_time": 1 / self.time_unit if scaled else 1.0,
            "per_size": 1 / self.size_unit if scaled else 1.0,
            "per_holding_cost": 1 / self.holding_unit if scaled else 1.0,
        }
        return Layout.array([fields])


def _random_holding(scenario: Scenario) -> list[float]:
    """Return the mean holding cost of each class whose jobs draw their own."""
    costs = (job.holding_cost for job in scenario.jobs)
    return [cost.moment(1) for cost in costs if isinstance(cost, Distribution)]
