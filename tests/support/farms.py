"""Scenarios, traces and checks that many tests share."""

from typing import get_args

import numpy as np
from hypothesis import strategies as st

from dispatch_env import Trace, load_scenario
from dispatch_env.scenario.servers import DisciplineName

EXPONENTIAL = {"dist": "exponential", "mean": 1.0}
COUNTS = {"sees": "counts"}
DISCIPLINES = list(get_args(DisciplineName))

SIZES = [
    EXPONENTIAL | {"mean": 1.5},
    {"dist": "fixed", "value": 0.75},
    {"dist": "uniform", "low": 0.5, "high": 2.0},
    {"dist": "pareto", "shape": 1.5, "low": 0.4, "high": 20.0},
    {"dist": "pareto", "shape": 4.5, "low": 0.8},
    {"dist": "weibull", "shape": 0.7, "mean": 2.0},
    {"dist": "weibull", "shape": 2.0, "mean": 1.0},
    {"dist": "lognormal", "mean": 1.2, "scv": 2.0},
    {"dist": "gamma", "mean": 0.8, "scv": 0.25},
    {"dist": "gamma", "mean": 0.8, "scv": 3.0},
    {"dist": "hyperexponential", "mean": 1.3, "scv": 4.0},
    {"dist": "geometric", "mean": 2.5},
    {"dist": "discrete", "values": [4.0, 0.5, 1.0], "weights": [1, 5, 4]},
]

# Every feature of a plain farm at once.
MIXED = {
    "arrivals": {"load": 0.7},
    "jobs": [
        {
            "share": 0.3,
            "size": {"dist": "gamma", "mean": 2.0, "scv": 0.5},
            "holding_cost": {"dist": "uniform", "low": 1.0, "high": 3.0},
            "deadlines": [{"wait": 1.5, "cost": 2.0}, {"sojourn": 5.0, "cost": 3.0}],
        },
        {
            "share": 0.7,
            "size": {"dist": "uniform", "low": 0.2, "high": 1.0},
            "holding_cost": "slowdown",
        },
    ],
    "servers": [
        {"speed": 1.0, "setup": 1.5, "running_cost": 0.5},
        {"speed": 0.5, "setup": 4.0, "power": "never-off", "running_cost": 0.25},
        {"speed": 1.0, "setup": 1.5, "running_cost": 0.5, "count": 2},
    ],
}


def farm(*servers, load=0.7, gaps=EXPONENTIAL, size=EXPONENTIAL, dispatcher=None, **job):
    """Return a scenario with one class of jobs. The default is one plain server."""
    batches = {key: job.pop(key) for key in ("batch", "split") if key in job}
    tables = {"arrivals": {"load": load, "gaps": gaps, **batches}, "jobs": [{"size": size, **job}]}
    return load_scenario(tables | {"servers": servers or [{}], "dispatcher": dispatcher or {}})


def everything(discipline, load=0.6):
    """Return a scenario with every kind of cost and of server."""
    squares = {"wait_cost": 0.3, "squared_wait_cost": 0.05, "squared_sojourn_cost": 0.02}
    deadlines = [{"wait": 0.8, "cost": SIZES[2]}, {"sojourn": 2.5, "cost": 2.0}]
    energy = {"running_cost": 0.5, "idle_cost": 0.2, "switch_cost": 0.7, "discipline": discipline}
    servers = [
        {"setup": SIZES[8], "idle_timeout": 0.5, "backlog_cost": 0.2, "squared_backlog_cost": 0.05},
        {"cores": 2, "speed": 0.5, "setup": 1.0, "size_factor": [SIZES[2], 0.5]},
        {"capacity": 2, "power": "never-off", "dedicated_rate": 0.3},
    ]
    jobs = [MIXED["jobs"][0] | {"deadlines": deadlines}, MIXED["jobs"][1] | squares]
    tables = {"jobs": jobs, "servers": [energy | server for server in servers]}
    return load_scenario({"arrivals": {"load": load}} | tables)


def random_trace(jobs=300, seed=0, mean_gap=0.7):
    random = np.random.default_rng(seed)
    return Trace(np.cumsum(random.exponential(mean_gap, jobs)), random.exponential(1, jobs))


def policy_notes(result):
    """Return a result's notes, but for the one that a short run gets about its interval."""
    return tuple(note for note in result.notes if not note.startswith("the interval may not"))


def standard_error(result):
    return np.std(result.samples, ddof=1) / np.sqrt(len(result.samples))


def assert_costs(result, expected):
    """Four standard errors: a right answer fails once in 2,700 times."""
    assert abs(result.cost_per_job - expected) < 4 * standard_error(result)


def assert_mean(samples, expected):
    error = np.std(samples, ddof=1) / np.sqrt(len(samples))
    assert abs(np.mean(samples) - expected) < 4 * error


def _amounts(*round_ones):
    """Round numbers make events coincide. Hundredths seldom do, and no float holds them exactly."""
    return st.sampled_from([*round_ones, 0.1, 0.3]) | st.integers(5, 400).map(lambda n: n / 100)


server_tables = st.lists(
    st.fixed_dictionaries(
        {
            "count": st.integers(1, 3),
            "speed": _amounts(0.5, 1.0, 2.0),
            "setup": _amounts(0.0, 0.5, 2.0),
            "power": st.sampled_from(["instant-off", "never-off"]),
            "running_cost": _amounts(0.0, 1.0),
        }
    ),
    min_size=1,
    max_size=3,
)

traces = st.lists(
    st.tuples(_amounts(0.0, 0.5, 1.0), _amounts(0.5, 1.0, 2.0)), min_size=1, max_size=80
).map(lambda rows: Trace(np.cumsum([gap for gap, _ in rows]), [size for _, size in rows]))
