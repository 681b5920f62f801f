"""Random (Bernoulli) splitting, with probabilities that are given or have the least cost."""

import functools
from dataclasses import replace

import numpy as np

from dispatch_baselines.common.definition import FittedOn, PolicyDefinition, unused_note
from dispatch_baselines.common.managed import refuse_if_managed
from dispatch_baselines.common.memory import is_new, latest_in, round_robin, rule_over_groups
from dispatch_baselines.common.shares import Within, groups_of, overload_at, read_shares
from dispatch_baselines.common.specs import Shares, as_list
from dispatch_baselines.theory.batches import has_formulas
from dispatch_baselines.theory.optimal_splits import optimal_shares
from dispatch_baselines.theory.queues import rate_notes
from dispatch_baselines.theory.splits import random_split
from dispatch_baselines.tuning.parameters import tuned_definition
from dispatch_baselines.tuning.shares import tuned_shares
from dispatch_baselines.tuning.trials import is_rough
from dispatch_env import Scenario, Workload
from dispatch_env.engine.api import Farm, Rule, RuleData, coin, cumulative, is_open, pick, rule
from dispatch_env.information import Needs
from dispatch_env.scenario.distributions import Floats


def rnd(scenario: Scenario, *, p: Shares = (), within: Within = "none") -> PolicyDefinition:
    """A random server: so that loads are equal, or with p=uniform, or with p=0.3/0.7.

    With within=rr it is a random speed class, whose servers take turns.
    """
    return _define(scenario, within, read_shares(scenario, p, within))


def rnd_opt(scenario: Scenario, *, within: Within = "none") -> PolicyDefinition:
    """The random split with the least cost: by formula where one holds, and else tuned."""
    return _optimal(scenario, within, is_rough() and (within == "rr" or not has_formulas(scenario)))


@functools.lru_cache(maxsize=64)  # FPI on it asks again
def _optimal(scenario: Scenario, within: Within, roughly: bool) -> PolicyDefinition:
    """`roughly` only keeps a rough result apart from a full one."""
    if within == "rr" or not has_formulas(scenario):
        with_shares = functools.partial(_define, scenario, within)
        shares = tuned_shares(Workload(scenario), within, lambda each: with_shares(each).rule)
        definition, option = with_shares(shares), ",within=rr" * (within == "rr")
        spec = f"rnd:p={as_list(shares, 9)}{option}"
        return replace(
            tuned_definition(definition.rule, spec, Needs.NOTHING), split=definition.split
        )
    shares = optimal_shares(scenario)
    return replace(
        _define(scenario, within, shares),
        fitted_on=FittedOn.POISSON_MODEL if scenario.arrivals.is_poisson else FittedOn.SIZES,
        notes=(
            *unused_note(int(np.sum(shares == 0)), scenario),
            *rate_notes(scenario, random_split(shares)),
        ),
        same_as=f"rnd:p={as_list(shares, 9)}",
    )


def _define(scenario: Scenario, within: Within, shares: Floats) -> PolicyDefinition:
    if within == "rr":
        refuse_if_managed(scenario, "within=rr")
        by_class = rule_over_groups(_choose_group, groups_of(scenario, within), cumulative(shares))
        overload = overload_at(scenario, within, shares)
        return PolicyDefinition(by_class, needs=Needs.NOTHING, overload=overload)
    split = random_split(shares / np.cumsum(shares)[-1])
    chosen = Rule(_choose, table=cumulative(shares))
    if scenario.num_managed:
        chosen = Rule(_choose_among_open, table=shares)
    return PolicyDefinition(chosen, needs=Needs.NOTHING, split=split)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    return pick(data.table, coin(farm.job))


@rule
def _choose_among_open(farm: Farm, data: RuleData) -> int:
    """Draw in proportion to the shares of the open servers. If none has any, take server 0."""
    shares, total, chosen = data.table, 0.0, 0
    for server in range(len(shares)):
        total += shares[server] * is_open(farm, server)
    left = total * coin(farm.job)
    for server in range(len(shares)):
        if left > 0 and shares[server] and is_open(farm, server):
            chosen, left = server, left - shares[server]
    return chosen


@rule
def _choose_group(farm: Farm, data: RuleData) -> int:
    latest = latest_in(data)[0]
    if is_new(farm, latest):
        latest.server = round_robin(data, pick(data.table, coin(farm.job)))
    return int(latest.server)
