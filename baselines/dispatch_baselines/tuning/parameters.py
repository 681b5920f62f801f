"""Tuning a policy's positive, real-valued parameters, such as the thresholds of `dice`."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dispatch_baselines.common.definition import FittedOn, PolicyDefinition
from dispatch_baselines.tuning.trials import Rank, is_rough, plan_screening, rank_of, trial
from dispatch_env import Workload
from dispatch_env.engine.api import Rule
from dispatch_env.evaluation.plan import plan_trial
from dispatch_env.information import Needs
from dispatch_env.scenario.distributions import Floats

RuleWith = Callable[[Floats], Rule]  # makes a policy's rule from its parameters

_FACTORS = (2.0, 2**0.5, 2**0.25)
_MOST_MOVES = 8  # for each factor and direction
_MULTIPLES, _LAST_STEPS = 2 ** (np.arange(-3, 10) / 3), 2 ** (np.array([0, -1, 1]) / 6)
_FINALISTS, _FINAL_LENGTH = 4, 4
_DIGITS = 3
_FULL_LENGTH = 6  # of a trial that is not rough, in screenings
_SCREENED_FARMS = range(13, 250)  # for which a usual trial is longer than it need be


def tuned(
    workload: Workload, rule_with: RuleWith, start: Floats, directions: Sequence[Floats]
) -> Floats:
    """Return positive parameters at which a rule's cost is least among their neighbours.

    Every trial faces the same jobs: the trace's, or ones that `evaluate` never draws. The search
    multiplies the parameters by ever smaller factors, raised to the power of each direction. It
    needs no slopes, which a cost that moves in small jumps does not have.
    """
    cost, best = _cost_of(workload, rule_with), _rounded(start)
    factors, ways = (_FACTORS[:2], directions[:2]) if is_rough() else (_FACTORS, directions)
    for factor in factors:
        for direction in ways:
            for sign in (1, -1):
                for _ in range(_MOST_MOVES):
                    moved = _rounded(best * factor ** (sign * direction))
                    if cost(moved) >= cost(best):
                        break
                    best = moved
    return np.array(best)


def tuned_number(workload: Workload, rule_with: RuleWith, typical: float) -> Floats:
    """Like `tuned`, for one parameter whose cost has a narrow dip beside a long plateau.

    It scans multiples of a typical value, and runs the best few again for longer.
    """
    short, long = (_cost_of(workload, rule_with, length) for length in (1, _FINAL_LENGTH))
    finalists = sorted(map(_rounded, typical * _MULTIPLES[:, None]), key=short)[:_FINALISTS]
    best = min(finalists, key=long)
    return np.array(min((_rounded(np.multiply(best, step)) for step in _LAST_STEPS), key=long))


def _cost_of(
    workload: Workload, rule_with: RuleWith, length: int = 1
) -> Callable[[tuple[float, ...]], Rank]:
    scenario = workload.scenario
    if workload.trace is not None or is_rough() or scenario.num_servers in _SCREENED_FARMS:
        plan = plan_screening(workload, length * (1 if is_rough() else _FULL_LENGTH))
    else:
        plan = plan_trial(scenario)
        plan = replace(plan, counts=length * plan.counts)

    @functools.cache
    def cost(parameters: tuple[float, ...]) -> Rank:
        return rank_of(trial(workload, rule_with(np.array(parameters)), plan))

    return cost


def tuned_definition(rule: Rule, spec: str, needs: Needs = Needs.BACKLOGS) -> PolicyDefinition:
    """Return the definition of a rule that was tuned, and that a spec gives again."""
    return PolicyDefinition(rule, FittedOn.SIZES, needs=needs, same_as=spec, tuned_by="simulation")


def _rounded(parameters: Floats) -> tuple[float, ...]:
    """Keep few digits, so that a spec can give the very same policy."""
    return tuple(float(f"{parameter:.{_DIGITS}g}") for parameter in parameters)
