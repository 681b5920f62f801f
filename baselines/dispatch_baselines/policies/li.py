"""Load interpretation (LI), from Dahlin, "Interpreting Stale Load Information".

Sending every job to the shortest queue of an old report floods that server. LI instead shares out
the jobs that are expected before the next report, so that they would level the queues. Think of the
reported work as the floor of a basin, and of those jobs as water that is poured into it: a job goes
to one of the servers that are under water, at random and in proportion to their speeds.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from dispatch_baselines.common.definition import FittedOn, PolicyDefinition
from dispatch_baselines.common.specs import BEST, as_list, write_spec
from dispatch_baselines.tuning.parameters import tuned, tuned_definition
from dispatch_env import Workload
from dispatch_env.engine.api import (
    Array,
    Farm,
    Record,
    Rule,
    RuleData,
    backlog,
    choice,
    coin,
    inline,
    is_available,
    is_managed,
    nth_uniform,
    num_choices,
    queue_length,
    refreshed_at,
    remembers,
    rule,
    section,
    view_age,
)
from dispatch_env.information import Needs, has_old_view, require
from dispatch_env.scenario.distributions import Floats

_OWN_DRAW = 2**21  # a turn among the draws of a job's key that no query reaches


class _Settings(Record):
    is_aggressive: bool
    by_backlogs: bool
    refresh: float
    mean_size: float
    inflow: float  # the work that is poured in per unit time


class _Step(Record):
    """A server, in a list that rises by `level`, which is its reported work over its speed."""

    level: float
    server: int
    speed: float  # of it and of all before it
    volume: float  # the work that brings those before it up to its level


_SETTINGS, _STEP = _Settings.dtype, _Step.dtype


def li(
    workload: Workload,
    *,
    by: Literal["counts", "backlogs"] = "counts",
    aggressive: bool = False,
    spread: float | Literal["best"] = 1.0,
) -> PolicyDefinition:
    """Load interpretation, for an old view: a random server, so as to level the reported queues.

    The basic form plans for the jobs of a whole refresh, and aggressive=true for those that are
    expected since the last one. Their number is multiplied by spread=1, which can be tuned.
    """
    scenario = workload.scenario
    needs = Needs.QUERIED | (Needs.SIZES if by == "backlogs" else Needs.NOTHING)
    require("it", needs, scenario)
    speeds = np.array([scenario.effective_speed(server) for server in scenario.each_server])
    settings = {
        "is_aggressive": aggressive,
        "by_backlogs": by == "backlogs",
        "refresh": scenario.dispatcher.refresh or 0.0,
        "mean_size": scenario.mean_size,
    }
    inflow = scenario.arrival_rate * scenario.mean_size * scenario.num_choices / len(speeds)

    def with_spread(factor: Floats) -> Rule:
        record = _Settings.array([settings | {"inflow": inflow * factor[0]}])
        return Rule(_choose, (record,), speeds, 2 + scenario.num_choices * _STEP.itemsize // 8)

    query = scenario.dispatcher.query
    if spread != BEST or not has_old_view(scenario):
        chosen = with_spread(np.array([1.0 if spread == BEST else spread]))
        return PolicyDefinition(chosen, FittedOn.SIZES, needs=needs, query=query)
    best = tuned(workload, with_spread, np.ones(1), [np.ones(1)])
    options = {"by": by, "aggressive": str(aggressive).lower(), "spread": as_list(best)}
    return replace(
        tuned_definition(with_spread(best), write_spec("li", options), needs), query=query
    )


@inline
def _list_steps(farm: Farm, settings: _Settings, speeds: Array, steps: Array) -> int:
    """List the servers that may take jobs by their levels, and return how many there are."""
    count = 0
    for position in range(num_choices(farm)):
        server = choice(farm, position)
        if is_available(farm, server):
            level = queue_length(farm, server) * settings.mean_size / speeds[server]
            level, place = backlog(farm, server) if settings.by_backlogs else level, count
            while place and steps[place - 1].level > level:
                steps[place], place = steps[place - 1], place - 1
            steps[place].level, steps[place].server, count = level, server, count + 1
    speed = volume = 0.0
    for place in range(count):
        volume += speed * (steps[place].level - steps[max(place - 1, 0)].level)
        speed += speeds[steps[place].server]
        steps[place].speed, steps[place].volume = speed, volume
    return count


@inline
def _steps_within(amounts: Array, amount: float) -> int:
    """Return how many of some rising amounts are at most a given one."""
    low, high = 0, len(amounts)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if amounts[middle] <= amount else (low, middle)
    return low


@inline
def _time_to_pour(farm: Farm, settings: _Settings) -> float:
    """Return the time whose jobs are to be shared out. Those that are remembered have been."""
    shared_out = view_age(farm) * remembers(farm)
    if settings.is_aggressive:
        return view_age(farm) - shared_out
    # The basic form's shares are the aggressive one's, averaged over a refresh.
    return max(settings.refresh - shared_out, 0.0) * coin(farm.job)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    """The memory has the time of the report that was listed, the number of steps, and those."""
    settings, steps = section(data, 0, _SETTINGS)[0], data.memory[2:].view(_STEP)
    is_steady = settings.refresh and not (remembers(farm) or is_managed(farm))
    is_known = data.memory[0] == refreshed_at(farm) and data.memory[1] > 0
    if not (is_known and is_steady and len(steps) == len(farm.servers)):
        data.memory[0], data.memory[1] = (
            refreshed_at(farm),
            _list_steps(farm, settings, data.table, steps),
        )
    steps = steps[: int(data.memory[1])]
    if not len(steps):  # all are full
        return choice(farm, 0)
    under_water = _steps_within(steps["volume"], settings.inflow * _time_to_pour(farm, settings))
    drawn = steps[under_water - 1].speed * nth_uniform(farm.job.key, _OWN_DRAW)
    return int(steps[min(_steps_within(steps["speed"], drawn), under_water - 1)].server)
