"""Square-root staffing, which gives an offered load of a cores a + β√a of them.

It is after Halfin and Whitt, "Heavy-Traffic Limits for Queues with Many Exponential Servers".
"""

import math

import numpy as np

from dispatch_baselines.autoscalers.definition import (
    AutoscalerDefinition,
    Knob,
    capacities,
    reaction_time,
)
from dispatch_env import Scenario
from dispatch_env.engine.api import (
    Chooser,
    MetricsRecord,
    Record,
    Rule,
    RuleData,
    inline,
    scaling_rule,
    section,
)


class _Settings(Record):
    beta: float
    window: float
    share: float
    hysteresis: float
    mean_size: float
    service_time: float  # of a job of that size, on a core of the mean speed


_SETTINGS = _Settings.dtype


def staffing(
    scenario: Scenario, *, beta: float, window: float, share: float, hysteresis: float
) -> AutoscalerDefinition:
    """The smoothed offered load a, plus beta=1 × √a, plus a share=0.1 of the backlog.

    All is counted in cores of the farm's mean speed. The arrival rate is smoothed exponentially
    over the time `window`. The backlog is the jobs beyond the ready cores: by their work if sizes
    are seen, and else by their number. The rule scales down only once it would release at least
    `hysteresis` servers.
    """
    settings = {"beta": beta, "window": window, "share": share, "hysteresis": hysteresis}
    return AutoscalerDefinition(staffing_rule(_choose, scenario, settings))


def knobs(scenario: Scenario) -> dict[str, Knob]:
    """Return the ranges that are tuned over."""
    reaction, servers = reaction_time(scenario), scenario.num_managed
    return {
        "beta": Knob(0.5, 0.01, 30.0),
        "window": Knob(2 * reaction, scenario.scaling_interval, 200 * reaction),
        "share": Knob(0.03, 0.001, 2.0),
        "hysteresis": Knob(1 + math.sqrt(servers) / 4, 1.0, 1 + servers / 2),
    }


def staffing_rule(choose: Chooser, scenario: Scenario, settings: dict[str, float]) -> Rule:
    """Return a rule that may call `staffed`. Its memory is one number, for the smoothed rate."""
    size = scenario.mean_size
    known = {"mean_size": size, "service_time": size * scenario.num_cores / scenario.total_speed}
    return Rule(choose, (_Settings.array([settings | known]),), capacities(scenario), 1, True)


@inline
def staffed(metrics: MetricsRecord, data: RuleData, rate: float) -> int:
    """Return how many servers to hold for an arrival rate."""
    settings, cores = section(data, 0, _SETTINGS)[0], data.table
    load = rate * settings.service_time
    present = metrics.jobs if math.isnan(metrics.work) else metrics.work / settings.mean_size
    backlog = max(present - cores[metrics.ready], 0.0)
    needed = load + settings.beta * math.sqrt(load) + settings.share * backlog
    wish = min(max(int(np.searchsorted(cores, needed)), 1), metrics.servers)
    exact = wish - (cores[wish] - needed) / (cores[wish] - cores[wish - 1])  # before rounding up
    is_small_cut = wish < metrics.held and metrics.held - exact < settings.hysteresis
    return metrics.held if is_small_cut else wish


@scaling_rule
def _choose(metrics: MetricsRecord, data: RuleData) -> int:
    if not metrics.intervals:  # nothing has been measured yet
        return metrics.held
    window = section(data, 0, _SETTINGS)[0].window / metrics.interval
    latest = metrics.arrivals / metrics.interval
    data.memory[0] += (latest - data.memory[0]) / max(min(window, metrics.intervals), 1.0)
    return staffed(metrics, data, data.memory[0])
