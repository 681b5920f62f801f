"""The examples of a paper on jobs of one size that have deadlines.

The source is Hyytiä, Righter, Bilenne and Wu, "Dispatching fixed-sized jobs with multiple deadlines
to parallel heterogeneous servers".
"""

from typing import Any

from dispatch_baselines import make_policy, solve, value_function
from dispatch_env import load_scenario
from dispatch_experiments.papers.causes import Cause
from dispatch_experiments.papers.claims import (
    compared,
    equals,
    of,
    ranks,
    unstable_at,
    where,
    within,
)
from dispatch_experiments.papers.experiment import FIXED, Check, Report, Run, farm
from dispatch_experiments.pictures.curves import cost_figure
from dispatch_experiments.pictures.policies import decision_figure, value_figure
from dispatch_experiments.pictures.splits import first_share, split_figure
from dispatch_experiments.sweeps.ranking import Row

LOADS = (0.3, 0.5, 0.6, 0.7, 0.8, 0.9)


def value(run: Run) -> Report:
    """The value function and admission cost of M/D/1 with a deadline of 2.5."""
    queue: dict[str, Any] = {"size": FIXED, "holding_cost": 0, "deadlines": [{"wait": 2.5}]}
    functions = {f"λ = {rate}": value_function(rate, **queue) for rate in (0.2, 0.6, 0.8)}
    rows = [
        {"arrival_rate": each.arrival_rate, "backlog": u, "value": float(each.of_backlog(u))}
        for each in functions.values()
        for u in (0.5, 1, 2, 2.5, 3, 4, 6)
    ]
    before, after = (functions["λ = 0.6"].admission_cost([u], 1.0) for u in (2.5 - 1e-9, 2.5))
    checks = [equals("The admission cost jumps at the deadline by", after - before, 1.0, 1e-6)]
    return Report(rows, {"values": value_figure(functions, largest_backlog=5)}, checks)


def slow_server_static(run: Run) -> Report:
    """Example 1, static: service times 1 and 4, split for load, waits or deadlines."""
    by_wait = farm({}, {"speed": 0.25}, size=FIXED, holding_cost=0, wait_cost=1)
    splits = {
        "rnd": ("deadline", "rnd"),
        "rnd-opt for waits": (by_wait, "rnd-opt"),
        "rnd-opt": ("deadline", "rnd-opt"),
    }
    rows = []
    for load in LOADS:
        for_waits = make_policy("rnd-opt", load_scenario(by_wait).at_load(load))
        for_waits.name = "rnd-opt for waits"
        rows += run.sweep("deadline", ["rnd", for_waits, "rnd-opt", "pooled"], loads=[load])
    checks = [
        equals("The split that balances the loads", first_share("deadline", "rnd", 0.8), 0.8, 1e-9),
        ranks("The split for deadlines does better than that", rows, "rnd-opt", "rnd"),
        within("The split for waits does no better", rows, "rnd-opt for waits", "rnd-opt", 0, 10),
    ]
    return Report(
        rows,
        {"splits": split_figure(splits), "cost": cost_figure(rows, relative_to="rnd-opt")},
        checks,
        remarks=[
            f"With one fast server in place of the two, {compared(rows, 'pooled', 'rnd-opt')}"
        ],
    )


def slow_server_dynamic(run: Run) -> Report:
    """Example 1, dynamic: LWL, Dead-1 and FPI, with their decision maps."""
    rows = run.sweep("deadline", ["rnd", "lwl", "dead", "fpi"], 1e6, loads=(*LOADS, 0.95))
    optimum = solve("deadline", jobs=run.jobs(1e5))
    optimum.name = "optimum"
    maps = decision_figure("deadline", ["dead", "fpi", "pretrained", optimum], largest_backlog=12)
    high, unstable = where(rows, "load", 0.7, 0.8, 0.9, 0.95), unstable_at(rows, "fpi", "dead")
    checks = [
        ranks("At high loads FPI beats LWL", high, "fpi", "lwl"),
        ranks("So does Dead-1", high, "dead", "lwl"),
        Check(
            "Protecting the fast server, as both do, may make the slow one unstable at high loads",
            unstable or "both are stable up to load 0.95",
            bool(unstable),
        ),
    ]
    return Report(rows, {"cost": cost_figure(rows, relative_to="lwl"), "decisions": maps}, checks)


def priorities(run: Run) -> Report:
    """Example 2: two classes with their own deadlines, on two identical servers."""
    fpi, switched = "fpi:base=ciq", "fpi:base=ciq,switch=true"
    rows = run.sweep(
        "priority-deadlines", ["rnd", "ciq", "lwl", "fpi", fpi, switched], 1e6, loads=(*LOADS, 0.95)
    )
    half_loaded = load_scenario("priority-deadlines").at_load(0.5)
    maps = decision_figure(half_loaded, ["lwl", "fpi", fpi, switched], largest_backlog=6)
    checks = [
        within("RND and CIQ perform alike", rows, "ciq", "rnd", 0, 0),
        ranks("FPI on CIQ gains much", rows, fpi, "ciq"),
        within("FPI on RND is LWL", rows, "fpi", "lwl", 0, 0),
        _beaten_by_overload("FPI on RND does better than FPI on CIQ", rows, fpi),
        _beaten_by_overload("And better than that with renumbering", rows, switched),
    ]
    return Report(rows, {"cost": cost_figure(rows, relative_to="lwl"), "decisions": maps}, checks)


def _beaten_by_overload(claim: str, rows: list[Row], rival: str) -> Check:
    """Check that FPI on RND beats a rival, which may win by giving up on one server."""
    stable = where(rows, "load", *(row["load"] for row in of(rows, rival) if row["stable"]))
    cause = Cause(
        "disagreement",
        "The claim holds at every load at which FPI on CIQ is stable. At the highest loads that "
        "policy keeps one queue short and lets the other grow without end. A late job costs the "
        "same however late it is, so near load 1 this is cheaper than two long queues. The paper "
        "plots this cost up to load 0.99, and its text makes no exception.",
    )
    holds_if_stable = ranks(claim, stable, "fpi", rival).agrees
    return ranks(claim, rows, "fpi", rival).explained(cause, provided=holds_if_stable)


EXPERIMENTS = (value, slow_server_static, slow_server_dynamic, priorities)
