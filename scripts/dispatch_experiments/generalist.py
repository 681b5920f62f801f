"""Ranking the generalist against the best default baseline, on farms that it has never seen."""

import contextlib
import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pydantic import BaseModel

from dispatch_agents import load_policy
from dispatch_agents.generalist.random_farms import random_farm
from dispatch_baselines import default_policies
from dispatch_env import (
    NotApplicableError,
    Policy,
    Result,
    Scenario,
    Workload,
    load_scenario,
    scenario_names,
)
from dispatch_env.common.files import Destination
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import Plan, settling_jobs
from dispatch_experiments.files import write_files
from dispatch_experiments.pictures.style import PURPLE, SAND, TEAL, finished, label_axes, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCREENING_JOBS, _JOBS, _FINALISTS, _REPLICATIONS = 40_000, 400_000, 3, 4


class _Best(BaseModel):
    """The best default baseline of a farm. It is kept, since it takes long to find."""

    scenario: Scenario
    baseline: str
    cost: float


class Standing(NamedTuple):
    """How a policy did on one farm: its cost over that of the best default baseline."""

    scenario: Scenario
    baseline: str
    ratio: float
    stable: bool


def standing(policy: Policy, scenario: Scenario, kept_in: Path) -> Standing:
    """Rank a policy on a farm. The best baseline is read from a folder, or else found for it."""
    path = kept_in / "baseline.json"
    best = _Best.model_validate_json(path.read_bytes()) if path.exists() else None
    if best is None or best.scenario != scenario:
        best = _best_baseline(scenario)
        with Destination(kept_in, (path.name,), overwrite=True).writing() as scratch:
            (scratch / path.name).write_text(best.model_dump_json(), "utf-8")
    result = _run(scenario, _JOBS, policy)
    if best.cost:
        ratio = result.cost_per_job / best.cost
    else:  # only deadlines cost anything, and the baseline misses none
        ratio = math.inf if result.cost_per_job else 1.0
    return Standing(scenario, best.baseline, ratio, result.stable)


def _best_baseline(scenario: Scenario) -> _Best:
    """Run all the defaults briefly, and the best of them on the jobs of the test."""
    screened = functools.partial(_run, scenario, _SCREENING_JOBS)
    ranked = sorted(
        ((screened(each), each) for each in default_policies(scenario)),
        key=lambda pair: _rank(pair[0]),
    )
    different = {result.cost_per_job: policy for result, policy in reversed(ranked)}
    finalists = list(different.values())[-_FINALISTS:]
    best = min((_run(scenario, _JOBS, policy) for policy in finalists), key=_rank)
    return _Best(scenario=scenario, baseline=best.policy, cost=best.cost_per_job)


def _rank(result: Result) -> tuple[bool, float]:
    return not result.stable, result.cost_per_job


def _run(scenario: Scenario, jobs: int, policy: Policy) -> Result:
    each = jobs // _REPLICATIONS
    warmup = min(4 * settling_jobs(scenario), each)
    plan = Plan(np.full((1, _REPLICATIONS), each), warmup, each)
    return measure(Workload(scenario), policy, plan, (0, "generalist/test jobs"), threads=1)


def rank_generalist(out: Path, farms: int = 100, tell: Callable[[str], object] = print) -> None:
    """Rank the shipped generalist on random farms and named ones, and write a table and a picture.

    If it is stopped, the same call carries on.
    """
    scenarios = {f"random-{number}": random_farm("test", number) for number in range(farms)}
    scenarios |= {name: load_scenario(name) for name in scenario_names()}
    standings = {}
    for name, scenario in scenarios.items():
        if not scenario.num_managed:  # there the baselines are autoscalers
            with contextlib.suppress(NotApplicableError):
                policy = load_policy("generalist", scenario)
                standings[name] = own = standing(policy, scenario, out / name)
                verdict = "" if own.stable else ", unstable"
                tell(f"{name}: {own.ratio:.3f} times {own.baseline}{verdict}")
    rows = [
        {"farm": name, "servers": each.scenario.num_servers, "load": each.scenario.load}
        | {"baseline": each.baseline, "ratio": each.ratio, "stable": each.stable}
        for name, each in standings.items()
    ]
    figure = _figure(list(standings.values())[:farms])
    write_files(out, {"generalist.csv": rows, "generalist.png": figure})


def _figure(standings: list[Standing]) -> "Figure":
    """Draw the distribution of the ratios, for farms with and without setups or energy costs."""
    figure, (axes,) = panels(1, size=(5.6, 3.5))
    groups: dict[str, list[float]] = {"all": [], "with setups or energy": [], "without": []}
    for each in standings:
        sleeps = any(kind.setup or kind.running_cost for kind in each.scenario.servers)
        for group in ("all", "with setups or energy" if sleeps else "without"):
            groups[group].append(100 * (each.ratio - 1))
    for (name, gaps), colour in zip(groups.items(), (PURPLE, TEAL, SAND), strict=True):
        shares = 100 * np.arange(len(gaps) + 1) / max(len(gaps), 1)
        gaps = sorted([*gaps, min(gaps, default=0.0)])
        axes.step(gaps, shares, where="post", color=colour, gid=f"{name} ({len(gaps) - 1})")
    axes.axvline(0, color="#888888", linewidth=0.8)
    axes.set_xscale("symlog", linthresh=10)
    axes.set_xticks([-50, -20, -10, -5, 0, 5, 10, 20, 50, 100])
    axes.xaxis.set_major_formatter("{x:+g}")
    label_axes(axes, "Cost above the best baseline's (%)", "Farms at or below that (%)")
    return finished(figure, "The generalist on random farms that it never saw")
