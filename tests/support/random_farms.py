"""Farms drawn at random, and every spec of the catalogue that could be the best on one."""

import contextlib
import itertools
import math

import numpy as np

from dispatch_baselines import make_policy
from dispatch_baselines.tuning.options import fewest_servers
from dispatch_env import NotApplicableError, Workload, load_scenario
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import Plan

SIZES = [
    {"dist": "fixed", "value": 1.0},
    {"dist": "exponential"},
    {"dist": "lognormal", "mean": 1.0, "scv": 0.25},
    {"dist": "lognormal", "mean": 1.0, "scv": 5.0},
    {"dist": "pareto", "shape": 1.5, "low": 0.3442, "high": 344.2},
]


def random_farm(seed):
    """Return a scenario's dict: 2 to 32 servers of one to four kinds."""
    rng = np.random.default_rng([15, seed])
    servers = round(2 ** rng.uniform(1, 5))
    kinds = min(rng.choice([1, 2, 2, 2, 3, 3, 4]), servers)
    has_speeds, has_energy, has_deadline = rng.random(3) < [0.75, 0.6, 0.3]

    def between(low, high):
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.2g}")

    tables = []
    for count in 1 + rng.multinomial(servers - kinds, np.ones(kinds) / kinds):
        table = {"count": int(count), "speed": between(0.3, 3) if has_speeds else 1.0}
        if has_energy or not has_speeds:
            table |= {"setup": between(0.2, 50), "running_cost": between(0.2, 5)}
            if rng.random() < 0.5:
                idle_cost = round(0.6 * table["running_cost"], 3)
                table |= {"idle_timeout": between(1, 50), "idle_cost": idle_cost}
        tables.append(table)
    jobs = {"size": SIZES[rng.integers(len(SIZES))]}
    if has_deadline:
        limit = {str(rng.choice(["wait", "sojourn"])): between(2, 10)}
        jobs["deadlines"] = [limit | {"cost": between(2, 50)}]
    load = round(rng.uniform(0.2, 0.85), 2)
    return {"arrivals": {"load": load}, "jobs": [jobs], "servers": tables}


def shuffled(farm, seed):
    """Return the farm with its server tables in another order, if it has several."""
    tables = farm["servers"]
    others = list(itertools.permutations(tables))[1:] or [tables]
    return farm | {"servers": list(others[np.random.default_rng(seed).integers(len(others))])}


def quick_specs(farm, count):
    """Return the specs on so many servers that take no time to set up. None has an open option."""
    forms = ["jsq:", "sed:", "myopic:", "lwl:", "lwl:beta=0.5,"]
    bases = ["rnd", *(f"sita-e,order={order}" for order in _orders(farm) if _sizes_vary(farm))]
    forms += [f"{name}:base={base}," for name in ("fpi", "lookahead") for base in bases]
    return [f"{form}servers={count}" for form in forms]


def other_specs(farm, count):
    """Return the rest of the catalogue's specs on so many servers."""
    orders, bases = _orders(farm), ["rnd", "rnd-opt"]
    forms = [f"pack:limit={limit},order={o}," for limit in (1, 2, 3, 5, 8) for o in orders]
    if _sizes_vary(farm):
        forms += ["dice:", "card:"]
        bases += [f"{base},order={o}" for base in ("sita-e", "sita-opt") for o in orders]
    if "deadlines" in farm["jobs"][0]:
        protected = [k for k in sorted({1, 2, count // 2, count - 1}) if 0 < k < count]
        forms += [f"dead:k={k},order={order}," for k in protected for order in orders]
    endings = ["", "switch=true,"] if count <= 8 else [""]
    for base in bases:
        forms += [f"{name}:base={base},{e}" for name in ("fpi", "lookahead") for e in endings]
        forms += [f"lookahead:base={base},second=lwl,"] * (count <= 8)
    return [f"{form}servers={count}" for form in forms]


def _orders(farm):
    return ["listed"] if len(farm["servers"]) == 1 else ["fast-first", "slow-first", "cheap-first"]


def _sizes_vary(farm):
    return farm["jobs"][0]["size"]["dist"] != "fixed"


def best_of(farm, policies, keep=(8, 3)):
    """Return the best of some policies, by ever longer runs of ever fewer, on seeds of its own."""
    for jobs, most in zip((32_000, 200_000, 800_000), (*keep, 1), strict=True):
        policies = ranked(farm, policies, jobs)[:most]
    return policies[0]


def ranked(farm, policies, jobs):
    """Return the policies from the cheapest, with only one of those that act alike."""
    scenario, by_cost = load_scenario(farm), {}
    plan = Plan(np.full((4, 2), jobs // 8), warmup=jobs // 8, follow_up=jobs)
    for policy in policies:
        result = measure(Workload(scenario), policy, plan, (jobs, "select"), threads=1)
        by_cost.setdefault((not result.stable, result.cost_per_job), policy)
    return [by_cost[cost] for cost in sorted(by_cost)]


def exhaustive_best(farm):
    """Return the best of the quick specs on every number of servers, and of all on some numbers.

    Those are the whole farm, and the two other numbers at which the quick specs do best.
    """
    scenario = load_scenario(farm)
    everyone = scenario.num_servers

    def made(specs):
        for spec in specs:
            with contextlib.suppress(NotApplicableError):
                yield make_policy(spec, scenario)

    counts = range(fewest_servers(scenario), everyone + 1)
    quick = ranked(farm, made(s for count in counts for s in quick_specs(farm, count)), 32_000)
    used = dict.fromkeys(int(policy.name.rpartition("=")[2]) for policy in quick)
    chosen = [everyone, *[count for count in used if count != everyone][:2]]
    return best_of(farm, [*quick[:12], *made(s for c in chosen for s in other_specs(farm, c))])
