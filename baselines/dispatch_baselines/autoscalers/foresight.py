"""A reference for autoscalers, which shows what it costs them not to know the rate."""

from dispatch_baselines.autoscalers import staffing
from dispatch_baselines.autoscalers.definition import AutoscalerDefinition, Knob, reaction_time
from dispatch_baselines.autoscalers.staffing import staffed, staffing_rule
from dispatch_env import Scenario
from dispatch_env.engine.api import MetricsRecord, RuleData, scaling_rule


def foresight(
    scenario: Scenario, *, beta: float, share: float, hysteresis: float
) -> AutoscalerDefinition:
    """Reference: staffing, told the highest true rate from now until a setup and an interval on.

    A trace has no true rate, so there it is told the mean rate of the arrivals in that time.
    """
    settings = {"beta": beta, "share": share, "hysteresis": hysteresis}
    return AutoscalerDefinition(staffing_rule(_choose, scenario, settings), reaction_time(scenario))


def knobs(scenario: Scenario) -> dict[str, Knob]:
    """Return the ranges that are tuned over."""
    return {name: knob for name, knob in staffing.knobs(scenario).items() if name != "window"}


@scaling_rule
def _choose(metrics: MetricsRecord, data: RuleData) -> int:
    return staffed(metrics, data, metrics.foreseen_rate)
