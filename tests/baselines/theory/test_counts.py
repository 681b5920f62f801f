"""Number-aware value functions, beside a linear solve and the Tutorial's closed forms."""

import itertools
import math

import numpy as np
import pytest

from dispatch_baselines import make_policy, value_function
from dispatch_env import Exponential, evaluate
from farms import assert_costs, farm


def solve(generator, costs):
    """Return r and v − v(0) from Howard's equations, c − r + Qv = 0."""
    matrix = np.array(generator, dtype=float)
    matrix[:, 0] = -1  # v(0) is 0, so its column stands for r
    solution = np.linalg.solve(matrix, -np.asarray(costs, dtype=float))
    return solution[0], np.append(0, solution[1:])


def birth_death(rate, mean, cores, states):
    departures = np.minimum(np.arange(1, states), cores) / mean
    generator = np.diag(np.full(states - 1, rate), 1) + np.diag(departures, -1)
    return generator - np.diag(generator.sum(axis=1))


def erlang_b(servers, offered):
    terms = [offered**n / math.factorial(n) for n in range(servers + 1)]
    return terms[-1] / sum(terms)


@pytest.mark.parametrize("load", [0.3, 0.8, 1.5])
@pytest.mark.parametrize(
    ("cores", "capacity"), [(1, None), (4, None), (1, 1), (5, 5), (1, 6), (3, 9), (40, 60)]
)
def test_values_and_rates_solve_the_chains_equations(cores, capacity, load):
    load = load if capacity else min(load, 0.9)
    rate, jobs = load * cores / 1.5, np.arange((capacity or 600) + 1)
    costs = 2.0 * jobs + 0.7 * (jobs > 0) + (jobs == 0) * rate * 3.0
    costs[-1] += rate * 5.0 * bool(capacity)
    expected_rate, expected = solve(birth_death(rate, 1.5, cores, len(jobs)), costs)
    value = value_function(
        rate,
        sees="counts",
        size=Exponential(mean=3),
        speed=2,
        cores=cores,
        capacity=capacity,
        holding_cost=2,
        blocking_cost=5,
        running_cost=0.7,
        switch_cost=3,
    )
    assert value.notes == ()
    assert value.cost_rate == pytest.approx(expected_rate)
    shown = jobs[: min(len(jobs), 61)]
    np.testing.assert_allclose([value(n) for n in shown], expected[shown], rtol=1e-7, atol=1e-9)
    admissions = [value.admission_cost(n) for n in shown[:-1]]
    np.testing.assert_allclose(
        admissions, np.diff(expected[shown]) + 3 * (shown[:-1] == 0), rtol=1e-6, atol=1e-9
    )


@pytest.mark.parametrize("rate", [0.1, 0.25])
@pytest.mark.parametrize("discipline", ["fcfs", "lcfs", "ps"])
def test_m_m_1_with_holding_costs_solves_the_chain_of_marked_jobs(discipline, rate):
    """A state lists its jobs' holding costs, 1 or 4. Past ten jobs is too rare to matter."""
    states = [state for n in range(11) for state in itertools.product((1, 4), repeat=n)]
    numbers, generator = {s: n for n, s in enumerate(states)}, np.zeros((len(states),) * 2)
    for state, number in numbers.items():
        for cost, share in ((1, 0.75), (4, 0.25)):
            generator[number, numbers.get((*state, cost), number)] += rate * share
        served = {"fcfs": [0], "lcfs": [len(state) - 1], "ps": range(len(state))}[discipline]
        for job in served if state else ():
            generator[number, numbers[state[:job] + state[job + 1 :]]] += 1 / len(served)
    generator -= np.diag(generator.sum(axis=1))
    expected_rate, expected = solve(generator, list(map(sum, states)))

    costs = {"dist": "discrete", "values": [1, 4], "weights": [3, 1]}
    value = value_function(rate, sees="counts", discipline=discipline, holding_cost=costs)
    assert value.notes == ()
    assert value.cost_rate == pytest.approx(expected_rate, rel=1e-4)
    for state in [(4,), (1, 4), (4, 1), (4, 4, 1)]:
        assert value(state) == pytest.approx(expected[numbers[state]], rel=2e-4)
        rise = value(state) - value(state[:-1])
        assert value.admission_cost(state[:-1], holding_cost=state[-1]) == pytest.approx(rise)


def test_m_m_s_equals_krishnans_formula_with_w_the_mean_wait():
    cores, offered = 3, 2.4
    busy = erlang_b(cores, offered) / (1 - offered / cores * (1 - erlang_b(cores, offered)))
    wait, value = busy / (cores - offered), value_function(offered, cores=cores)
    for jobs in (0, 2, 3, 7, 2000):
        expected = wait / erlang_b(min(jobs, cores), offered) + 1
        expected += max(jobs - cores, 0) / (cores - offered)
        assert value.admission_cost(jobs) == pytest.approx(expected)


def test_the_loss_system_equals_the_ratio_of_erlangs_formulas():
    value = value_function(4.0, cores=6, capacity=6, holding_cost=0)
    expected = [erlang_b(6, 4.0) / erlang_b(jobs, 4.0) for jobs in range(7)]
    assert [value.admission_cost(jobs) for jobs in range(7)] == pytest.approx(expected)
    assert value.cost_rate == pytest.approx(4 * erlang_b(6, 4.0))


@pytest.mark.parametrize("server", [{"capacity": 7}, {"cores": 3}, {"cores": 2, "capacity": 5}])
def test_the_rate_with_deadlines_and_squares_equals_the_simulated_one(server):
    deadlines = [{"wait": 1.0, "cost": 4}] + [{"sojourn": 3.0, "cost": 5}] * ("cores" not in server)
    costs = {"wait_cost": 1, "squared_wait_cost": 0.2, "squared_sojourn_cost": 0.1}
    scenario = farm(server, deadlines=deadlines, blocking_cost=6, **costs)
    result = evaluate(scenario, make_policy("rnd", scenario))
    assert_costs(result, result.exact_cost)
