"""The rule of Kubernetes' Horizontal Pod Autoscaler (HPA), with servers for pods."""

from dispatch_baselines.autoscalers.definition import (
    AutoscalerDefinition,
    Knob,
    reaction_time,
    require_positive,
    rounded_up,
)
from dispatch_env import InputError, Scenario
from dispatch_env.engine.api import MetricsRecord, Record, Rule, RuleData, scaling_rule, section


class _Settings(Record):
    target: float
    window: float
    tolerance: float


_SETTINGS = _Settings.dtype
_MOST_GROWTH, _ALWAYS_ALLOWED = 2, 4  # a factor, and a number of servers


def hpa(
    scenario: Scenario, *, target: float, window: float, tolerance: float = 0.1
) -> AutoscalerDefinition:
    """Kubernetes: keeps the utilisation near a target=0.8, and scales down after a window=300.

    It wishes for ⌈ready × utilisation ÷ target⌉ servers, or for no change if the utilisation is
    within `tolerance` of the target, as a share of that. From n servers it goes up to at most
    max(2n, 4), and down only to the largest wish within the time `window`.
    """
    require_positive(target=target)
    if target > 1:
        raise InputError(f"target={target:g} is above 1. Give a share, such as 0.8 for 80%.")
    settings = _Settings.array([{"target": target, "window": window, "tolerance": tolerance}])
    return AutoscalerDefinition(Rule(_choose, (settings,), memory_size=scenario.num_managed + 1))


def knobs(scenario: Scenario) -> dict[str, Knob]:
    """Return the ranges that are tuned over. Above a target of 1 ÷ 1.1 it could never scale up."""
    reaction = reaction_time(scenario)
    window = Knob(reaction, scenario.scaling_interval, 200 * reaction)
    return {"target": Knob(0.8, 0.908, 0.02), "window": window}


@scaling_rule
def _choose(metrics: MetricsRecord, data: RuleData) -> int:
    settings, expiries = section(data, 0, _SETTINGS)[0], data.memory  # of each number's last wish
    ratio, wish = metrics.utilisation / settings.target, metrics.held
    if metrics.intervals and abs(ratio - 1) > settings.tolerance:
        wish = rounded_up(metrics.ready * ratio, metrics)
    expiries[wish] = metrics.intervals + settings.window / metrics.interval
    for count in range(metrics.servers if wish < metrics.held else wish, wish, -1):
        if expiries[count] > metrics.intervals:
            return min(count, metrics.held)
    return min(wish, max(_MOST_GROWTH * metrics.held, _ALWAYS_ALLOWED))
