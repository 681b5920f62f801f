"""The random farms that the generalist is trained and tested on, and the ranges that they cover."""

import math
from typing import Any

import numpy as np

from dispatch_env import Scenario, load_scenario
from dispatch_env.common.seeds import derive_seed

SERVERS, LOADS, SPEEDS = (2, 32), (0.15, 0.9), (0.25, 4.0)
SETUPS = (0.2, 200.0)  # in mean service times, as are the timeouts
MOST_CLASSES, MOST_KINDS = 3, 4

_Table = dict[str, Any]


def random_farm(purpose: str, number: int) -> Scenario:
    """Return a farm that depends on its number alone. No two purposes share any."""
    random = np.random.default_rng(derive_seed(number, f"generalist/{purpose}"))
    count = round(_between(random, SERVERS[0] - 0.5, SERVERS[1] + 0.5))
    arrivals: _Table = {"load": random.uniform(*LOADS)}
    if random.random() < 0.15:
        arrivals["gaps"] = {"dist": "gamma", "scv": _between(random, 0.3, 8)}
    servers = _servers(random, count)
    classes = 1 if random.random() < 0.6 else int(random.integers(2, MOST_CLASSES + 1))
    has_deadlines = random.random() < 0.35
    is_held = not has_deadlines or random.random() < 0.7
    jobs = [_job(random, classes > 1, has_deadlines, is_held) for _ in range(classes)]
    return load_scenario({"arrivals": arrivals, "jobs": jobs, "servers": servers})


def _between(random: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _servers(random: np.random.Generator, count: int) -> list[_Table]:
    kinds = 1 if random.random() < 0.4 else int(random.integers(2, min(count, MOST_KINDS) + 1))
    counts = 1 + random.multinomial(count - kinds, np.ones(kinds) / kinds)
    speeds = np.array([_between(random, *SPEEDS) for _ in counts])
    speeds /= speeds @ counts / count
    power = _power(random) if random.random() < 0.55 else {}
    tables = []
    for number, speed in zip(counts.tolist(), speeds.tolist(), strict=True):
        dearer = speed ** random.uniform(0, 2)
        own = {key: power[key] * dearer for key in power if key.endswith("_cost")}
        if "setup" in power and kinds > 1:
            own["setup"] = power["setup"] * _between(random, 0.7, 1.4)
        tables.append({"count": number, "speed": speed} | power | own)
    return tables


def _power(random: np.random.Generator) -> _Table:
    setup, running = _between(random, *SETUPS), _between(random, 0.2, 8)
    power = {"setup": setup} if random.random() < 0.9 else {}
    power["running_cost"] = running if random.random() < 0.9 else 0.0
    if random.random() < 0.6:
        power["idle_timeout"] = setup * _between(random, 0.15, 3)
        power["idle_cost"] = power["running_cost"] * random.uniform(0.3, 1)
    if random.random() < 0.2:
        power["switch_cost"] = running * _between(random, 0.3, 5)
    return power


def _job(random: np.random.Generator, differs: bool, has_deadlines: bool, is_held: bool) -> _Table:
    mean = _between(random, 0.3, 3) if differs else 1.0
    job: _Table = {"size": _size(random, mean), "share": _between(random, 0.3, 3)}
    job["holding_cost"] = is_held * (_between(random, 0.3, 3) if differs else 1.0)
    if has_deadlines:
        time = "wait" if random.random() < 0.5 else "sojourn"
        limit = _between(random, 0.7, 8) * (1 if time == "wait" else 1 + mean)
        job["deadlines"] = [{time: limit, "cost": _between(random, 1, 30)}]
    return job


def _size(random: np.random.Generator, mean: float) -> _Table:
    shape, top = random.uniform(1.1, 2.5), _between(random, 30, 1000)
    pareto_mean = shape / (shape - 1) * (1 - top ** (1 - shape)) / (1 - top**-shape)
    low = mean / pareto_mean
    families: list[_Table] = [
        {"dist": "exponential", "mean": mean},
        {"dist": "exponential", "mean": mean},
        {"dist": "fixed", "value": mean},
        {"dist": "gamma", "mean": mean, "scv": _between(random, 0.1, 3)},
        {"dist": "lognormal", "mean": mean, "scv": _between(random, 0.5, 8)},
        {"dist": "hyperexponential", "mean": mean, "scv": _between(random, 1.5, 10)},
        {"dist": "pareto", "shape": shape, "low": low, "high": low * top},
    ]
    return families[random.integers(len(families))]
