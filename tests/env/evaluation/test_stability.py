import numpy as np
import pytest

from dispatch_baselines import make_policy
from dispatch_env import InputWarning, ObservationPolicy, Trace, compare, evaluate, load_scenario
from dispatch_env.compiled_policy import CompiledPolicy
from farms import assert_mean, farm, random_trace


def run(scenario, spec, **arguments):
    return evaluate(scenario, make_policy(spec, scenario), **arguments)


@pytest.mark.parametrize(
    ("scenario", "spec", "jobs", "server"),
    [
        ("slow-server", "rr", 100_000, 1),  # a load of 1.05 on that server
        ("two-servers", "rnd:p=0.8/0.2", 1000, 0),
        ("two-servers", "rnd:p=0.365/0.635", 1_000_000, 1),  # 1.016
        ("deadline", "rr", 10_000, 1),  # the cost stays bounded
    ],
)
def test_one_drifting_queue_makes_the_result_unstable(scenario, spec, jobs, server):
    known = make_policy(spec, scenario)
    assert f"overloads server {server}" in evaluate(scenario, known, jobs=100).notes[-1]
    result = evaluate(
        scenario, CompiledPolicy(spec, known._definition.rule), jobs=jobs
    )  # no theory
    assert not result.stable
    assert f"server {server} drifts upward" in result.notes[0]
    assert result.jobs == jobs


def test_a_queue_that_runs_away_in_only_one_replication_is_found():
    def nearly_always_sound(observations):
        actions = observations[:, :2].argmin(axis=1)
        actions[5] = 0
        return actions

    assert not evaluate("two-servers", nearly_always_sound, jobs=64_000).stable


@pytest.mark.parametrize(
    "scenario",
    [
        load_scenario("heavy-tail"),
        farm({"count": 2}, load=0.95),
        farm({"count": 50, "setup": 30.0}),
        farm({"count": 2}, gaps={"dist": "hyperexponential", "scv": 16}),
        farm({"count": 3, "setup": 2.0}, gaps={"dist": "fixed"}, size={"dist": "fixed"}),
    ],
    ids=["heavy tail", "high load", "long setup", "bursts", "no randomness"],
)
@pytest.mark.parametrize("spec", ["rnd", "lwl"])
def test_a_stable_farm_raises_no_alarm(scenario, spec):
    runs = enumerate([2, 33, 100, 1000, 10_000, 100_000])
    assert all(run(scenario, spec, jobs=jobs, seed=seed).stable for seed, jobs in runs)


@pytest.mark.parametrize("load", [1.0, 1.5])
def test_an_overloaded_farm_runs_with_a_warning(load):
    with pytest.warns(InputWarning, match="overloaded"):
        result = run(farm({"count": 2}, load=load), "lwl", jobs=10_000)
    assert (result.stable, result.jobs) == (False, 10_000)


def test_on_a_trace_a_server_that_is_sent_more_than_it_can_serve_is_unstable():
    trace = random_trace(2000).at_load(0.7, "two-servers")
    assert run("two-servers", "lwl", trace=trace).stable
    assert not run("two-servers", "rnd:p=0.9/0.1", trace=trace).stable


def ending_with(gaps, sizes):
    """Return 400 jobs at a load of 0.45 on two servers, and then these."""
    usual = random_trace(400, mean_gap=1.1)
    return Trace([*usual.arrivals, *(usual.duration + np.cumsum(gaps))], [*usual.sizes, *sizes])


@pytest.mark.parametrize(
    ("gaps", "sizes"),
    [([1], [340]), ([1], [1e5]), ([1, 1, 1], [600, 1, 700]), ([0] * 600, [1] * 600)],
    ids=["a long job", "a huge job", "two long jobs", "a burst"],
)
def test_what_comes_at_the_end_of_a_log_makes_no_policy_unstable(gaps, sizes):
    trace = ending_with(gaps, sizes)
    specs = ("sita-e", "rr", "rnd", "lwl")
    policies = [make_policy(spec, "two-servers", trace=trace) for spec in specs]
    results = compare("two-servers", policies, trace=trace)
    assert all(result.stable for result in results)
    assert max(max(result.server_loads) for result in results) < 2


def test_a_long_last_job_hides_no_overload():
    trace = ending_with([1], [5000])
    assert not run(farm({"speed": 0.6}, {}), "rnd:p=1/0", trace=trace).stable


def test_a_last_job_has_the_time_that_it_needs():
    result = run("two-servers", "rr", trace=Trace([0, 1, 6], [3, 1, 4]))
    assert (result.stable, result.notes) == (True, ())
    assert result.server_loads == pytest.approx([0.7, 0.1])


@pytest.mark.parametrize("spec", ["lwl", "rr"])
def test_jobs_that_all_come_at_once_are_a_batch_that_is_served(spec):
    result = run("two-servers", spec, trace=Trace([0] * 6, [4000] * 6))
    assert (result.mean_sojourn, result.stable, result.notes) == (8000, True, ())
    assert np.isnan([result.load, result.ci95]).all()
    assert result.server_loads == (1, 1)


@pytest.mark.parametrize("jobs", [30, 3000])
def test_a_log_that_outruns_the_farm_throughout_is_still_overloaded(jobs):
    with pytest.warns(InputWarning, match="overloaded"):
        assert not run("two-servers", "lwl", trace=random_trace(jobs, mean_gap=0.1)).stable


def test_sizes_in_the_wrong_unit_still_get_their_warning():
    with pytest.warns(InputWarning, match="units"):
        run("two-servers", "lwl", trace=Trace([0, 1, 2], [4000] * 3))


@pytest.mark.parametrize("on_trace", [False, True])
def test_a_policy_that_theory_calls_overloaded_is_unstable_however_mild_its_run(on_trace):
    class Lopsided(ObservationPolicy):
        def instability(self, scenario):
            return "it overloads server 0." if 2 * 0.63 * scenario.load >= 1 else None

    def result(load):
        policy = Lopsided(lambda seen: seen[:, :2].argmin(axis=1))
        trace = random_trace(300).at_load(load, "two-servers")
        workload = {"trace": trace} if on_trace else {"jobs": 100, "warmup": 0}
        return evaluate(farm({"count": 2}, load=load), policy, **workload)

    assert result(0.75).stable
    assert (result(0.85).stable, result(0.85).notes) == (False, ("it overloads server 0.",))


def test_an_unstable_policy_is_ranked_last_even_if_it_looks_cheapest():
    def dump_late_jobs(observations):
        return (observations[:, 0] >= 4).astype(np.int64)

    scenario = load_scenario("deadline").at_load(0.98)
    cheat = ObservationPolicy(dump_late_jobs, observation="raw")
    first, last = compare(
        scenario, [cheat, make_policy("rnd", scenario)], jobs=300_000, warmup=5000
    )
    assert (first.policy, last.stable) == ("rnd", False)
    assert last.difference < 0


def test_counted_jobs_are_followed_out_while_later_ones_overtake_them():
    """With one job in each replication, stopping the arrivals would give it the server at once."""
    scenario = farm({"discipline": "lcfs"}, size={"dist": "fixed"}, load=0.75)
    policy = make_policy("rr", scenario)
    results = [evaluate(scenario, policy, jobs=32, warmup=0, seed=seed) for seed in range(60)]
    assert_mean([sample for result in results for sample in result.samples], 1 / (1 - 0.75))
    assert all(result.stable for result in results)


def test_jobs_that_starve_end_the_run_and_are_reported():
    scenario = farm({"discipline": "lcfs", "capacity": 50}, load=3)
    result = evaluate(scenario, make_policy("rr", scenario), jobs=320, warmup=0)
    assert not result.stable
    assert "may starve" in result.notes[-1]
