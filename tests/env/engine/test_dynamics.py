import ciw
import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from dispatch_baselines import make_policy
from dispatch_env import Trace, evaluate, load_scenario, simulate
from farms import MIXED, farm, random_trace, server_tables, traces

pytestmark = pytest.mark.filterwarnings("ignore:the farm is (overloaded|almost idle)")

specs = st.sampled_from(["rnd", "rr", "jsq", "lwl", "myopic"])


def check_against_oracle(scenario, records):
    jobs, _ = oracle.run(scenario, records["arrival"], records["size"], records["server"])
    assert records["start"].tolist() == [job.start for job in jobs]
    assert records["departure"].tolist() == [job.departure for job in jobs]


@settings(max_examples=300)
@given(server_tables, traces, specs)
def test_every_start_departure_and_cost_equals_the_plain_simulators(servers, trace, spec):
    scenario = farm(*servers, holding_cost=1.5)
    policy = make_policy(spec, scenario)
    records = simulate(scenario, policy, trace=trace)
    jobs, time_on = oracle.run(
        scenario, trace.arrivals, trace.sizes, records["server"], oracle.decimal
    )
    for field in ("arrival", "size", "start", "departure"):
        exact = [float(getattr(job, field)) for job in jobs]
        np.testing.assert_allclose(records[field], exact, rtol=4e-15)

    result = evaluate(scenario, policy, trace=trace)
    running = np.dot(time_on, [server.running_cost for server in oracle.servers_of(scenario)])
    sojourns = [float(job.departure - job.arrival) for job in jobs]
    assert result.jobs == len(trace)
    assert result.running_cost == pytest.approx(running / len(trace))
    assert result.holding_cost == pytest.approx(1.5 * np.mean(sojourns))
    assert result.mean_wait == pytest.approx(
        float(np.mean([job.start - job.arrival for job in jobs]))
    )
    assert result.std_sojourn == pytest.approx(np.std(sojourns), abs=1e-5)
    p99 = np.quantile(sojourns, 0.99, method="inverted_cdf")
    assert result.p99_sojourn == pytest.approx(p99, rel=0.004)


@settings(max_examples=100)
@given(
    server_tables,
    traces,
    st.randoms(use_true_random=False),
    st.sampled_from(["immediate", "accrued"]),
)
def test_the_env_shows_what_the_plain_simulator_finds(servers, trace, random, reward):
    scenario = farm(*servers)
    count = scenario.num_servers
    actions = [random.randrange(count) for _ in range(len(trace))]
    jobs, _ = oracle.run(scenario, trace.arrivals, trace.sizes, actions, oracle.decimal)
    env = gym.make(
        "dispatch_env:Dispatch-v0", scenario=scenario, trace=trace, observation="raw", reward=reward
    ).unwrapped
    observation, _ = env.reset(options={"trace_start": 0})
    for index, action in enumerate(actions):
        seen = dict(zip(env.observation_names, observation, strict=True))
        assert seen["size"] == np.float32(trace.sizes[index])
        for server, spec in enumerate(oracle.servers_of(scenario)):
            backlog, present = oracle.found_by(jobs, index, server)
            off = spec.power == "instant-off" and spec.setup > 0 and not present
            assert seen[f"backlog_{server}"] == np.float32(backlog)
            assert (seen[f"jobs_{server}"], seen.get(f"off_{server}", 0)) == (present, off)
        observation, *_ = env.step(action)


def test_drawn_jobs_of_several_classes_pay_their_own_costs():
    scenario = load_scenario(MIXED)
    records = simulate(scenario, make_policy("rnd", scenario), jobs=20_000)
    check_against_oracle(scenario, records)
    wait, sojourn = (records[end] - records["arrival"] for end in ("start", "departure"))
    first = records["job_class"] == 0
    assert abs(first.mean() - 0.3) < 4 * np.sqrt(0.3 * 0.7 / len(records))
    expected = first * (2.0 * (wait >= 1.5 - 1e-9) + 3.0 * (sojourn >= 5.0))
    np.testing.assert_array_equal(records["deadline_cost"], expected)
    np.testing.assert_array_equal(records["holding_cost"][~first], 1 / records["size"][~first])
    assert 1 < records["holding_cost"][first].min() < 1.01


def test_a_queue_has_no_cap():
    scenario = farm({"count": 2, "setup": 1.0}, load=20)
    records = simulate(scenario, make_policy("rnd:p=0.9/0.1", scenario), jobs=60_000)
    assert np.sum(records["departure"] > records["arrival"][-1]) > 50_000
    check_against_oracle(scenario, records)


def test_a_departure_at_the_instant_of_an_arrival_comes_first():
    scenario = farm({"setup": 2.0})
    records = simulate(scenario, make_policy("rr", scenario), trace=Trace([0, 3], [1, 1]))
    assert records["start"].tolist() == [2, 5]  # it had switched off, and set up again


@pytest.mark.parametrize("deadline", [{"wait": 0.3}, {"sojourn": 1.0}])
def test_a_time_equal_to_its_limit_is_a_miss_whatever_the_rounding(deadline):
    scenario = farm({"setup": 0.3}, deadlines=[deadline])
    trace = Trace(np.arange(5000) * 123.456, np.full(5000, 0.7))
    assert evaluate(scenario, make_policy("rr", scenario), trace=trace).deadline_cost == 1


def test_least_work_left_departs_as_ciws_shared_queue_does():
    trace, scenario = random_trace(500, mean_gap=0.4), farm({"count": 3})
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([0.0, *np.diff(trace.arrivals), 1e9])],
        service_distributions=[ciw.dists.Sequential(trace.sizes.tolist())],
        number_of_servers=[3],
    )
    peer = ciw.Simulation(network)
    peer.simulate_until_max_time(1e8)
    departures = [r.exit_date for r in sorted(peer.get_all_records(), key=lambda r: r.id_number)]
    records = simulate(scenario, make_policy("lwl", scenario), trace=trace)
    np.testing.assert_allclose(records["departure"], departures)
