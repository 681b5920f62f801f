"""Farms with managed servers or a varying load, and autoscalers that follow a script."""

import dataclasses

import numpy as np

from dispatch_env import Autoscaler, Trace, load_scenario
from farms import DISCIPLINES, EXPONENTIAL

KINDS = ("holding", "running", "deadline", "switching", "backlog", "blocking")
MANAGED = {"count": 4, "power": "managed", "setup": 3.0, "running_cost": 2.0, "idle_cost": 1.0}
SWING = {"period": 100.0, "swing": 0.7}
BURSTS = {"factor": 1.5, "length": 5.0, "gap": 15.0}


def scaled_farm(*servers, interval=2.0, size=EXPONENTIAL, dispatcher=None, **arrivals):
    """Return a scenario with these arrivals. The default is four managed servers at rate 1.5."""
    tables = {"arrivals": {"rate": 1.5} | arrivals, "jobs": [{"size": size}]}
    tables |= {"servers": servers or [MANAGED], "dispatcher": dispatcher or {}}
    if any(server.get("power") == "managed" for server in tables["servers"]):
        tables["autoscaler"] = {"interval": interval}
    return load_scenario(tables)


class Scripted(Autoscaler):
    """Holds some numbers of servers in turn, and keeps what its copies were shown."""

    def __init__(self, counts):
        self.counts, self.seen = list(counts), []

    def __deepcopy__(self, memo):
        return self

    def __call__(self, intervals):
        return self.counts[intervals % len(self.counts)]

    def choose(self, metrics):
        self.seen.append(dataclasses.asdict(metrics))
        return self(metrics.intervals)


def random_case(seed, powers=("managed", "managed", "never-off", "instant-off")):
    """Return a farm, a trace and a `Scripted`. Times are tenths, so events keep coinciding."""
    rng = np.random.default_rng([19, seed])

    def pick(*options):
        return options[rng.integers(len(options))]

    tables = []
    for power in rng.permutation([powers[0], *rng.choice(powers, rng.integers(3))]).tolist():
        cores = pick(1, 1, 2, 3)
        table = {"power": power, "count": pick(1, 2, 3), "cores": cores}
        table |= {"discipline": DISCIPLINES[(seed + len(tables)) % len(DISCIPLINES)]}
        table |= {"speed": pick(0.5, 1.0, 1.0, 2.0), "setup": pick(0.0, 0.3, 0.6, 1.2, 2.1)}
        table |= {"running_cost": pick(1.5, 2.0), "idle_cost": pick(None, 0.5, 2.5)}
        table |= {"off_cost": pick(0.0, 0.125), "switch_cost": pick(0.0, 3.0)}
        table |= {"capacity": pick(None, None, cores, cores + 2)}
        table |= {"backlog_cost": pick(0.0, 0.25) * (cores == 1)}
        tables.append(table | {"idle_timeout": pick(0.0, 0.7) * (power == "instant-off")})
    job = {"size": EXPONENTIAL, "holding_cost": 1.5, "deadlines": [{"sojourn": 1.2, "cost": 2.0}]}
    farm = {"arrivals": {"load": 0.5}, "jobs": [job], "servers": tables}
    if "managed" in powers:
        farm["autoscaler"] = {"interval": pick(0.3, 0.6, 0.7)}
    scenario = load_scenario(farm)
    gaps = rng.choice([0, 0, 1, 1, 2, 3, 6, 20], 40)
    trace = Trace((np.cumsum(gaps) - gaps[0]) / 10, rng.choice([1, 3, 6, 9, 12, 30], 40) / 10)
    counts = rng.integers(max(scenario.num_managed, 1), size=30) + 1
    return scenario, trace, Scripted(np.repeat(counts, rng.integers(1, 4, 30)).tolist())


def in_turn(metrics, parameters, memory):
    """The one autoscaler that tests compile: its parameters in turn, counted in its memory."""
    memory[0] += 1
    return parameters[int(memory[0] - 1) % len(parameters)]
