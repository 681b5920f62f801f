"""Users' own bases and value functions, tuning, reference systems, and the search over power."""

import itertools
import pickle

import numpy as np
import pytest

import fluid
import oracle
from dispatch_baselines import (
    Route,
    exact_cost,
    fpi_policy,
    lookahead_policy,
    make_policy,
    search_power,
    static_policy,
    value_function,
)
from dispatch_env import InputError, NotApplicableError, compare, evaluate, load_scenario, simulate
from farms import MIXED, assert_costs, farm, random_trace
from rollouts import make


def assert_same_decisions(scenario, first, second):
    servers = [simulate(scenario, policy, jobs=20_000)["server"] for policy in (first, second)]
    np.testing.assert_array_equal(*servers)


def test_routes_give_a_static_policy_with_its_exact_cost():
    routes = [
        Route(1, job_class=1, up_to=0.5),
        Route(0, job_class=1, above=0.5),
        Route(2, share=0.45, job_class=0),
        Route(3, share=0.55, job_class=0),
    ]
    scenario = load_scenario(MIXED).at_load(0.5)
    result = evaluate(scenario, static_policy(scenario, routes))
    assert result.exact_cost == exact_cost(scenario, routes)
    assert_costs(result, result.exact_cost)


def test_a_base_of_routes_gives_what_the_same_named_base_does():
    routes, spec = [Route(0, up_to=1.5), Route(1, above=1.5)], "base=sita,cuts=1.5,switch=true"
    for name, build in (("fpi", fpi_policy), ("lookahead", lookahead_policy)):
        named = make_policy(f"{name}:{spec}", "setup-delay")
        assert_same_decisions("setup-delay", build("setup-delay", routes, switch=True), named)
        assert_same_decisions(
            "setup-delay", build("setup-delay", "sita:cuts=1.5", switch=True), named
        )


@pytest.mark.parametrize(
    ("routes", "message"),
    [
        ([Route(0, up_to=1), Route(1, above=2)], "from 1 to 2, the routes' shares sum to 0"),
        ([Route(0), Route(1)], "sum to 2"),
        ([Route(2)], "Servers count from 0 to 1"),
        ([0.5, 0.5], "or Routes"),
        ("lwl", "unknown static policy"),
    ],
)
def test_routes_that_do_not_cover_each_job_once_are_refused(routes, message):
    with pytest.raises(InputError, match=message):
        fpi_policy("two-servers", routes)


def test_the_tutorials_formulas_as_own_value_functions_give_the_built_in_fpi():
    rates = np.array([0.7, 0.35])

    def pay_on_arrival(server, remaining):
        return rates[server] * remaining.sum() ** 2 / (2 * (1 - 0.7))

    def lcfs(server, remaining):
        return remaining.cumsum().sum() / (1 - 0.7)

    own = fpi_policy("slow-server", value=pay_on_arrival, paid_on_arrival=True)
    assert own.name == "fpi on pay_on_arrival"
    assert_same_decisions("slow-server", own, make_policy("fpi", "slow-server"))
    scenario = farm({"discipline": "lcfs"}, {"discipline": "lcfs", "speed": 0.37})
    assert_same_decisions(scenario, fpi_policy(scenario, value=lcfs), make_policy("fpi", scenario))


def dice(backlogs, size):
    ranked = np.argsort(backlogs, kind="stable")
    fits = [s for s, limit in zip(ranked, (2, 5), strict=False) if backlogs[s] + size < limit]
    return fits[0] if fits else ranked[-1]


def card(backlogs, size, cuts=(0.7310, 1.6783, 3.2352)):
    """The cuts solve 1 − (1 + m)e^(−m) = 1/6, 3/6 and 5/6."""
    ranked, band = np.argsort(backlogs, kind="stable"), np.searchsorted(cuts, size)
    if band in (0, 3):
        return ranked[min(band, 2)]
    is_short = backlogs[ranked[band - 1]] <= 0.8 * cuts[band - 1] / np.sqrt(1 - 0.7)
    return ranked[band - 1] if is_short else ranked[band]


def dead(backlogs, size):
    return np.argmin(np.where((np.arange(3) < 2) & (backlogs >= 1.5), np.inf, backlogs))


@pytest.mark.parametrize(
    ("spec", "definition"),
    [("dice:thresholds=2/5", dice), ("card:f=0.8", card), ("dead:k=2", dead)],
)
def test_each_decision_follows_the_definition(spec, definition):
    scenario = farm({"count": 3}, deadlines=[{"wait": 1.5}])
    records = simulate(scenario, make_policy(spec, scenario), jobs=600)
    jobs, _ = oracle.run(scenario, records["arrival"], records["size"], records["server"])
    for index, job in enumerate(jobs):
        backlogs = np.array([oracle.found_by(jobs, index, server)[0] for server in range(3)])
        assert job.server == definition(backlogs, job.size)


@pytest.mark.parametrize(
    ("name", "spec", "given"),
    [
        ("two-servers", "dice", "dice:thresholds=4"),
        ("two-servers", "card", "card:f=1"),
        ("heavy-tail", "dice", "dice:thresholds=2.03/4.54/21.1"),
        ("heavy-tail", "card", "card:f=2"),
    ],
)
def test_tuning_comes_within_a_percent_of_known_good_settings(name, spec, given):
    tuned = make_policy(spec, name)
    policies = [tuned, make_policy(tuned.spec, name), make_policy(given, name)]
    found, again, known = (evaluate(name, policy, jobs=4_000_000) for policy in policies)
    assert found.samples == again.samples
    assert found.notes == (f"tuned by simulation to {tuned.spec}.",)
    assert found.cost_per_job < 1.01 * known.cost_per_job


def test_on_a_trace_it_tunes_on_the_jobs_that_it_is_given():
    trace = random_trace(3000)
    slower = type(trace)(trace.arrivals * 100, trace.sizes * 100)
    specs = [make_policy("dice", "two-servers", trace=each).spec for each in (trace, slower)]
    short, long = (float(spec.partition("=")[2]) for spec in specs)
    assert long == pytest.approx(100 * short)


def test_the_pooled_server_is_one_queue_with_all_the_speed_and_is_never_ranked():
    policies = [make_policy(spec, "two-servers") for spec in ("pooled", "lwl", "rnd")]
    best, _, pooled = compare("two-servers", pickle.loads(pickle.dumps(policies)))
    assert (best.policy, best.reference, pooled.reference) == ("lwl", False, True)
    assert pooled.difference < 0
    assert pooled.exact_cost == pytest.approx(1 / (2 - 1.6))
    assert_costs(pooled, 1 / (2 - 1.6))
    with pytest.raises(InputError, match="not a policy"):
        policies[0].act(make())


def test_the_pooled_server_pays_the_sum_of_the_running_costs():
    result = evaluate("setup-delay", make_policy("pooled:discipline=lcfs", "setup-delay"), jobs=999)
    alone = value_function(1.4, speed=2, setup=2, running_cost=2, discipline="lcfs")
    assert result.exact_cost == pytest.approx(alone.cost_rate / 1.4)


@pytest.mark.parametrize("name", ["two-srpt", "ten-servers"])
def test_the_shared_queue_serves_the_same_jobs_by_srpt_on_the_fastest_servers(name):
    scenario, reference = load_scenario(name), make_policy("shared-srpt", name)
    records = simulate(scenario, reference, jobs=1500)
    usual = simulate(scenario, make_policy("rr", scenario), jobs=1500)
    np.testing.assert_allclose(records["arrival"], usual["arrival"], rtol=1e-12)
    speeds = sorted((server.speed for server in oracle.servers_of(scenario)), reverse=True)
    spec = scenario.servers[0].model_dump() | {"discipline": "srpt", "cores": len(speeds)}
    shared = type("Shared", (), spec | {"core_speeds": speeds})
    history = fluid.serve(shared, records["arrival"], usual["size"])
    np.testing.assert_allclose(records["departure"], history.departures)


@pytest.mark.parametrize("load", [0.1, 0.45, 0.8])
def test_the_search_finds_the_power_settings_with_the_least_exact_cost(load):
    server = {"discipline": "lcfs", "setup": 1.0, "running_cost": 1.0}
    scenario = farm(server | {"count": 2}, server | {"speed": 3.0}, load=load)
    choices = search_power(scenario, "sita-e", jobs=200_000)
    assert {c.power for c in choices} == set(
        itertools.product(["instant-off", "never-off"], repeat=3)
    )
    assert choices[0] is min(choices, key=lambda choice: choice.result.exact_cost)
    assert [kind.power for kind in choices[0].scenario.servers] == list(choices[0].power)
    assert choices[0].result.difference == 0 < choices[1].result.difference


def test_on_a_larger_farm_it_gets_there_one_server_at_a_time():
    scenario = farm(
        {"count": 4, "setup": 3, "running_cost": 0.1}, {"count": 4, "setup": 0.1, "running_cost": 5}
    )
    choices = search_power(scenario, lambda farm: make_policy("rr", farm), jobs=20_000)
    assert choices[0].power == ("never-off",) * 4 + ("instant-off",) * 4
    assert len(choices) < 2**6


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: value_function(1.0), NotApplicableError, "stable queue"),
        (lambda: value_function(-1), InputError, "rate"),
        (lambda: value_function(0.5, dicipline="ps"), InputError, "Did you mean 'discipline'"),
        (lambda: value_function(0.5)(3.0), InputError, "is no list"),
        (lambda: value_function(0.5)([-1]), InputError, "remaining must be"),
        (lambda: value_function(0.5)([], setup=1), InputError, "without jobs"),
        (lambda: value_function(0.5)([1], unknown=1), NotApplicableError, "only M/M/1-PS"),
        (lambda: value_function(0.5).of_backlog(-1), InputError, "0 or more"),
        (
            lambda: value_function(0.5, discipline="ps").of_backlog(1),
            NotApplicableError,
            "more than",
        ),
        (lambda: value_function(0.5).admission_cost([], 1, job_class=1), InputError, "from 0 to 0"),
        (lambda: value_function(0.5, capacity=2)(3), InputError, "capacity of 2"),
        (lambda: fpi_policy("two-servers", "rnd", value=len), InputError, "takes the place"),
        (lambda: fpi_policy("two-servers", value=lambda left: 0), InputError, "does not compile"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
