"""What an autoscaler's set-up function returns, and the `Autoscaler` that is made from it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dispatch_baselines.common.definition import notes_on_fit
from dispatch_env import InputError, NotApplicableError, Scenario, Trace, Workload
from dispatch_env.engine.api import CompiledAutoscaler, MetricsRecord, Rule, inline
from dispatch_env.scenario.amounts import mean_of
from dispatch_env.scenario.distributions import Floats

_ROUNDING = 1e-9


class AutoscalerDefinition(NamedTuple):
    """A scaling rule that was set up for a scenario. Only `rule` is required.

    Attributes:
        rule: The compiled function that picks how many servers to hold, with its arrays.
        foresight: How far ahead it is told the true arrival rate, if it is a reference.
        most_held: The most servers that it holds in the long run, if that is known.
    """

    rule: Rule
    foresight: float = 0.0
    most_held: int | None = None


class Knob(NamedTuple):
    """The range over which an option is tuned. An autoscaler's first knob sets its headroom.

    Attributes:
        start: Where the search begins.
        lean: The end of the range at which the fewest servers are held.
        generous: The other end. Both are above 0.
        is_whole: Whether the option is a whole number.
    """

    start: float
    lean: float
    generous: float
    is_whole: bool = False


class Family(NamedTuple):
    """An autoscaler's line in the catalogue: its set-up function, and its `knobs` function."""

    set_up: Callable[..., AutoscalerDefinition]
    knobs: Callable[[Scenario], dict[str, Knob]]


class BaselineAutoscaler(CompiledAutoscaler):
    """An `AutoscalerDefinition` as an `Autoscaler`, with the workload that it was set up for."""

    def __init__(
        self,
        name: str,
        definition: AutoscalerDefinition,
        workload: Workload,
        spec: str = "",
        tuning: str = "",
    ) -> None:
        super().__init__(name, definition.rule, definition.foresight)
        self.spec, self._tuning, self._most_held = spec, tuning, definition.most_held
        self._scenario, self._trace = workload.scenario, workload.trace

    def check(self, scenario: Scenario) -> None:
        """Raise a `NotApplicableError` if the autoscaler was made for another farm."""
        if scenario.num_managed != self._scenario.num_managed:
            raise NotApplicableError(
                f"{self.name} was made for {self._scenario.num_managed} managed servers, and this "
                f"farm has {scenario.num_managed}. Call make_autoscaler with this scenario."
            )

    def notes(self, scenario: Scenario, trace: Trace | None) -> list[str]:
        """Return how it was tuned, and whether that was on other jobs than these."""
        notes = ["it is told the true arrival rate, which no autoscaler knows."] * self.is_reference
        if not self._tuning:
            return notes
        notes.append(f"tuned by simulation {self._tuning} to {self.spec}.")
        return notes + notes_on_fit(
            Workload(self._scenario, self._trace), Workload(scenario, trace)
        )

    def instability(self, scenario: Scenario) -> str | None:
        """Return why the farm is unstable, if the autoscaler holds too few servers for its load."""
        if self._most_held is None or self._most_held >= fewest_held(scenario):
            return None
        load = offered_load(scenario) / capacities(scenario)[self._most_held]
        return (
            f"it overloads the servers that it holds, whose load is {load:.4g} in the long run, so "
            "the cost depends on the length of the run."
        )


def capacities(scenario: Scenario) -> Floats:
    """Return what the farm can serve with 0, 1, 2 and so on managed servers, in mean cores."""
    kinds = scenario.servers
    speeds = np.repeat([scenario.effective_speed(k) for k in kinds], [k.count for k in kinds])
    is_managed = np.repeat([k.power == "managed" for k in kinds], [k.count for k in kinds])
    totals = np.cumsum([speeds[~is_managed].sum(), *speeds[is_managed]])
    return np.asarray(totals * scenario.num_cores / scenario.total_speed)


def offered_load(scenario: Scenario) -> float:
    """Return how many cores of the mean speed the jobs keep busy, in the long run."""
    return scenario.load * scenario.num_cores


def fewest_held(scenario: Scenario) -> int:
    """Return how many managed servers it takes to keep up with the jobs, or else all of them."""
    if scenario.can_shed_work:
        return 1
    needed = np.searchsorted(capacities(scenario), offered_load(scenario) * (1 + _ROUNDING))
    return int(np.clip(needed, 1, scenario.num_managed))


def reaction_time(scenario: Scenario) -> float:
    """Return how long it takes, at most, from a rise in the load until new servers are ready."""
    setups = (mean_of(kind.setup) for kind in scenario.servers if kind.power == "managed")
    return max(setups) + scenario.scaling_interval


def require_positive(**options: float) -> None:
    """Refuse options that are 0. A spec cannot give negative ones."""
    for name, value in options.items():
        if not value:
            raise InputError(f"{name} cannot be 0. Give a number above 0, or leave it to be tuned.")


@inline
def rounded_up(servers: float, metrics: MetricsRecord) -> int:
    """Return a wish as a whole number of servers, from 1 to all. 3.0000000001 counts as 3."""
    return max(math.ceil(min(servers, metrics.servers) - _ROUNDING), 1)
