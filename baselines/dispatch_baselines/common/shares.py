"""The shares of the jobs that a policy gives to groups of servers, as the option `p` states them.

Each server is a group of its own. With `within=rr` each speed class is one, and runs Round-Robin.
"""

import functools
from collections.abc import Callable
from typing import Literal

import numpy as np

from dispatch_baselines.common.specs import Shares
from dispatch_baselines.theory.queues import overloaded_server
from dispatch_baselines.theory.splits import balanced_shares, random_split
from dispatch_env import InputError, Scenario
from dispatch_env.engine.api import Array
from dispatch_env.scenario.distributions import Floats
from dispatch_env.scenario.querying import check_probabilities, class_numbers

Within = Literal["none", "rr"]


def groups_of(scenario: Scenario, within: Within) -> Array:
    """Return the number of each server's group."""
    return class_numbers(scenario.servers) if within == "rr" else np.arange(scenario.num_servers)


def read_shares(scenario: Scenario, p: Shares, within: Within) -> Floats:
    """Return each group's share, or numbers in that proportion."""
    groups = groups_of(scenario, within)
    if p == "uniform":
        return np.bincount(groups).astype(float)
    if isinstance(p, str) or not p:
        return np.bincount(groups, balanced_shares(scenario)).astype(float)
    if len(p) != groups.max() + 1:
        raise InputError(
            f"p needs {groups.max() + 1} probabilities, one for each "
            f"{'speed class' if within == 'rr' else 'server'}, with a / between them. "
            f"It has {len(p)}."
        )
    check_probabilities("p", p)
    return np.array(p)


def overload_at(
    scenario: Scenario, within: Within, shares: Floats
) -> Callable[[Scenario], str | None]:
    """Return the `overload` function of a policy that gives each group its share in the end."""
    groups = groups_of(scenario, within)
    each = (shares / shares.sum() / np.bincount(groups))[groups]
    return functools.partial(overloaded_server, random_split(each))
