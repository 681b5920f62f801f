"""Farms with estimates or an old view, drawn at random, each with the jobs to play on it."""

from dataclasses import dataclass

import numpy as np

from dispatch_env import Scenario, Trace, load_scenario
from farms import DISCIPLINES, EXPONENTIAL
from managed_farms import BURSTS, Scripted

LOGNORMAL = {"dist": "lognormal", "mean": 1.0, "scv": 1.0}
UNIFORM = {"dist": "uniform", "low": 0.5, "high": 2.0}
SETUPS = {"dist": "discrete", "values": [0.31, 0.83, 2.17]}
BY_SIZE = ("spt", "srpt", "sptp")
JOBS = 60

# The forms of farm, each of which is compiled by itself. Where there are ties, times are tenths.
FORMS = ("plain", "extras", "plain with ties", "extras with ties", "varying")


@dataclass(frozen=True)
class Case:
    seed: int
    scenario: Scenario
    has_ties: bool
    trace: Trace | None
    start: dict  # the options of reset that place jobs
    autoscaler: Scripted | None


def with_exact_view(scenario):
    """Return the scenario with a fresh view of true sizes. Its servers rank jobs as they did."""
    sees = "sizes" if scenario.sees_estimates else scenario.dispatcher.sees
    changes = {"sees": sees, "refresh": None, "remembers": False}
    dispatcher = scenario.dispatcher.model_copy(update=changes)
    return scenario.model_copy(update={"dispatcher": dispatcher})


class _Dice:
    def __init__(self, form, seed):
        self.rng = np.random.default_rng([20, FORMS.index(form), seed])
        self.is_plain, self.varies = form.startswith("plain"), form == "varying"
        self.has_ties = "ties" in form or (self.varies and seed % 2 == 0)

    def __call__(self, *options):
        return options[self.rng.integers(len(options))]

    def time(self, *tenths):
        """Return one of some times, a little off unless events are meant to coincide."""
        return self(*tenths) / 10 * (1 if self.has_ties else self.rng.uniform(0.9, 1.1))


def random_case(form, seed):
    """Return a case of one of the `FORMS`. The first server's discipline goes round by seed."""
    pick = _Dice(form, seed)
    has_trace, has_start = pick(False, False, True), pick(False, False, True) and not pick.varies
    jobs = [_job_class(pick, first) for first in pick([True], [True], [True, False])]
    disciplines = [DISCIPLINES[seed % 6], *(pick(*DISCIPLINES) for _ in range(pick(0, 1, 1, 2)))]
    servers = [_server(pick, each, has_trace, has_start, len(jobs)) for each in disciplines]
    tables = {"arrivals": _arrivals(pick, has_trace), "jobs": jobs, "servers": servers}
    if not pick.varies and not any(server.get("dedicated_rate") for server in servers):
        tables["arrivals"] |= _round_gaps(pick)
    autoscaler = None
    if pick.varies and (pick.has_ties or pick(True, False)):
        autoscaler = _manage(pick, tables)
    elif pick.varies:
        has_trace = False
    tables["dispatcher"] = _dispatcher(pick, servers, may_query=autoscaler is None)
    scenario = load_scenario(tables)
    trace = _trace(pick, scenario) if has_trace or (pick.varies and pick.has_ties) else None
    start = _start(pick, scenario) if has_start else {}
    return Case(seed, scenario, pick.has_ties, trace, start, autoscaler)


def _job_class(pick, is_first):
    if pick.has_ties:
        size = {"dist": "discrete", "values": [0.2, 0.4, 0.6, 1.2, 3.0]}
        factor = pick({"dist": "discrete", "values": [0.5, 1.0, 1.5, 3.0]}, 0.5, 2.0)
    else:
        size, factor = pick(EXPONENTIAL, UNIFORM), pick(LOGNORMAL, EXPONENTIAL, UNIFORM, 0.7)
    job = {"size": size, "holding_cost": pick(1.0, 2.5, "slowdown", UNIFORM), "blocking_cost": 7.0}
    job["deadlines"] = pick([], [{"sojourn": 1.2345, "cost": 2.0}])
    return job | {"estimate_factor": factor if is_first else pick(factor, None)}


def _server(pick, discipline, has_trace, has_start, classes):
    table = {"count": pick(1, 1, 2), "speed": pick(0.5, 1.0, 1.0, 2.0)}
    table |= {"setup": pick.time(0, 3, 6, 12), "power": pick(*["instant-off"] * 3, "never-off")}
    if pick.is_plain:
        return table | {"running_cost": pick(0.0, 1.5) * (table["power"] == "instant-off")}
    cores = pick(1, 1, 1, 2, 3, 18)
    table |= {"discipline": discipline, "cores": cores, "running_cost": 1.5, "idle_cost": 0.0}
    table |= {"switch_cost": 3.0, "capacity": pick(None, None, cores, cores + 2)}
    if cores > 16:  # so slow that it fills up
        table |= {"count": 1, "speed": 0.05}
    if table["power"] == "instant-off":
        table["idle_timeout"] = pick.time(0, 4, 7)
    if discipline in BY_SIZE:
        table["ranks_by"] = pick("sizes", "estimates", "estimates")
    drawn = 2.0 if pick.has_ties or pick.varies else UNIFORM
    table["size_factor"] = pick(1.0, 1.0, [0.5, 2.0][:classes], drawn)
    if pick.has_ties and not pick.varies and pick(True, False, False):
        table["breakdowns"] = {"up": pick.time(9, 12, 30), "down": pick.time(3, 6)}
    if not (pick.has_ties or pick.varies):
        table["setup"] = table["setup"] if has_start else pick(table["setup"], SETUPS)
        table["dedicated_rate"] = 0.0 if has_trace else pick(0.0, 0.0, 0.1)
    return table


def _arrivals(pick, has_trace):
    arrivals = {"load": pick(0.6, 0.9, 0.95)}
    if not (pick.is_plain or has_trace or (pick.varies and pick.has_ties)):
        batches = {"batch": {"dist": "geometric", "mean": 2.5}, "split": pick(True, False)}
        arrivals |= pick({}, {}, batches)
    if pick.varies:
        arrivals |= pick({"profile": {"period": 20.0, "swing": 0.7}}, {"bursts": BURSTS})
    return arrivals


def _round_gaps(pick):
    """A rate of 2.5 leaves these gaps as they are."""
    gaps = {"dist": "discrete", "values": [0.1, 0.2, 0.3, 1.0]}
    return {"load": None, "rate": 2.5, "gaps": gaps} if pick.has_ties else {}


def _manage(pick, tables):
    first = tables["servers"][0]
    first |= {"power": "managed", "count": 3, "idle_timeout": 0.0, "setup": pick.time(3, 6, 12)}
    tables["autoscaler"] = {"interval": pick.time(3, 6, 7)}
    return Scripted(np.repeat(pick.rng.integers(1, 4, 30), pick.rng.integers(1, 6, 30)).tolist())


def _dispatcher(pick, servers, may_query):
    if pick.is_plain:
        return {"sees": "estimates"}
    dispatcher = {"sees": pick("estimates", "estimates", "sizes", "counts")}
    is_imperfect = dispatcher["sees"] == "estimates" or any(
        server.get("ranks_by") == "estimates" for server in servers
    )
    if not is_imperfect or pick(True, False):
        dispatcher |= {"refresh": pick.time(1, 3, 6, 12, 40), "remembers": pick(True, False)}
    if may_query and sum(server["count"] for server in servers) > 2:
        dispatcher["query"] = pick(None, None, {"d": 2})
    return dispatcher


def _trace(pick, scenario):
    least = 0 if pick.has_ties else 0.1
    gaps = [0, *(pick.time(least, least, 1, 1, 2, 3, 6, 20) for _ in range(JOBS - 1))]
    sizes = np.array([pick.time(2, 4, 6, 12, 30) for _ in range(JOBS)])
    estimates = pick(None, *[[pick.time(1, 2, 4, 6, 12, 30) for _ in range(JOBS)]] * 2)
    arrivals = np.round(np.cumsum(gaps), 1) if pick.has_ties else np.cumsum(gaps)
    classes = pick.rng.integers(len(scenario.jobs), size=JOBS)
    return Trace(arrivals, sizes, estimates=estimates, classes=classes)


def _start(pick, scenario):
    queues, setups = [], []
    for spec in scenario.each_server:
        count = min(pick(0, 1, 2, 4), spec.capacity or 4)
        sizes = [pick.time(4, 6, 12) for _ in range(count)]
        queues.append([{"size": x, "remaining": x / pick(1, 2), "holding_cost": 2} for x in sizes])
        setups.append(pick(0.0, spec.setup) * (count > 0 and spec.power == "instant-off"))
    return {"queues": queues, "setups": setups}
