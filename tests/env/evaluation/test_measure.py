import json

import numpy as np
import pytest

from dispatch_baselines import make_policy
from dispatch_env import (
    InputError,
    ObservationPolicy,
    Trace,
    compare,
    evaluate,
    load_scenario,
    simulate,
)
from farms import MIXED, farm, random_trace
from rollouts import make_vec

LWL = make_policy("lwl", "two-servers")


def least_backlog(observations):
    return observations[:, :2].argmin(axis=1)


def test_the_result_does_not_depend_on_the_thread_count():
    policy = make_policy("rnd", MIXED)
    one, two, seven = (evaluate(MIXED, policy, jobs=50_001, threads=n) for n in (1, 2, 7))
    assert one == two == seven
    assert (one.jobs, len(one.samples)) == (50_001, 32)


def test_the_kinds_of_cost_add_up():
    result = evaluate(MIXED, make_policy("lwl", MIXED), jobs=1e4)
    kinds = (result.holding_cost, result.running_cost, result.deadline_cost)
    assert min(kinds) > 0
    assert sum(kinds) == pytest.approx(result.cost_per_job)


def test_no_two_seeds_share_a_replication():
    samples = [
        x for seed in range(40) for x in evaluate("two-servers", LWL, jobs=640, seed=seed).samples
    ]
    assert len(set(samples)) == 40 * 32


def test_every_policy_faces_the_same_jobs():
    first, second = (simulate(MIXED, make_policy(spec, MIXED)) for spec in ("rnd", "jsq"))
    for field in ("arrival", "size", "job_class", "holding_cost"):
        np.testing.assert_array_equal(first[field], second[field])


@pytest.mark.parametrize("workload", [{"jobs": 20_011}, {"trace": random_trace(1000)}])
@pytest.mark.parametrize(
    ("policy", "spec"),
    [
        (least_backlog, "lwl"),
        (ObservationPolicy(lambda rows: [0] * len(rows), sort_servers=True), "lwl"),
        (ObservationPolicy(lambda rows: rows[:, 2:4].argmin(axis=1), observation="raw"), "jsq"),
    ],
)
def test_a_python_function_measures_as_the_compiled_policy_does(policy, spec, workload):
    found = evaluate("two-servers", policy, **workload)
    expected = evaluate("two-servers", make_policy(spec, "two-servers"), **workload)
    assert found.samples == pytest.approx(expected.samples, rel=1e-12)
    assert (found.jobs, found.p99_sojourn) == (expected.jobs, expected.p99_sojourn)


def test_a_python_function_acts_on_an_env_with_other_settings():
    envs = make_vec(observation="raw", sort_servers=True)
    envs.reset(seed=0, options={"backlogs": [[1, 2], [2, 1], [0, 5]]})
    assert ObservationPolicy(lambda rows: 1 - least_backlog(rows)).act(envs).tolist() == [1, 1, 1]


def test_compare_ranks_and_pairs():
    policies = [make_policy(spec, "two-servers") for spec in ("rnd", "lwl", "myopic")]
    best, same, worst = compare("two-servers", policies, jobs=20_000)
    assert [best.policy, same.policy, worst.policy] == ["lwl", "myopic", "rnd"]
    assert (same.difference, same.difference_ci95) == (0, 0)
    assert worst.difference == worst.cost_per_job - best.cost_per_job


def test_a_result_is_strict_json_even_for_a_single_job():
    result = evaluate("two-servers", LWL, trace=Trace([0], [2]))
    row = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (row["cost_per_job"], row["ci95"], row["load"], row["p99_sojourn"]) == (2, None, None, 2)


def test_an_infinite_second_moment_is_noted():
    scenario = farm({"count": 2}, size={"dist": "pareto", "shape": 1.8, "low": 1})
    assert "infinite second moment" in evaluate(scenario, LWL, jobs=1000).notes[0]


@pytest.mark.parametrize(
    ("policy", "arguments", "message"),
    [
        ("lwl", {}, "make_policy"),
        (lambda rows: 0, {}, r"shape \(32,\)"),
        (lambda rows: rows[:, 0], {}, "must be integers"),
        (lambda rows: np.full(len(rows), 2), {}, "action 2 is out of range"),
        (lambda rows: np.full(len(rows), -1), {}, "action -1 is out of range"),
        (make_policy("lwl", "heavy-tail"), {}, "made for 4 servers"),
        (LWL, {"jobs": 0}, "jobs must be a whole number of at least 1"),
        (LWL, {"seed": -1}, "seed must be"),
        (LWL, {"threads": 0}, "threads must be"),
        (LWL, {"trace": random_trace(), "jobs": 10}, "leave out jobs"),
    ],
)
def test_bad_input_is_refused(policy, arguments, message):
    with pytest.raises(InputError, match=message):
        evaluate(load_scenario("two-servers"), policy, **arguments)
