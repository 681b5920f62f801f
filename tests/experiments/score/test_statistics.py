"""The score's statistics against plain formulas, and against rliable itself."""

import itertools
import json
import subprocess
import sys

import numpy as np
import pytest

from dispatch_experiments import score_policy
from dispatch_experiments.score.statistics import (
    bootstrap_interval,
    interquartile_mean,
    performance_profile,
)

RESAMPLES, PROFILE_RESAMPLES = 50_000, 2000
RLIABLE = """
import json, sys
import numpy as np
from rliable import library, metrics
np.random.seed(0)
cases, thresholds = json.load(sys.stdin)
answers = []
for scores in cases:
    runs = {"it": np.array(scores)}
    iqm = lambda x: np.array([metrics.aggregate_iqm(x)])
    mean, interval = library.get_interval_estimates(runs, iqm, reps=50_000)
    profile, band = library.create_performance_profile(runs, thresholds)
    answers.append([each["it"].tolist() for each in (mean, interval, profile, band)])
print(json.dumps(answers))
"""


def made_up(seeds, scenarios):
    """Scenarios that differ more than their runs do, with one run unstable."""
    random = np.random.default_rng(seeds)
    scores = random.uniform(0.5, 1.2, scenarios) * random.lognormal(0, 0.1, (seeds, scenarios))
    scores[0, 0] = 0.0
    return scores


def plain_iqm(runs):
    ordered = sorted(runs)
    middle = ordered[len(runs) // 4 : len(runs) - len(runs) // 4]
    return sum(middle) / len(middle)


def assert_are_percentiles(ends, values, *draws):
    """Each end cuts off 2.5% of the values, within four standard errors of so many draws."""
    slack = 4 * np.sqrt(0.025 * 0.975 * sum(1 / each for each in draws))
    for end, level in zip(ends, (0.025, 0.975), strict=True):
        low, high = np.quantile(values, [max(level - slack, 0), min(level + slack, 1)])
        assert low - 1e-12 <= end <= high + 1e-12


def test_the_interquartile_mean_drops_a_quarter_of_all_runs_at_each_end():
    assert interquartile_mean(np.array([[0.0, 1, 2, 900], [3, 4, 0, 70]])) == 2.5
    for shape in [(1, 1), (3, 1), (3, 7), (5, 20)]:
        scores = made_up(*shape)
        assert interquartile_mean(scores) == pytest.approx(plain_iqm(scores.ravel()))


def test_the_intervals_are_those_of_all_stratified_resamples():
    scores = made_up(3, 3)
    columns = [itertools.product(column, repeat=3) for column in scores.T]
    resamples = [sum(each, ()) for each in itertools.product(*columns)]
    assert len(resamples) == 27**3
    assert_are_percentiles(bootstrap_interval(scores), list(map(plain_iqm, resamples)), RESAMPLES)
    for point in performance_profile(scores, [0.0, *scores[1]]):
        assert point["share"] == sum(x > point["above"] for x in scores.ravel()) / 9
        shares = (np.array(resamples) > point["above"]).mean(axis=1)
        assert_are_percentiles(point["interval"], shares, PROFILE_RESAMPLES)


def test_differences_between_scenarios_do_not_widen_the_interval():
    assert bootstrap_interval(np.array([[0.0, 1, 2, 9]] * 3)) == [1.5, 1.5]


def test_one_seed_gives_no_interval():
    assert bootstrap_interval(made_up(1, 5)) is None
    assert performance_profile(made_up(1, 5), [0.0])[0]["interval"] is None


@pytest.mark.slow
def test_they_agree_with_rliable_on_the_same_runs(here):
    subprocess.run([sys.executable, "-m", "venv", "venv"], check=True)
    install = ["venv/bin/pip", "install", "--quiet", "--no-compile"]
    subprocess.run([*install, "rliable==1.2.0", "pandas<3"], check=True)  # its arch needs pandas 2
    report = score_policy("lwl", scenarios=["two-servers", "slow-server", "deadline", "heavy-tail"])
    real = np.array([[run["score"] for run in each["runs"]] for each in report["scenarios"]]).T
    assert (report["score"], report["interval"]) == (
        interquartile_mean(real),
        bootstrap_interval(real),
    )

    cases, thresholds = [real, made_up(3, 20), made_up(10, 7)], [0.0, 0.5, 0.8, 0.9, 1.0, 1.1]
    question = json.dumps([[each.tolist() for each in cases], thresholds])
    answers = subprocess.check_output(["venv/bin/python", "-c", RLIABLE], input=question, text=True)
    for scores, ([mean], interval, profile, band) in zip(cases, json.loads(answers), strict=True):
        low, high = ours = bootstrap_interval(scores)
        print(interquartile_mean(scores), ours, "rliable:", mean, interval)
        assert interquartile_mean(scores) == pytest.approx(mean, rel=1e-12)
        # An end's standard error is 0.3% of the width, for a normal shape and 50,000 resamples.
        assert ours == pytest.approx(np.ravel(interval), abs=4 * 2**0.5 * 0.003 * (high - low))
        points = performance_profile(scores, thresholds)
        assert [point["share"] for point in points] == pytest.approx(profile, abs=1e-12)
        one_run = 1.001 / scores.size  # the step in which a share moves
        ends = np.array([point["interval"] for point in points]).T
        assert ends == pytest.approx(np.array(band), abs=one_run)
