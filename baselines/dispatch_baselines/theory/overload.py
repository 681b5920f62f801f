"""Static policies that send a server more work than it can serve."""

import math

from dispatch_baselines.theory.feed import Feed
from dispatch_baselines.theory.splits import Split
from dispatch_env import Scenario
from dispatch_env.scenario.model import tidy


def overloaded_server(split: Split, scenario: Scenario) -> str | None:
    """Say which server has a load of 1 or more under a split, if any has.

    That holds whatever the arrival process, and also if servers take turns at their shares.
    """
    queues = list(zip(scenario.each_server, split, strict=True))
    loads = {
        (server, sent): Feed(scenario, server, sent).load / server.availability
        for server, sent in dict.fromkeys(queues)
        if not server.capacity
    }
    worst = max(loads, key=loads.__getitem__, default=None)
    if worst is None or not 1 <= tidy(loads[worst]) < math.inf:
        return None
    return (
        f"it overloads server {queues.index(worst)}, whose load is {loads[worst]:.4g} in the long "
        "run, so the cost depends on the length of the run."
    )
