"""What lookahead takes each pair of decisions to cost, beside coupled simulation of the engine."""

import itertools

import numpy as np
import pytest

from dispatch_baselines import make_policy
from dispatch_env import evaluate, load_scenario
from farms import MIXED, SIZES, assert_mean, farm, standard_error
from rollouts import make_vec

FIXED, UNIFORM, PARETO, GAMMA, DISCRETE = (SIZES[i] for i in (1, 2, 3, 8, 12))
WILD = {"dist": "pareto", "shape": 1.5, "low": 0.4}
WAKING = {"setup": 1.5, "running_cost": 0.8, "switch_cost": 0.5}
TIMEOUT = WAKING | {"idle_timeout": 2.0, "idle_cost": 0.6}
DEADLINES = [{"wait": 1.0, "cost": 3}, {"sojourn": 3.0, "cost": UNIFORM}]
SQUARES = {"wait_cost": 0.5, "squared_wait_cost": 0.1, "squared_sojourn_cost": 0.1}
PAIRS = list(itertools.product(range(2), repeat=2))


def pair(server=None, slow=None, load=0.5, **job):
    """Return a fast and a slow server."""
    server = server or {}
    return farm(server, server | {"speed": 0.6} | (slow or {}), load=load, **job)


def planned_costs(policy, env):
    """Return the cost of each of `PAIRS` in each lane, as the rule leaves them in its memory."""
    policy.act(env)
    simulation = env.unwrapped._episodes.simulation
    memory = simulation.memory(policy.name, policy._compiled)
    this_job, both_jobs, next_job = memory.reshape(len(memory), 2, 3).T
    return np.array([both_jobs[i] if i == j else this_job[i] + next_job[j] for i, j in PAIRS])


def check_by_coupling(scenario, base="rnd", lanes=6000, later_jobs=40):
    """Reach a state in each lane, and play every pair of decisions from there on the same jobs."""
    policy, static = (
        make_policy(s, scenario) for s in (f"lookahead:base={base}".replace(":p", ",p"), base)
    )
    env, simulated = make_vec(scenario, lanes), np.zeros((len(PAIRS), lanes))
    for costs, decisions in zip(simulated, PAIRS, strict=True):
        env.reset(seed=0)
        for servers in np.random.default_rng(0).integers(2, size=(5, lanes)):
            env.step(servers)
        planned = planned_costs(policy, env)
        for server in decisions:
            costs -= env.step(np.full(lanes, server))[1]
        for _ in range(later_jobs):
            costs -= env.step(static.act(env))[1]
    for expected, found in zip(planned - planned[1], simulated - simulated[1], strict=True):
        if expected.any():
            assert np.std(found - expected) / np.sqrt(lanes) < 0.1 * np.std(expected)
            for half in np.array_split(np.argsort(expected), 2):
                assert_mean((found - expected)[half], 0.0)
    return policy


EXACT = {
    "one size, deadlines": (pair(size=FIXED, holding_cost=0, deadlines=DEADLINES), "rnd"),
    "deadlines and setup": (pair(WAKING, holding_cost=0.1, deadlines=DEADLINES), "sita-e"),
    "timeout": (pair(TIMEOUT, load=0.3), "rnd"),
    "timeout and deadlines": (pair(TIMEOUT, size=DISCRETE, deadlines=DEADLINES, load=0.3), "rnd"),
    "squares": (pair(WAKING | {"squared_backlog_cost": 0.1}, size=GAMMA, **SQUARES), "sita-e"),
    "size factors": (pair(slow={"size_factor": UNIFORM}, deadlines=DEADLINES, load=0.4), "rnd"),
    "a class with no deadlines": (
        load_scenario(MIXED | {"arrivals": {"load": 0.4}, "servers": [WAKING, {}]}),
        "ciq",
    ),
    "LCFS with a timeout": (pair(TIMEOUT | {"discipline": "lcfs"}, load=0.4), "rnd"),
}


@pytest.mark.parametrize("case", EXACT)
def test_where_its_theory_is_exact_each_pair_of_decisions_costs_what_it_expects(case):
    scenario, base = EXACT[case]
    assert check_by_coupling(scenario, base)._notes(scenario, None) == []


def test_a_server_that_the_base_leaves_unused_is_priced_too():
    scenario = pair(TIMEOUT, deadlines=DEADLINES, load=0.3)
    assert make_policy("rnd:p=1/0", scenario)._exact_cost(scenario)
    check_by_coupling(scenario, "rnd:p=1/0")


def test_on_deadline_it_costs_what_an_independent_simulator_found():
    result = evaluate("deadline", make_policy("lookahead", "deadline"), jobs=20_000_000)
    assert standard_error(result) < 0.0075 * 0.0361
    assert result.cost_per_job == pytest.approx(0.0361, rel=0.03)
