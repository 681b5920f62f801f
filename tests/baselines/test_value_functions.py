import math
from decimal import Decimal, localcontext

import numba
import numpy as np
import pytest

from dispatch_baselines import make_policy
from dispatch_baselines.improvement import BaseValues
from dispatch_baselines.theory.deadlines import deadline_values, wait_tail
from dispatch_baselines.theory.splits import Substream
from dispatch_env import evaluate, load_scenario, simulate
from farms import SIZES, assert_costs, assert_mean, farm

DEADLINES = [{"wait": 2.5}, {"sojourn": 4.0, "cost": 2.0}]


@numba.njit
def coupled_differences(backlog, gaps, services, holding, limits, setup, running):
    """Run a queue from `backlog` and from empty on the same jobs, until both are empty together.

    Jobs pay on arrival. `limits` has each job's wait and sojourn limit, which cost 1 and 2.
    """
    differences, states, difference = [], np.array([backlog, 0.0]), 0.0
    for job in range(len(gaps)):
        states = np.maximum(states - gaps[job], 0.0)
        if states[0] == states[1]:
            differences.append(difference)
            states, difference = np.array([backlog, 0.0]), 0.0
            continue
        for run, sign in enumerate((1, -1)):
            wait = states[run] if states[run] > 0 else setup
            sojourn = wait + services[job]
            cost = holding[job] * sojourn + running * (sojourn - states[run])
            difference += sign * (cost + (wait >= limits[job, 0]) + 2 * (sojourn >= limits[job, 1]))
            states[run] = sojourn
    return differences


def check_by_coupling(scenario, base, server, spec):
    """Feed the coupled queues the very jobs that the base policy sends to a server."""
    records = simulate(scenario, make_policy(base, scenario), jobs=1_500_000)
    jobs = records[records["server"] == server]
    by_class = [[d.limit for d in job.deadlines] or [math.inf] * 2 for job in scenario.jobs]
    stream = (
        np.diff(jobs["arrival"], prepend=0),
        jobs["size"] / spec.speed,
        jobs["holding_cost"].copy(),
    )
    limits = np.array(by_class)[jobs["job_class"]]
    value = BaseValues.of(scenario, base).functions[server]
    for backlog in (0.7, 3.0, 6.0):
        differences = coupled_differences(backlog, *stream, limits, spec.setup, spec.running_cost)
        assert_mean(differences, value(backlog))


@pytest.mark.parametrize("setup", [0.0, 1.7])
@pytest.mark.parametrize(
    "costs", [{"holding_cost": 1.5}, {"holding_cost": 0, "deadlines": DEADLINES}]
)
@pytest.mark.parametrize("size", [SIZES[i] for i in (0, 1, 3, 12)], ids=lambda size: size["dist"])
def test_the_value_function_agrees_with_coupled_simulation(size, costs, setup):
    server = {"speed": 1.25, "setup": setup, "running_cost": 0.4}
    scenario = farm(server, size=size, load=0.6, **costs)
    check_by_coupling(scenario, "rnd", 0, scenario.servers[0])


@pytest.mark.parametrize("base", ["rnd", "sita-e"])
@pytest.mark.parametrize("server", [0, 1])
def test_so_it_does_for_the_mix_of_classes_that_a_base_policy_sends(base, server):
    jobs = [
        {"size": SIZES[12], "holding_cost": "slowdown", "deadlines": DEADLINES},
        {"size": SIZES[2], "holding_cost": SIZES[8], "share": 2.0},
    ]
    servers = [{"setup": 1.0, "running_cost": 2.0}, {"speed": 1.5, "setup": 3.0}]
    scenario = load_scenario({"arrivals": {"load": 0.6}, "jobs": jobs, "servers": servers})
    check_by_coupling(scenario, base, server, scenario.servers[server])


@pytest.mark.parametrize(("setup", "expected"), [(0.0, 2.3479), (1.7, 1.4204)])
def test_the_m_m_1_deadline_value_equals_its_closed_form(setup, expected):
    scenario = farm({"setup": setup}, load=0.6, holding_cost=0, deadlines=[{"wait": 2.5}])
    assert BaseValues.of(scenario, "rnd").functions[0](4.0) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "deadline", [{"wait": 2.0}, {"sojourn": 3.0}, {"wait": 1.0}, {"sojourn": 0.5}]
)
def test_the_deadline_cost_rate_is_right_where_a_limit_falls_on_an_atom(deadline):
    scenario = farm({"setup": 2.0}, size={"dist": "fixed"}, holding_cost=0, deadlines=[deadline])
    predicted = deadline_values(Substream(scenario), 1.0, 2.0).cost_rate / scenario.arrival_rate
    result = evaluate(scenario, make_policy("rr", scenario))
    if result.ci95:
        assert_costs(result, predicted)
    else:
        assert result.cost_per_job == pytest.approx(predicted) == 1


@pytest.mark.parametrize("limit", [1, 4, 30, 100])
def test_the_m_d_1_tail_equals_erlangs_sum_in_exact_arithmetic(limit):
    with localcontext(prec=150):
        terms = (Decimal("0.9") * (n - limit) for n in range(limit))
        series = sum(z**n * (-z).exp() / math.factorial(n) for n, z in enumerate(terms))
        exact = float(1 - Decimal("0.1") * series)
    stream = Substream(farm(size={"dist": "fixed"}, load=0.9))
    tail = wait_tail(lambda n, y: stream.partial_rate(0, n, y), np.linspace(0, limit, 6401))
    assert tail[-1] == pytest.approx(exact, rel=1e-3)
