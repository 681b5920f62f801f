"""Power-of-d policies: the mean field, the optimiser, and simulations of large farms."""

import math

import numpy as np
import pytest
from scipy import optimize

from dispatch_baselines import (
    best_cid_policy,
    cid_policy,
    default_policies,
    make_policy,
    mean_field,
)
from dispatch_env import (
    InputError,
    NotApplicableError,
    Query,
    Trace,
    compare,
    evaluate,
    load_scenario,
    simulate,
)
from farms import EXPONENTIAL, SIZES, farm, policy_notes, standard_error

WORKED = Query(d=3, rule="iid", p=(0.6, 0.2, 0.2))
FAMILIES = {
    "uniform": "",
    "speed": "",
    "sfc": "",
    "src": "sfc",
    "det": "sfc",
    "iid": "sfc uniform speed",
    "ind": "sfc uniform speed iid det",
    "gen": "sfc uniform speed iid det ind src",
}


def halving(idle, mix):
    """An idle server of the slowest class loses half its jobs to a busy one of the fastest."""
    if idle == 2 and mix[0]:
        return 0.5, 0, 0.5
    return np.eye(3)[np.flatnonzero(mix)[0] if idle is None else idle]


def three_classes(load, discipline="fcfs", size=EXPONENTIAL):
    servers = load_scenario("three-speeds").model_dump()["servers"]
    return farm(*(each | {"discipline": discipline} for each in servers), load=load, size=size)


def test_the_mean_field_of_a_worked_case():
    found = mean_field("three-speeds", WORKED, halving)
    assert found.utilisations == pytest.approx((0.78625, 0.70821, 0.40704), abs=5e-6)
    assert found.mean_sojourn == pytest.approx(1.30567, abs=5e-6)
    assert found.stable
    assert sum(found.shares) == pytest.approx(1)
    rates = zip((2, 0.8, 0.4), found.idle_rates, found.busy_rates, strict=True)
    assert found.utilisations == pytest.approx([i / (mu - b + i) for mu, i, b in rates])


def test_the_order_of_the_classes_only_renumbers_them():
    tables = load_scenario("three-speeds").model_dump()
    tables["servers"] = tables["servers"][::-1]
    query = {"d": 3, "rule": "iid", "p": WORKED.p[::-1]}

    def mirrored(idle, mix):
        return halving(None if idle is None else 2 - idle, mix[::-1])[::-1]

    assert mean_field(tables, query, mirrored).mean_sojourn == pytest.approx(1.30567, abs=5e-6)


@pytest.mark.parametrize("size", SIZES[:4])
@pytest.mark.parametrize("discipline", ["fcfs", "ps", "lcfs"])
def test_with_one_query_it_is_the_random_split(discipline, size):
    scenario = farm({"count": 3, "discipline": discipline}, {"speed": 2.0}, size=size)
    exact = evaluate(scenario, make_policy("rnd", scenario), jobs=1, warmup=0).exact_cost
    if exact is None:  # PS with other sizes, where the mean is insensitive
        exact = 4 * 0.7 / 0.3 / scenario.arrival_rate
    assert mean_field(scenario, Query(d=1, rule="speed")).mean_sojourn == pytest.approx(exact)


def test_on_identical_servers_it_has_a_closed_form():
    found = mean_field(farm({"count": 100}, load=0.9), Query(d=3))
    assert found.mean_sojourn == pytest.approx(1 / (1 - 0.9**3))


slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("load", "discipline", "size", "query", "assignment"),
    [
        (0.7, "fcfs", EXPONENTIAL, WORKED, halving),
        (0.4, "fcfs", SIZES[1], Query(d=2), None),
        pytest.param(
            0.5, "ps", SIZES[10], Query(d=3, rule="det", mix=(1, 1, 1)), halving, marks=slow
        ),
        pytest.param(0.8, "lcfs", SIZES[2], Query(d=3, rule="speed"), None, marks=slow),
        pytest.param(
            0.6, "fcfs", SIZES[9], Query(d=2, rule="src", p=(0.7, 0.15, 0.15)), None, marks=slow
        ),
        pytest.param(0.85, "fcfs", EXPONENTIAL, "gen", None, marks=slow),
        pytest.param(0.7, "fcfs", EXPONENTIAL, "ind", None, marks=slow),
    ],
)
def test_3000_simulated_servers_are_within_a_percent_of_it(
    load, discipline, size, query, assignment
):
    scenario = three_classes(load, discipline, size)
    if isinstance(query, str):
        best = best_cid_policy(scenario, query, d=3)
        query, assignment = best.query, best.assignment
    jobs = 3_000_000 if load in (0.4, 0.7) else 24_000_000
    result = evaluate(scenario, cid_policy(scenario, query, assignment), jobs=jobs)
    expected = mean_field(scenario, query, assignment).mean_sojourn
    assert 3 * standard_error(result) < 0.01 * expected
    assert result.mean_sojourn == pytest.approx(expected, rel=0.01)
    assert result.stable


@pytest.mark.parametrize(("load", "jobs"), [(0.7, 2e6), pytest.param(0.9, 2e7, marks=slow)])
def test_two_choices_on_2000_servers_are_within_a_percent_of_their_limit(load, jobs):
    scenario = farm({"count": 2000}, load=load)
    result = evaluate(scenario, make_policy("jsq:d=2", scenario), jobs=jobs)
    limit = sum(load ** (2**k - 2) for k in range(1, 20))
    assert 3 * standard_error(result) < 0.01 * limit
    assert result.mean_sojourn == pytest.approx(limit, rel=0.01)


def test_a_large_farm_says_that_its_warm_up_was_cut_only_if_it_is_still_filling():
    scenario = farm({"count": 600}, load=0.95)
    fast, slow = (evaluate(scenario, make_policy(s, scenario), jobs=10_000) for s in ("jiq", "rnd"))
    assert not policy_notes(fast)
    assert "warm-up was cut" in slow.notes[0]
    assert slow.stable


@pytest.mark.parametrize("load", [0.6, pytest.param(0.9, marks=slow)])
def test_a_family_is_never_worse_than_one_that_it_contains(load):
    scenario, least = three_classes(load), {}
    for family, contained in FAMILIES.items():
        try:
            policy = best_cid_policy(scenario, family, d=2 if load < 0.9 else 3)
            least[family] = mean_field(scenario, policy.query, policy.assignment).mean_sojourn
        except NotApplicableError:
            least[family] = math.inf
        assert all(least[family] <= least[other] for other in contained.split())
    assert least["gen"] < least["iid"] < least["speed"] < least["uniform"]


def test_the_optimiser_does_as_well_as_a_search_without_slopes():
    scenario = load_scenario("fast-and-slow").at_load(0.85)

    def sojourn(x):
        first, second, keen, fast = np.clip(x, 0, 1)
        p = (first, (1 - first) * second, (1 - first) * (1 - second))
        query = Query(d=2, rule="gen", mixes=((2, 0), (1, 1), (0, 2)), p=p)

        def assignment(idle, mix):
            share = {0: 1.0, 1: keen, None: fast}[idle] if mix == (1, 1) else mix[0] / 2
            return share, 1 - share

        return min(mean_field(scenario, query, assignment).mean_sojourn, 1e6)

    found = optimize.minimize(
        sojourn, [0.4, 0.5, 0.2, 0.6], method="Nelder-Mead", options={"maxfev": 150}
    )
    best = best_cid_policy(scenario, "gen")
    assert mean_field(scenario, best.query, best.assignment).mean_sojourn <= found.fun + 1e-6 < 5


@pytest.mark.parametrize(
    "spec", ["cid:d=2", "cid:d=2,query=gen", "cid:d=2,query=ind", "sed:d=2,query=iid"]
)
def test_an_optimised_policys_spec_gives_it_again(spec):
    scenario = farm({"count": 6, "speed": 0.3}, {"count": 3, "speed": 2.0}, load=0.9)
    policy = make_policy(spec, scenario)
    assert policy.spec != spec
    again = make_policy(policy.spec, scenario)
    np.testing.assert_array_equal(simulate(scenario, policy), simulate(scenario, again))


@pytest.mark.parametrize("name", ["jsq", "sed", "lwl"])
def test_ties_among_the_queried_are_random_and_otherwise_all_of_them_is_the_plain_rule(name):
    scenario = farm({"count": 4})
    sparse = Trace(np.arange(4000) * 10.0, np.ones(4000))
    counts = np.bincount(
        simulate(scenario, make_policy(f"{name}:d=4", scenario), trace=sparse)["server"]
    )
    assert np.all(np.abs(counts - 1000) < 4 * math.sqrt(750))
    plain, queried = (evaluate(scenario, make_policy(s, scenario)) for s in (name, f"{name}:d=4"))
    assert abs(plain.cost_per_job - queried.cost_per_job) < 4 * math.hypot(
        *map(standard_error, (plain, queried))
    )


@pytest.mark.parametrize("servers", [4, 150])
def test_join_idle_queue_takes_an_idle_server_whenever_there_is_one(servers):
    scenario = farm({"count": servers}, load=0.97)
    records, free_at, waited = (
        simulate(scenario, make_policy("jiq", scenario)),
        np.zeros(servers),
        0,
    )
    for job in records:
        assert (job["start"] > job["arrival"]) == (free_at.min() > job["arrival"])
        waited += job["start"] > job["arrival"]
        free_at[job["server"]] = job["departure"]
    assert waited > 100


def test_beside_a_query_join_idle_queue_is_a_reference():
    scenario = farm({"count": 20}, dispatcher={"query": {"d": 2}})
    policies = default_policies(scenario)
    assert [p.name for p in policies] == ["rnd", "rr", "rnd-opt", "jsq:d=2", "sed:d=2", "lwl:d=2"]
    results = compare(scenario, [make_policy("jiq", scenario), *policies], jobs=20_000)
    assert (results[-1].policy, results[-1].reference) == ("jiq", True)
    assert results[0].policy == "lwl:d=2"


def test_a_query_that_overloads_a_class_says_so_even_on_a_short_run():
    for load, stable in ((0.85, True), (0.86, False)):
        scenario = load_scenario("fast-and-slow").at_load(load)
        result = evaluate(scenario, make_policy("sed:d=2", scenario), jobs=100, warmup=0)
        assert result.stable == stable
    assert "overloads class 1 (700 servers of speed 0.6): 49% of the queries" in result.notes[-1]


def test_so_does_an_assignment():
    scenario = farm({"count": 30, "speed": 1.95}, {"count": 70, "speed": 0.6}, load=0.65)
    query = Query(d=2, rule="det", mix=(1, 1))
    found = mean_field(scenario, query, lambda idle, mix: (1, 0))
    assert (found.stable, found.mean_sojourn) == (False, math.inf)
    assert found.loads == pytest.approx((0.65 * 1.005 / 0.585, 0))
    assert "overloads class 0 (30 servers of speed 1.95)" in found.notes[0]
    result = evaluate(
        scenario, cid_policy(scenario, query, lambda idle, mix: (1, 0)), jobs=10_000, warmup=2000
    )
    assert not result.stable
    assert "each queue of class 0" in result.notes[-1]
    with pytest.raises(NotApplicableError, match=r"no sfc policy.*overloads class 0"):
        best_cid_policy(scenario, "sfc")


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        (lambda idle, mix: 0.9 * np.array(halving(idle, mix)), "sum to 0.9"),
        (lambda idle, mix: np.divide(mix, 3), "no slower than an idle one"),
        (lambda idle, mix: 0, "Return 3 probabilities"),
    ],
)
def test_a_bad_assignment_names_its_cause(assignment, message):
    with pytest.raises(InputError, match=message):
        mean_field("three-speeds", WORKED, assignment)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("jsq:query=speed", "d is missing"),
        ("jsq:d=0", "greater than or equal to 1"),
        ("jsq:d=9", "larger than the farm"),
        ("jsq:d=2,query=iid,p=0.5/0.4", "sum to 0.9"),
        ("sed:d=3,query=det,mix=0/3", "3 servers from class 1"),
        ("cid:d=3,query=gen", "3 servers from class 1"),
        ("jsq:d=2,query=ind,p_each=1/0/1", "rows of 2 numbers"),
        ("cid:d=2,alpha=1/0", "alpha needs 4 probabilities"),
        ("cid:d=2,query=gen,alpha=fastest", "Remove alpha"),
    ],
)
def test_a_bad_spec_names_its_cause(spec, message):
    with pytest.raises(InputError, match=message):
        make_policy(spec, farm({"count": 4}, {"count": 2, "speed": 2.0}))


def test_the_theory_refuses_what_it_does_not_cover_and_the_policy_still_runs():
    scenario = farm({"count": 2, "cores": 2, "discipline": "srpt"}, load=0.5)
    with pytest.raises(NotApplicableError, match="does not cover SRPT"):
        make_policy("cid:d=2", scenario)
    assert evaluate(scenario, make_policy("cid:d=2,alpha=fastest", scenario), jobs=1000).stable
