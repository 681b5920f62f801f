"""Random (Bernoulli) splitting."""

import functools
from dataclasses import replace

import numpy as np

from dispatch_baselines.common.baseline import Design, Knows, unused_note
from dispatch_baselines.common.shares import (
    Within,
    groups_of,
    overload_at,
    read_shares,
    tuned_shares,
)
from dispatch_baselines.common.specs import Shares, as_list
from dispatch_baselines.common.tuning import is_rough, tuned_design
from dispatch_baselines.common.turns import is_new, latest_in, rule_over_groups, take_turn
from dispatch_baselines.theory.batches import has_formulas
from dispatch_baselines.theory.optimal_splits import optimal_shares
from dispatch_baselines.theory.queues import rate_notes
from dispatch_baselines.theory.splits import random_split
from dispatch_env import Scenario, Workload
from dispatch_env.engine.api import Farm, Rule, RuleData, coin, cumulative, pick, rule
from dispatch_env.information import Needs
from dispatch_env.scenario.distributions import Floats


def rnd(scenario: Scenario, *, p: Shares = (), within: Within = "none") -> Design:
    """A random server: so that loads are equal, or with p=uniform, or with p=0.3/0.7.

    With within=rr it is a random speed class, whose servers take turns.
    """
    return _design(scenario, within, read_shares(scenario, p, within))


def rnd_opt(scenario: Scenario, *, within: Within = "none") -> Design:
    """The random split with the least cost: by formula where one holds, and else tuned."""
    return _optimal(scenario, within, is_rough() and (within == "rr" or not has_formulas(scenario)))


@functools.lru_cache(maxsize=64)  # FPI on it asks again
def _optimal(scenario: Scenario, within: Within, roughly: bool) -> Design:
    """`roughly` only keeps a rough result apart from a full one."""
    if within == "rr" or not has_formulas(scenario):
        with_shares = functools.partial(_design, scenario, within)
        shares = tuned_shares(Workload(scenario), within, lambda each: with_shares(each).rule)
        design, option = with_shares(shares), ",within=rr" * (within == "rr")
        spec = f"rnd:p={as_list(shares, 9)}{option}"
        return replace(tuned_design(design.rule, spec, Needs.NOTHING), split=design.split)
    shares = optimal_shares(scenario)
    return replace(
        _design(scenario, within, shares),
        knows=Knows.POISSON_MODEL if scenario.arrivals.is_poisson else Knows.SIZES,
        notes=(
            *unused_note(int(np.sum(shares == 0)), scenario),
            *rate_notes(scenario, random_split(shares)),
        ),
        same_as=f"rnd:p={as_list(shares, 9)}",
    )


def _design(scenario: Scenario, within: Within, shares: Floats) -> Design:
    if within == "rr":
        in_turns = rule_over_groups(_choose_group, groups_of(scenario, within), cumulative(shares))
        overload = overload_at(scenario, within, shares)
        return Design(in_turns, needs=Needs.NOTHING, overload=overload)
    split = random_split(shares / np.cumsum(shares)[-1])
    return Design(Rule(_choose, table=cumulative(shares)), needs=Needs.NOTHING, split=split)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    return pick(data.table, coin(farm.job))


@rule
def _choose_group(farm: Farm, data: RuleData) -> int:
    latest = latest_in(data)[0]
    if is_new(farm, latest):
        latest.server = take_turn(data, pick(data.table, coin(farm.job)))
    return int(latest.server)
