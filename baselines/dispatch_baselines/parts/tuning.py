"""Choosing a policy's parameters by simulation."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dispatch_baselines.parts.baseline import Baseline, Design, Knows
from dispatch_env import Scenario, Trace
from dispatch_env.engine.rules import Rule
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import plan_replay, plan_trial
from dispatch_env.scenario.distributions import Floats
from dispatch_env.sight import Needs

_FACTORS = (2.0, 2**0.5, 2**0.25)
_MOST_MOVES = 8  # for each factor and direction
_MULTIPLES, _LAST_STEPS = 2 ** (np.arange(-3, 10) / 3), 2 ** (np.array([0, -1, 1]) / 6)
_FINALISTS, _FINAL_LENGTH = 4, 4
_DIGITS = 3
_LONGEST_NOTED_SPEC = 300


def tuned(
    scenario: Scenario,
    trace: Trace | None,
    rule_with: Callable[[Floats], Rule],
    start: Floats,
    directions: Sequence[Floats],
) -> Floats:
    """Return positive parameters at which a rule's cost is least among their neighbours.

    Every trial faces the same jobs: the trace's, or ones that `evaluate` never draws. The search
    multiplies the parameters by ever smaller factors, raised to the power of each direction. It
    needs no slopes, which a cost that moves in small jumps does not have.
    """
    cost, best = _cost_of(scenario, trace, rule_with), _rounded(start)
    for factor in _FACTORS:
        for direction in directions:
            for sign in (1, -1):
                for _ in range(_MOST_MOVES):
                    moved = _rounded(best * factor ** (sign * direction))
                    if cost(moved) >= cost(best):
                        break
                    best = moved
    return np.array(best)


def tuned_number(
    scenario: Scenario, trace: Trace | None, rule_with: Callable[[Floats], Rule], typical: float
) -> Floats:
    """Like `tuned`, for one parameter whose cost has a narrow dip beside a long plateau.

    It scans multiples of a typical value, and runs the best few again for longer.
    """
    short, long = (_cost_of(scenario, trace, rule_with, length) for length in (1, _FINAL_LENGTH))
    finalists = sorted(map(_rounded, typical * _MULTIPLES[:, None]), key=short)[:_FINALISTS]
    best = min(finalists, key=long)
    return np.array(min((_rounded(np.multiply(best, step)) for step in _LAST_STEPS), key=long))


def _cost_of(
    scenario: Scenario, trace: Trace | None, rule_with: Callable[[Floats], Rule], length: int = 1
) -> Callable[[tuple[float, ...]], tuple[bool, float]]:
    """Return what parameters are ranked by: the stable first, and then the cheaper."""
    plan = plan_trial(scenario)
    plan = replace(plan, counts=length * plan.counts) if trace is None else plan_replay(trace)

    @functools.cache
    def cost(parameters: tuple[float, ...]) -> tuple[bool, float]:
        design = Design(rule_with(np.array(parameters)), needs=Needs.NOTHING)
        result = measure(
            scenario, trace, Baseline("trial", design, scenario, trace), plan, (0, "tune")
        )
        return not result.stable, result.cost_per_job

    return cost


def tuned_design(rule: Rule, spec: str, needs: Needs = Needs.BACKLOGS) -> Design:
    """Return the design of a rule that was tuned, and that a spec gives again."""
    told = f" to {spec}" if len(spec) <= _LONGEST_NOTED_SPEC else ", as its spec attribute says"
    return Design(rule, Knows.SIZES, (f"tuned by simulation{told}.",), needs, same_as=spec)


def _rounded(parameters: Floats) -> tuple[float, ...]:
    """Keep few digits, so that a spec can give the very same policy."""
    return tuple(float(f"{parameter:.{_DIGITS}g}") for parameter in parameters)
