"""Managed servers, beside a plain simulator."""

import math
from fractions import Fraction

import numpy as np
import pytest

import managed
from dispatch_baselines import make_policy
from dispatch_env import Trace, compile_autoscaler, evaluate, simulate, timeline
from farms import DISCIPLINES, assert_mean, random_trace
from managed_farms import BURSTS, KINDS, MANAGED, SWING, Scripted, in_turn, random_case, scaled_farm

pytestmark = pytest.mark.filterwarnings("ignore:the (whole )?farm (is|cannot)")

SPECS = ("lwl", "rnd", "jsq")


def check_jobs(scenario, records, script, **number):
    """Compare every start and departure, and return the plain simulator's run."""
    jobs = (records[field] for field in ("arrival", "size", "server"))
    run = managed.Run(scenario, script).play(*jobs, **number)
    for field in ("start", "departure"):
        exact = [float(getattr(job, field)) for job in run.jobs]
        np.testing.assert_allclose(records[field], exact, rtol=1e-12, atol=1e-12)
    return run


def check_result(result, run):
    costs, found = run.costs_with_timeouts(), {k: getattr(result, f"{k}_cost") for k in KINDS}
    assert found == pytest.approx({kind: costs[kind] / len(run.jobs) for kind in KINDS})
    for shares, machine in zip(result.server_time, run.machines, strict=True):
        exact = {state: float(time / run.now) for state, time in machine.times.items()}
        assert shares == pytest.approx(exact, abs=1e-9)
    if run.managed:
        assert result.wake_ups == sum(m.wake_ups for m in run.managed) / len(run.jobs)
        off = sum(machine.times["off"] for machine in run.machines) / run.now
        assert result.servers_on == pytest.approx(float(len(run.machines) - off))


def check_metrics(seen, expected):
    assert len(seen) >= len(expected) > 10
    for found, exact in zip(seen, expected, strict=False):
        assert found == pytest.approx(exact, abs=1e-9)


def check_random_case(seed):
    scenario, trace, script = random_case(seed)
    policy = make_policy(SPECS[seed // len(DISCIPLINES) % len(SPECS)], scenario)
    settings = {"trace": trace, "seed": seed, "autoscaler": script}
    run = check_jobs(scenario, simulate(scenario, policy, **settings), script)
    assert len(script.seen) == len(run.metrics)
    check_metrics(script.seen, run.metrics)
    check_result(result := evaluate(scenario, policy, **settings), run)

    settings["autoscaler"] = compile_autoscaler(
        in_turn, parameters=script.counts, memory=1, name=script.name
    )
    assert evaluate(scenario, policy, **settings).to_dict() == result.to_dict()
    rows, interval = timeline(scenario, policy, **settings), run.interval
    assert rows["time"] == pytest.approx([each["time"] for each in run.metrics[:-1]])
    for name in ("arrivals", "held", "ready", "jobs", "utilisation"):
        assert rows[name] == pytest.approx([each[name] for each in run.metrics[1:]], abs=1e-9)
    for number, row in enumerate(rows):
        own = [n for n, job in enumerate(run.jobs) if job.arrival // interval == number]
        assert row["load"] == pytest.approx(
            trace.sizes[own].sum() / scenario.total_speed / interval
        )
        sojourns = [float(run.jobs[n].departure - run.jobs[n].arrival) for n in own]
        served = [time for time in sojourns if not math.isnan(time)] or [math.nan]
        found = (row["mean_sojourn"], row["p99_sojourn"])
        assert found == pytest.approx((np.mean(served), max(served)), nan_ok=True)


@pytest.mark.parametrize("seed", range(54))
def test_times_costs_and_metrics_with_ties_equal_those_in_exact_arithmetic(seed):
    check_random_case(seed)


@pytest.mark.slow
def test_so_they_do_on_many_more_farms():
    for seed in range(54, 1000):
        check_random_case(seed)


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_so_do_drawn_batches_under_a_varying_load(discipline, split):
    own = MANAGED | {"discipline": discipline, "count": 2}
    scenario = scaled_farm(
        own | {"speed": 0.7},
        {"setup": 1.0, "idle_timeout": 0.5, "capacity": 2},
        own | {"cores": 2, "setup": 5.0, "capacity": 5},
        batch={"dist": "geometric", "mean": 2.0},
        split=split,
        rate=1.0,
        profile=SWING,
        bursts=BURSTS,
    )
    script = Scripted([1, 1, 4, 2, 4, 4, 4, 3, 1, 3, 3, 3])
    records = simulate(scenario, make_policy("rnd", scenario), jobs=200, autoscaler=script)
    run = check_jobs(scenario, records, script, number=Fraction)
    before_the_end = int(records["arrival"][-1] // 2)
    check_metrics(script.seen, run.metrics[:before_the_end])
    assert set(records["server"]) == set(range(5))


def test_queues_that_outgrow_their_memory_under_a_python_autoscaler_lose_no_job():
    scenario, script = scaled_farm(rate=40.0), Scripted([1, 1, 2, 2, 2, 1])
    records = simulate(scenario, make_policy("lwl", scenario), jobs=9000, autoscaler=script)
    assert np.sum(records["departure"] > records["arrival"][-1]) > 8000
    for server in (0, 1):
        own = records[records["server"] == server]
        starts = np.maximum(own["arrival"], np.append(0, own["departure"][:-1]))
        np.testing.assert_allclose(own["departure"], starts + own["size"])


@pytest.mark.parametrize(
    ("counts", "size", "wake_ups"),
    [
        ([2, 1, 2], 4.1, 0),  # held again while it still has its job
        ([2, 1, 2], 4.0, 1),  # which leaves at the very instant, and so first
        ([1, 2, 1, 2], None, 2),  # its setup has run to its end, and it has gone off
        ([1, 2, 1, 1, 1], None, 1),
    ],
)
def test_a_released_server_needs_a_setup_only_if_it_has_gone_off(counts, size, wake_ups):
    scenario = scaled_farm(MANAGED | {"count": 2})
    trace = Trace([0, 0], [9.0, size]) if size else Trace([0, 8], [1.0, 1.0])
    script = Scripted(counts + counts[-1:] * 10)
    result = evaluate(scenario, make_policy("lwl", scenario), trace=trace, autoscaler=script)
    assert result.wake_ups * 2 == wake_ups
    assert result.server_time[1]["setup"] * 9 == pytest.approx(3 * wake_ups)


def test_the_work_is_hidden_from_an_autoscaler_whose_dispatcher_sees_no_sizes():
    scenario, script = scaled_farm(dispatcher={"sees": "counts"}), Scripted([2])
    simulate(scenario, make_policy("jsq", scenario), jobs=50, autoscaler=script)
    assert all(math.isnan(each["work"]) for each in script.seen)
    assert any(each["jobs"] for each in script.seen)


def test_random_setups_last_their_mean_and_are_drawn_afresh_for_each_server():
    scenario = scaled_farm(
        MANAGED | {"setup": {"dist": "uniform", "low": 0.5, "high": 3.5}}, rate=0.3
    )
    policy, trace, means = make_policy("lwl", scenario), Trace([0, 399], [0.1, 0.1]), []
    for seed in range(12):
        script = Scripted([1, 4, 4, 4])
        result = evaluate(scenario, policy, trace=trace, seed=seed, autoscaler=script)
        assert result.wake_ups * 2 == 3 * 50
        means += [each["setup"] * 399.1 / 50 for each in result.server_time[1:]]
    assert_mean(means, 2.0)
    assert_mean((np.array(means) - 2) ** 2, 0.75 / 50)
    assert {each["ready"] for each in script.seen[2::4]} == {1, 2, 3, 4}


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("autoscaler", [None, "fixed:n=4"])
def test_holding_every_server_equals_the_never_off_farm(spec, autoscaler):
    found = []
    for power, scaler in (("managed", autoscaler), ("never-off", None)):
        servers = MANAGED | {"power": power, "off_cost": 0.25, "switch_cost": 3.0}
        scenario = scaled_farm(servers, profile=SWING, bursts=BURSTS)
        policy = make_policy(spec, scenario)
        jobs = simulate(scenario, policy, jobs=2000, autoscaler=scaler)
        found.append((jobs, evaluate(scenario, policy, jobs=9000, warmup=300, autoscaler=scaler)))
    (jobs, result), (same_jobs, same) = found
    np.testing.assert_array_equal(jobs, same_jobs)
    assert result.samples == pytest.approx(same.samples)
    assert (result.running_cost, result.cost_rate) == pytest.approx(
        (same.running_cost, same.cost_rate)
    )
    assert (result.servers_on, result.wake_ups, result.switching_cost) == (4, 0, 0)
    for shares, same_shares in zip(result.server_time, same.server_time, strict=True):
        assert shares == pytest.approx(same_shares, abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_an_off_cost_is_paid_on_farms_that_are_not_managed(seed):
    scenario, trace, script = random_case(seed, ("instant-off", "never-off"))
    policy = make_policy("rnd", scenario)
    run = check_jobs(scenario, simulate(scenario, policy, trace=trace), script)
    check_result(evaluate(scenario, policy, trace=trace), run)


def test_an_off_cost_is_paid_on_a_plain_farm():
    scenario = scaled_farm({"count": 2, "setup": 0.5, "running_cost": 2.0, "off_cost": 0.25})
    policy, trace = make_policy("rnd", scenario), random_trace(100, mean_gap=1.5)
    run = check_jobs(scenario, simulate(scenario, policy, trace=trace), None, number=Fraction)
    check_result(result := evaluate(scenario, policy, trace=trace), run)
    assert result.server_time[0]["off"] > 0.2
    assert result.servers_on is None


def test_a_timeline_of_drawn_jobs_is_the_run_of_simulate():
    scenario = scaled_farm(rate=60.0, size={"dist": "exponential", "mean": 0.02}, profile=SWING)
    settings = {"jobs": 9000, "seed": 3, "autoscaler": "hpa:target=0.6,window=4"}
    policy = make_policy("lwl", scenario)
    rows, jobs = timeline(scenario, policy, **settings), simulate(scenario, policy, **settings)
    assert len(rows) == jobs["arrival"][-1] // 2
    for row in rows:
        own = jobs[jobs["arrival"] // 2 * 2 == row["time"]]
        p99 = np.quantile(own["departure"] - own["arrival"], 0.99, method="inverted_cdf")
        assert (row["arrivals"], row["p99_sojourn"]) == (len(own), p99)
        assert own["server"].max() < row["held"]
