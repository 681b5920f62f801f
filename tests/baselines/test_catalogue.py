import multiprocessing
import pickle
import re
from concurrent.futures import ProcessPoolExecutor

import pytest

from dispatch_baselines import default_policies, make_policy, policy_names
from dispatch_baselines.defaults import default_specs
from dispatch_env import InputError, NotApplicableError, compare, evaluate, load_scenario
from farms import COUNTS, SIZES, farm, policy_notes, random_trace

WILD = farm({"count": 2}, size={"dist": "pareto", "shape": 1.8, "low": 1})


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("lookahed", "unknown policy 'lookahed'. Did you mean 'lookahead'?"),
        ("", "unknown policy ''"),
        ("lwl:bet=1", "unknown option 'bet'. Did you mean 'beta'?"),
        ("rr:start=1", "unknown option 'start'. Choose from: servers"),
        ("sb3:model.zip", "Open it with dispatch_agents.load_policy"),
        ("lwl:beta", "Write key=value"),
        ("lwl:beta=1,x", "'x' is not an option"),
        ("lwl:beta=-1", "finite numbers of 0 or more"),
        ("lwl:beta=nan", "finite numbers of 0 or more"),
        ("lwl:beta=1,beta=2", "given twice"),
        ("fpi:base=lwl", "Choose from: rnd, rnd-opt, sita, sita-e"),
        ("fpi:base=sita-e,p=0.5/0.5", "p is an option of base=rnd"),
        ("sita:cuts=1/2", "needs 1 rising sizes"),
        ("rnd:p=even", "finite numbers"),
        ("dice:thresholds=1/2", "one time for all, or 1"),
        ("dead:k=0.5", "k must be a whole number"),
        ("pooled:discipline=fifo", "Choose from: fcfs"),
        ("fpi:switch=2", "Choose from: true, false"),
        ("rnd:p=0.5", "needs 2 probabilities"),
        ("rnd:p=0.5/0.6", "sum to 1.1"),
    ],
)
def test_a_bad_spec_is_refused_with_the_cure(spec, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make_policy(spec, "two-servers")


@pytest.mark.parametrize(
    ("spec", "scenario", "message"),
    [
        ("fpi", farm(load=1.0), "needs a stable farm"),
        ("lookahead:base=sita-e", farm(load=1.2), "needs a stable farm"),
        ("fpi", farm(holding_cost="slowdown"), "finite mean holding cost"),
        ("fpi", farm({"discipline": "spt"}, holding_cost="slowdown"), "finite mean holding cost"),
        ("fpi", farm(size=WILD.jobs[0].size, squared_wait_cost=1), "higher moments"),
        ("fpi:p=uniform", "deadline", "one gets the load 2"),
        ("fpi:base=sita-e,switch=true", "two-srpt", "state to be its backlog"),
        ("rnd-opt", WILD, "infinite mean cost"),
        ("rnd-opt", farm({"count": 2, "size_factor": SIZES[2]}, load=1.1), "overloads some server"),
        ("sita-opt", WILD, "infinite mean cost"),
        ("lookahead:second=lwl", farm(dispatcher=COUNTS), "second=lwl needs sizes or backlogs"),
        ("lookahead:second=fpi", "lcfs-energy", "does not cover LCFS. Use second=lwl"),
        ("ciq", "two-servers", "one job class for each server"),
        ("dead", "two-servers", "needs deadlines"),
        ("card", farm({"count": 2}, load=1.1), "load below 1"),
        ("pooled", farm({}, {"discipline": "ps"}), "differ in discipline"),
        ("shared-srpt", "setup-delay", "no counterpart of the servers' running_cost"),
    ],
)
def test_a_policy_says_why_its_theory_does_not_apply(spec, scenario, message):
    with pytest.raises(NotApplicableError, match=message):
        make_policy(spec, scenario)


def test_the_defaults_are_all_that_apply_and_the_rest_are_explained():
    names = {policy.name for policy in default_policies("two-servers")}
    for_limited_sight = {"sg", "aa", "cid", "jiq", "li"}
    left_out = {"sita", "ciq", "dead", "pack", "pooled", "shared-srpt"} | for_limited_sight
    assert set(policy_names()) - names == left_out
    reasons = []
    names = [policy.name for policy in default_policies("deadline", on_skip=reasons.append)]
    assert names == [
        *("rnd", "rr", "jsq", "sed", "rnd-opt", "fpi:base=rnd-opt", "lwl", "myopic", "fpi"),
        *("lookahead", "dead", "fpi:base=best", "lookahead:base=best", "dead:k=best,order=best"),
    ]
    assert [reason.partition(":")[0] for reason in reasons] == ["sita-e"]


def plain_defaults(name):
    """Return the defaults but for each family's tuned form."""
    specs = default_specs(load_scenario(name), lambda reason: None)
    return [make_policy(spec, name) for spec in specs if "best" not in spec]


@pytest.mark.parametrize(
    ("name", "defaults"),
    [
        *((name, default_policies) for name in ("two-srpt", "priority-deadlines", "loss-system")),
        ("lcfs-energy", plain_defaults),
        pytest.param("lcfs-energy", default_policies, marks=pytest.mark.slow),
    ],
)
def test_the_defaults_of_other_farms_run_and_fpi_beats_the_random_split(name, defaults):
    results = {r.policy: r for r in compare(name, defaults(name), jobs=50_000)}
    assert results["fpi"].cost_per_job < results["rnd-opt"].cost_per_job


@pytest.mark.parametrize(
    "spec",
    ["lwl", "myopic", "sita-e", "sita-opt", "dice", "card:f=1", "fpi:base=sita-e"],
)
def test_a_size_aware_policy_is_refused_where_the_dispatcher_sees_only_counts(spec):
    blind = farm({"count": 2}, dispatcher=COUNTS)
    with pytest.raises(NotApplicableError, match="sees only counts"):
        make_policy(spec, blind)
    with pytest.raises(NotApplicableError, match="sees only counts"):
        evaluate(blind, make_policy(spec, "two-servers"))


def test_fpi_is_refused_on_a_farm_whose_state_its_value_functions_cannot_read():
    with pytest.raises(NotApplicableError, match="other kinds of server"):
        evaluate("two-servers", make_policy("fpi", "two-srpt"))


def notes(spec, scenario="two-servers", fit=None, **workload):
    policy = make_policy(spec, scenario, trace=fit)
    return " ".join(policy_notes(evaluate(scenario, policy, **(workload or {"jobs": 100}))))


def test_a_result_says_where_the_theory_is_approximate_and_what_it_was_fitted_on():
    trace, other = random_trace(), random_trace(seed=1)
    assert notes("fpi") == notes("lwl", fit=trace, trace=trace) == ""
    assert "needs a finite second moment" in notes("fpi", WILD)
    assert "too coarse" in notes("fpi", farm(deadlines=[{"wait": 1}, {"sojourn": 1e6}]))
    assert notes("fpi", "deadline") == ""
    assert "assumes Poisson" in notes("fpi", farm(gaps={"dist": "fixed"}))
    assert (
        notes("fpi", fit=other, trace=trace) == "approximate: its theory assumes Poisson arrivals."
    )
    assert "fitted on the replayed jobs" in notes("sita-e", fit=trace, trace=trace)
    assert "fitted on another workload" in notes("sita-e", trace=trace)


def test_a_policy_that_is_fitted_on_a_trace_uses_its_sizes():
    trace = random_trace(5000)
    tokens = type(trace)(trace.arrivals * 200, (trace.sizes * 200).round() + 1)
    result = evaluate(
        "two-servers", make_policy("sita-e", "two-servers", trace=tokens), trace=tokens
    )
    assert result.server_loads[0] == pytest.approx(result.server_loads[1], rel=0.02)


def test_a_policy_keeps_its_name_as_typed_and_survives_a_pickle():
    policy = make_policy("FPI: base = SITA-E", "setup-delay")
    twin = pickle.loads(pickle.dumps(policy))
    assert twin.name == "FPI: base = SITA-E"
    assert evaluate("setup-delay", twin, jobs=1000) == evaluate("setup-delay", policy, jobs=1000)


def test_a_pickled_policy_runs_in_another_process():
    policy = make_policy("fpi:base=sita-e", "setup-delay")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        elsewhere = pool.submit(evaluate, "setup-delay", policy, jobs=1000).result()
    assert elsewhere == evaluate("setup-delay", policy, jobs=1000)
