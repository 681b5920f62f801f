"""Where the gallery blames a paper, a plain simulation of the paper's model agrees with ours."""

import itertools
import math

import numpy as np
import pytest

from dispatch_baselines import make_policy
from dispatch_env import evaluate, load_scenario
from dispatch_experiments.papers.unobservable_tables import LOADS, RATES, SHARES, UNRELIABLE, Cell
from farms import standard_error

pytestmark = pytest.mark.slow

SPEEDS = np.arange(1, 9) / 576


def estimate(values, statistic=np.mean):
    """Return a statistic after a warm-up, and its standard error by batches."""
    kept = np.asarray(values)[len(values) // 20 :]
    return statistic(kept), np.std([statistic(each) for each in np.array_split(kept, 30)]) / 29**0.5


def assert_ours_and_not_printed(cell, sojourns, statistic):
    result = evaluate(cell.scenario, make_policy(cell.spec, cell.scenario), jobs=4e6)
    plain, error = estimate(sojourns, getattr(np, statistic))
    printed = cell.printed if statistic == "mean" else cell.printed_deviation
    # The engine's run is at least as long, so its error is at most as large.
    assert abs(getattr(result, f"{statistic}_sojourn") - plain) < 4 * math.sqrt(2) * error
    assert abs(printed - plain) > 4 * error


def large_farm(load, shares, *, split, billiard, batches=1_000_000):
    """Return the sojourn times on the 128 servers, where those of a class take turns."""
    rng, shares = np.random.default_rng(0), np.divide(shares, np.sum(shares))
    phases = np.array([1 + 0.6**0.5, 1 - 0.6**0.5]) / 2
    gaps = rng.exponential(4.125 / (2 * load * rng.choice(phases, batches, p=phases)))
    counts = rng.choice([1, 2, 4, 8], batches, p=[3 / 8, 1 / 8, 1 / 8, 3 / 8])
    arrivals = np.repeat(gaps.cumsum(), counts)
    sizes = rng.choice([0.5, 9], len(arrivals), p=[16 / 17, 1 / 17])
    decisions = len(arrivals) if split else batches
    classes = rng.choice(8, decisions, p=shares)
    if billiard:
        scores = [(np.arange(decisions * p + 2) + (i == 7)) / p for i, p in enumerate(shares)]
        owners = np.repeat(range(8), [len(each) for each in scores])
        classes = owners[np.argsort(np.concatenate(scores))[:decisions]]
    servers = 16 * classes
    for each in range(8):
        servers[classes == each] += np.arange(np.sum(classes == each)) % 16
    servers = servers if split else np.repeat(servers, counts)
    sojourns = np.empty(len(arrivals))
    for server in range(128):
        own = np.flatnonzero(servers == server)
        services = sizes[own] / SPEEDS[server // 16]
        done = services.cumsum()
        idle = np.maximum.accumulate(arrivals[own] - (done - services))
        sojourns[own] = done + idle - arrivals[own]
    return sojourns


def printed_shares(table, column):
    return [1000 - sum(SHARES[table][column]), *SHARES[table][column]]


@pytest.mark.parametrize(
    ("cell", "statistic"),
    [
        (Cell(4, "rnd-lb", 3), "std"),
        (Cell(4, "sg", 4), "std"),
        (Cell(5, "rnd-lb", 0), "mean"),
        (Cell(5, "rnd-lb", 0), "std"),
        (Cell(5, "sg", 4), "mean"),
    ],
)
def test_the_cells_of_the_large_farm_that_differ(cell, statistic):
    is_sg = cell.row == "sg"
    shares = printed_shares(cell.table, cell.column) if is_sg else SPEEDS
    sojourns = large_farm(LOADS[cell.column], shares, split=cell.table == 5, billiard=is_sg)
    assert_ours_and_not_printed(cell, sojourns, statistic)


def test_the_two_fastest_classes_alone_beat_the_printed_shares_at_the_lowest_load():
    (printed, error), (two, _) = (
        estimate(large_farm(LOADS[0], shares, split=False, billiard=False, batches=100_000))
        for shares in (printed_shares(4, 0), [0, 0, 0, 0, 0, 0, 2, 3])
    )
    assert printed == pytest.approx(Cell(4, "rnd", 0).printed, abs=4 * error)
    assert two < 0.8 * printed


def uptime_curve(rng, until):
    """Return the times at which a server breaks or is repaired, and its time up by then."""
    periods = rng.exponential([30, 30 / 9], (int(until / 25), 2))
    return np.append(0, periods.cumsum()), np.append(0, (periods * [1, 0]).cumsum())


def test_arrival_aware_with_sampled_breakdowns():
    cell, rng, speeds = Cell(7, "aa", 2), np.random.default_rng(0), (0.326, 0.674)
    batches, work = 1_300_000, UNRELIABLE["aa"][cell.column]
    times = rng.exponential(1 / RATES[cell.column], batches).cumsum()
    clocks = [np.interp(times, *uptime_curve(rng, times[-1])).tolist() for _ in speeds]
    ends, servers = [0.0, 0.0], []
    for clock in zip(*clocks, strict=True):
        after = [max(ends[i] - clock[i], 0) + work / speeds[i] for i in (0, 1)]
        servers.append(server := int(after[1] <= after[0]))
        ends[server] = clock[server] + after[server]
    counts = rng.geometric(1 / 3, batches)
    arrivals, servers = np.repeat(times, counts), np.repeat(servers, counts)
    sojourns = np.empty(len(arrivals))
    for server, speed in enumerate(speeds):
        own, (wall, up) = np.flatnonzero(servers == server), uptime_curve(rng, times[-1])
        services = rng.exponential(1 / speed, len(own))
        done = services.cumsum()
        idle = np.maximum.accumulate(np.interp(arrivals[own], wall, up) - (done - services))
        sojourns[own] = np.interp(done + idle, up, wall) - arrivals[own]
    assert_ours_and_not_printed(cell, sojourns, "std")


def later_misses(rate, deadline, backlog):
    """Return the Deadlines paper's (18) for a service time of 1, without the job's own miss."""

    def terms(backlog, count):
        points = (rate * (i + backlog - deadline) for i in range(count))
        return sum(z**i / math.factorial(i) * math.exp(-z) for i, z in enumerate(points))

    admission = 1 + rate * terms(0, deadline + 1) - terms(backlog, math.ceil(deadline - backlog))
    return admission - (backlog >= deadline)


def priority_costs(load, rule, jobs=200_000):
    rng, classes = np.random.default_rng(0), ((2, 10), (4, 1))
    backlogs, costs = [0.0, 0.0], []
    for gap, (deadline, cost) in zip(
        rng.exponential(1 / (2 * load), jobs), rng.choice(classes, jobs).tolist(), strict=True
    ):
        backlogs = [max(each - gap, 0.0) for each in backlogs]
        prices = backlogs
        if rule == "fpi:base=ciq":
            prices = [
                cost * (backlog >= deadline) + own_cost * later_misses(load, own_deadline, backlog)
                for backlog, (own_deadline, own_cost) in zip(backlogs, classes, strict=True)
            ]
        server = int(prices[1] < prices[0])
        costs.append(cost * (backlogs[server] >= deadline))
        backlogs[server] += 1
    return costs, max(backlogs)


def test_fpi_on_ciq_beats_least_work_left_near_full_load_by_giving_up_a_server():
    found = {}
    for load, rule in itertools.product((0.7, 0.95), ("lwl", "fpi:base=ciq")):
        costs, backlog = priority_costs(load, rule)
        found[load, rule], error = estimate(costs)
        scenario = load_scenario("priority-deadlines").at_load(load)
        result = evaluate(scenario, make_policy(rule, scenario), jobs=1e6)
        assert abs(result.cost_per_job - found[load, rule]) < 4 * math.hypot(
            error, standard_error(result)
        )
        assert (backlog > 1000) == (load == 0.95 and rule != "lwl")
    assert found[0.7, "lwl"] < 0.6 * found[0.7, "fpi:base=ciq"]
    assert found[0.95, "lwl"] > 1.2 * found[0.95, "fpi:base=ciq"]
