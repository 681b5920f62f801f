"""Giving each env a load of its own: one from a list, or one that each episode draws.

The simulation holds the workload as it was given. A lane's load enters through a few numbers that
the engine keeps for each lane, and they are those of `Workload.at_load` to the last digit.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.simulation import Simulation, check_pace
from dispatch_env.engine.streams.jobs import gap_scale, with_stretched_gaps
from dispatch_env.engine.streams.randomness import hashed
from dispatch_env.errors import InputError, finite_number, shown
from dispatch_env.lookup import with_autoscaler
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.trace import stretch_to
from dispatch_env.workload import Workload, rate_varies

_SALT = np.uint64(0x10AD_0F_AE_915_0DE)  # keeps the load apart from all else that a key seeds


@dataclass(frozen=True, eq=False)
class Loads:
    """The loads of an env's lanes.

    Attributes:
        values: A load for each lane, or else the two ends of a range.
        are_drawn: Whether they are a range.
    """

    values: Array
    are_drawn: bool

    @property
    def range(self) -> tuple[float, ...] | None:
        """The range that episodes draw from, if they do."""
        return tuple(self.values.tolist()) if self.are_drawn else None

    @property
    def highest(self) -> float:
        """The highest load that a lane can have."""
        return float(self.values.max())

    def prepare(self, simulation: Simulation) -> None:
        """Make a new simulation ready for these loads."""
        check_pace(simulation.workload.at_load(float(self.values.min())))
        if simulation.workload.trace is None:
            simulation.source = with_stretched_gaps(simulation.source)
        simulation.loads = np.resize(self.values, simulation.lanes)
        _run_at_loads(simulation, np.arange(simulation.lanes), simulation.loads)

    def begin(self, simulation: Simulation, lanes: Array) -> None:
        """Draw the loads of some lanes' next episodes. It changes none of their jobs' draws."""
        if self.are_drawn and simulation.loads is not None:
            low, high = self.values
            shares = hashed(simulation.farms.jobs["key"][lanes] ^ _SALT) / 2.0**64
            as_shown = (low + shares * (high - low)).astype(np.float32).astype(np.float64)
            simulation.loads[lanes] = np.clip(as_shown, low, high)
            _run_at_loads(simulation, lanes, simulation.loads[lanes])


def read_loads(
    workload: Workload, load: Any, load_range: Any, autoscaler: Any, lanes: int | None = None
) -> tuple[Workload, Loads | None]:
    """Check an env's arguments, and return its workload, and its lanes' loads if they differ.

    `lanes` is None for a single env.
    """
    if load is not None and load_range is not None:
        raise InputError("give either load or load_range, not both.")
    if load_range is not None:
        name, loads = "load_range", Loads(np.array(read_load_range(load_range)), True)
    elif _is_list(load):
        name, loads = "a list of loads", Loads(_one_for_each(load, lanes), False)
    else:
        return with_autoscaler(workload.at_load(load), autoscaler), None
    if isinstance(autoscaler, str | os.PathLike):
        raise InputError(
            f"an autoscaler's spec is set up for one load, and {name} gives several. Make the "
            "autoscaler with dispatch_agents.load_autoscaler, and pass that."
        )
    if workload.trace is not None and not workload.scenario.sees_queues:
        raise InputError(
            "a dispatcher that sees nothing takes the mean size from a trace's rate, so its "
            f"observation has other units at each load. Give one load in place of {name}."
        )
    return with_autoscaler(workload, autoscaler), loads


def read_load_range(given: Any) -> tuple[float, float]:
    """Return the two ends of a `load_range`, or raise `InputError`."""
    if not _is_list(given) or len(given) != 2:
        raise InputError(f"load_range must be two loads, such as (0.3, 0.9), not {shown(given)}.")
    low, high = (finite_number("each end of load_range", end) for end in given)
    if low > high:
        raise InputError(f"load_range must give the lower load first: write ({high:g}, {low:g}).")
    return low, high


def _is_list(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return given.ndim > 0
    return isinstance(given, Sequence) and not isinstance(given, str | bytes)


def _one_for_each(given: Any, lanes: int | None) -> Array:
    if lanes is None:
        raise InputError(
            f"load must be one number for a single env, not {shown(given)}. Give a list to "
            "gym.make_vec, without a vectorization_mode, or use load_range."
        )
    if len(given) != lanes:
        raise InputError(
            f"load lists {len(given):,} loads for {lanes:,} envs. Give one for each env, or one "
            "number for all."
        )
    return np.array([finite_number(f"load[{n}]", each) for n, each in enumerate(given)])


def _run_at_loads(simulation: Simulation, lanes: Array, loads: Array) -> None:
    """Set the rates of some lanes' arrivals, before their episodes begin."""
    workload, scenario = simulation.workload, simulation.scenario
    stretches = simulation.source.trace_positions["stretch"]
    if workload.trace is not None:
        stretches[lanes] = stretch_to(loads, workload.trace._timeline, scenario.total_speed)
        return
    rates = loads * scenario.total_speed / scenario.mean_size
    if scenario.dedicated_rate:
        each, counts = _dedicated_rates(scenario, loads), [kind.count for kind in scenario.servers]
        rates -= np.cumsum(each * counts, axis=1)[:, -1]  # unlike a sum, it adds them in order
        totals = np.cumsum(np.repeat(each, counts, axis=1), axis=1)[:, -1]
        simulation.dedicated.progress["rate"][lanes] = totals
    stretches[lanes] = gap_scale(scenario.arrivals, rates)
    if rate_varies(workload) or scenario.num_managed:
        simulation.farms.extras.modulator.phases["mean_rate"][lanes] = rates


def _dedicated_rates(scenario: Scenario, loads: Array) -> Array:
    """Return the dedicated rate of each kind of server, a row for each load."""
    rates = [kind.dedicated_rate for kind in scenario.servers]
    return np.asarray(np.outer(loads, rates) / scenario.load)
