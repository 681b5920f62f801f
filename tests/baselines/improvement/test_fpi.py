"""FPI: it takes the least admission cost, improves on its base, and reduces as the papers say."""

import numpy as np
import pytest

from dispatch_baselines import make_policy, value_functions
from dispatch_env import compare, load_scenario, simulate
from farms import COUNTS, DISCIPLINES, EXPONENTIAL, MIXED, SIZES, farm, policy_notes
from rollouts import make

FIXED, PARETO, GAMMA, DISCRETE = (SIZES[i] for i in (1, 3, 8, 12))
ENERGY = {"setup": 1.5, "running_cost": 0.8, "switch_cost": 0.5}
CHARGES = {
    "wait_cost": 0.5,
    "squared_wait_cost": 0.1,
    "squared_sojourn_cost": 0.1,
    "deadlines": [{"wait": 1.0, "cost": 3}, {"sojourn": 3.0, "cost": 2}],
}


def pair(discipline, *, server=None, **job):
    """Return a fast and a slow server."""
    common = {"discipline": discipline} | (server or {})
    return farm(common, common | {"speed": 0.5}, **job)


def one_of_each(server, **job):
    tables = [server | {"discipline": d, "speed": 1 + n / 10} for n, d in enumerate(DISCIPLINES)]
    return farm(*tables, **job)


def random_job(random):
    size = random.exponential(1.5)
    return {"size": size, "holding_cost": random.exponential(), "remaining": size * random.random()}


@pytest.mark.parametrize("base", ["rnd", "sita-e"])
@pytest.mark.parametrize(
    "scenario",
    [
        one_of_each({}, holding_cost=GAMMA),
        one_of_each({}, size=DISCRETE, holding_cost="slowdown"),
        one_of_each(ENERGY | {"idle_timeout": 1.0, "backlog_cost": 0.2}, size=FIXED),
        one_of_each(ENERGY | {"setup": GAMMA, "squared_backlog_cost": 0.1}, size=GAMMA),
        one_of_each(ENERGY, **CHARGES),
    ],
    ids=["holding", "slowdown", "timeout", "random setup", "charges"],
)
def test_on_a_mixed_farm_it_picks_the_least_public_admission_cost(scenario, base):
    policy, values = make_policy(f"fpi:base={base}", scenario), value_functions(scenario, base)
    env, random, chosen = make(scenario), np.random.default_rng(0), set()
    is_fixed = scenario.servers[0].setup == 1.5
    for _ in range(250):
        queues = [[random_job(random) for _ in range(random.integers(4))] for _ in values]
        setups = [random.choice([0, 0.7]) * (bool(queue) and is_fixed) for queue in queues]
        size, holding_cost = random.exponential(1.5), random.exponential()
        options = {"queues": queues, "setups": setups, "size": size, "holding_cost": holding_cost}
        env.reset(options=options)
        costs = [
            value.admission_cost(queue, size, holding_cost=holding_cost, setup=setup)
            for value, queue, setup in zip(values, queues, setups, strict=True)
        ]
        assert costs[policy.act(env)] == pytest.approx(min(costs), rel=1e-5)
        chosen.add(policy.act(env))
    assert len(chosen) == len(values)


def test_seeing_counts_it_picks_the_least_number_aware_admission_cost():
    servers = [{}, {"discipline": "lcfs"}, {"discipline": "ps"}, {"cores": 2, "speed": 0.6}]
    servers += [{"capacity": 3, "switch_cost": 1.0}, {"setup": 1.0, "speed": 1.3}]
    scenario = farm(*servers, holding_cost=GAMMA, blocking_cost=4, dispatcher=COUNTS)
    policy, values = make_policy("fpi", scenario), value_functions(scenario)
    env, random = make(scenario), np.random.default_rng(0)
    for _ in range(300):
        queues = [[random_job(random) for _ in range(random.integers(4))] for _ in values]
        holding_cost = random.exponential()
        env.reset(options={"queues": queues, "holding_cost": holding_cost})
        costs = [
            value.admission_cost([job["holding_cost"] for job in queue], holding_cost=holding_cost)
            for value, queue in zip(values, queues, strict=True)
        ]
        assert costs[policy.act(env)] == pytest.approx(min(costs))


EXACT = {
    **{d: (pair(d), "rnd") for d in DISCIPLINES},
    **{
        f"{d}, slowdown": (pair(d, size=PARETO, holding_cost="slowdown"), "rnd-opt")
        for d in ("fcfs", "lcfs", "spt", "sptp")
    },
    **{f"{d}, energy": (pair(d, server=ENERGY), "rnd-opt") for d in ("fcfs", "lcfs", "ps")},
    "srpt on sita-e": (pair("srpt", size=PARETO), "sita-e"),
    "sita-opt": (pair("fcfs", size=PARETO), "sita-opt"),
    "uniform": (pair("fcfs", load=0.5), "rnd,p=uniform"),
    "given cuts": (pair("fcfs", load=0.6), "sita,cuts=2"),
    "M/D/1-PS with setup": (pair("ps", server=ENERGY, size=FIXED), "rnd"),
    "one of each": (one_of_each({}, holding_cost=GAMMA), "rnd"),
    "timeout": (pair("fcfs", server=ENERGY | {"idle_timeout": 2.0, "idle_cost": 0.3}), "rnd"),
    "random setup": (pair("lcfs", server=ENERGY | {"setup": EXPONENTIAL}), "rnd"),
    "U and U²": (
        pair("ps", server={"backlog_cost": 1, "squared_backlog_cost": 1}, holding_cost=0),
        "rnd",
    ),
    "charges": (pair("fcfs", server=ENERGY, size=GAMMA, **CHARGES), "sita-e"),
    "size factors": (pair("srpt", server={"size_factor": EXPONENTIAL}, size=FIXED), "rnd"),
    "dedicated": (pair("ps", server={"dedicated_rate": 0.2}, size=FIXED), "rnd"),
    "classes": ("priority-deadlines", "ciq"),
    "counts": (pair("ps", holding_cost=GAMMA, dispatcher=COUNTS), "rnd-opt"),
    "M/M/s": (pair("fcfs", server={"cores": 3}, dispatcher=COUNTS), "rnd"),
    "M/M/s/s": ("loss-system", "rnd"),
    "M/M/s/k": (
        pair("fcfs", server={"cores": 2, "capacity": 5}, blocking_cost=20, dispatcher=COUNTS),
        "rnd",
    ),
    "everything plain, rnd": (MIXED, "rnd"),
    "everything plain, sita-e": (MIXED, "sita-e"),
}


@pytest.mark.parametrize("case", EXACT)
def test_where_its_theory_is_exact_it_improves_on_its_base_whose_cost_is_known(case):
    scenario, base = load_scenario(EXACT[case][0]), EXACT[case][1]
    specs = (base.replace(",", ":", 1), f"fpi:base={base}")
    improved, static = compare(scenario, [make_policy(s, scenario) for s in specs], jobs=400_000)
    assert (improved.policy, policy_notes(improved), policy_notes(static)) == (specs[1], (), ())
    assert static.difference > 2 * static.difference_ci95
    assert abs(static.cost_per_job - static.exact_cost) < 2 * static.ci95


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (pair("srpt", server=ENERGY), "the theory of SRPT has no setup"),
        (pair("ps", size=PARETO), "M/M/1-PS stands in"),
        (pair("ps", size=GAMMA), "M/D/1-PS stands in"),
        (pair("lcfs", **CHARGES), "under LCFS, so FCFS stands in"),
        (pair("fcfs", server={"setup": GAMMA}, **CHARGES), "random setup"),
        (pair("fcfs", server={"cores": 2}), "it counts jobs there"),
        (pair("fcfs", size=GAMMA, dispatcher=COUNTS), "needs one exponential"),
        (pair("srpt", dispatcher=COUNTS), "no theory of counts covers SRPT"),
        (pair("fcfs", server=ENERGY, dispatcher=COUNTS), "setups or timeouts"),
    ],
)
def test_elsewhere_it_says_that_it_is_approximate_and_still_improves(scenario, reason):
    improved, static = compare(
        scenario, [make_policy(s, scenario) for s in ("rnd", "fpi")], jobs=200_000
    )
    assert improved.policy == "fpi"
    assert static.difference > 2 * static.difference_ci95
    assert any(note.startswith("approximate: ") and reason in note for note in improved.notes)


def identical(discipline, **job):
    return farm({"count": 3, "discipline": discipline}, load=0.9, **job)


@pytest.mark.parametrize(
    ("scenario", "spec"),
    [
        (identical("fcfs"), "lwl"),
        (identical("fcfs", holding_cost=0, deadlines=[{"wait": 1.0}]), "lwl"),
        (identical("fcfs", size=FIXED, holding_cost=0, deadlines=[{"wait": 1.0}]), "lwl"),
        (identical("fcfs", holding_cost=0, squared_sojourn_cost=1), "lwl"),
        (identical("ps", size=FIXED), "lwl"),
        (load_scenario("ps-slow-server"), "lwl:beta=0.5"),
        (identical("ps", dispatcher=COUNTS), "jsq"),
        (pair("fcfs", dispatcher=COUNTS), "sed"),
    ],
)
def test_it_reduces_to_the_heuristic_that_the_papers_name(scenario, spec):
    ours, theirs = (
        simulate(scenario, make_policy(s, scenario), jobs=50_000) for s in ("fpi", spec)
    )
    np.testing.assert_array_equal(ours["server"], theirs["server"])


def test_under_lcfs_it_joins_a_shortest_queue():
    scenario = identical("lcfs", size=PARETO)
    env, policy = make(scenario, observation="raw"), make_policy("fpi", scenario)
    counts = [env.unwrapped.observation_names.index(f"jobs_{server}") for server in range(3)]
    observation, _ = env.reset(seed=0)
    for _ in range(5000):
        action = policy.act(env)
        assert observation[counts][action] == observation[counts].min()
        observation, *_ = env.step(action)
