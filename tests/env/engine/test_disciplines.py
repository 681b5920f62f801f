"""Every discipline and kind of server, beside a plain simulator and Ciw."""

from fractions import Fraction

import ciw
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fluid
import oracle
from dispatch_baselines import make_policy
from dispatch_env import Trace, evaluate, simulate
from farms import DISCIPLINES, farm, random_trace

pytestmark = pytest.mark.filterwarnings("ignore:the farm is (overloaded|almost idle)")

COSTS = {"wait_cost": 0.5, "squared_wait_cost": 0.25, "squared_sojourn_cost": 0.125}


def check_times(scenario, records, number=float, **tolerance):
    """Compare every start and departure, and return each server's history."""
    histories = []
    for server, spec in enumerate(oracle.servers_of(scenario)):
        own = records[records["server"] == server]
        has_factors = "service_time" in own.dtype.names
        services = own["service_time"] if has_factors else own["size"] / spec.speed
        outages = ()
        if spec.breakdowns:
            up, cycle = spec.breakdowns.up, spec.breakdowns.up + spec.breakdowns.down
            outages = [(start + up, start + cycle) for start in np.arange(0, 1000, cycle)]
        histories.append(fluid.serve(spec, own["arrival"], services, None, number, outages))
        tolerance = tolerance or {"rtol": 1e-12, "atol": 1e-12}
        np.testing.assert_allclose(own["start"], histories[-1].starts, **tolerance)
        np.testing.assert_allclose(own["departure"], histories[-1].departures, **tolerance)
    return histories


@st.composite
def servers(draw, discipline):
    """Round numbers throughout, so that events and ranks keep coinciding."""
    cores = draw(st.sampled_from([1, 1, 2, 3]))
    table = {
        "discipline": discipline,
        "cores": cores,
        "speed": draw(st.sampled_from([0.5, 1.0, 2.0])),
        "setup": draw(st.sampled_from([0.0, 0.5, 2.0])),
        "running_cost": 1.5,
        "idle_cost": 0.25,
        "switch_cost": 3.0,
    }
    table |= draw(st.sampled_from([{}, {"power": "never-off"}, {"idle_timeout": 1.0}]))
    table |= draw(st.sampled_from([{}, {}, {"capacity": cores}, {"capacity": cores + 2}]))
    if draw(st.booleans()):
        periods = st.sampled_from([0.5, 1.0, 1.75])
        return table | {"breakdowns": {"up": draw(periods), "down": draw(periods)}}
    return table | ({"backlog_cost": 0.5, "squared_backlog_cost": 0.25} if cores == 1 else {})


round_traces = st.lists(
    st.tuples(st.sampled_from([0, 0.25, 0.5, 1, 3]), st.sampled_from([0.25, 0.5, 1, 2])),
    min_size=1,
    max_size=50,
).map(lambda rows: Trace(np.cumsum([gap for gap, _ in rows]), [size for _, size in rows]))


@pytest.mark.parametrize("discipline", DISCIPLINES)
@settings(max_examples=150)
@given(st.data(), round_traces, st.sampled_from(["rr", "rnd", "jsq", "myopic"]))
def test_times_and_costs_with_ties_equal_those_in_exact_arithmetic(discipline, data, trace, spec):
    scenario = farm(*data.draw(st.lists(servers(discipline), min_size=1, max_size=2)), **COSTS)
    policy = make_policy(spec, scenario)
    records = simulate(scenario, policy, trace=trace)
    histories = check_times(scenario, records, Fraction)

    running = switching = backlog = 0
    for kind, history in zip(scenario.servers, histories, strict=True):
        if kind.power == "never-off":
            idle_time = np.nanmax(records["departure"]) - history.busy_time
        else:
            idle_time = history.idle_time
        running += 1.5 * history.busy_time + 0.25 * idle_time
        switching += 3 * history.switches
        backlog += kind.backlog_cost * history.backlog_integral
        backlog += kind.squared_backlog_cost * history.squared_backlog_integral
    wait, sojourn = (records[end] - records["arrival"] for end in ("start", "departure"))
    holding = np.nansum(sojourn + wait / 2 + wait**2 / 4 + sojourn**2 / 8)
    result = evaluate(scenario, policy, trace=trace)
    kinds = ("holding", "running", "switching", "backlog", "blocking")
    found = [getattr(result, f"{kind}_cost") * len(trace) for kind in kinds]
    assert found == pytest.approx([holding, running, switching, backlog, np.isnan(wait).sum()])


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_so_do_the_times_of_drawn_jobs_on_a_farm_with_everything(discipline):
    common = {"discipline": discipline, "setup": 1.3}
    scenario = farm(
        common | {"speed": 0.7, "idle_timeout": 0.6, "dedicated_rate": 0.2},
        common | {"cores": 3, "speed": 0.3, "size_factor": {"dist": "gamma", "scv": 0.5}},
        common | {"capacity": 4, "dedicated_rate": 0.4},
        load=0.85,
    )
    records = simulate(scenario, make_policy("rr", scenario), jobs=4000)
    check_times(scenario, records, atol=1e-8)
    assert records["blocked"].any()
    assert np.all(np.diff(records["arrival"]) >= 0)
    assert np.sum(~records["dedicated"]) == 4000


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("breakdowns", [None, {"up": 1.75, "down": 0.5}])
def test_a_server_of_many_cores_is_exact_as_it_fills_and_empties(discipline, breakdowns):
    rng = np.random.default_rng(0)
    gaps = rng.choice([0, 0, 0, 0.25], 500) + 20 * (np.arange(500) % 250 == 0)
    trace = Trace(np.cumsum(gaps), rng.choice([0.25, 0.5, 1, 3], 500))
    table = {"discipline": discipline, "cores": 18, "setup": 0.5, "running_cost": 1.5}
    scenario = farm(table | {"breakdowns": breakdowns})
    policy = make_policy("rr", scenario)
    (history,) = check_times(scenario, simulate(scenario, policy, trace=trace), Fraction)
    running_cost = evaluate(scenario, policy, trace=trace).running_cost
    assert running_cost * len(trace) == pytest.approx(1.5 * history.busy_time)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_asking_about_a_server_of_many_cores_changes_no_time(discipline):
    scenario = farm({"discipline": discipline, "cores": 24}, load=0.9)
    asked, left_alone = (
        simulate(scenario, make_policy(spec, scenario), jobs=2000) for spec in ("myopic", "rr")
    )
    check_times(scenario, left_alone, atol=1e-8)
    np.testing.assert_allclose(asked["departure"], left_alone["departure"], rtol=1e-12)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_a_very_long_queue_loses_no_job_and_keeps_its_order(discipline):
    scenario = farm({"discipline": discipline, "setup": 5.0}, load=200)
    records = simulate(scenario, make_policy("rr", scenario), jobs=7000)
    assert np.sum(records["departure"] > records["arrival"][-1]) > 6000
    check_times(scenario, records, atol=1e-6)


@pytest.mark.parametrize(
    ("discipline", "cores", "node"),
    [
        ("fcfs", 1, {"number_of_servers": [1]}),
        ("fcfs", 3, {"number_of_servers": [3]}),
        ("ps", 1, {"number_of_servers": [float("inf")]}),
        ("ps", 3, {"number_of_servers": [float("inf")], "ps_thresholds": [3]}),
    ],
)
def test_departures_equal_ciws_on_the_same_jobs(discipline, cores, node):
    trace = random_trace(600, mean_gap=1.2 / cores)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([0.0, *np.diff(trace.arrivals), 1e9])],
        service_distributions=[ciw.dists.Sequential(trace.sizes.tolist())],
        **node,
    )
    peer = ciw.Simulation(network, node_class=ciw.PSNode if discipline == "ps" else ciw.Node)
    peer.simulate_until_max_time(1e8)
    departures = [r.exit_date for r in sorted(peer.get_all_records(), key=lambda r: r.id_number)]
    scenario = farm({"discipline": discipline, "cores": cores})
    records = simulate(scenario, make_policy("rr", scenario), trace=trace)
    np.testing.assert_allclose(records["departure"], departures)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_random_setups_have_their_distribution_and_delay_the_jobs_as_drawn(discipline):
    setup = {"dist": "uniform", "low": 1.0, "high": 3.0}
    scenario = farm({"discipline": discipline, "setup": setup}, load=0.3)
    records = simulate(scenario, make_policy("rr", scenario), jobs=3000)
    done = np.maximum.accumulate(records["departure"])
    wakers = np.flatnonzero(records["arrival"] >= np.concatenate([[0], done[:-1]]))
    setups = np.zeros(len(records))
    setups[wakers] = np.minimum.reduceat(records["start"], wakers) - records["arrival"][wakers]
    assert stats.kstest(setups[wakers], "uniform", (1, 2)).pvalue > 1e-3
    history = fluid.serve(scenario.servers[0], records["arrival"], records["size"], setups)
    np.testing.assert_allclose(records["departure"], history.departures)
