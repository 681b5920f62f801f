"""The `[autoscaler]` table of a scenario: when the managed servers are scaled."""

from dispatch_env.scenario.table import Positive, Table


class Autoscaling(Table):
    """When an autoscaler sets the number of managed servers that are held.

    Which autoscaler does so is no part of the scenario, just as the dispatching policy is not.

    Attributes:
        interval: The time between its decisions. The first is at time 0.

    Example:
        >>> from dispatch_env import Autoscaling, load_scenario
        >>> tables = dict(load_scenario("daily-cycle")) | {"autoscaler": Autoscaling(interval=15)}
        >>> load_scenario(tables).scaling_interval
        15.0
    """

    interval: Positive
