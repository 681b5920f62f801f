"""Evaluating under a varying load: whole periods, stability, intervals and twins."""

import numpy as np
import pytest
from scipy import stats

from dispatch_baselines import make_policy
from dispatch_env import (
    Autoscaler,
    InputError,
    InputWarning,
    ObservationPolicy,
    compile_autoscaler,
    compile_policy,
    evaluate,
    view,
)
from farms import assert_costs
from managed_farms import BURSTS, MANAGED, SWING, Scripted, in_turn, scaled_farm
from rollouts import make

pytestmark = pytest.mark.filterwarnings("ignore:the whole farm cannot")

NEVER_OFF = MANAGED | {"power": "never-off"}
FIXED = {"dist": "fixed", "value": 1.0}


def holding(*counts):
    """Return a user's autoscaler, which no theory knows anything about."""
    return compile_autoscaler(in_turn, parameters=counts, memory=1)


def run(scenario, spec="lwl", **settings):
    return evaluate(scenario, make_policy(spec, scenario), **settings)


@pytest.mark.parametrize(
    ("jobs", "warmup", "replications", "periods", "warmup_periods"),
    [(1, 0, 4, 1, 0), (1501, 1, 11, 1, 1), (4800, 150, 32, 1, 1), (9000, 151, 30, 2, 2)],
)
def test_the_warm_up_and_the_counted_time_are_whole_periods(
    jobs, warmup, replications, periods, warmup_periods
):
    scenario, script = scaled_farm(profile=SWING, gaps=FIXED), Scripted([4])
    result = run(scenario, jobs=jobs, warmup=warmup, autoscaler=script)
    assert (len(result.samples), result.warmup) == (replications, 150 * warmup_periods)
    last_tick = max(each["time"] for each in script.seen)
    run_for = max(warmup_periods, 1) + periods  # without a warm-up, one more shows any drift
    assert 0 <= last_tick - 100 * run_for < 15  # until the next job has come
    if warmup:  # fixed gaps then put exactly 150 jobs into each period
        assert result.jobs == replications * periods * 150
        assert result.cost_rate == pytest.approx(1.5 * result.cost_per_job)
    else:
        assert 140 * replications < result.jobs <= 150 * replications
    assert np.mean(result.samples) == pytest.approx(result.cost_per_job)


@pytest.mark.parametrize("levels", [[0, 0, 1, 1], [1, 1, 0, 0], [0, 1, 0, 0]])
def test_the_hours_without_jobs_are_paid_for_once(levels):
    servers = MANAGED | {"cores": 8, "idle_cost": 2.0, "off_cost": 0.5, "switch_cost": 7.0}
    scenario = scaled_farm(servers, profile={"period": 100.0, "levels": levels}, interval=25.0)
    result = run(scenario, jobs=40_000, warmup=1, autoscaler=holding(1, 1, 1, 3))
    on = 1 + 2 / 4 + 2 * (levels[3] > 0) * 0.005  # released servers finish their jobs
    assert result.servers_on == pytest.approx(on, abs=0.015)
    per_period = result.cost_rate / result.cost_per_job * 100
    assert result.wake_ups * per_period == pytest.approx(2, rel=0.001)
    assert result.switching_cost == pytest.approx(7 * result.wake_ups)
    running = 2 * result.servers_on + 0.5 * (4 - result.servers_on)
    assert result.running_cost * per_period / 100 == pytest.approx(running, rel=0.001)


def test_a_period_too_long_to_run_is_refused():
    with pytest.raises(InputError, match="Check the units of its period"):
        run(scaled_farm(profile={"period": 1e12, "swing": 0.5}))


PEAKS = {
    "at noon": {"swing": 1.0},
    "at the end": {"levels": [1, 1, 1, 6]},
    "at the start": {"levels": [6, 1, 1, 1]},
    "over midnight": {"levels": [6, 0, 0, 6]},
}


@pytest.mark.parametrize("bursts", [None, {"factor": 3.0, "length": 20.0, "gap": 100.0}])
@pytest.mark.parametrize("peak", PEAKS)
@pytest.mark.parametrize("jobs", [1, 200_000])
def test_a_queue_that_builds_at_the_peak_and_drains_at_night_is_stable(jobs, peak, bursts):
    varying = {"profile": {"period": 2000.0} | PEAKS[peak], "bursts": bursts}
    for scenario, scaler in [
        (scaled_farm(NEVER_OFF | {"count": 2}, **varying), None),
        (scaled_farm(**varying), holding(2)),
    ]:
        result = run(scenario, jobs=jobs, autoscaler=scaler)
        assert result.stable, result.notes
        assert result.mean_wait > 30


@pytest.mark.parametrize("peak", PEAKS)
@pytest.mark.parametrize("jobs", [1, 300_000])
def test_so_it_is_without_a_warm_up(jobs, peak):
    scenario = scaled_farm(profile={"period": 2000.0} | PEAKS[peak])
    result = run(scenario, jobs=jobs, warmup=0, autoscaler=holding(2))
    assert result.stable, result.notes


@pytest.mark.parametrize("autoscaler", ["hpa:target=0.8,window=10", "fixed:n=5"])
def test_a_run_that_happens_to_end_in_a_long_burst_is_stable(autoscaler):
    bursts = {"factor": 8.0, "length": 100.0, "gap": 1500.0}
    scenario = scaled_farm(MANAGED | {"count": 16, "setup": 30.0}, rate=3.0, bursts=bursts)
    for seed in range(5):
        result = run(scenario, jobs=100_000, seed=seed, autoscaler=autoscaler)
        assert result.stable, result.notes


@pytest.mark.parametrize("bursts", [None, BURSTS])
@pytest.mark.parametrize("peak", PEAKS)
@pytest.mark.parametrize(("jobs", "warmup"), [(1, None), (1, 0), (200_000, None)])
def test_a_queue_that_grows_from_day_to_day_is_not_stable(jobs, warmup, peak, bursts):
    scenario = scaled_farm(rate=2.2, profile={"period": 5000.0} | PEAKS[peak], bursts=bursts)
    result = run(scenario, jobs=jobs, warmup=warmup, autoscaler=holding(2))
    assert not result.stable
    assert "drifts upward" in result.notes[-1]


def test_nor_is_one_that_an_autoscaler_starves_by_switching_servers_off_in_their_setups():
    result = run(scaled_farm(bursts=BURSTS), jobs=50_000, autoscaler=holding(1, 1, 4))
    assert not result.stable
    assert result.servers_on > 2  # which would be enough


def test_nor_is_a_farm_whose_mean_load_is_too_high():
    with pytest.warns(InputWarning, match="overloaded"):
        assert not run(scaled_farm(rate=4.0, profile=SWING), jobs=1).stable


def test_with_a_core_for_every_job_the_cost_is_known_exactly():
    servers = MANAGED | {"count": 2, "cores": 30, "idle_cost": 2.0, "setup": 1.0}
    scenario = scaled_farm(servers, profile={"period": 100.0, "swing": 1.0}, bursts=BURSTS)
    result = run(scenario, jobs=100_000, autoscaler=holding(1))
    assert_costs(result, 1 + 2 / 1.5)


@pytest.mark.parametrize("jobs", [1, 9600])
def test_intervals_cover_the_true_cost_about_as_often_as_they_say(jobs):
    scenario = scaled_farm(rate=1.0, profile={"period": 300.0, "swing": 0.7}, bursts=BURSTS)
    policy, scaler = make_policy("lwl", scenario), holding(2, 3, 3, 3, 2)
    settings = {"autoscaler": scaler, "warmup": 1, "threads": 1}
    true = evaluate(scenario, policy, jobs=3_000_000, seed=1000, **settings).cost_per_job
    results = [evaluate(scenario, policy, jobs=jobs, seed=seed, **settings) for seed in range(120)]
    covered = sum(abs(each.cost_per_job - true) <= each.ci95 for each in results)
    assert stats.binomtest(covered, len(results), 0.95).pvalue > 1e-3
    errors = [(each.cost_per_job - true) / each.ci95 for each in results]
    assert np.std(errors) > 0.35  # or they would be far too wide


class InTurn(Autoscaler):
    name, calls = "in_turn", 0

    def choose(self, metrics):
        self.calls += 1
        return (4, 1, 1, 3, 3, 3, 2)[(self.calls - 1) % 7]


def last_open(farm, parameters, memory):
    server = view.num_servers(farm) - 1
    while not view.is_open(farm, server):
        server -= 1
    return server


def assert_same_figures(found, expected):
    found, expected = found.to_dict(), expected.to_dict()
    for shares in zip(found.pop("server_time"), expected.pop("server_time"), strict=True):
        assert shares[0] == pytest.approx(shares[1], abs=1e-9)
    for key in found.keys() - {"policy"}:
        assert found[key] == pytest.approx(expected[key]), key


TWINS = {
    "a cycle": scaled_farm(rate=0.5, profile=SWING, bursts=BURSTS),
    "no cycle": scaled_farm(MANAGED | {"setup": {"dist": "exponential"}}, rate=0.5),
    "sharing": scaled_farm(MANAGED | {"discipline": "ps"}, rate=0.5, profile=SWING),
    "batches": scaled_farm(rate=0.2, batch=3, split=False, profile=SWING),
}


@pytest.mark.parametrize("name", TWINS)
def test_python_and_compiled_twins_give_the_same_result_on_any_threads(name):
    scenario, compiled = TWINS[name], compile_policy(last_open)
    env = make(scenario)
    closed = [env.unwrapped.observation_names.index(f"closed_{n}") for n in range(4)]
    plain = ObservationPolicy(lambda seen: 3 - np.argmin(seen[:, closed[::-1]], axis=1), env=env)
    settings, scaler = {"jobs": 2000, "warmup": 40}, holding(4, 1, 1, 3, 3, 3, 2)
    expected = evaluate(scenario, compiled, autoscaler=scaler, threads=1, **settings)
    assert expected.wake_ups > 0
    for twin, threads in [(scaler, 3), (InTurn(), 3)]:
        found = evaluate(scenario, compiled, autoscaler=twin, threads=threads, **settings)
        assert found.to_dict() == expected.to_dict()
        assert_same_figures(evaluate(scenario, plain, autoscaler=twin, **settings), expected)


@pytest.mark.parametrize("warmup", [0, 40])
def test_so_do_twin_policies_beside_dedicated_streams(warmup):
    profile = {"period": 100.0, "levels": [0, 1]}
    scenario = scaled_farm({"count": 2, "dedicated_rate": 0.2}, rate=0.3, profile=profile)
    plain = ObservationPolicy(lambda seen: np.ones(len(seen), int), env=make(scenario))
    twins = (plain, compile_policy(last_open))
    results = [evaluate(scenario, each, jobs=960, warmup=warmup) for each in twins]
    assert_same_figures(*results)
    error = np.sqrt(2 * 0.2 / (32 * 100))  # of the load of a server that has only its own stream
    assert results[0].server_loads[0] == pytest.approx(0.2, abs=4 * error)


def test_a_policy_that_picks_a_closed_server_is_refused():
    scenario = scaled_farm()
    plain = ObservationPolicy(lambda seen: np.full(len(seen), 3), env=make(scenario))
    with pytest.raises(InputError, match="released or in its setup"):
        evaluate(scenario, plain, jobs=100, autoscaler=holding(2))
