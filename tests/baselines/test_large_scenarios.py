"""Scenarios with very many servers, cores or classes: what runs unasked, and that it is right."""

import copy
import gc
import pickle
from dataclasses import replace

import numpy as np
import pytest

from dispatch_baselines import exact_cost, make_policy
from dispatch_baselines.defaults import default_specs
from dispatch_baselines.theory.splits import equal_load_cuts
from dispatch_env import InputError, evaluate, load_scenario
from dispatch_env.engine.simulation import Simulation
from dispatch_env.evaluation.plan import plan_replications
from dispatch_env.evaluation.ranking import paired_with
from farms import EXPONENTIAL, farm, standard_error


def with_classes(jobs, servers=4):
    return load_scenario({"arrivals": {"load": 0.7}, "jobs": jobs, "servers": [{"count": servers}]})


def defaults_and_lines(scenario):
    lines = []
    return default_specs(scenario, lines.append), lines


@pytest.mark.parametrize(
    ("scenario", "kept", "slow", "cause"),
    [
        (farm({"count": 2000}), {"jsq", "sed", "lwl", "myopic"}, "lookahead", "2,000 servers"),
        (farm({"count": 100_000}), {"rnd", "jsq:d=2", "jiq"}, "lwl", "100,000 servers"),
        (farm({"count": 2, "cores": 20_000}), {"jsq", "lwl", "fpi"}, "dice", "40,000 cores"),
        (
            with_classes([{"size": EXPONENTIAL, "deadlines": [{"wait": 1}]}] * 200),
            {"lwl", "dead", "fpi:base=sita-e"},
            "sita-opt",
            "200 job classes on 4 servers",
        ),
    ],
)
def test_a_slow_default_is_left_out_with_a_line_on_how_to_ask(scenario, kept, slow, cause):
    specs, lines = defaults_and_lines(scenario)
    assert kept <= set(specs)
    assert slow not in specs
    (line,) = (line for line in lines if f"slow with {cause}." in line)
    assert slow in line.split(": ")[0].split(", ")
    assert "--policy" in line


@pytest.mark.parametrize(
    "scenario",
    [
        with_classes([{"size": EXPONENTIAL}] * 1000),
        with_classes([{"size": EXPONENTIAL, "deadlines": [{"wait": 1}]}] * 10, servers=32),
        farm({"count": 8, "cores": 128, "setup": 1.0}),
    ],
)
def test_a_large_but_usual_scenario_keeps_its_tuned_baselines(scenario):
    specs, _ = defaults_and_lines(scenario)
    assert any(spec.startswith("lookahead:base=best") for spec in specs)


def test_the_exact_cost_with_800_classes_is_pollaczek_and_khinchines():
    means, prices = 1 + np.arange(800) / 800, 1.0 + np.arange(800) % 5
    jobs = [
        {"size": {"dist": "exponential", "mean": mean}, "holding_cost": price}
        for mean, price in zip(means, prices, strict=True)
    ]
    wait = 0.7 / means.mean() * np.mean(2 * means**2) / (2 * 0.3)
    assert exact_cost(with_classes(jobs), "rnd") == pytest.approx(np.mean(prices * (wait + means)))


def test_discrete_classes_are_cut_where_their_pooled_work_is_halved():
    sizes = [{"dist": "discrete", "values": values} for values in ([1, 4], [2, 4, 6])]
    jobs = [{"size": sizes[0], "share": 2}, {"size": sizes[1], "share": 3}]
    (cut,) = equal_load_cuts(with_classes(jobs, servers=2))
    assert (cut.size, cut.share_below) == pytest.approx((4, (17 / 2 - 3) / 8))


def test_a_server_of_thousands_of_cores_has_filled_before_the_counting_begins():
    scenario = farm({"cores": 3000, "capacity": 3000}, load=1.05, holding_cost=0)
    lost = 1.0
    for cores in range(1, 3001):  # Erlang's recursion
        lost = 3150 * lost / (cores + 3150 * lost)
    result = evaluate(scenario, make_policy("rr", scenario), jobs=200_000)
    assert result.cost_per_job == pytest.approx(lost, abs=4 * standard_error(result))


def test_a_glance_at_a_huge_farm_does_not_warm_up_for_longer_as_the_farm_grows():
    small, large = (plan_replications(farm({"count": n}), 10_000, None) for n in (10**4, 10**5))
    assert small.warmup == large.warmup < large.wanted_warmup


def test_results_with_unlike_replications_get_an_unpaired_interval():
    result = evaluate("two-servers", make_policy("rr", "two-servers"), jobs=1000)
    other = replace(result, samples=result.samples[:10])
    assert paired_with(other, result).difference_ci95 == pytest.approx(2**0.5 * result.ci95)


def test_a_changed_copy_of_a_scenario_forgets_the_totals_of_the_original():
    scenario = farm({"count": 2})
    assert (scenario.total_speed, hash(scenario)) == (2, hash(farm({"count": 2})))
    assert scenario.model_copy(update={"servers": scenario.servers * 3}).total_speed == 6
    assert pickle.dumps(scenario) == pickle.dumps(farm({"count": 2}))
    assert copy.deepcopy(scenario) == scenario


def test_beyond_a_limit_the_refusal_names_it():
    with pytest.raises(InputError, match=r"100,001 tables are too many\. Use at most 100,000"):
        with_classes([{"size": EXPONENTIAL}] * 100_001)
    with pytest.raises(InputError, match="101,000 deadlines are too many"):
        with_classes([{"size": EXPONENTIAL, "deadlines": [{"wait": 1}] * 1000}] * 101)
    with pytest.raises(InputError, match="pairs of a server table and a job class are too many"):
        load_scenario(
            farm().model_dump() | {"jobs": farm().jobs * 10_001, "servers": farm().servers * 10_000}
        )
    policy = make_policy("rr", scenario := farm())
    for count in ("jobs", "warmup"):
        with pytest.raises(InputError, match=f"{count} is above the limit of 1,000,000,000"):
            evaluate(scenario, policy, **{count: 1e19})
    swamped = {"arrivals": {"rate": 1e-9}, "servers": [{"dedicated_rate": 0.5}]}
    with pytest.raises(InputError, match=r"5e\+08 dedicated jobs would come"):
        evaluate(scenario.model_dump() | swamped, policy)


def test_a_replications_memory_is_freed_without_a_garbage_collection():
    policy = make_policy("rr", "two-servers")
    evaluate("two-servers", policy, jobs=100)  # compiles, if it must
    gc.collect()
    gc.disable()
    try:
        before = sum(type(each) is Simulation for each in gc.get_objects())
        evaluate("two-servers", policy, jobs=100)
        assert sum(type(each) is Simulation for each in gc.get_objects()) == before
    finally:
        gc.enable()
