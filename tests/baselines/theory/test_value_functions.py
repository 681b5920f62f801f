"""Size-aware value functions, beside coupled simulation of the engine and the papers' formulas."""

import itertools

import numpy as np
import pytest

from dispatch_baselines import make_policy, value_function, value_functions
from dispatch_env import Fixed, estimate_value, load_scenario
from farms import DISCIPLINES, EXPONENTIAL, SIZES, farm

FIXED, UNIFORM, PARETO, GAMMA, DISCRETE = (SIZES[i] for i in (1, 2, 3, 8, 12))
DRAWN = {"dist": "uniform", "low": 0.0, "high": 3.0}
# Each is a queue, in order of arrival, and the setup that it has left.
STATES = [
    ([1.0], 0.0),
    (
        [
            {"remaining": 0.2, "size": 3.0, "holding_cost": 2.0},
            {"remaining": 1.0, "size": 1.5, "holding_cost": 0.25},
            {"remaining": 0.5, "size": 0.5, "holding_cost": 1.0},
        ],
        0.0,
    ),
    ([4.0, {"size": 0.5, "holding_cost": 3.0}], 1.2),
]
FIXED_STATES = [
    ([0.75], 0.0),
    ([{"remaining": r, "size": 0.75, "holding_cost": b} for r, b in ((0.1, 3), (0.6, 0.5))], 0.0),
    ([0.75, {"size": 0.75, "holding_cost": 2.5}], 1.2),
]


def check_by_coupling(scenario, states=STATES, base="rnd", server=0, exact=True):
    value, policy = value_functions(scenario, base)[server], make_policy(base, scenario)
    assert not exact or value.notes == ()
    only = np.arange(scenario.num_servers) == server
    scale = max(abs(value(jobs, setup=setup)) for jobs, setup in states)
    for seed, (jobs, setup) in enumerate(states):
        queues = [jobs if chosen else [] for chosen in only]
        found = estimate_value(
            scenario, policy, queues=queues, setups=only * setup, pairs=30_000, seed=seed
        )
        assert found.standard_error < 0.05 * scale  # or it would prove little
        assert abs(value(jobs, setup=setup) - found.value) <= 4 * found.standard_error + 1e-9


def at_either_load(loads, **axes):
    """Test every combination of the axes at one of two loads, and at the other as a slow test.

    The loads alternate like the squares of a chessboard, so each value of an axis meets both.
    """
    rows = []
    for numbered in itertools.product(*map(enumerate, (*axes.values(), loads))):
        places, values = zip(*numbered, strict=True)
        rows.append(pytest.param(*values, marks=[pytest.mark.slow] * (sum(places) % 2)))
    return pytest.mark.parametrize((*axes, "load"), rows)


JOBS = {
    "delay": (EXPONENTIAL, 1.0),
    "slowdown": (PARETO, "slowdown"),
    "atoms": (DISCRETE, DRAWN),
    "fixed": (FIXED, 1.0),
}


@at_either_load([0.3, 0.7], discipline=["fcfs", "lcfs", "spt", "srpt", "sptp"], jobs=JOBS)
def test_holding_costs_in_m_g_1(discipline, jobs, load):
    size, holding_cost = JOBS[jobs]
    server = {"discipline": discipline, "speed": 1.25}
    check_by_coupling(farm(server, size=size, holding_cost=holding_cost, load=load))


@at_either_load([0.3, 0.7], holding_cost=[1.0, DRAWN], setup=[0.0, 1.7])
@pytest.mark.parametrize(("size", "states"), [(EXPONENTIAL, STATES), (FIXED, FIXED_STATES)])
def test_m_m_1_and_m_d_1_under_processor_sharing(size, states, holding_cost, setup, load):
    server = {"discipline": "ps", "speed": 1.25, "setup": setup}
    check_by_coupling(farm(server, size=size, holding_cost=holding_cost, load=load), states)


POWER = {
    "setup": {"setup": 1.7},
    "random setup": {"setup": {"dist": "uniform", "low": 0.0, "high": 3.4}},
    "timeout": {"setup": 1.7, "idle_timeout": 1.0, "idle_cost": 0.4},
    "never-off": {"setup": 1.7, "power": "never-off", "idle_cost": 0.4},
}


@at_either_load([0.3, 0.6], discipline=DISCIPLINES, power=POWER)
def test_setup_and_energy_under_every_discipline(discipline, power, load):
    server = {"discipline": discipline, "running_cost": 1.5, "switch_cost": 2.0} | POWER[power]
    size = EXPONENTIAL if discipline == "ps" else GAMMA
    # Their theory has no setup, and is only called approximate. It agrees all the same.
    is_called_exact = discipline in ("fcfs", "lcfs", "ps") or power == "never-off"
    check_by_coupling(farm(server, size=size, load=load), exact=is_called_exact)


DEADLINES = [{"wait": 2.5}, {"sojourn": 4.0, "cost": DRAWN}]
COSTS = {
    "switching": ({"switch_cost": 1.0}, {}),
    "running": ({"running_cost": 1.0}, {}),
    "U": ({"backlog_cost": 1.0}, {}),
    "U²": ({"squared_backlog_cost": 1.0}, {}),
    "W": ({}, {"wait_cost": 1.0}),
    "W²": ({}, {"squared_wait_cost": 1.0}),
    "T": ({}, {"holding_cost": 1.0}),
    "T²": ({}, {"squared_sojourn_cost": 1.0}),
    "deadlines": ({}, {"deadlines": DEADLINES}),
}


def check_under_fcfs(cost, power, load):
    server, job = COSTS[cost]
    scenario = farm(server | power, size=GAMMA, load=load, **({"holding_cost": 0} | job))
    check_by_coupling(scenario, [([0.7], 0.0), ([3.0], 0.0), ([4.0, 1.0], 1.0)])


@pytest.mark.parametrize(
    ("power", "load"),
    [({}, 0.7), ({"setup": 3, "idle_timeout": 1}, 0.5)],
    ids=["no setup", "timeout"],
)
@pytest.mark.parametrize("cost", COSTS)
def test_each_cost_under_fcfs(cost, power, load):
    check_under_fcfs(cost, power, load)


@at_either_load([0.3, 0.7], cost=COSTS)
def test_each_cost_under_fcfs_with_a_setup(cost, load):
    check_under_fcfs(cost, POWER["setup"], load)


@pytest.mark.parametrize("discipline", DISCIPLINES[1:])
def test_the_servers_own_costs_do_not_depend_on_the_discipline(discipline):
    server = {"discipline": discipline, "setup": 1.0, "backlog_cost": 2, "squared_backlog_cost": 1}
    states = [([0.5], 0.0), ([2.0, 0.5, 1.0], 0.0), ([3.0], 0.5)]
    check_by_coupling(farm(server, size=UNIFORM, holding_cost=0, load=0.5), states)


@at_either_load([0.3, 0.6], size=[EXPONENTIAL, FIXED, PARETO, DISCRETE], setup=[0.0, 1.7])
def test_deadlines_with_other_sizes(size, setup, load):
    server = {"speed": 1.25, "setup": setup}
    scenario = farm(server, size=size, load=load, holding_cost=0, deadlines=DEADLINES)
    check_by_coupling(scenario, [([0.9], 0.0), ([3.0], 0.0), ([7.0], 0.0)])


@pytest.mark.parametrize("load", [0.4, 0.75])
def test_m_d_1_with_several_classes_and_deadlines(load):
    jobs = [
        {"deadlines": [{"wait": 2.0, "cost": 10}, {"wait": 3.0, "cost": DRAWN}]},
        {"deadlines": [{"sojourn": 4.0}], "share": 3},
    ]
    jobs = [job | {"size": FIXED, "holding_cost": 0} for job in jobs]
    scenario = load_scenario({"arrivals": {"load": load}, "jobs": jobs, "servers": [{}]})
    check_by_coupling(scenario, [([0.75], 0.0), ([2.5], 0.0), ([5.0], 0.0)])


@pytest.mark.parametrize(
    ("discipline", "base", "server"),
    [
        ("fcfs", "sita-e", 0),
        ("fcfs", "rnd", 1),
        ("srpt", "sita-e", 1),
        ("sptp", "ciq", 1),
        ("lcfs", "rnd", 0),
        ("spt", "rnd", 1),
    ],
)
def test_the_jobs_that_a_base_policy_size_factors_and_a_dedicated_stream_bring(
    discipline, base, server
):
    jobs = [
        {
            "size": DISCRETE,
            "holding_cost": "slowdown",
            "deadlines": DEADLINES * (discipline == "fcfs"),
        },
        {"size": UNIFORM, "holding_cost": GAMMA, "share": 2.0},
    ]
    servers = [
        {"discipline": discipline, "size_factor": [0.5, 1.5], "running_cost": 2.0},
        {"discipline": discipline, "size_factor": GAMMA, "speed": 1.5, "dedicated_rate": 0.2},
    ]
    scenario = load_scenario({"arrivals": {"load": 0.5}, "jobs": jobs, "servers": servers})
    check_by_coupling(scenario, base=base, server=server)


@pytest.mark.parametrize(("holding_cost", "expected"), [(1.0, 5.8384), ("slowdown", 4.8305)])
def test_sptp_equals_its_integral_form(holding_cost, expected):
    keys = ("remaining", "size", "holding_cost")
    jobs = [dict(zip(keys, job, strict=True)) for job in ((0.2, 3, 2), (1, 1.5, 1), (2, 2.5, 0.5))]
    value = value_function(0.6, discipline="sptp", holding_cost=holding_cost)
    assert value(jobs) == pytest.approx(expected, abs=1e-4)


def test_m_m_1_ps_equals_proposition_16_as_printed():
    load, left, unknown = 0.6, np.array([2.5, 1.0, 0.3, 0.0]), 2
    expected = unknown * (unknown + 1) / (2 * (1 - load))
    for k in (1, 2, 3):
        ahead = np.exp(-(1 - load) * (left[:k] - left[k - 1])).sum()
        step = 1 - np.exp(-(1 - load) * (left[k - 1] - left[k]))
        sharing = (2 - load) * (unknown - k * load / (1 - load)) * ahead * step
        expected += ((2 * k - 1) * left[k - 1] + sharing) / (1 - load) ** 2
    value = value_function(load, discipline="ps")
    assert value(left[:3], unknown=unknown) == pytest.approx(expected)


def test_m_d_1_ps_with_setup_equals_theorem_16_as_printed():
    rate, d, s, delta, n = 0.5, 1.2, 1.7, 0.9, 3
    load = rate * d
    sojourn = d / (1 - load) + (1 + load) * (s + rate * s**2 / 2) / (1 + rate * s)
    q = load * (n * d + delta) / (1 - load) ** 2
    q += (2 * n**2 * d + (1 + load) * (2 * n + rate * delta) * delta) / (2 * (1 - load))
    value = value_function(rate, discipline="ps", size=Fixed(value=d), setup=s)
    assert value.cost_rate == pytest.approx(rate * sojourn)
    expected = q - (n * d + delta) * rate * sojourn / (1 - load)
    assert value([d] * n, setup=delta) == pytest.approx(expected)


def test_admission_costs_equal_the_tutorials():
    assert value_function(0.6).admission_cost([1, 2], 0.5) == pytest.approx(0.75 * 3.25 + 3.5)
    assert value_function(0.6, discipline="lcfs").admission_cost([1, 2], 0.5) == pytest.approx(3.75)
    sharing = value_function(0.6, discipline="ps", size=Fixed())
    assert sharing.admission_cost([0.2, 0.9], 1) == pytest.approx((2 * 1.1 + 1) / 0.4)


def test_the_two_formulas_that_the_tutorial_misprints_have_their_corrected_values():
    """The rate for U² ends in s, not s², and the value for W has su/(1 + λs), not du."""
    queue = {"setup": 1.7, "holding_cost": 0}
    assert value_function(0.6, squared_backlog_cost=1, **queue).cost_rate == pytest.approx(
        12.657, abs=1e-3
    )
    assert value_function(0.6, wait_cost=1, **queue).of_backlog(3) == pytest.approx(
        1.0314, abs=1e-4
    )


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("discipline", ["fcfs", "lcfs", "ps"])
def test_a_job_at_an_empty_queue_costs_the_rate_per_job(discipline, cost):
    """The mean admission cost to an empty queue is r/λ, whatever the cost."""
    server, job = COSTS[cost]
    settings = {"holding_cost": 0} | server | job
    value = value_function(
        0.8, discipline=discipline, size=Fixed(value=0.75), setup=1.7, **settings
    )
    if not value.notes:
        assert value.admission_cost([], 0.75) == pytest.approx(value.cost_rate / 0.8)
    assert bool(value.notes) == (discipline != "fcfs" and cost in ("W", "W²", "T²", "deadlines"))
