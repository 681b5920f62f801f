"""Servers that break down, beside a plain simulator and queueing theory."""

import numpy as np
import pytest

import fluid
from dispatch_baselines import make_policy
from dispatch_env import InputError, Trace, Workload, evaluate, load_scenario, simulate
from dispatch_env.evaluation.plan import Plan
from dispatch_env.evaluation.runs import Experiment
from farms import DISCIPLINES, EXPONENTIAL, assert_costs, everything, farm
from rollouts import make, make_vec

pytestmark = pytest.mark.filterwarnings("ignore:the farm is overloaded")

MARKOVIAN = {"up": EXPONENTIAL | {"mean": 6.0}, "down": EXPONENTIAL | {"mean": 2.0}}
ON_A_GRID = {
    "up": {"dist": "discrete", "values": [0.5, 2.0, 7.5]},
    "down": {"dist": "geometric", "mean": 1.5},
}


def records_of(scenario, spec, jobs, trace=None):
    policy, plan = make_policy(spec, scenario), Plan(np.array([[jobs]]))
    return (
        Experiment(Workload(scenario, trace), policy, plan, 5, keep_records=True)
        .run()
        .statistics.records
    )


def outages_of(server, until):
    """Find the breakdowns of the same seed, by a tiny job in the middle of every half unit."""
    probed = farm({"breakdowns": ON_A_GRID}, {"breakdowns": ON_A_GRID, "speed": 2.0})
    times = np.append(0, np.arange(0.25, until, 0.5))
    trace = Trace(times, np.full(len(times), 1e-9))
    probes = records_of(probed, f"rnd:p={1 - server}/{server}", len(trace), trace)
    return [(time - 0.25, time + 0.25) for time in times[probes["start"] > times + 0.1]]


def test_work_goes_on_where_it_stopped_and_so_does_a_setup():
    scenario = farm({"breakdowns": {"up": 2.0, "down": 1.0}, "setup": 0.5})
    trace = Trace([0, 1, 7.75, 11.5], [2, 1.5, 1, 0.25])
    records = simulate(scenario, make_policy("rr", scenario), trace=trace)
    assert records["start"].tolist() == [0.5, 3.5, 9.25, 12.5]
    assert records["departure"].tolist() == [3.5, 5.0, 10.25, 12.75]


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_times_with_batches_and_random_breakdowns_equal_the_plain_simulators(discipline, split):
    common = {"discipline": discipline, "breakdowns": ON_A_GRID, "setup": 0.7}
    scenario = farm(
        common | {"dedicated_rate": 0.1},
        common | {"cores": 2, "speed": 0.4, "idle_timeout": 0.6, "capacity": 6},
        batch={"dist": "geometric", "mean": 3},
        split=split,
        load=0.6,
    )
    statistics = (
        Experiment(
            Workload(scenario), make_policy("myopic", scenario), Plan(np.array([[800]])), 5, True
        )
        .run()
        .statistics
    )
    records = np.concatenate([statistics.records, statistics.dedicated_records])
    records = records[records["size"] > 0]
    records = records[np.argsort(records["arrival"], kind="stable")]
    for server, spec in enumerate(scenario.servers):
        own = records[records["server"] == server]
        outages = outages_of(server, np.nanmax(own["departure"]) + 1)
        history = fluid.serve(spec, own["arrival"], own["size"] / spec.speed, outages=outages)
        np.testing.assert_allclose(own["start"], history.starts, atol=1e-8)
        np.testing.assert_allclose(own["departure"], history.departures, atol=1e-8)


def test_each_server_has_its_own_breakdowns_in_the_usual_share_of_the_time():
    first, second = (set(outages_of(server, 20_000)) for server in (0, 1))
    down = 1.5 / (1.5 + 10 / 3)
    # Each holds 4,100 cycles, and the standard error of its share is 0.004.
    assert len(first) / 40_000 == pytest.approx(down, abs=0.016)
    assert len(first & second) / 40_000 == pytest.approx(down**2, abs=0.016)


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "lcfs"])
def test_the_mean_sojourn_time_is_that_of_the_unreliable_markovian_queue(discipline):
    scenario = farm({"breakdowns": MARKOVIAN, "discipline": discipline}, load=0.6)
    failing, repairing, rate = 1 / 6, 1 / 2, 0.6 * 0.75
    assert scenario.arrival_rate == pytest.approx(rate)
    result = evaluate(scenario, make_policy("rr", scenario), jobs=500_000)
    assert_costs(result, (1 + failing / (failing + repairing) ** 2) / (0.75 - rate))
    assert result.stable
    assert result.server_loads[0] == pytest.approx(0.6, rel=0.01)


def test_a_farm_that_only_its_breakdowns_overload_is_unstable():
    tables = farm({"breakdowns": MARKOVIAN}).model_dump() | {"arrivals": {"rate": 0.8}}
    scenario = load_scenario(tables)
    assert scenario.load == pytest.approx(0.8 / 0.75)
    assert not evaluate(scenario, make_policy("rr", scenario), jobs=10_000).stable


def test_rare_long_repairs_are_not_taken_for_a_drift():
    rare = {"up": EXPONENTIAL | {"mean": 2000.0}, "down": 200.0}
    scenario = farm({"breakdowns": rare, "count": 2}, load=0.5)
    assert evaluate(scenario, make_policy("rr", scenario), jobs=20_000).stable


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_observations_never_show_a_repair_that_is_still_to_come(discipline):
    breakdowns = {"up": 1.0, "down": {"dist": "uniform", "low": 1.0, "high": 3.0}}
    scenario = farm({"discipline": discipline, "breakdowns": breakdowns})
    envs = make_vec(scenario, trace=Trace([0, 0.5, 1.5, 90], [3, 2, 1, 1]), observation="raw")
    envs.reset(seed=0, options={"trace_start": 0})
    for _ in range(2):
        observations, rewards, *_ = envs.step(np.zeros(3, int))
        assert len(np.unique(observations, axis=0)) == 1
        assert len(set(rewards)) == 3
    seen = dict(zip(envs.unwrapped.observation_names, observations[0], strict=True))
    assert (seen["backlog_0"], seen["down_0"], seen["period_age_0"]) == (4, 1, 0.5)


def test_myopic_expects_the_rest_of_a_repair_and_the_usual_time_down():
    # At time 1.5 a job of size 1 expects 1.5 of repair, and then to take 1 / (1/3).
    breakdowns = {"up": 1.0, "down": {"dist": "uniform", "low": 1.0, "high": 3.0}}
    trace = Trace([0, 1.5], [1e-3, 1])
    for time, server in ((4.45, 1), (4.55, 0)):
        scenario = farm({"breakdowns": breakdowns}, {"speed": 1 / time})
        assert (
            simulate(scenario, make_policy("myopic", scenario), trace=trace)["server"][1] == server
        )


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_both_rewards_have_the_same_total_whenever_the_farm_is_empty(discipline, split):
    tables = everything(discipline, load=0.25).model_dump()
    changes = {"breakdowns": MARKOVIAN, "backlog_cost": 0, "squared_backlog_cost": 0}
    tables["servers"] = [s | changes | {"dedicated_rate": 0} for s in tables["servers"]]
    tables["arrivals"] |= {"batch": {"dist": "geometric", "mean": 2}, "split": split}
    envs = [make(tables, reward=kind, observation="raw") for kind in ("immediate", "accrued")]
    names, totals, checks = envs[0].unwrapped.observation_names, np.zeros(2), 0
    busy = [i for i, name in enumerate(names) if name.startswith(("jobs", "idle"))]
    for env in envs:
        env.reset(seed=1)
    for step in range(400):
        outputs = [env.step(step % 3) for env in envs]
        totals += [output[1] for output in outputs]
        if not outputs[0][0][busy].any():
            assert totals[0] == pytest.approx(totals[1])
            checks += 1
    assert checks > 10


@pytest.mark.parametrize(
    ("server", "message"),
    [
        ({"breakdowns": {"up": 0, "down": 1}}, "up period of 0"),
        ({"breakdowns": {"up": 1, "down": 0}}, "remove breakdowns"),
        ({"breakdowns": {"up": 1}}, r"breakdowns\.down: missing"),
        ({"breakdowns": 0.1}, "Write breakdowns = "),
        ({"breakdowns": MARKOVIAN, "backlog_cost": 1}, "never breaks down"),
        ({"breakdowns": {"up": 1e-9, "down": 1e-9}}, "Check the units"),
    ],
)
def test_bad_breakdowns_are_refused(server, message):
    with pytest.raises(InputError, match=message):
        make(farm(server))
