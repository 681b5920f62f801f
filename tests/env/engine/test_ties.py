"""Times that are equal as decimals are equal, in any unit and however late."""

import math

import numpy as np
import pytest

import fluid
import oracle
from dispatch_baselines import make_policy
from dispatch_env import (
    Trace,
    Workload,
    compile_policy,
    evaluate,
    load_scenario,
    load_trace,
    simulate,
    view,
)
from dispatch_env.engine.state.farms import Farms, PlainFarms, build_farms
from farms import DISCIPLINES, farm, random_trace
from units import (
    LATE,
    SOJOURN_LIMIT,
    WAIT_LIMIT,
    random_log,
    random_servers,
    scenario_in,
    trace_in,
)

pytestmark = pytest.mark.filterwarnings("ignore:the farm is (overloaded|almost idle)")

FIXED = {"dist": "fixed"}
UNITS = [(1, 0), (10, 0), (1000, 0), (1000, 1_700_000_000)]  # ticks in a unit, and the origin
THRESHOLD = 5


def play(scenario, spec, **arguments):
    return simulate(scenario, make_policy(spec, scenario), **arguments)


def clockwork(rate, size, servers, batch=None, **job):
    """Return a farm whose gaps and sizes are fixed."""
    arrivals = {"rate": rate, "gaps": FIXED} | ({"batch": batch} if batch else {})
    jobs = [{"size": FIXED | {"value": size}, **job}]
    return load_scenario({"arrivals": arrivals, "jobs": jobs, "servers": servers})


def in_turn(scenario, jobs=1_000_000):
    return evaluate(scenario, make_policy("rr", scenario), jobs=jobs, threads=1)


def exact_histories(scenario, log, servers):
    histories, arrivals, sizes = [], *(column.tolist() for column in log)
    for server, spec in enumerate(oracle.servers_of(scenario)):
        outages = ()
        if spec.breakdowns:
            up, cycle = spec.breakdowns.up, spec.breakdowns.up + spec.breakdowns.down
            outages = [(start + up, start + cycle) for start in np.arange(0, 600, cycle)]
        services = [size / oracle.decimal(spec.speed) for size in sizes]
        joins = servers == server
        histories.append(
            fluid.serve(spec, arrivals, services, None, oracle.decimal, outages, joins)
        )
    return histories


def exact_choice(name, specs, found, size):
    """Return the server that a policy's definition gives."""
    free = [i for i, spec in enumerate(specs) if found[i].jobs < (spec.capacity or math.inf)]
    if name == "jsq":
        return min(free, key=lambda i: (found[i].jobs, -specs[i].speed), default=0)
    order = sorted(free or range(len(specs)), key=lambda i: (found[i].backlog, -specs[i].speed))
    if name == "lwl":
        return order[0] if free else 0
    fitting = (
        i for i in order if found[i].backlog + size / oracle.decimal(specs[i].speed) < THRESHOLD
    )
    return next(fitting, order[-1]) if free else order[0]


@pytest.mark.parametrize("discipline", [None, *DISCIPLINES])
@pytest.mark.parametrize("seed", range(12))
def test_a_log_in_any_unit_has_the_servers_and_times_of_exact_arithmetic(discipline, seed):
    random, name = np.random.default_rng(seed), ("lwl", "jsq", "dice")[seed % 3]
    breaks = discipline is not None and seed % 4 == 3
    tables = random_servers(random, discipline, breaks)
    log = random_log(random, 60, delay=LATE * (seed % 2 and not breaks))
    whole = scenario_in(1, tables)
    specs, histories, servers = oracle.servers_of(whole), None, None
    for per_unit, origin in UNITS:
        scenario, trace = scenario_in(per_unit, tables), trace_in(per_unit, log, origin)
        spec = name + f":thresholds={THRESHOLD / per_unit}" * (name == "dice")
        records = play(scenario, spec, trace=trace)
        if histories is None:
            histories = exact_histories(whole, log, records["server"])
            found = zip(*(history.found for history in histories), strict=True)
            jobs = zip(found, log[1].tolist(), strict=True)
            servers = [exact_choice(name, specs, *job) for job in jobs]
        assert records["server"].tolist() == servers
        starts = np.choose(servers, [history.starts for history in histories])
        departures = np.choose(servers, [history.departures for history in histories])
        np.testing.assert_allclose(records["start"] * per_unit, starts, rtol=1e-13)
        np.testing.assert_allclose(records["departure"] * per_unit, departures, rtol=1e-13)
        missed = 1 * (starts - log[0] >= WAIT_LIMIT) + (departures - log[0] >= SOJOURN_LIMIT)
        np.testing.assert_allclose(records["deadline_cost"] * per_unit, missed)


def least_work(farm, parameters, memory):
    best = 0
    for server in range(view.num_servers(farm)):
        best = server if view.backlog(farm, server) < view.backlog(farm, best) else best
    return best


@pytest.mark.parametrize(
    ("spec", "discipline"),
    [
        *((spec, None) for spec in ("lwl:beta=1", "lwl:d=2", "dead", "card:f=1", "aa:c={c}")),
        *((spec, None) for spec in ("myopic", "fpi", "lookahead", least_work)),
        *(("myopic", discipline) for discipline in ("srpt", "sptp", "ps")),
    ],
)
def test_a_change_of_unit_changes_no_decision(spec, discipline):
    for seed in range(8):
        random = np.random.default_rng(seed)
        tables = random_servers(random, discipline)
        if spec is least_work:  # a user's own comparison finds only the ties between decimals
            tables = [table | {"speed": 2} for table in tables]
        log, choices = random_log(random, 300, delay=LATE * (seed % 2)), []
        for per_unit, origin in UNITS:
            scenario = scenario_in(per_unit, tables, deadlines=spec in ("dead", "myopic"))
            if spec is least_work:
                policy = compile_policy(spec)
            else:
                policy = make_policy(spec.format(c=3 / per_unit), scenario)
            trace = trace_in(per_unit, log, origin)
            choices.append(simulate(scenario, policy, trace=trace)["server"].tolist())
        assert choices == choices[:1] * len(UNITS)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_a_job_leaves_full_cores_as_the_next_one_comes(discipline):
    result = in_turn(clockwork(10, 0.3, [{"cores": 3, "capacity": 3, "discipline": discipline}]))
    assert result.blocking_cost == 0
    assert result.mean_sojourn == pytest.approx(0.3)


@pytest.mark.parametrize("origin", [0, 1_700_000_000_123])
def test_a_job_that_is_done_is_not_preempted(tmp_path, origin):
    rows = [(0, 50), (100, 200), (300, 5000), (9000, 50)]
    path = tmp_path / "milliseconds.csv"
    path.write_text("arrival,size\n" + "".join(f"{origin + at},{size}\n" for at, size in rows))
    trace = load_trace(path, time_unit="ms", size_unit="ms")
    records = play(farm({"discipline": "lcfs"}), "rr", trace=trace)
    assert records["departure"][1] == pytest.approx(0.3)


def test_a_timeout_that_ends_as_a_job_comes_has_switched_the_server_off():
    result = in_turn(clockwork(1, 0.1, [{"setup": 0.2, "idle_timeout": 0.7, "switch_cost": 1}]))
    assert result.switching_cost == 1
    assert result.mean_sojourn == pytest.approx(0.3)


@pytest.mark.parametrize("discipline", ["fcfs", "srpt"])
@pytest.mark.parametrize("batch", [50, 5000])
@pytest.mark.parametrize("gaps", ["fixed", "uniform"])
def test_the_last_job_of_a_batch_misses_a_deadline_that_equals_its_wait(discipline, batch, gaps):
    scenario = farm(
        {"discipline": discipline},
        load=0.5,
        gaps=FIXED if gaps == "fixed" else {"dist": gaps, "low": 0.9, "high": 1.1},
        size=FIXED | {"value": 0.1},
        batch=batch,
        deadlines=[{"wait": (batch - 1) / 10}],
    )
    missed = play(scenario, "rr", jobs=20 * batch)["deadline_cost"].reshape(20, batch)
    assert np.all(missed == (np.arange(batch) == batch - 1))


@pytest.mark.parametrize("discipline", [None, *DISCIPLINES])
def test_a_busy_period_of_many_jobs_ends_on_time(discipline):
    """A long job and 100,000 short ones make 20,000.1 of work, and then a job finds it off."""
    short = 100_000
    arrivals = np.concatenate([[0], np.arange(short) / 10 + 0.1, [20_000.8]])
    trace = Trace(arrivals, [10_000.1, *[0.1] * short, 1])
    table = {"setup": 0.7} | ({"discipline": discipline, "capacity": 10**6} if discipline else {})
    last = play(farm(table), "rr", trace=trace)[-1]
    assert last["start"] - last["arrival"] == pytest.approx(0.7)


def test_a_preempted_job_leaves_on_time_while_its_server_stays_busy():
    """The second job gets 0.2 of every 0.3, and is done just as the last one comes."""
    short = 50_000
    arrivals = np.concatenate([[0, 0], np.arange(short + 1) * 3 / 10])
    trace = Trace(arrivals, [1, short * 2 / 10, *[0.1] * (short + 1)])
    records = play(farm({"discipline": "lcfs"}), "rr", trace=trace)
    assert records["departure"][1] == pytest.approx(arrivals[-1], rel=1e-12)


def test_a_job_that_is_done_as_its_server_fails_does_not_wait_for_the_repair():
    scenario = clockwork(1, 0.3, [{"breakdowns": {"up": 0.3, "down": 0.2}}])
    assert in_turn(scenario).mean_sojourn == pytest.approx(0.3)


def test_dedicated_jobs_leave_the_ties_of_the_others_alone():
    servers = [{"cores": 3, "capacity": 3}, {"dedicated_rate": 1}]
    records = play(clockwork(20, 0.3, servers), "rr", jobs=20_000)
    assert records["dedicated"].any()
    assert not records["blocked"].any()


@pytest.mark.parametrize("late", [0, 1e3, 1e7])
def test_times_that_differ_in_their_fourteenth_digit_stay_apart(late):
    tick = float(f"1e{math.floor(math.log10(late + 0.3)) - 13}")
    for early, leaves in ((0, 0.3), (tick, 5.3)):
        trace = Trace([0, late + 0.1, late + 0.3 - early], [0.05, 0.2, 5])
        records = play(farm({"discipline": "lcfs"}), "rr", trace=trace)
        assert records["departure"][1] - late == pytest.approx(leaves)


def test_a_job_that_does_not_wait_meets_the_shortest_deadline():
    records = play(farm(deadlines=[{"wait": 1e-9}]), "rr", trace=Trace([0, 1e8, 1e8], [1, 1, 1]))
    assert records["deadline_cost"].tolist() == [0, 0, 1]


@pytest.mark.parametrize("gaps", ["summed", "since 1970"])
def test_ties_survive_a_span_and_a_change_of_load(gaps):
    """At this load each job comes just as the one before leaves, and so finds the server off."""
    jobs, scenario = 5000, farm({"setup": 0.2})
    times = np.cumsum([0.7] * jobs) if gaps == "summed" else 1.7e9 + np.arange(jobs) * 0.7
    whole = Trace(times, (times + 0.1) - times)
    for trace in (
        whole.span(0.8, 1).at_load(1000 / 999 / 3, scenario),
        whole.at_load(jobs / (jobs - 1) / 3, scenario).span(0.8, 1),
    ):
        records = play(scenario, "rr", trace=trace)
        np.testing.assert_allclose(records["start"] - records["arrival"], 0.2)


@pytest.mark.parametrize("spec", ["sita-e", "sita:cuts={cut}"])
def test_a_size_that_falls_on_a_cut_goes_the_same_way_however_it_was_computed(spec):
    arrivals, sizes = random_log(np.random.default_rng(0), 500)
    starts, choices = 1.7e9 + arrivals / 10, []
    for per_unit, trace in (
        (1, Trace(arrivals, sizes)),
        (10, Trace(arrivals * 0.1, sizes * 0.1)),
        (10, Trace(starts, (starts + sizes / 10) - starts)),
    ):
        policy = make_policy(spec.format(cut=3 / per_unit), "two-servers", trace=trace)
        choices.append(simulate("two-servers", policy, trace=trace)["server"].tolist())
    assert choices == choices[:1] * 3


def test_workloads_without_ties_keep_the_plain_arithmetic():
    for scenario, trace in ((farm(size=FIXED), None), (farm(), random_trace())):
        assert type(build_farms(Workload(scenario, trace), 1, False)) is PlainFarms
    assert type(build_farms(Workload(farm({"cores": 2}, batch=3)), 1, False)) is Farms
