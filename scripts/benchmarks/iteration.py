"""The time and memory of policy iteration, and of the optimum of three and four servers."""

import resource
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.memory import in_new_process, megabytes
from dispatch_baselines import improve, solve
from dispatch_env.common.text import with_interval
from dispatch_env.scenario.loading import ScenarioLike

_FOUR_SERVERS = {
    "arrivals": {"load": 0.7},
    "jobs": [{"size": {"dist": "exponential"}}],
    "servers": [{"count": 4}],
}


def rows(_: Path) -> Iterator[list[str]]:
    """Yield the figures of each piece of work, from a process that has done nothing else."""
    in_new_process(_compile)
    yield ["one round from lwl on two-servers", in_new_process(_round), "20 s"]
    yield ["solve three-servers", in_new_process(_optimum, "three-servers"), "120 s"]
    yield ["solve four servers at load 0.7", in_new_process(_optimum, _FOUR_SERVERS), "900 s, 4 GB"]


def _compile() -> None:
    improve("two-servers", "lwl", step=1.0, jobs=10_000)
    solve("three-servers", step=2.0, jobs=10_000)


def _round() -> str:
    began = time.perf_counter()
    costs = [each["cost_per_job"] for each in improve("two-servers", "lwl").rounds]
    return f"{time.perf_counter() - began:.1f} s, cost from {costs[0]:.4f} to {costs[1]:.4f}"


def _optimum(scenario: ScenarioLike) -> str:
    began = time.perf_counter()
    report = solve(scenario).report
    seconds, peak = time.perf_counter() - began, megabytes(resource.RUSAGE_SELF)
    cost = with_interval(report["cost_per_job"], report["ci95"], 4)
    return f"{seconds:.0f} s, {peak:,.0f} MB, cost {cost}"
