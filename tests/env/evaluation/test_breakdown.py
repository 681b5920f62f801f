"""Figures by class and by server, beside job records, a plain simulator and queueing theory."""

import json

import numpy as np
import pytest

import fluid
from dispatch_baselines import make_policy
from dispatch_env import Result, Trace, evaluate, load_scenario, simulate
from farms import DISCIPLINES, EXPONENTIAL, MIXED, assert_mean, farm, random_trace


def run(scenario, spec="rnd", **arguments):
    return evaluate(scenario, make_policy(spec, scenario), **arguments)


def shares(result, state):
    return [server[state] for server in result.server_time]


@pytest.mark.parametrize("cost", [2.0, 0.0, {"dist": "discrete", "values": [0, 4]}])
def test_figures_by_class_are_those_of_the_job_records_whatever_a_miss_costs(cost):
    deadlines = [{"wait": 1.5, "cost": cost}, {"sojourn": 3.0, "cost": cost}]
    jobs = [MIXED["jobs"][0] | {"name": "urgent", "deadlines": deadlines}, MIXED["jobs"][1]]
    scenario, trace = load_scenario(MIXED | {"jobs": jobs}), random_trace(3000)
    result = run(scenario, trace=trace)
    records = simulate(scenario, make_policy("rnd", scenario), trace=trace)
    waits, sojourns = (records[key] - records["arrival"] for key in ("start", "departure"))
    late = (waits >= 1.5 - 1e-9) | (sojourns >= 3.0)
    urgent = records["job_class"] == 0
    assert result.class_names == ("urgent", "1")
    assert result.mean_sojourn_by_class == pytest.approx(
        [sojourns[urgent].mean(), sojourns[~urgent].mean()]
    )
    assert result.missed_by_class == pytest.approx([late[urgent].mean(), 0])
    assert 0.1 < result.missed_by_class[0] < 1


@pytest.mark.parametrize("costs", [[7.0], [0.0], [7.0, 1.0]])
def test_the_share_that_misses_a_deadline_is_that_of_m_m_1(costs):
    deadlines = [{"sojourn": 3.0 + later, "cost": cost} for later, cost in enumerate(costs)]
    scenario = farm(load=0.5, deadlines=deadlines)
    results = [run(scenario, jobs=20_000, seed=seed) for seed in range(20)]
    assert_mean([result.missed_by_class[0] for result in results], np.exp(-0.5 * 3))
    assert results[0].mean_sojourn_by_class == pytest.approx([results[0].mean_sojourn])


def test_a_class_without_a_served_job_has_no_figures():
    result = run(MIXED, trace=Trace([0, 9], [1, 1], classes=[1, 1]))
    assert result.to_dict()["mean_sojourn_by_class"][0] is None
    assert result.mean_sojourn_by_class[1] >= 1


FURTHER = [
    {"cores": 2, "speed": 0.5, "setup": 0.7, "idle_timeout": 0.6},
    {"capacity": 2, "setup": 1.1, "power": "never-off"},
    {"setup": 1.3, "idle_timeout": 2.0},
]


@pytest.mark.parametrize(
    "servers",
    [MIXED["servers"][:2], *([s | {"discipline": d} for s in FURTHER] for d in DISCIPLINES)],
    ids=["plain", *DISCIPLINES],
)
def test_each_servers_shares_of_time_are_the_plain_simulators(servers):
    scenario, trace = farm(*servers), random_trace(400, mean_gap=1.1)
    result = run(scenario, trace=trace)
    records = simulate(scenario, make_policy("rnd", scenario), trace=trace)
    end = np.nanmax(records["departure"])
    for server, spec in enumerate(scenario.servers):
        own = records[records["server"] == server]
        history = fluid.serve(spec, own["arrival"], own["size"] / spec.speed)
        setup = history.switches * spec.setup
        idle = history.idle_time - max(np.nanmax(own["departure"]) + spec.idle_timeout - end, 0)
        idle = end - history.busy_time if spec.power == "never-off" else idle
        off = end - history.busy_time - idle
        times = {"busy": history.busy_time - setup, "idle": idle, "setup": setup, "off": off}
        expected = {state: time / end for state, time in times.items()}
        assert result.server_time[server] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("server", "timeout"),
    [
        ({"setup": 2.0}, 0),
        ({"setup": EXPONENTIAL | {"mean": 2.0}, "idle_timeout": 1.5}, 1.5),
        ({"setup": 2.0, "dedicated_rate": 0.3, "discipline": "ps"}, 0),
    ],
)
def test_the_shares_of_time_are_those_of_a_renewal_cycle(server, timeout):
    """An empty spell lasts 1/λ. With the chance e^(−λ timeout), it ends off and a setup follows."""
    load, off = 0.5, np.exp(-0.5 * timeout)
    cycle = {"idle": (1 - off) / load, "off": off / load, "setup": 2.0 * off}
    results = [run(farm(server, load=load), jobs=10_000, seed=seed) for seed in range(20)]
    assert_mean([shares(result, "busy")[0] for result in results], load)
    for state, time in cycle.items():
        found = [shares(result, state)[0] for result in results]
        if time:
            assert_mean(found, (1 - load) * time / sum(cycle.values()))
        else:
            assert not any(found)


def test_a_server_without_jobs_is_off_or_idle_throughout():
    for further in ({}, {"idle_timeout": 5.0}):
        scenario = farm({"speed": 9.0}, further, {"power": "never-off"}, load=0.3)
        result = run(scenario, "rnd:p=1/0/0", jobs=1000)
        assert (shares(result, "off")[1:], shares(result, "idle")[1:]) == ([1, 0], [0, 1])


def test_the_shares_of_time_explain_the_running_cost_with_breakdowns_too():
    breakdowns = {"up": EXPONENTIAL | {"mean": 6.0}, "down": 2.0}
    server = {"setup": 1.0, "idle_timeout": 1.0, "running_cost": 3, "idle_cost": 1}
    result = run(farm(server | {"breakdowns": breakdowns}, holding_cost=0, load=0.5), jobs=200_000)
    [time] = result.server_time
    rate = 3 * (time["busy"] + time["setup"]) + time["idle"]
    assert result.cost_rate == pytest.approx(rate, rel=2e-3)  # they differ at a replication's ends


def test_a_result_comes_back_whole_from_json_and_can_be_hashed():
    result = run(MIXED, "lwl", jobs=1000)
    again = Result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert {result, again} == {result}
    assert list(result.server_time[0]) == ["busy", "idle", "setup", "off"]
