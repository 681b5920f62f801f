"""Dice and CARD: policies that keep the backlogs unequal, so that short jobs find a short one."""

import math
from typing import NamedTuple

import numpy as np

from dispatch_baselines.common.baseline import Design, Knows
from dispatch_baselines.common.specs import Numbers, as_list
from dispatch_baselines.common.tuning import tuned, tuned_design
from dispatch_baselines.policies import sita
from dispatch_baselines.theory.splits import cuts_at
from dispatch_env import InputError, NotApplicableError, Scenario, Workload
from dispatch_env.engine.api import (
    Array,
    Farm,
    Rule,
    RuleData,
    backlog,
    inline,
    is_full,
    is_longer,
    rule,
    service_time,
    speed,
)
from dispatch_env.information import Needs, require
from dispatch_env.scenario.distributions import Floats

_TUNED_ONE_BY_ONE = 4


class _Key(NamedTuple):
    """What a server is ranked by."""

    is_full: bool
    backlog: float
    in_a_tie: tuple[float, int]


def dice(workload: Workload, *, thresholds: Numbers = ()) -> Design:
    """By rising backlog, the first server that stays under its thresholds=2/5. Tuned if not given.

    A job goes to the i-th if its backlog plus the job's service time is below the i-th threshold,
    and to the last if no other takes it. This is after Hyytiä and Righter.
    """
    scenario = workload.scenario
    count = scenario.num_servers - 1

    def with_thresholds(values: Floats) -> Rule:
        return Rule(_dice, table=values, memory_size=scenario.num_servers)

    if thresholds or not count:
        if len(thresholds) not in (count, min(count, 1)):
            raise InputError(
                f"thresholds needs one time for all, or {count} with a / between them: one for "
                f"each server but the last. It has {len(thresholds)}."
            )
        return Design(with_thresholds(np.resize(thresholds, count)))
    require("it", Needs.BACKLOGS, scenario)
    cuts = cuts_at(scenario, np.arange(1, count + 1) / (count + 1))
    start = 1.5 * _as_backlogs(scenario, [cut.size for cut in cuts])
    together = [np.ones(count), np.linspace(-1, 1, count)][: min(count, 2)]
    apart = list(np.eye(count)) if 1 < count <= _TUNED_ONE_BY_ONE else []
    best = tuned(workload, with_thresholds, start, together + apart)
    return tuned_design(with_thresholds(best), f"dice:thresholds={as_list(best)}")


def card(workload: Workload, *, f: float = math.nan) -> Design:
    """Multi-band CARD: short jobs to backlogs that f=1 keeps short. Tuned if not given.

    Sizes are cut at m₁ < … < m_k, below which lie the shares (i − ½)/k of the work. By rising
    backlog, a job below m₁ goes to the first server and one above m_k to the last. One between mᵢ
    and mᵢ₊₁ goes to the i-th if its backlog is at most f·mᵢ/√(1 − ρ), and else to the next. This is
    after Xie, Grosof and Scully.
    """
    scenario = workload.scenario
    require("it", Needs.BACKLOGS, scenario)
    count = scenario.num_servers
    cuts = cuts_at(scenario, (np.arange(count) + 0.5) / count)
    bounds = _as_backlogs(scenario, [cut.size for cut in cuts])

    def with_factor(factor: Floats) -> Rule:
        return Rule(_card, (sita.packed(cuts),), factor * bounds, scenario.num_servers)

    if not math.isnan(f):
        return Design(with_factor(np.array([f])), Knows.SIZES)
    best = tuned(workload, with_factor, np.ones(1), [np.ones(1)])
    return tuned_design(with_factor(best), f"card:f={as_list(best)}")


def _as_backlogs(scenario: Scenario, sizes: list[float]) -> Floats:
    """Return m/√(1 − ρ) for each size m, as the time that a server of the mean speed takes."""
    if scenario.load >= 1:
        raise NotApplicableError(
            f"its thresholds need a load below 1, and the load is {scenario.load:.4g}. "
            "Lower it, or choose a policy such as lwl."
        )
    mean_speed = scenario.total_speed / scenario.num_servers
    return np.divide(sizes, mean_speed * math.sqrt(1 - scenario.load), dtype=np.float64)


@inline
def _rank_servers(farm: Farm, shifts: Array) -> int:
    """Order the servers by backlog, with the full ones last, and return how many may be used.

    The server of rank i is i + shifts[i]. The order for the job before is nearly right, which makes
    an insertion sort fast.
    """
    full = 0
    for first in range(len(shifts)):
        rank, server = first, _at(shifts, first)
        key = _key(farm, server)
        full += key.is_full
        while rank > 0 and _follows(farm, _key(farm, _at(shifts, rank - 1)), key):
            shifts[rank] = shifts[rank - 1] - 1
            rank -= 1
        shifts[rank] = server - rank
    return max(len(shifts) - full, 1)


@inline
def _key(farm: Farm, server: int) -> _Key:
    return _Key(is_full(farm, server), backlog(farm, server), (-speed(farm, server), server))


@inline
def _follows(farm: Farm, key: _Key, other: _Key) -> bool:
    if key.is_full != other.is_full:
        return key.is_full
    return is_longer(farm.job, key.backlog, other.backlog, key.in_a_tie > other.in_a_tie)


@inline
def _at(shifts: Array, rank: int) -> int:
    return rank + int(shifts[rank])


@rule
def _dice(farm: Farm, data: RuleData) -> int:
    last = _rank_servers(farm, data.memory) - 1
    for rank in range(last):
        server = _at(data.memory, rank)
        after = backlog(farm, server) + service_time(farm, server)
        if is_longer(farm.job, data.table[rank], after, False):
            return server
    return _at(data.memory, last)


@rule
def _card(farm: Farm, data: RuleData) -> int:
    last, band = _rank_servers(farm, data.memory) - 1, sita.interval(farm, data)
    if 0 < band <= last:
        server = _at(data.memory, band - 1)
        if is_longer(farm.job, data.table[band - 1], backlog(farm, server), True):
            return server
    return _at(data.memory, min(band, last))
