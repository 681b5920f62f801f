"""Choosing a policy's parameters by simulation."""

from collections.abc import Callable, Sequence

import numpy as np

from dispatch_baselines.baseline import Baseline, Design, Knows
from dispatch_env import Scenario, Trace
from dispatch_env.engine.rules import Rule
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import plan_replay, plan_trial
from dispatch_env.scenario.distributions import Floats
from dispatch_env.sight import Needs

_FACTORS = (2.0, 2**0.5, 2**0.25)
_MOST_MOVES = 8  # for each factor and direction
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
    needs no slopes, which a cost that moves in small jumps does not have. If `start` has several
    rows, it begins at the best of them.
    """
    plan = plan_trial(scenario) if trace is None else plan_replay(trace)
    costs: dict[tuple[float, ...], tuple[bool, float]] = {}

    def cost(parameters: tuple[float, ...]) -> tuple[bool, float]:
        if parameters not in costs:
            policy = Baseline(
                "trial",
                Design(rule_with(np.array(parameters)), needs=Needs.NOTHING),
                scenario,
                trace,
            )
            result = measure(scenario, trace, policy, plan, (0, "tune"))
            costs[parameters] = (not result.stable, result.cost_per_job)
        return costs[parameters]

    best = min(map(_rounded, np.atleast_2d(start)), key=cost)
    for factor in _FACTORS:
        for direction in directions:
            for sign in (1, -1):
                for _ in range(_MOST_MOVES):
                    moved = _rounded(best * factor ** (sign * direction))
                    if cost(moved) >= cost(best):
                        break
                    best = moved
    return np.array(best)


def tuned_design(rule: Rule, spec: str, needs: Needs = Needs.BACKLOGS) -> Design:
    """Return the design of a rule that was tuned, and that a spec gives again."""
    told = f" to {spec}" if len(spec) <= _LONGEST_NOTED_SPEC else ", as its spec attribute says"
    return Design(rule, Knows.SIZES, (f"tuned by simulation{told}.",), needs, same_as=spec)


def _rounded(parameters: Floats) -> tuple[float, ...]:
    """Keep few digits, so that a spec can give the very same policy."""
    return tuple(float(f"{parameter:.{_DIGITS}g}") for parameter in parameters)
