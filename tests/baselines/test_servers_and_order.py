import itertools
import pickle
import re

import numpy as np
import pytest

import oracle
from dispatch_baselines import exact_cost, make_policy
from dispatch_env import InputError, NotApplicableError, evaluate, load_scenario, simulate
from farms import SIZES, assert_costs, farm, random_trace
from rollouts import make

FAST, MEDIUM, SLOW = {"speed": 2.0, "setup": 0.5}, {"speed": 1.0}, {"speed": 0.25}
SPECS = [
    *("rr", "rnd", "jsq", "sed", "lwl", "myopic", "fpi", "lookahead"),
    *("aa:c=1", "sg:p=balanced", "dice:thresholds=2", "card:f=1"),
    *("pack:limit=2", "sita-e", "fpi:base=sita-e", "lookahead:base=sita-e"),
]


def with_option(spec, option):
    return spec + ("," if ":" in spec else ":") + option


def at_rate(rate, *servers):
    return load_scenario(
        {"arrivals": {"rate": rate}, "jobs": [{"size": SIZES[0]}], "servers": servers}
    )


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("discipline", ["fcfs", "lcfs"])
def test_a_policy_on_some_servers_acts_as_on_a_farm_that_has_no_others(spec, discipline):
    slow, medium, fast = (kind | {"discipline": discipline} for kind in (SLOW, MEDIUM, FAST))
    whole, part = at_rate(1.5, slow, medium, slow, fast), at_rate(1.5, medium, fast)
    on_some = make_policy(with_option(spec, "servers=2"), whole)
    ours = simulate(whole, on_some, jobs=2000)
    theirs = simulate(part, make_policy(spec, part), jobs=2000)
    np.testing.assert_array_equal(ours["server"], np.array([1, 3])[theirs["server"]])
    np.testing.assert_allclose(ours["departure"], theirs["departure"], rtol=1e-12)


@pytest.mark.parametrize("spec", ["sita-e", "sita-opt", "pack:limit=1", "lookahead:base=sita-e"])
@pytest.mark.parametrize(
    ("order", "numbers"),
    [("fast-first", [1, 0, 2]), ("slow-first", [2, 0, 1]), ("0/2/1", [0, 2, 1])],
)
def test_an_order_acts_as_listing_the_servers_in_it(spec, order, numbers):
    tables = [MEDIUM, FAST, SLOW]
    given, listed = at_rate(1.5, *tables), at_rate(1.5, *(tables[number] for number in numbers))
    ours = simulate(given, make_policy(with_option(spec, f"order={order}"), given), jobs=2000)
    theirs = simulate(listed, make_policy(spec, listed), jobs=2000)
    np.testing.assert_array_equal(ours["server"], np.array(numbers)[theirs["server"]])


def test_a_policy_on_some_servers_acts_on_an_env_as_inside_evaluate_and_survives_a_pickle():
    scenario, trace = at_rate(1.5, MEDIUM, SLOW, FAST), random_trace(200)
    policy = pickle.loads(pickle.dumps(make_policy("fpi:base=sita-e,servers=2", scenario)))
    env, actions = make(scenario, trace=trace), []
    env.reset(options={"trace_start": 0})
    for _ in range(len(trace)):
        actions.append(policy.act(env))
        env.step(actions[-1])
    assert actions == simulate(scenario, policy, trace=trace)["server"].tolist()


def test_the_best_value_counts_energy_as_well_as_speed():
    # A job costs (1 + 9) / 2 at the first, and 1 at the second.
    scenario = at_rate(0.3, {"speed": 2.0, "running_cost": 9.0}, MEDIUM)
    assert set(simulate(scenario, make_policy("lwl:servers=1", scenario))["server"]) == {1}


def test_a_static_policy_on_some_servers_has_its_exact_cost_with_the_others_idle_cost():
    scenario = at_rate(0.5, {"count": 3, "power": "never-off", "running_cost": 2.0})
    result = evaluate(scenario, make_policy("rnd:servers=2", scenario), jobs=200_000)
    expected = 1.5 / (1 - 0.25 * 1.5) + 3 * 2.0 / 0.5
    assert result.exact_cost == pytest.approx(expected)
    assert_costs(result, expected)


def test_pack_fills_the_first_servers_to_its_limit_and_then_joins_the_shortest_queue():
    scenario, trace = farm({"count": 3}), random_trace(500, mean_gap=0.35)
    servers = simulate(scenario, make_policy("pack:limit=2", scenario), trace=trace)["server"]
    jobs, _ = oracle.run(scenario, trace.arrivals, trace.sizes, servers)
    overflows = 0
    for index, job in enumerate(jobs):
        counts = [oracle.found_by(jobs, index, server)[1] for server in range(3)]
        overflows += min(counts) >= 2
        assert job.server == np.argmin(np.maximum(counts, 1))
    assert overflows > 20


@pytest.mark.parametrize(
    "spec", ["lwl:servers=best", "pack", "fpi:base=best,servers=best", "sita-opt:order=best"]
)
def test_a_tuned_policy_names_its_choice_and_its_spec_gives_it_again(spec):
    scenario = at_rate(0.8, SLOW, {"count": 3, "setup": 5.0, "running_cost": 2.0})
    tuned = make_policy(spec, scenario)
    assert "best" not in tuned.spec
    assert f" to {tuned.spec}." in evaluate(scenario, tuned, jobs=1000).notes[0]
    again = make_policy(tuned.spec, scenario)
    np.testing.assert_array_equal(simulate(scenario, tuned), simulate(scenario, again))


def test_the_best_order_of_four_kinds_is_found_also_where_it_has_no_name():
    tables = [{"speed": 1.0, "setup": 3.0}, {"speed": 0.9}, {"speed": 0.8, "setup": 1.0}, SLOW]
    scenario = at_rate(1.0, *tables)

    def cost(order):
        return exact_cost(scenario, f"sita-e:order={order}")

    least = min(cost("/".join(order)) for order in itertools.permutations("0123"))
    assert least < 0.99 * min(map(cost, ("fast-first", "slow-first", "cheap-first")))
    assert cost("best") == pytest.approx(least)


@pytest.mark.parametrize("spec", ["rnd-opt", "sita-opt"])
def test_the_best_static_policies_leave_a_costly_server_unused(spec):
    scenario = at_rate(0.2, {"setup": 50.0, "running_cost": 5.0}, MEDIUM)
    result = evaluate(scenario, make_policy(spec, scenario), jobs=1000)
    assert result.server_loads[0] == 0
    assert result.exact_cost == pytest.approx(1.5 / (1 - 0.3))
    assert "it leaves 1 of the 2 servers unused." in result.notes


@pytest.mark.parametrize(
    "spec", ["rr", "rnd:p=uniform", "sg:p=0.5/0.5", "sita:cuts=1.68", "lwl:servers=1"]
)
def test_a_policy_that_overloads_a_server_on_paper_is_unstable_however_short_its_run(spec):
    speeds = (0.3, 0.3) if "servers" in spec else (1.0, 0.245)
    scenario = farm(*({"speed": speed} for speed in speeds), load=0.5 / sum(speeds))
    result = evaluate(scenario, make_policy(spec, scenario), jobs=200, warmup=0)
    assert not result.stable
    assert any("overloads" in note for note in result.notes)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("lwl:servers=0", "Give a number from 1 to 2, or servers=best"),
        ("lwl:servers=3", "Give a number from 1 to 2, or servers=best"),
        ("lwl:servers=1.5", "servers must be a whole number"),
        ("lwl:servers=bset", "Did you mean 'best'?"),
        ("lwl:order=best", "order is an option of sita"),
        ("fpi:order=fast-first", "order is an option of sita"),
        ("sita-e:order=fastest", "fast-first"),
        ("sita-e:order=1/1", "the number of each server in use once"),
        ("pack:limit=0", "with limit=0 it is jsq"),
        ("pack:limit=-1", "finite numbers of 0 or more"),
        ("fpi:base=best,p=uniform", "p is an option of base=rnd"),
        ("lwl:servers=best,bet=1", "Did you mean 'beta'?"),
    ],
)
def test_an_option_out_of_range_is_refused_with_the_cure(spec, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make_policy(spec, "two-servers")


def test_theory_refuses_too_few_servers_for_the_load():
    with pytest.raises(NotApplicableError, match=r"on 1 of the 2 servers, .* stable farm"):
        make_policy("fpi:servers=1", "two-servers")
