"""The dispatching baselines where servers are managed, the rate varies, or being off costs."""

import numpy as np
import pytest

from dispatch_baselines import (
    default_policies,
    exact_cost,
    fpi_policy,
    improve,
    make_policy,
    policy_names,
    search_power,
    solve,
    value_function,
    value_functions,
)
from dispatch_env import (
    NotApplicableError,
    Workload,
    estimate_value,
    evaluate,
    load_scenario,
    simulate,
)

JOBS = [{"size": {"dist": "exponential"}, "deadlines": [{"sojourn": 4}]}]
MANAGED = {"count": 6, "power": "managed", "setup": 3.0, "running_cost": 1}
FARM = {
    "arrivals": {"rate": 1.5},
    "jobs": JOBS,
    "servers": [MANAGED, {"power": "never-off"}],
    "autoscaler": {"interval": 10},
}
VARYING = {
    "arrivals": {"load": 0.5, "profile": {"period": 100, "swing": 0.5}},
    "jobs": JOBS,
    "servers": [{"count": 2}],
}
KEEPING = ["rnd", "rr", "jsq", "sed", "jiq", "pack:limit=2", "lwl", "myopic"]
KEEPING += ["dice:thresholds=2", "card:f=1", "jsq:d=3", "sed:d=2", "lwl:d=4", "li"]
SLOW_TO_COMPILE = ["dead", "fpi"]


def two_or_five(metrics):
    return 5 if metrics.intervals % 2 else 2


def servers_chosen(spec, autoscaler, jobs=3000):
    return simulate(FARM, make_policy(spec, FARM), autoscaler=autoscaler, jobs=jobs)


@pytest.mark.parametrize(
    "spec", KEEPING + [pytest.param(s, marks=pytest.mark.slow) for s in SLOW_TO_COMPILE]
)
def test_a_policy_keeps_to_the_servers_that_are_held_and_ready(spec):
    jobs = servers_chosen(spec, two_or_five)
    are_five_ready = jobs["arrival"] % 20 >= 13
    is_scaled = np.isin(jobs["server"], [2, 3, 4])
    may_be_draining = jobs["arrival"] % 20 >= 10  # and so be held again without a setup
    assert 5 not in jobs["server"]
    assert not (is_scaled & ~may_be_draining).any()
    assert (is_scaled & are_five_ready).any()


@pytest.mark.parametrize("spec", ["rnd", "rr", "jiq", "jsq:d=1", "jsq:d=2"])
def test_a_symmetric_policy_shares_the_jobs_equally_among_the_open_servers(spec):
    counts = np.bincount(servers_chosen(spec, "fixed:n=3", 20_000)["server"])
    assert counts[3:6].tolist() == [0, 0, 0]
    assert np.abs(counts[[0, 1, 2, 6]] - 5000).max() < 4 * np.sqrt(20_000 * 3 / 16)


@pytest.mark.parametrize(
    "spec",
    [
        *sorted(
            policy_names().keys() - {spec.partition(":")[0] for spec in KEEPING + SLOW_TO_COMPILE}
        ),
        *("lwl:servers=3", "pack:order=fast-first", "rnd:within=rr", "fpi:switch=true"),
        "jsq:d=2,query=speed",
    ],
)
def test_any_other_is_refused_with_the_reason(spec):
    with pytest.raises(NotApplicableError, match=r"cannot keep to the managed|cannot be scaled"):
        make_policy(spec, FARM)


def test_what_was_not_made_for_managed_servers_is_refused():
    unmanaged = {"arrivals": {"rate": 1.5}, "jobs": JOBS, "servers": [{"count": 7}]}
    for policy in (make_policy("rr", unmanaged), fpi_policy(FARM, "rnd")):
        with pytest.raises(NotApplicableError, match="not made to keep to the managed"):
            evaluate(FARM, policy)
    small = FARM | {"servers": [MANAGED | {"count": 2}]}
    lwl = make_policy("lwl", small)
    for call in (
        lambda: solve(small),
        lambda: improve(small, lwl),
        lambda: search_power(small, "lwl"),
        lambda: estimate_value(small, lwl, backlogs=[1, 0]),
    ):
        with pytest.raises(NotApplicableError, match="managed"):
            call()


@pytest.mark.parametrize(("sees", "name"), [("sizes", "lwl"), ("counts", "jsq"), ("nothing", "rr")])
def test_the_default_policy_under_an_autoscaler_uses_what_the_dispatcher_sees(sees, name):
    assert [each.name for each in default_policies(FARM | {"dispatcher": {"sees": sees}})] == [name]


def test_theory_for_a_constant_rate_gives_no_exact_cost_and_says_that_it_is_approximate():
    note = "approximate: its theory assumes a constant arrival rate."
    assert evaluate(VARYING, make_policy("rnd", VARYING), jobs=1000).exact_cost is None
    assert make_policy("fpi", VARYING).notes(Workload(load_scenario(VARYING))).count(note) == 1
    assert note in value_functions(VARYING, "rnd")[0].notes
    with pytest.raises(NotApplicableError, match="constant arrival rate"):
        solve(VARYING)


@pytest.mark.parametrize("timeout", [0, 1.5])
@pytest.mark.parametrize("sees", ["sizes", "counts"])
def test_a_cost_while_off_adds_to_the_cost_rate_and_changes_no_value(timeout, sees):
    server = {"setup": 2, "idle_timeout": timeout, "sees": sees}
    shifted = value_function(0.5, running_cost=3, idle_cost=2, off_cost=0.5, **server)
    plain = value_function(0.5, running_cost=2.5, idle_cost=1.5, **server)
    state = ([1.0, 2.0], 1.0) if sees == "sizes" else (2,)
    assert shifted.cost_rate == pytest.approx(plain.cost_rate + 0.5)
    assert shifted(state[0]) == pytest.approx(plain(state[0]))
    assert shifted.admission_cost(*state) == pytest.approx(plain.admission_cost(*state))


def test_a_cost_while_off_changes_no_decision_and_is_in_the_exact_cost():
    def farm(off_cost):
        server = {"count": 2, "setup": 2, "running_cost": 1 + off_cost, "off_cost": off_cost}
        return {"arrivals": {"rate": 1.25}, "jobs": JOBS, "servers": [server]}

    for spec in ("myopic", "fpi", "lookahead"):
        free, paid = (simulate(farm(c), make_policy(spec, farm(c)))["server"] for c in (0, 4))
        assert free.tolist() == paid.tolist()
    assert exact_cost(farm(4), "rnd") == pytest.approx(exact_cost(farm(0), "rnd") + 2 * 4 / 1.25)
    result = evaluate(farm(4), make_policy("rnd", farm(4)))
    assert abs(result.cost_per_job - result.exact_cost) < 2 * result.ci95


def test_a_policy_that_is_tuned_for_an_slo_keeps_to_it():
    farm = {"arrivals": {"rate": 1.5}, "jobs": JOBS[:1]}
    farm["servers"] = [{"count": 5, "running_cost": 50, "setup": 1}]
    free, bound = (
        evaluate(farm, make_policy("lwl:servers=best", farm, slo=slo), slo="p99=8", jobs=100_000)
        for slo in (None, "p99=8")
    )
    assert (free.meets_slo, bound.meets_slo) == (False, True)
