"""A fixed number of servers, which is what a farm without an autoscaler would choose."""

import numpy as np

from dispatch_baselines.autoscalers.definition import AutoscalerDefinition, Knob, fewest_held
from dispatch_env import InputError, Scenario
from dispatch_env.engine.api import MetricsRecord, Rule, RuleData, scaling_rule, section


def fixed(scenario: Scenario, *, n: int) -> AutoscalerDefinition:
    """Always n=18 servers."""
    if not 1 <= n <= scenario.num_managed:
        raise InputError(
            f"n={n} is out of range, since the farm has {scenario.num_managed} managed servers. "
            f"Give a number from 1 to {scenario.num_managed}, or leave it to be tuned."
        )
    return AutoscalerDefinition(Rule(_choose, (np.array([n], np.int64),)), most_held=n)


def knobs(scenario: Scenario) -> dict[str, Knob]:
    """Return the range that is tuned over."""
    return {"n": Knob(scenario.num_managed, fewest_held(scenario), scenario.num_managed, True)}


@scaling_rule
def _choose(metrics: MetricsRecord, data: RuleData) -> int:
    return int(section(data, 0, np.int64)[0])
