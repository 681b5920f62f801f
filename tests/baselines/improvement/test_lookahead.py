"""Lookahead and renumbering, beside brute force over the definitions."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import oracle
from dispatch_baselines import make_policy, value_functions
from farms import farm
from rollouts import make

WAKING = {"setup": 1.5, "running_cost": 0.8}
SCENARIOS = {
    "identical": farm({"count": 4}, holding_cost=2.0),
    "setup": farm(WAKING | {"count": 4}, holding_cost=2.0),
    "two groups": farm(
        WAKING,
        {"speed": 2, "count": 2},
        WAKING | {"count": 2},
        {"speed": 0.5, "power": "never-off", "running_cost": 3},
        holding_cost=2.0,
    ),
    "sorted groups": farm({"count": 3}, {"speed": 2, "count": 2}, holding_cost=2.0),
    "deadlines": farm(
        WAKING | {"count": 3}, holding_cost=2.0, deadlines=[{"wait": 2.0, "cost": 9}]
    ),
}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
SIZE_NODES, SIZE_WEIGHTS = np.polynomial.laguerre.laggauss(3)  # exact for exponential sizes
MANY_SIZES = np.polynomial.laguerre.laggauss(30)


def future_costs(scenario, base):
    """Return each server's v(u) − v(0), less the running cost that a job has paid on arrival."""

    def less_paid(value, spec):
        paid = spec.running_cost * (spec.power == "instant-off")
        return lambda backlog: value.of_backlog(backlog) - paid * np.asarray(backlog)

    return list(map(less_paid, value_functions(scenario, base), oracle.servers_of(scenario)))


def admit(scenario, spec, backlog, size):
    """Return what a job pays on arrival, and the backlog that it leaves."""
    instant_off = spec.power == "instant-off"
    wait = np.where(backlog > 0, backlog, spec.setup * instant_off)
    after = wait + size / spec.speed
    missed = sum(d.cost * (wait >= d.wait) for d in scenario.jobs[0].deadlines)
    return 2.0 * after + spec.running_cost * instant_off * (after - backlog) + missed, after


def lookahead_values(scenario, spec, value, backlog):
    """Return Definition 3 by quadrature, without and with the next job."""
    rate, deadlines = scenario.arrival_rate, scenario.jobs[0].deadlines
    ends = np.unique([0, backlog, *(max(backlog - each.wait, 0) for each in deadlines)])
    gaps = (ends[:-1, None] + np.diff(ends)[:, None] * (NODES + 1) / 2).ravel()
    weights = (np.diff(ends)[:, None] * WEIGHTS / 2).ravel() * rate * np.exp(-rate * gaps)
    found, weights = np.append(backlog - gaps, 0), np.append(weights, np.exp(-rate * backlog))
    sizes, chances = MANY_SIZES if deadlines else (SIZE_NODES, SIZE_WEIGHTS)
    cost, after = admit(scenario, spec, found[:, None], sizes)
    return weights @ value(found), weights @ (cost + value(after)) @ chances


def brute_force_costs(scenario, functions, name, switch, backlogs, size):
    specs = oracle.servers_of(scenario)
    servers = range(len(specs))
    kinds = [spec.model_copy(update={"count": 1}) for spec in specs]
    renumberings = [
        roles
        for roles in (itertools.permutations(servers) if switch else [tuple(servers)])
        if all(kinds[role] == kinds[server] for server, role in enumerate(roles))
    ]

    def values(server, backlog):
        if name == "fpi":
            return [(function(backlog), np.nan) for function in functions]
        return [lookahead_values(scenario, specs[server], f, backlog) for f in functions]

    before = np.array([values(server, backlogs[server]) for server in servers])
    costs = []
    for server in servers:
        cost, after = admit(scenario, specs[server], backlogs[server], size)
        table = before.copy()
        table[server] = values(server, after)
        spared, chosen = table[servers, renumberings].transpose(2, 0, 1)
        extra = 0 if name == "fpi" else (chosen - spared).min(axis=1)
        costs.append(cost + (spared.sum(axis=1) + extra).min())
    return costs


def random_states(servers, count):
    random = np.random.default_rng(0)
    for _ in range(count):
        backlogs = random.exponential(2.5, servers) * (random.random(servers) < 0.8)
        yield backlogs, random.exponential(1.5)


@pytest.mark.parametrize("switch", [False, True])
@pytest.mark.parametrize("base", ["rnd", "sita-e"])
@pytest.mark.parametrize("case", SCENARIOS)
@pytest.mark.parametrize("name", ["fpi", "lookahead"])
def test_the_decision_has_the_least_cost_by_brute_force(name, case, base, switch):
    scenario = SCENARIOS[case]
    policy = make_policy(f"{name}:base={base},switch={switch}", scenario)
    env, functions = make(scenario), future_costs(scenario, base)
    for backlogs, size in random_states(scenario.num_servers, 25):
        env.reset(options={"backlogs": backlogs, "size": size})
        costs = brute_force_costs(scenario, functions, name, switch, backlogs, size)
        assert costs[policy.act(env)] == pytest.approx(min(costs), rel=1e-9)


@pytest.mark.parametrize("server", [{}, WAKING], ids=["by sorting", "by assignment"])
def test_renumbering_fifteen_servers_agrees_with_scipys_assignment_solver(server):
    scenario = farm(server | {"count": 15}, holding_cost=2.0)
    policy, env = make_policy("fpi:base=sita-e,switch=true", scenario), make(scenario)
    functions = future_costs(scenario, "sita-e")
    for backlogs, size in random_states(15, 15):
        paid, after = admit(scenario, scenario.servers[0], backlogs, size)
        costs = []
        for chosen in range(15):
            state = np.where(np.arange(15) == chosen, after, backlogs)
            values = np.array([function(state) for function in functions])
            costs.append(paid[chosen] + values[optimize.linear_sum_assignment(values)].sum())
        env.reset(options={"backlogs": backlogs, "size": size})
        assert costs[policy.act(env)] == pytest.approx(min(costs), rel=1e-9)


def test_lookahead_decides_as_the_tutorials_theorem_5():
    """With g_j in the factor before (u_j − …), as in Theorem 4. The tutorial misprints g_i."""
    scenario = farm({}, {"speed": 0.5}, load=0.8 / 1.5)
    rate, speeds, g = 0.8, np.array([1.0, 0.5]), np.array([0.56 / (2 * 0.44), 0.24 / (2 * 0.52)])

    def theorem(backlogs, size, i, j):
        u = backlogs + (np.arange(2) == i) * size / speeds
        return (
            u[i]
            + g[i] * size / speeds[i] * (2 * u[i] - size / speeds[i])
            + 2 / rate**2 * g @ (1 - rate * u - np.exp(-rate * u))
            + (1 + 2 * g[j] / speeds[j]) * (u[j] - (1 - np.exp(-rate * u[j])) / rate)
            + g[j] * 2 / speeds[j] ** 2
            + 1 / speeds[j]
        )

    actions = list(itertools.product(range(2), repeat=2))
    worked = [theorem(np.array([2.0, 1.0]), 0.8, *action) for action in actions]
    np.testing.assert_allclose(
        np.diff(worked), np.diff([5.7394, 4.0870, 3.2717, 5.4635]), atol=2e-4
    )
    policy, env = make_policy("lookahead:p=0.7/0.3", scenario), make(scenario)
    for backlogs, size in random_states(2, 1000):
        env.reset(options={"backlogs": backlogs, "size": size})
        assert policy.act(env) == min(actions, key=lambda a: theorem(backlogs, size, *a))[0]


def test_lookahead_under_lcfs_decides_as_theorem_6():
    scenario = farm({"discipline": "lcfs"}, {"discipline": "lcfs", "speed": 0.5}, load=0.8)
    policy, env, rate = make_policy("lookahead", scenario), make(scenario), scenario.arrival_rate

    def theorem(sizes, speed, gets_next):
        y = np.cumsum(sizes[::-1]) / speed
        surplus = (len(y) + 1 - np.exp(-rate * y).sum()) * (gets_next * rate / speed - 0.8)
        return (y.sum() + surplus / rate) / (1 - 0.8)

    def cost(queues, size, i, j):
        states = (np.append(queue, [size] * (k == i)) for k, queue in enumerate(queues))
        return sum(theorem(state, (1, 0.5)[k], k == j) for k, state in enumerate(states))

    random, actions = np.random.default_rng(0), list(itertools.product(range(2), repeat=2))
    for _ in range(1000):
        queues, size = (
            [random.exponential(1, random.integers(4)) for _ in "ab"],
            random.exponential(),
        )
        env.reset(options={"queues": queues, "size": size})
        assert policy.act(env) == min(actions, key=lambda a: cost(queues, size, *a))[0]


def test_lookahead_on_a_mixed_farm_with_setup_and_energy_follows_definition_3():
    """By quadrature over the public value functions, which coupled simulation has checked."""
    costs = {"running_cost": 0.8, "switch_cost": 1.0, "backlog_cost": 0.3}
    scenario = farm(
        costs | {"setup": 1.5, "discipline": "lcfs"},
        costs | {"setup": 1.0, "speed": 0.7},
        holding_cost={"dist": "uniform", "low": 1, "high": 3},
    )
    rate, values = scenario.arrival_rate, value_functions(scenario)
    nodes, weights = np.polynomial.legendre.leggauss(6)

    def after(spec, jobs, setup, time):
        """Return the jobs and the setup that are left after a time, and the cost until then."""
        order = jobs[::-1] if spec.discipline == "lcfs" else jobs
        done = setup + np.cumsum([job["size"] / spec.speed for job in order])
        left = np.minimum([job["size"] for job in order], (done - time) * spec.speed)
        kept = [job | {"size": size} for job, size in zip(order, left, strict=True) if size > 0]
        paid = sum(j["holding_cost"] * min(end, time) for j, end in zip(order, done, strict=True))
        busy, backlog = min(time, max(done, default=0)), max(done, default=0)
        paid += 0.8 * busy + 0.3 * (backlog - busy / 2) * busy
        return kept[:: -1 if spec.discipline == "lcfs" else 1], max(setup - time, 0), paid, done

    def definition_3(server, jobs, setup):
        spec, value = scenario.servers[server], values[server]
        ends = np.unique([0, setup, *after(spec, jobs, setup, 0)[3]])
        times = (ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2).ravel()
        chances = (np.diff(ends)[:, None] * weights / 2).ravel() * rate * np.exp(-rate * times)
        both = np.zeros(2)
        for time, chance in [
            *zip(times, chances, strict=True),
            (ends[-1], np.exp(-rate * ends[-1])),
        ]:
            left, setup_left, paid, _ = after(spec, jobs, setup, time)
            next_job = SIZE_WEIGHTS @ [
                value.admission_cost(left, x, setup=setup_left) for x in SIZE_NODES
            ]
            both += chance * (paid + value(left, setup=setup_left) + np.array([0, next_job]))
        return both

    policy, env, random = (
        make_policy("lookahead", scenario),
        make(scenario),
        np.random.default_rng(0),
    )

    def draw():
        return {"size": random.exponential(), "holding_cost": random.uniform(1, 3)}

    for _ in range(60):
        queues, job = [[draw() for _ in range(random.integers(3))] for _ in "ab"], draw()
        setups = [random.choice([0, 0.9]) * bool(queue) for queue in queues]
        totals = []
        for i, spec in enumerate(scenario.servers):
            here = definition_3(i, [*queues[i], job], setups[i] if queues[i] else spec.setup)
            there = definition_3(1 - i, queues[1 - i], setups[1 - i])
            totals.append(1.0 * (not queues[i]) + min(here + there[::-1]))
        env.reset(options={"queues": queues, "setups": setups} | job)
        assert totals[policy.act(env)] == pytest.approx(min(totals), rel=1e-6)


@pytest.mark.parametrize("second", ["myopic", "fpi"])
@pytest.mark.parametrize("case", ["two groups", "deadlines"])
def test_a_dynamic_second_action_comes_within_a_percent_of_brute_force(case, second):
    """Brute force takes 400 arrival times by 200 sizes. The policy takes a few dozen by 15."""
    scenario = SCENARIOS[case]
    specs, functions = oracle.servers_of(scenario), future_costs(scenario, "sita-e")
    policy, env = make_policy(f"lookahead:base=sita-e,second={second}", scenario), make(scenario)
    gaps = -np.log((np.arange(400)[:, None] + 0.5) / 400) / scenario.arrival_rate
    sizes = -np.log((np.arange(200) + 0.5) / 200)

    def from_next_job_on(backlogs):
        found = np.maximum(backlogs[:, None, None] - gaps, 0)
        paid, left = np.stack(
            [admit(scenario, *each, sizes) for each in zip(specs, found, strict=True)], 1
        )
        before, later = (
            np.array([v(u) for v, u in zip(functions, us, strict=True)]) for us in (found, left)
        )
        admission = paid + later - before
        chosen = np.argmin(paid if second == "myopic" else admission, axis=0)
        return before.sum(axis=0).mean() + np.take_along_axis(admission, chosen[None], 0).mean()

    for backlogs, size in random_states(len(specs), 12):
        costs = []
        for server, spec in enumerate(specs):
            paid, after = admit(scenario, spec, backlogs[server], size)
            costs.append(
                paid + from_next_job_on(np.where(np.arange(len(specs)) == server, after, backlogs))
            )
        env.reset(options={"backlogs": backlogs, "size": size})
        assert costs[policy.act(env)] == pytest.approx(min(costs), rel=0.01)
