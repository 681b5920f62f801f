"""Simulated means beside queueing theory's exact ones."""

import math

import numpy as np
import pytest
from scipy import optimize

from dispatch_baselines import make_policy
from dispatch_env import evaluate
from farms import SIZES, assert_costs, assert_mean, farm


def measure(scenario, spec="rnd", jobs=3_000_000, **arguments):
    return evaluate(scenario, make_policy(spec, scenario), jobs=jobs, **arguments)


def pollaczek_khinchine(scenario, speed=1.0):
    wait = scenario.arrival_rate * scenario.size_moment(2) / speed**2 / (2 * (1 - scenario.load))
    return wait + scenario.mean_size / speed


@pytest.mark.parametrize("size", SIZES, ids=lambda size: size["dist"])
def test_one_server_agrees_with_pollaczek_khinchine(size):
    scenario = farm({"speed": 2.0}, size=size)
    assert_costs(measure(scenario), pollaczek_khinchine(scenario, speed=2.0))


@pytest.mark.parametrize("size", SIZES[:3], ids=lambda size: size["dist"])
def test_setup_adds_the_delay_of_the_tutorials_17(size):
    scenario, setup = farm({"setup": 1.7}, size=size, load=0.6), 1.7
    rate = scenario.arrival_rate
    penalty = (setup + rate / 2 * setup**2) / (1 + rate * setup)
    assert_costs(measure(scenario), pollaczek_khinchine(scenario) + penalty)


@pytest.mark.parametrize("size", SIZES[:3], ids=lambda size: size["dist"])
def test_the_running_cost_is_that_of_the_tutorials_21(size):
    scenario = farm({"setup": 1.7, "running_cost": 3.0}, size=size, load=0.6, holding_cost=0)
    rate, result = scenario.arrival_rate, measure(scenario)
    cost_rate = 3.0 * rate * (scenario.mean_size + 1.7) / (1 + rate * 1.7)
    assert_costs(result, cost_rate / rate)
    assert result.running_cost == result.cost_per_job
    # The counted time is a sum of exponential gaps, which has this relative standard error.
    assert result.cost_rate / result.cost_per_job == pytest.approx(rate, rel=4 / result.jobs**0.5)


def test_a_server_that_is_never_off_costs_its_rate_and_never_sets_up():
    result = measure(farm({"power": "never-off", "setup": 5.0, "running_cost": 2.0}, load=0.5))
    assert_costs(result, 1 / (1 - 0.5) + 2.0 / 0.5)
    assert result.cost_rate * result.running_cost / result.cost_per_job == pytest.approx(2.0)


@pytest.mark.parametrize(("servers", "load"), [(2, 0.8), (5, 0.9), (40, 0.9)])
def test_least_work_left_agrees_with_erlang_c(servers, load):
    offered = servers * load
    queueing = offered**servers / math.factorial(servers) / (1 - load)
    waits = queueing / (queueing + sum(offered**n / math.factorial(n) for n in range(servers)))
    result = measure(farm({"count": servers}, load=load), "lwl")
    assert_costs(result, 1 + waits / (servers - offered))


def test_round_robin_agrees_with_the_erlang_2_queue():
    root = optimize.brentq(lambda s: (1.6 / (1.6 + 1 - s)) ** 2 - s, 0, 0.99)
    assert_costs(measure(farm({"count": 2}, load=0.8), "rr"), 1 / (1 - root))


def test_fixed_gaps_agree_with_the_d_m_1_queue():
    root = optimize.brentq(lambda s: math.exp(-(1 - s) / 0.7) - s, 0, 0.99)
    assert_costs(measure(farm(gaps={"dist": "fixed"})), 1 / (1 - root))


def test_missed_deadlines_agree_with_the_m_m_1_tails():
    deadlines = [{"wait": 2.0, "cost": 5.0}, {"sojourn": 4.0}]
    result = measure(farm(holding_cost=0, deadlines=deadlines))
    assert_costs(result, 5 * 0.7 * math.exp(-0.3 * 2) + math.exp(-0.3 * 4))
    assert result.deadline_cost == result.cost_per_job


def test_the_m_m_1_sojourn_has_an_exponential_distributions_spread_and_tail():
    results = [measure(farm(load=0.5), jobs=300_000, seed=seed) for seed in range(30)]
    assert_mean([result.std_sojourn for result in results], 2)
    assert_mean([result.p99_sojourn for result in results], 2 * np.log(100))
    assert_mean([result.mean_wait for result in results], 1)
    assert_mean([result.server_loads[0] for result in results], 0.5)
