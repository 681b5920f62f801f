"""Tuning an autoscaler's options by simulation, for the least cost that keeps to any SLO.

Every trial faces the same jobs: a trace's, or ones that `evaluate` never draws. The search scans
each knob over its whole range, and then moves all of them together by Nelder and Mead's method.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dispatch_baselines.autoscalers.definition import Knob
from dispatch_baselines.tuning.trials import Rank, rank_of
from dispatch_env import Autoscaler, Policy, Result, Workload
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import Plan, in_whole_periods, plan_replay, settling_jobs
from dispatch_env.evaluation.ranking import slo_excess
from dispatch_env.scenario.distributions import Floats

Values = dict[str, float]

_SEARCH, _FINAL = (2, 1_000_000), (8, 4_000_000)  # replications, and jobs in all
_USUAL_SERVERS = 32  # with more, a job takes longer and tells less, so trials have fewer
_FEWEST_JOBS_PER_CORE = 500
_RUNGS, _MOVES_PER_KNOB, _FEWEST_MOVES, _BISECTIONS = 6, 12, 2, 3
_FIRST_STEP, _LEAST_RAISE = 0.08, 1 / 64  # shares of a knob's range, on a log scale
_DIGITS = 3
_SLO_PRICE, _UNSTABLE = 3.0, 100.0  # in the log of the cost


def plan_autoscaler_trial(workload: Workload, is_final: bool = False) -> Plan:
    """Plan a short run for ranking autoscalers, or a longer one for holding one to an SLO."""
    scenario = workload.scenario
    if workload.trace is not None:
        return plan_replay(workload.trace)
    replications, jobs = _FINAL if is_final else _SEARCH
    jobs = jobs * _USUAL_SERVERS // max(scenario.num_servers, _USUAL_SERVERS)
    each = max(jobs // replications, _FEWEST_JOBS_PER_CORE * scenario.num_cores)
    plan = Plan(np.full((1, replications), each), min(settling_jobs(scenario), each), each)
    return in_whole_periods(plan, scenario, replications // 4 + 1)


def tune(
    workload: Workload, policy: Policy, knobs: dict[str, Knob], make: Callable[[Values], Autoscaler]
) -> Values:
    """Return the best values of the knobs, with few digits. `make` sets the autoscaler up."""
    tuner = _Tuner(workload, policy, knobs, make)
    first = next(iter(knobs.values()))
    if first.is_whole:
        return tuner.best_count(first)
    cheapest = tuner.search(slo_price=0.0)
    return tuner.values(cheapest if workload.slo is None else tuner.within_slo(cheapest))


class _Tuner:
    """A point has a place from 0 to 1 for each knob: lean to generous, on a log scale."""

    def __init__(
        self,
        workload: Workload,
        policy: Policy,
        knobs: dict[str, Knob],
        make: Callable[[Values], Autoscaler],
    ) -> None:
        self._workload, self._policy, self._knobs, self._make = workload, policy, knobs, make
        self._run = functools.cache(self._trial)

    def values(self, point: Floats) -> Values:
        return {
            name: float(f"{knob.lean * (knob.generous / knob.lean) ** place:.{_DIGITS}g}")
            for (name, knob), place in zip(self._knobs.items(), point, strict=True)
        }

    def best_count(self, knob: Knob) -> Values:
        """Bisect on a whole number, as whose value rises the rank first improves, then worsens."""
        (name,), is_final = self._knobs, self._workload.slo is not None

        def rank(count: int) -> Rank:
            return rank_of(self._run(((name, count),), is_final), is_cautious=True)

        low, high = int(knob.lean), int(knob.generous)
        while low < high:
            middle = (low + high) // 2
            is_enough = not rank(middle)[0] and rank(middle) <= rank(middle + 1)
            low, high = (low, middle) if is_enough else (middle + 1, high)
        return {name: low}

    def search(self, slo_price: float) -> Floats:
        """Return the point with the least cost in short trials, with a price on missing the SLO."""
        from scipy.optimize import minimize  # slow to import

        score = functools.partial(self._score, slo_price)
        starts, leans, generous = np.log([knob[:3] for knob in self._knobs.values()]).T
        best, axes = np.clip((starts - leans) / (generous - leans), 0, 1), np.eye(len(starts))
        for axis in axes:
            ladder = (best + (place - best) * axis for place in np.linspace(0, 1, _RUNGS))
            best = min([best, *ladder], key=score)
        jobs = plan_autoscaler_trial(self._workload).counts.sum()
        moves = max(_MOVES_PER_KNOB * min(2 * _SEARCH[1] / jobs, 1), _FEWEST_MOVES) * len(best)
        simplex = [best, *(best + _FIRST_STEP * axes * np.where(best < 0.5, 1, -1))]
        options = {"initial_simplex": np.array(simplex), "maxfev": int(moves) + len(simplex)}
        bounds = [(0.0, 1.0)] * len(best)
        found = minimize(score, best, method="Nelder-Mead", bounds=bounds, options=options)  # type: ignore[call-overload]
        return min(best, np.asarray(found.x), key=score)

    def within_slo(self, cheapest: Floats) -> Floats:
        """Return the cheapest point that meets the SLO, given the cheapest of all.

        A mild limit is best met near that point, and a tight one by a search of its own.
        """
        if not any(self._final_rank(cheapest)[:2]):
            return cheapest
        points = map(self._calibrated, (cheapest, self.search(_SLO_PRICE)))
        return min(points, key=self._final_rank)

    def _calibrated(self, point: Floats) -> Floats:
        """Return the cheapest more generous point that meets the SLO in a longer run.

        A short trial may lack the bursts that decide a percentile. More headroom mends that, but
        the second knob, which is mostly a window, often does so for less.
        """
        first, *others = np.eye(len(point))[:2]
        best = self._raised(point, first, math.inf)
        for direction in (each for other in others for each in (other, first + other)):
            rival = self._raised(point, direction, self._final_rank(best)[-1])
            best = min(best, rival, key=self._final_rank)
        return best

    def _raised(self, point: Floats, direction: Floats, most_cost: float) -> Floats:
        """Move a point just far enough to meet the SLO, or else to where it comes nearest."""

        def moved(step: float) -> Floats:
            return np.asarray(np.minimum(point + step * direction, 1.0))

        def misses(step: float) -> bool:
            return any(self._final_rank(moved(step))[:2])

        steps = [0.0]
        while misses(steps[-1]):
            if steps[-1] >= 1 or self._final_rank(moved(steps[-1]))[-1] > most_cost:
                return min(map(moved, steps), key=self._final_rank)
            steps.append(max(2 * steps[-1], _LEAST_RAISE))
        short, enough = steps[-2:] if len(steps) > 1 else (0.0, 0.0)
        for _ in range(_BISECTIONS):
            middle = (short + enough) / 2
            short, enough = (middle, enough) if misses(middle) else (short, middle)
        return moved(enough)

    def _final_rank(self, point: Floats) -> Rank:
        return rank_of(self._result(point, is_final=True), is_cautious=True)

    def _score(self, slo_price: float, point: Floats) -> float:
        result = self._result(point, is_final=False)
        penalty = slo_price * math.log1p(slo_excess(result, is_cautious=False))
        return (
            math.log(max(result.cost_per_job, 1e-300)) + penalty + _UNSTABLE * (not result.stable)
        )

    def _result(self, point: Floats, is_final: bool) -> Result:
        is_final &= self._workload.trace is None  # there is only one way to replay it
        return self._run(tuple(self.values(point).items()), is_final)

    def _trial(self, values: tuple[tuple[str, float], ...], is_final: bool) -> Result:
        workload = replace(self._workload, autoscaler=self._make(dict(values)))
        return measure(
            workload, self._policy, plan_autoscaler_trial(workload, is_final), (0, "tune")
        )
