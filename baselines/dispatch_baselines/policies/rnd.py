"""Random (Bernoulli) splitting."""

import numpy as np

from dispatch_baselines.baseline import Design
from dispatch_baselines.theory.splits import speed_shares
from dispatch_env import InputError, Scenario
from dispatch_env.engine.rules import Own, Rule, coin, rule
from dispatch_env.engine.state import Farm


def rnd(scenario: Scenario, *, p: tuple[float, ...] = ()) -> Design:
    """A random server: in proportion to speed, or with the probabilities p=0.3/0.7."""
    if p and len(p) != scenario.num_servers:
        raise InputError(
            f"p needs {scenario.num_servers} probabilities, one for each server, with a / between "
            f"them. It has {len(p)}."
        )
    if p and abs(sum(p) - 1) > 1e-6:
        raise InputError(f"the probabilities in p sum to {sum(p):.7g}. Make them sum to 1.")
    cumulative = np.cumsum(p or speed_shares(scenario))
    return Design(Rule(_choose, table=cumulative / cumulative[-1]))


@rule
def _choose(farm: Farm, own: Own) -> int:
    return int(np.searchsorted(own.table, coin(farm.job)))
