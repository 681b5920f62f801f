"""FPI's and lookahead's decisions, beside brute force over the definitions."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import oracle
from dispatch_baselines import make_policy
from dispatch_baselines.improvement import BaseValues
from dispatch_baselines.theory import fcfs
from dispatch_baselines.theory.splits import Substream
from dispatch_env import compare, load_scenario
from dispatch_env.engine.state import server_specs
from farms import MIXED, farm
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


def admit(scenario, spec, backlog, size):
    """Return what a job pays on arrival, and the backlog that it leaves."""
    instant_off = spec.power == "instant-off"
    wait = np.where(backlog > 0, backlog, spec.setup * instant_off)
    after = wait + size / spec.speed
    missed = sum(d.cost * (wait >= d.wait) for d in scenario.jobs[0].deadlines)
    return 2.0 * after + spec.running_cost * instant_off * (after - backlog) + missed, after


def lookahead_values(scenario, spec, value, backlog):
    """Return Definition 3 by quadrature, without and with the next job."""
    rate, gaps = scenario.arrival_rate, backlog * (NODES + 1) / 2
    found = np.append(backlog - gaps, 0)
    weights = np.append(
        WEIGHTS * backlog / 2 * rate * np.exp(-rate * gaps), np.exp(-rate * backlog)
    )
    cost, after = admit(scenario, spec, found[:, None], SIZE_NODES)
    return weights @ value(found), weights @ (cost + value(after)) @ SIZE_WEIGHTS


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
@pytest.mark.parametrize(
    ("name", "case"),
    [
        (n, case)
        for n in ("fpi", "lookahead")
        for case in SCENARIOS
        if (n, case) != ("lookahead", "deadlines")
    ],
)
def test_the_decision_has_the_least_cost_by_brute_force(name, case, base, switch):
    scenario = SCENARIOS[case]
    policy = make_policy(f"{name}:base={base},switch={switch}", scenario)
    env, functions = make(scenario), BaseValues.of(scenario, base).functions
    for backlogs, size in random_states(scenario.num_servers, 25):
        env.reset(options={"backlogs": backlogs, "size": size})
        costs = brute_force_costs(scenario, functions, name, switch, backlogs, size)
        assert costs[policy.act(env)] == pytest.approx(min(costs), rel=1e-9)


@pytest.mark.parametrize("server", [{}, WAKING], ids=["by sorting", "by assignment"])
def test_renumbering_fifteen_servers_agrees_with_scipys_assignment_solver(server):
    scenario = farm(server | {"count": 15}, holding_cost=2.0)
    policy, env = make_policy("fpi:base=sita-e,switch=true", scenario), make(scenario)
    functions = BaseValues.of(scenario, "sita-e").functions
    for backlogs, size in random_states(15, 15):
        paid, after = admit(scenario, scenario.servers[0], backlogs, size)
        costs = []
        for chosen in range(15):
            state = np.where(np.arange(15) == chosen, after, backlogs)
            values = np.array([function(state) for function in functions])
            costs.append(paid[chosen] + values[optimize.linear_sum_assignment(values)].sum())
        env.reset(options={"backlogs": backlogs, "size": size})
        assert costs[policy.act(env)] == pytest.approx(min(costs), rel=1e-9)


def test_lookahead_values_give_the_tutorials_theorem_5():
    """With g_j in the factor before (u_j − …), as in Theorem 4. The tutorial misprints g_i."""
    scenario = farm({}, {"speed": 0.5}, load=0.8 / 1.5)
    rate, backlogs, speeds, size = 0.8, np.array([2.0, 1.0]), np.array([1.0, 0.5]), 0.8
    specs = server_specs(scenario)
    values = [
        fcfs.FcfsValueFunction.of(Substream(scenario, share), spec).record.view(np.recarray)[0]
        for share, spec in zip((0.7, 0.3), specs, strict=True)
    ]
    g = np.array([0.56 / (2 * 0.44), 0.24 / (2 * 0.52)])
    job = fcfs.next_job(Substream(scenario)).view(np.recarray)[0]
    ours, theorem = [], []
    for i, j in itertools.product(range(2), repeat=2):
        u = backlogs + (np.arange(2) == i) * size / speeds
        theorem.append(
            u[i]
            + g[i] * size / speeds[i] * (2 * u[i] - size / speeds[i])
            + 2 / rate**2 * g @ (1 - rate * u - np.exp(-rate * u))
            + (1 + 2 * g[j] / speeds[j]) * (u[j] - (1 - np.exp(-rate * u[j])) / rate)
            + g[j] * 2 / speeds[j] ** 2
            + 1 / speeds[j]
        )
        found = [fcfs.remainder(backlog, rate) for backlog in u]
        chosen = fcfs.value_when_chosen(values[j], found[j], specs.view(np.recarray)[j], job)
        ours.append(u[i] + chosen + fcfs.value_when_spared(values[1 - j], found[1 - j]))
    np.testing.assert_allclose(np.diff(ours), np.diff(theorem))
    np.testing.assert_allclose(np.diff(ours), np.diff([5.7394, 4.0870, 3.2717, 5.4635]), atol=2e-4)


@pytest.mark.parametrize("costs", [{}, {"holding_cost": 0, "deadlines": [{"wait": 1.0}]}])
def test_on_identical_servers_fpi_is_least_work_left(costs):
    scenario = farm({"count": 3}, load=0.9, **costs)
    fpi, lwl = compare(scenario, [make_policy(s, scenario) for s in ("fpi", "lwl")], jobs=200_000)
    assert fpi.samples == lwl.samples
    assert fpi.mean_sojourn == lwl.mean_sojourn


@pytest.mark.parametrize("base", ["rnd", "sita-e"])
def test_fpi_improves_on_its_base_with_every_cost_at_once(base):
    scenario = load_scenario(MIXED)
    policies = [make_policy(spec, scenario) for spec in (base, f"fpi:base={base}")]
    _, worse = compare(scenario, policies, jobs=100_000)
    assert worse.policy == base
    assert worse.difference > 2 * worse.difference_ci95
