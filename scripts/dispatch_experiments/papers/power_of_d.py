"""The examples of a talk on large farms in which the dispatcher queries only d servers.

The source is Gardner, Abdul Jaleel, Doroudi and Wickeham, "A General 'Power-of-d' Dispatching
Framework for Heterogeneous Systems".
"""

import math

from dispatch_baselines import best_cid_policy, mean_field
from dispatch_env import NotApplicableError, load_scenario
from dispatch_experiments.papers.claims import ranks, unstable_at, where, within
from dispatch_experiments.papers.experiment import Report, Run
from dispatch_experiments.pictures.curves import cost_figure
from dispatch_experiments.sweeps.ranking import Row

_CONTAINED = {
    "gen": ("ind", "src"),
    "ind": ("iid", "det"),
    "iid": ("sfc",),
    "det": ("sfc",),
    "src": ("sfc",),
}


def two_classes(run: Run) -> Report:
    """JSQ-d and SED-d on 300 fast and 700 slow servers."""
    by_speed, policies = "sed:d=2,query=speed", ["jsq:d=2", "sed:d=2"]
    rows = run.sweep(
        "fast-and-slow", [*policies, by_speed], 1e5, loads=(0.2, 0.4, 0.6, 0.7, 0.8, 0.9)
    )
    checks = [
        ranks(
            "Speeds are of use in the query and in the assignment (taken as: each lowers the cost)",
            where(rows, "load", 0.2, 0.4, 0.6, 0.7, 0.8),
            by_speed,
            *policies[::-1],
        ),
    ]
    return Report(
        rows,
        {"cost": cost_figure(rows)},
        checks,
        "d = 2, and exponential sizes.",
        [f"With uniform queries, {unstable_at(rows, *policies) or 'both are stable'}"],
    )


def _optimised(family: str, load: float) -> Row:
    """Return the mean field of a family's best policy, in the form of a sweep's row."""
    scenario, cost = load_scenario("three-speeds").at_load(load), math.inf
    try:
        best = best_cid_policy(scenario, family, d=3)
        cost = mean_field(scenario, best.query, best.assignment).mean_sojourn
    except NotApplicableError:
        best = None
    row = {
        "policy": f"cid:query={family}",
        "load": load,
        "cost_per_job": cost,
        "stable": best is not None,
    }
    return row | {"spec": best and best.spec, "samples": [cost] * 2, "seed": 0, "reference": False}


def families(run: Run) -> Report:
    """The best policy of each querying family, on three speed classes with d = 3."""
    loads = (
        (0.3, 0.6, 0.75, 0.9) if run.quick else (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
    )
    rows = [_optimised(family, load) for load in loads for family in (*_CONTAINED, "sfc")]
    checks = [
        within(
            f"{outer.upper()} is never worse than {inner.upper()}, which it contains",
            rows,
            f"cid:query={outer}",
            f"cid:query={inner}",
            -1,
            0,
        )
        for outer, contained in _CONTAINED.items()
        for inner in contained
    ]
    return Report(
        rows, {"cost": cost_figure(rows, relative_to="cid:query=gen")}, checks, "Exponential sizes."
    )


EXPERIMENTS = (two_classes, families)
