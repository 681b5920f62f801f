"""What lookahead takes each pair of decisions to cost, beside simulation and its definition."""

import itertools
from functools import partial

import numpy as np
import pytest

from dispatch_baselines import lookahead_policy, make_policy, value_functions
from dispatch_env import NotApplicableError, Workload, evaluate, load_scenario, scenario_names
from farms import (
    COUNTS,
    DISCIPLINES,
    EXPONENTIAL,
    MIXED,
    SIZES,
    assert_mean,
    everything,
    farm,
    standard_error,
)
from rollouts import make, make_vec

FIXED, UNIFORM, GAMMA, DISCRETE = (SIZES[i] for i in (1, 2, 8, 12))
WILD = {"dist": "pareto", "shape": 1.5, "low": 0.4}
WAKING = {"setup": 1.5, "running_cost": 0.8, "switch_cost": 0.5}
TIMEOUT = WAKING | {"idle_timeout": 2.0, "idle_cost": 0.6}
DEADLINES = [{"wait": 1.0, "cost": 3}, {"sojourn": 3.0, "cost": UNIFORM}]
SQUARES = {"wait_cost": 0.5, "squared_wait_cost": 0.1, "squared_sojourn_cost": 0.1}
LANES = 6000
PAIRS = list(itertools.product(range(2), repeat=2))


def pair(server=None, slow=None, load=0.5, **job):
    """Return a fast and a slow server."""
    server = server or {}
    return farm(server, server | {"speed": 0.6} | (slow or {}), load=load, **job)


def planned_costs(policy, env):
    """Return the cost of each of `PAIRS` in each lane, as the rule leaves them in its memory."""
    memory = memory_after_acting(policy, env)
    this_job, both_jobs, next_job = memory.reshape(len(memory), 2, 3).T
    return np.array([both_jobs[i] if i == j else this_job[i] + next_job[j] for i, j in PAIRS])


def memory_after_acting(policy, env):
    policy.act(env)
    return env.unwrapped._episodes.simulation.memory(policy.name, policy._rule).copy()


def coupled_costs(scenario, base, plans, predict, lanes, later_jobs=40):
    """Reach a state in each lane, and play every plan from there on the same jobs.

    A plan has a server or a policy for each of the first jobs. The base sends the others.
    """
    env, static = make_vec(scenario, lanes), make_policy(base, scenario)
    simulated = np.zeros((len(plans), lanes))
    for costs, plan in zip(simulated, plans, strict=True):
        env.reset(seed=0)
        for servers in np.random.default_rng(0).integers(scenario.num_servers, size=(5, lanes)):
            env.step(servers)
        planned = predict(env)
        for step in (*plan, *[static] * later_jobs):
            costs -= env.step(np.full(lanes, step) if isinstance(step, int) else step.act(env))[1]
    return (planned - planned[1])[np.arange(len(plans)) != 1], np.delete(
        simulated - simulated[1], 1, 0
    )


def assert_agree(planned, simulated):
    """Check the lanes in which a plan looks cheap apart from those in which it looks dear."""
    for expected, found in zip(planned, simulated, strict=True):
        assert np.std(found - expected) / np.sqrt(len(found)) < 0.1 * np.std(expected)
        for half in np.array_split(np.argsort(expected, kind="stable"), 2):
            assert_mean((found - expected)[half], 0.0)


def check_by_coupling(scenario, base="rnd"):
    policy = lookahead_policy(scenario, base)
    lanes = LANES if scenario.sees_sizes else 3 * LANES  # unseen sizes add to the noise
    assert_agree(*coupled_costs(scenario, base, PAIRS, partial(planned_costs, policy), lanes))
    return policy.notes(Workload(scenario))


def ranked(discipline, server=None, **job):
    return pair((server or {}) | {"discipline": discipline}, **job)


ENERGY = {"running_cost": 0.8, "switch_cost": 0.5, "idle_timeout": 1.0, "backlog_cost": 0.2}
EXACT = {
    "one size, deadlines": (pair(size=FIXED, holding_cost=0, deadlines=DEADLINES), "rnd"),
    "deadlines and setup": (pair(WAKING, holding_cost=0.1, deadlines=DEADLINES), "sita-e"),
    "timeout": (pair(TIMEOUT, load=0.3), "rnd"),
    "timeout and deadlines": (pair(TIMEOUT, size=DISCRETE, deadlines=DEADLINES, load=0.3), "rnd"),
    "a server that the base leaves unused": (
        pair(TIMEOUT, deadlines=DEADLINES, load=0.3),
        "rnd:p=1/0",
    ),
    "squares": (pair(WAKING | {"squared_backlog_cost": 0.1}, size=GAMMA, **SQUARES), "sita-e"),
    "size factors": (pair(slow={"size_factor": UNIFORM}, deadlines=DEADLINES, load=0.4), "rnd"),
    "a class with no deadlines": (
        load_scenario(MIXED | {"arrivals": {"load": 0.4}, "servers": [WAKING, {}]}),
        "ciq",
    ),
    "LCFS with a timeout": (pair(TIMEOUT | {"discipline": "lcfs"}, load=0.4), "rnd"),
    "SPT": (ranked("spt", holding_cost=UNIFORM), "rnd"),
    "SPT with three sizes and energy": (ranked("spt", ENERGY, size=DISCRETE), "sita-e"),
    "counts": (pair(dispatcher=COUNTS, deadlines=DEADLINES), "rnd"),
    "counts under PS": (ranked("ps", dispatcher=COUNTS, holding_cost=UNIFORM), "rnd"),
    "counts with cores and a capacity": (
        pair({"switch_cost": 0.5}, {"cores": 2, "capacity": 3}, dispatcher=COUNTS, blocking_cost=6),
        "rnd",
    ),
}
BY_TWO_POINTS = {
    "SRPT": (ranked("srpt"), "rnd"),
    "SRPT with three sizes and energy": (ranked("srpt", ENERGY, size=DISCRETE), "sita-e"),
    "SPTP with slowdown": (ranked("sptp", size=UNIFORM, holding_cost="slowdown"), "sita-e"),
    "PS": (ranked("ps", holding_cost=UNIFORM), "rnd"),
    "PS with one size": (ranked("ps", size=FIXED, holding_cost=UNIFORM), "rnd"),
    "PS with a setup": (ranked("ps", TIMEOUT, load=0.3), "rnd"),
    "SRPT beside FCFS": (pair(slow={"discipline": "srpt"}), "sita-e"),
}


@pytest.mark.parametrize("case", EXACT)
def test_where_its_theory_is_exact_each_pair_of_decisions_costs_what_it_expects(case):
    assert check_by_coupling(*EXACT[case]) == []


@pytest.mark.parametrize("case", BY_TWO_POINTS)
def test_where_it_integrates_by_two_points_it_says_so_and_still_agrees_with_simulation(case):
    (note,) = check_by_coupling(*BY_TWO_POINTS[case])
    assert note.startswith(f"approximate: under {case.split()[0]}, two points stand in")


@pytest.mark.parametrize(
    ("second", "server", "job"),
    [
        ("lwl", {}, {}),
        ("lwl", TIMEOUT, {"deadlines": DEADLINES}),
        ("lwl", ENERGY | {"discipline": "srpt"}, {}),
        ("myopic", TIMEOUT, {"deadlines": DEADLINES}),
        ("fpi", TIMEOUT, {}),
    ],
    ids=["lwl", "lwl, timeout", "lwl, SRPT", "myopic, timeout", "fpi, timeout"],
)
def test_with_a_dynamic_second_action_each_decision_costs_what_it_expects(second, server, job):
    speeds = (0.5, 1.5, 1.0, 1.0)
    scenario = farm(*(server | {"speed": speed} for speed in speeds), load=0.4, **job)
    policy, then = (make_policy(spec, scenario) for spec in (f"lookahead:second={second}", second))

    def predict(env):  # a server's cost is the first number that these rules keep about it
        costs = memory_after_acting(policy, env).reshape(env.num_envs, len(speeds), -1)[..., 0]
        np.testing.assert_allclose(costs[range(len(costs)), policy.act(env)], costs.min(axis=1))
        return costs.T

    plans = [(server, then) for server in range(len(speeds))]
    assert_agree(*coupled_costs(scenario, "rnd", plans, predict, LANES, later_jobs=60))


def served(discipline, jobs, work):
    """Return the jobs that are left after some work, and what they have paid, at speed 1."""
    jobs, paid = [dict(job) for job in jobs], 0.0
    rank = {
        "spt": lambda job: (job["remaining"] == job["size"], job["size"]),
        "srpt": lambda job: job["remaining"],
        "sptp": lambda job: job["remaining"] * job["size"],
    }.get(discipline)
    while jobs and work > 1e-12:
        jobs = sorted(jobs, key=rank) if rank else jobs
        active = jobs[:1] if rank else jobs
        step = min(work, len(active) * min(job["remaining"] for job in active))
        paid, work = paid + step * sum(job["holding_cost"] for job in jobs), work - step
        for job in active:
            job["remaining"] -= step / len(active)
        jobs = [job for job in jobs if job["remaining"] > 1e-12]
    return jobs, paid


def by_definition(scenario, server, value, jobs, sizes, points):
    """Return the Tutorial's Definition 3, without and with the next job, by quadrature."""
    spec, rate = scenario.servers[server], scenario.arrival_rate
    left = np.array([job["remaining"] for job in jobs])
    ends = np.cumsum(left)
    if spec.discipline == "ps":
        ends = np.minimum.outer(left, left).sum(axis=1)
    elif jobs:
        ends = np.cumsum([job["remaining"] for job in served(spec.discipline, jobs, 1e-9)[0]])
    ends = np.sort([0, *ends]) / spec.speed
    nodes, weights = np.polynomial.legendre.leggauss(points)
    times = (ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2).ravel()
    chances = (np.diff(ends)[:, None] * weights / 2).ravel() * rate * np.exp(-rate * times)
    both = np.zeros(2)
    for time, chance in [*zip(times, chances, strict=True), (ends[-1], np.exp(-rate * ends[-1]))]:
        found, paid = served(spec.discipline, jobs, time * spec.speed)
        admission = sum(p * value.admission_cost(found, x) for x, p in zip(*sizes, strict=True))
        both += chance * (paid / spec.speed + value(found) + np.array([0, admission]))
    return both


def errors_from_definition(scenario, base, sizes, states=3, points=16):
    """Return how far off the pairs' costs are in random states, as shares of those costs."""
    policy, values = lookahead_policy(scenario, base), value_functions(scenario, base)
    env, random, errors = make(scenario), np.random.default_rng(0), []

    def draw(left=1.0):
        size, cost = random.choice(sizes[0], p=sizes[1] / sum(sizes[1])), random.uniform(0.5, 2)
        return {"remaining": left * size, "size": size, "holding_cost": cost}

    for _ in range(states):
        queues = [[draw(random.random()), *(draw() for _ in range(n))] for n in (1, 0)]
        job = draw()
        env.reset(
            options={"queues": queues, "size": job["size"], "holding_cost": job["holding_cost"]}
        )
        before, after = (
            [by_definition(scenario, i, values[i], queues[i] + new, sizes, points) for i in (0, 1)]
            for new in ([], [job])
        )
        expected = np.array([after[i][int(i == j)] + before[1 - i][int(i != j)] for i, j in PAIRS])
        expected -= before[0][0] + before[1][0]
        errors.append(planned_costs(policy, env)[:, 0] / expected - 1)
    return np.abs(errors)


THREE_SIZES = np.array([4.0, 0.5, 1.0]), np.array([0.1, 0.5, 0.4])


@pytest.mark.parametrize("base", ["rnd", "sita-e"])
@pytest.mark.parametrize(
    ("discipline", "tolerance"), [("spt", 1e-8), ("srpt", 0.01), ("sptp", 0.01)]
)
def test_under_a_ranking_discipline_the_costs_follow_the_definition(discipline, tolerance, base):
    scenario = ranked(discipline, size=DISCRETE, holding_cost=UNIFORM, load=0.7)
    assert errors_from_definition(scenario, base, THREE_SIZES).max() < tolerance


@pytest.mark.parametrize(
    ("size", "sizes"),
    [(FIXED, (np.array([0.75]), np.ones(1))), (EXPONENTIAL, np.polynomial.laguerre.laggauss(16))],
    ids=["one size", "exponential"],
)
def test_under_processor_sharing_the_costs_follow_the_definition(size, sizes):
    scenario = ranked("ps", size=size, holding_cost=UNIFORM, load=0.7)
    assert errors_from_definition(scenario, "rnd", sizes, states=2, points=4).max() < 0.01


def test_with_counts_the_costs_follow_the_definition():
    """Each departure either comes before the next job or does not."""
    servers = {"cores": 2, "capacity": 3, "speed": 0.5}, {"discipline": "ps"}
    scenario = farm(*servers, dispatcher=COUNTS, blocking_cost=6)
    policy, values = make_policy("lookahead", scenario), value_functions(scenario)
    env, rate = make(scenario), scenario.arrival_rate

    def worth(server, jobs, gets_next):
        spec, value = scenario.servers[server], values[server]
        leaving = min(jobs, spec.cores) * spec.speed
        found = value(jobs) + gets_next * value.admission_cost(jobs)
        later = leaving * worth(server, jobs - 1, gets_next) if jobs else 0.0
        return (jobs + rate * found + later) / (rate + leaving)

    for counts in itertools.product(range(4), range(3)):
        env.reset(options={"queues": [[1.0] * count for count in counts]})
        expected = []
        for i, j in PAIRS:
            is_lost = (i, counts[0]) == (0, 3)
            after = np.add(counts, (np.arange(2) == i) * (not is_lost))
            expected.append(6 * is_lost + sum(worth(k, int(after[k]), k == j) for k in (0, 1)))
        planned = planned_costs(policy, env)[:, 0]
        np.testing.assert_allclose(np.diff(planned), np.diff(expected), atol=1e-9)


def three(server=None, **job):
    return farm((server or {}) | {"count": 2}, (server or {}) | {"speed": 0.6}, **job)


NAMED = {name: load_scenario(name) for name in scenario_names()}
WHEREVER = {name: each for name, each in NAMED.items() if not each.num_managed}  # it refuses those
for each in DISCIPLINES:
    one = {"discipline": each}
    WHEREVER |= {
        f"{each}, everything": everything(each),
        f"{each}, everything by counts": everything(each).model_copy(
            update={"dispatcher": farm(dispatcher=COUNTS).dispatcher}
        ),
        f"{each}, infinite variance": three(one, size=WILD),
        f"{each}, slowdown": three(one, holding_cost="slowdown"),
        f"{each}, three sizes": three(one | TIMEOUT, size=DISCRETE, holding_cost="slowdown"),
        f"{each}, batches and breakdowns": three(
            one | {"breakdowns": {"up": 50, "down": 2}}, batch=2
        ),
    }


@pytest.mark.parametrize("case", WHEREVER)
def test_it_runs_wherever_fpi_does_and_every_plan_has_a_finite_cost(case):
    scenario = WHEREVER[case]
    for options in ("base=rnd", "base=sita-e", "base=ciq", "base=sita-e,switch=true"):
        try:
            make_policy(f"fpi:{options}", scenario)
        except NotApplicableError:
            with pytest.raises(NotApplicableError):
                make_policy(f"lookahead:{options}", scenario)
            continue
        specs = [options] + [f"{options},second=lwl"] * scenario.sees_sizes
        for spec in specs[: 1 if "switch" in options else 2]:
            policy, env = make_policy(f"lookahead:{spec}", scenario), make_vec(scenario, 20)
            env.reset(seed=0)
            for _ in range(10):
                env.step(policy.act(env))
            assert "switch" in spec or np.isfinite(memory_after_acting(policy, env)).all()


def test_on_deadline_it_costs_what_an_independent_simulator_found():
    result = evaluate("deadline", make_policy("lookahead", "deadline"), jobs=20_000_000)
    assert standard_error(result) < 0.0075 * 0.0361
    assert result.cost_per_job == pytest.approx(0.0361, rel=0.03)
