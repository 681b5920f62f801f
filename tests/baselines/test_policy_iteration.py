"""Policy iteration from a user's own static base or value function."""

import numpy as np
import pytest

from dispatch_baselines import (
    Route,
    exact_cost,
    fpi_policy,
    lookahead_policy,
    make_policy,
    static_policy,
    value_function,
)
from dispatch_env import InputError, NotApplicableError, evaluate, load_scenario, simulate
from farms import MIXED, assert_costs, farm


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
