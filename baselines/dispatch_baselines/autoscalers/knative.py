"""The rule of the Knative Pod Autoscaler, which goes by the number of jobs that are present."""

import math

from dispatch_baselines.autoscalers.definition import (
    AutoscalerDefinition,
    Knob,
    reaction_time,
    require_positive,
    rounded_up,
)
from dispatch_env import InputError, Scenario
from dispatch_env.engine.api import (
    Array,
    MetricsRecord,
    Record,
    Rule,
    RuleData,
    inline,
    scaling_rule,
    section,
)


class _Settings(Record):
    target: float
    window: int  # these two are in intervals
    panic_window: int
    unmanaged: int  # the servers that are always there


_SETTINGS = _Settings.dtype
_PANIC_SHARE, _PANIC_THRESHOLD = 0.1, 2.0  # Knative's defaults
_LONGEST_WINDOW = 100_000  # intervals


def knative(scenario: Scenario, *, target: float, window: float) -> AutoscalerDefinition:
    """Knative: a server for each target=2 jobs present, on average over a window=60.

    If the average over a tenth of that time asks for twice the ready servers, it panics. It then
    follows that short average and does not scale down, until a whole window has passed without a
    cause for panic. It never releases more than half of the ready servers at once.
    """
    require_positive(target=target)
    if (intervals := max(round(window / scenario.scaling_interval), 1)) > _LONGEST_WINDOW:
        raise InputError(f"window={window:g} is over {_LONGEST_WINDOW:,} intervals. Shorten it.")
    settings = {"target": target, "unmanaged": scenario.num_servers - scenario.num_managed}
    settings |= {"window": intervals, "panic_window": math.ceil(_PANIC_SHARE * intervals - 0.01)}
    arrays = (_Settings.array([settings]),)
    return AutoscalerDefinition(Rule(_choose, arrays, memory_size=intervals + 2))


def knobs(scenario: Scenario) -> dict[str, Knob]:
    """Return the ranges that are tuned over."""
    reaction, interval = reaction_time(scenario), scenario.scaling_interval
    cores = scenario.num_cores / scenario.num_servers
    window = Knob(2 * reaction, interval, min(200 * reaction, _LONGEST_WINDOW * interval / 2))
    return {"target": Knob(1.5 * cores, 50 * cores, 0.02 * cores), "window": window}


@scaling_rule
def _choose(metrics: MetricsRecord, data: RuleData) -> int:
    """Its memory is when a panic ends, and then a ring of running sums of the jobs present."""
    settings, sums, now = section(data, 0, _SETTINGS)[0], data.memory[1:], metrics.intervals
    if not now:  # nothing has been measured yet
        return metrics.held
    sums[now % len(sums)] = sums[(now - 1) % len(sums)] + metrics.jobs
    stable = _mean(sums, now, settings.window) / settings.target - settings.unmanaged
    panic = _mean(sums, now, settings.panic_window) / settings.target
    if math.ceil(panic) >= _PANIC_THRESHOLD * (metrics.ready + settings.unmanaged):
        data.memory[0] = now + settings.window
    if now < data.memory[0]:
        return rounded_up(max(panic - settings.unmanaged, stable, metrics.held), metrics)
    return rounded_up(max(stable, metrics.ready / 2), metrics)


@inline
def _mean(sums: Array, now: int, window: int) -> float:
    window = min(window, now)
    return float(sums[now % len(sums)] - sums[(now - window) % len(sums)]) / window
