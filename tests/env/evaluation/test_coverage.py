"""An interval covers the exact cost, or its result says how many jobs that would take."""

import numpy as np
import pytest

from dispatch_baselines import make_policy
from dispatch_env import evaluate, load_scenario
from farms import EXPONENTIAL, SIZES, farm

VERY_HEAVY = {"dist": "pareto", "shape": 1.1, "low": 1, "high": 1e6}
HEAVY = [
    VERY_HEAVY,
    {"dist": "pareto", "shape": 1.1, "low": 1, "high": 1e3},
    {"dist": "pareto", "shape": 1.5, "low": 0.3442, "high": 344.2},
    {"dist": "pareto", "shape": 2.5, "low": 1},
    {"dist": "lognormal", "mean": 1, "scv": 10},
    {"dist": "lognormal", "mean": 1, "scv": 100},
    {"dist": "weibull", "shape": 0.3, "mean": 1},
    {"dist": "hyperexponential", "mean": 1, "scv": 100},
    {"dist": "discrete", "values": [1, 1000], "weights": [1e5, 1]},
]


def name_of(value):
    return "-".join(map(str, value.values())) if isinstance(value, dict) else None


def is_noted(result):
    noted = any("may not cover" in note and "It takes" in note for note in result.notes)
    assert noted == (result.jobs_needed is not None)
    return noted


def shares(scenario, spec, jobs, seeds, exact=None):
    """Return the shares of runs that cover the exact cost, that are noted, and that are either."""
    policy = make_policy(spec, scenario)
    runs = [evaluate(scenario, policy, jobs=jobs, seed=seed, threads=1) for seed in range(seeds)]
    covered = np.array([abs(r.cost_per_job - (exact or r.exact_cost)) <= r.ci95 for r in runs])
    noted = np.array([is_noted(run) for run in runs])
    found = covered.mean(), noted.mean(), (covered | noted).mean()
    print("covered {:.3f}, noted {:.3f}, either {:.3f}".format(*found))
    return found


def advice(scenario, spec="rnd", jobs=100):
    return evaluate(scenario, make_policy(spec, scenario), jobs=jobs).jobs_needed


def test_a_very_heavy_tail_is_noted_with_the_jobs_that_it_takes():
    scenario = farm({"count": 4}, size=VERY_HEAVY)
    result = evaluate(scenario, make_policy("sita-e", scenario))
    assert result.exact_cost == pytest.approx(41.8, abs=0.05)
    assert result.stable
    assert is_noted(result)
    assert f"{result.jobs_needed:,} jobs" in result.notes[0]
    largest_jobs = result.jobs_needed * 5e5**-1.1  # about so many in the top half of the range
    assert largest_jobs > 10


@pytest.mark.parametrize(
    ("size", "load"), [(EXPONENTIAL, 0.5), (SIZES[1], 0.8), (SIZES[3], 0.5)], ids=name_of
)
def test_with_the_jobs_that_the_note_asks_for_the_interval_covers(size, load):
    scenario = farm(size=size, load=load)
    covered, noted, _ = shares(scenario, "rnd", advice(scenario), seeds=100)
    assert covered > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100)
    assert noted < 0.5


def test_few_jobs_at_a_high_load_miss_often_and_say_so():
    covered, _, either = shares(farm(load=0.95), "rnd", 1000, seeds=20)
    assert either == 1 > covered


def test_a_policy_that_nearly_overloads_one_server_is_noted_on_a_quiet_farm():
    scenario = farm({"count": 2}, load=0.5)
    assert advice(scenario, "rnd", 100_000) is None
    assert advice(scenario, "rnd:p=0.98/0.02", 100_000) > 100_000


def test_a_cost_that_is_seldom_paid_is_noted():
    def with_deadline(limit):
        return farm(load=0.5, holding_cost=0, deadlines=[{"sojourn": limit}])

    assert advice(with_deadline(4.0), jobs=100_000) is None
    assert advice(with_deadline(18.0), jobs=100_000) > 100_000
    assert advice(with_deadline(60.0), jobs=100_000) > 100_000  # none is missed in this run


@pytest.mark.parametrize("name", ["two-servers", "setup-delay", "slow-server"])
def test_light_tails_carry_no_note_with_the_default_jobs(name):
    assert advice(load_scenario(name).at_load(0.8), jobs=None) is None


@pytest.mark.slow
@pytest.mark.parametrize("size", SIZES + HEAVY, ids=name_of)
def test_nine_runs_in_ten_cover_or_are_noted_with_the_default_jobs(size):
    assert shares(farm({"count": 2}, size=size, load=0.8), "rnd", None, seeds=200)[2] >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1000, 30_000, 300_000])
@pytest.mark.parametrize("load", [0.9, 0.98])
def test_nine_runs_in_ten_cover_or_are_noted_with_few_jobs_at_a_high_load(load, jobs):
    assert shares(farm(load=load), "rnd", jobs, seeds=200)[2] >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("size", [EXPONENTIAL, SIZES[3], SIZES[7], *HEAVY[1:3]], ids=name_of)
@pytest.mark.parametrize(
    ("spec", "discipline"), [("rnd", "fcfs"), ("rnd", "ps"), ("sita-e", "fcfs")]
)
def test_nine_runs_in_ten_cover_or_are_noted_where_the_note_just_ends(size, spec, discipline):
    scenario = farm({"count": 2, "discipline": discipline}, size=size, load=0.5)
    for share in (1, 2, 5):
        assert shares(scenario, spec, advice(scenario, spec) // share, seeds=200)[2] >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("holding_cost", [0, 1])
@pytest.mark.parametrize("limit", [12.0, 16.0, 20.0, 24.0])
def test_nine_runs_in_ten_cover_or_are_noted_where_a_costly_miss_is_rare(limit, holding_cost):
    deadlines = [{"sojourn": limit, "cost": 1000}]
    scenario = farm(load=0.5, holding_cost=holding_cost, deadlines=deadlines)
    exact = 2 * holding_cost + 1000 * np.exp(-limit / 2)
    assert shares(scenario, "rnd", 100_000, seeds=200, exact=exact)[2] >= 0.9


@pytest.mark.slow
def test_exponential_sizes_seldom_carry_the_note_with_the_default_jobs():
    assert shares(farm(load=0.8), "rnd", None, seeds=200)[1] < 0.02
