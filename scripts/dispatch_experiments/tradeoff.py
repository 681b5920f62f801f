"""How a baseline autoscaler trades energy for latency, as its headroom is varied."""

import itertools
import math
from dataclasses import replace

import numpy as np

from dispatch_baselines import make_autoscaler
from dispatch_baselines.autoscalers.definition import Knob
from dispatch_baselines.autoscalers.factory import AUTOSCALERS
from dispatch_baselines.common.specs import split_spec, write_spec
from dispatch_env import Policy, Result, Workload
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import Plan, in_whole_periods, plan_replay, settling_jobs
from dispatch_env.workload import load_workload, model_of

# A curve is followed until the energy, or the p99 latency, is so many times the tuned rule's.
MOST_ENERGY, MOST_LATENCY = 1.4, 4.0
_POINTS, _SHARE_OF_JOBS, _REPLICATIONS, _DIGITS = 7, 0.1, 2, 3
_ENOUGH_FOR_P99 = 50_000  # jobs, which a short comparison's curves are not cut below
_STEP = 1 / 3  # of a gap between two settings, from the one that is nearer to the tuned setting
_SPEEDING_UP = 2  # by which a curve's pace is taken to rise at most, beyond the settings so far


def energy_of(result: Result) -> float:
    """Return the running and the switching cost per job."""
    return result.running_cost + result.switching_cost


def headroom_curve(
    spec: str, policy: Policy, played: Workload, fitted: Workload, compared: Result
) -> list[Result]:
    """Return short runs of an autoscaler on the same jobs, from little headroom to much.

    Only the first knob is varied. Each new setting goes into the longest gap that the curve still
    has, since the knobs differ too much in their effects for one ladder to suit them all.

    Args:
        spec: A baseline with all its options. Its own setting is one of those that are run.
        policy: What dispatches the jobs.
        played: The workload to run.
        fitted: The workload that the autoscaler is set up for.
        compared: Its result in a comparison. The runs take its seed, and a share of its jobs.
    """
    name, options = split_spec(spec)
    played, model = (load_workload(each.scenario, each.trace) for each in (played, fitted))
    key, knob = next(iter(AUTOSCALERS[name].knobs(model_of(model)).items()))
    plan, tuned = _short_plan(played, compared.jobs), float(options[key])

    def run(value: float) -> Result:
        varied = write_spec(name, options | {key: f"{value:.15g}"})
        autoscaler = make_autoscaler(varied, fitted.scenario, trace=fitted.trace)
        workload = replace(played, autoscaler=autoscaler)
        return measure(workload, policy, plan, (compared.seed, "evaluate"))

    results = {tuned: run(tuned)}
    while len(results) < _POINTS and (value := _next_setting(knob, tuned, results)) is not None:
        results[value] = run(value)
    return [results[value] for value in sorted(results, reverse=knob.generous < knob.lean)]


def _short_plan(workload: Workload, compared_jobs: int) -> Plan:
    if workload.trace is not None:
        return plan_replay(workload.trace)
    jobs = max(compared_jobs * _SHARE_OF_JOBS, min(compared_jobs, _ENOUGH_FOR_P99))
    each = math.ceil(jobs / _REPLICATIONS)
    warmup = min(settling_jobs(workload.scenario), each)
    plan = Plan(np.full((1, _REPLICATIONS), each), warmup, follow_up=each)
    return in_whole_periods(plan, workload.scenario, _REPLICATIONS)


def _next_setting(knob: Knob, tuned: float, results: dict[float, Result]) -> float | None:
    """Return a setting within the curve's longest gap, or None if no gap has room for one."""
    places = {value: _place(result, results[tuned]) for value, result in results.items()}
    tried = sorted(places)
    lengths = {
        (low, high): math.dist(places[low], places[high]) for low, high in itertools.pairwise(tried)
    }
    low, high = sorted((knob.lean, knob.generous))
    for end, inward in ((low, tried), (high, tried[::-1])):
        if not tried[0] <= end <= tried[-1]:
            # Up to the end of the range, the curve may reach the edge, unless it has levelled off.
            length = 1 - places[inward[0]][end == knob.lean]
            if len(tried) > 1 and tried[0] > 0:
                last, before = inward[:2]
                pace = math.dist(places[last], places[before]) / abs(math.log(last / before))
                length = min(length, _SPEEDING_UP * pace * abs(math.log(end / last)))
            lengths[inward[0], end] = length
    gaps = {}
    for ends, length in lengths.items():
        near, far = sorted(ends, key=lambda value: abs(value - tuned))
        between = near * (far / near) ** _STEP if near else far * _STEP
        value = float(f"{between:.{_DIGITS}g}")
        if knob.is_whole:
            value = math.ceil(between) if far > near else math.floor(between)
        if value not in results:
            gaps[value] = length
    return max(gaps, key=gaps.__getitem__, default=None)


def _place(result: Result, tuned: Result) -> tuple[float, float]:
    """Return a run's energy and latency on scales from the tuned rule's, 0, to the limit, 1."""

    def scaled(value: float, base: float, most: float) -> float:
        return min(math.log(value / base, most), 1.0) if value > 0 and base > 0 else 0.0

    latency = scaled(result.p99_sojourn, tuned.p99_sojourn, MOST_LATENCY)
    return scaled(energy_of(result), energy_of(tuned), MOST_ENERGY), latency
