import itertools

import numpy as np
import pytest

from dispatch_baselines import default_autoscalers, make_autoscaler, make_policy
from dispatch_env import Trace, compare, evaluate, simulate

FARM = {
    "arrivals": {"rate": 3, "profile": {"period": 600, "swing": 0.8}},
    "jobs": [{"size": {"dist": "exponential"}}],
    "servers": [{"count": 9, "power": "managed", "setup": 10, "running_cost": 3}],
}
# Costs under lwl from an independent simulator, over 200 periods. Its rules were tuned on a grid.
REFERENCE = {
    "daily-cycle": {"fixed": 4.310, "hpa": 3.640, "staffing": 3.540, "foresight": 3.499},
    "bursty-cycle": {"fixed": 5.181, "hpa": 4.042, "staffing": 3.962, "foresight": 3.548},
}
JOBS = 200 * 72_000


@pytest.fixture(scope="module")
def lwl():
    return make_policy("lwl", FARM)


@pytest.fixture(scope="module")
def log(lwl):
    jobs = simulate(FARM, lwl, jobs=10_000)
    return Trace(jobs["arrival"], jobs["size"])


def test_the_tuned_number_is_the_best_of_all(lwl, log):
    every = [f"fixed:n={n}" for n in range(1, 10)]
    for slo in (None, "p99=6"):
        best = compare(FARM, [lwl], autoscaler=every, trace=log, slo=slo)[0]
        assert make_autoscaler("fixed", FARM, trace=log, slo=slo).spec == best.autoscaler


@pytest.mark.parametrize("slo", [None, "p95=4"])
def test_the_tuned_hpa_is_within_a_percent_of_the_best_on_a_grid(lwl, log, slo):
    grid = itertools.product(np.arange(0.3, 0.91, 0.1), (5, 10, 20, 40, 80, 160))
    specs = [f"hpa:target={target:.1f},window={window}" for target, window in grid]
    best = compare(FARM, [lwl], autoscaler=specs, trace=log, slo=slo)[0]
    tuned = evaluate(FARM, lwl, autoscaler="hpa", trace=log, slo=slo)
    assert tuned.meets_slo is best.meets_slo is (slo and True)
    assert tuned.cost_per_job < 1.01 * best.cost_per_job


def test_a_tuned_spec_gives_the_same_autoscaler_and_keeps_what_was_given(lwl, log):
    for tuned in default_autoscalers(FARM, trace=log):
        first, again = (evaluate(FARM, lwl, autoscaler=a, trace=log) for a in (tuned, tuned.spec))
        assert first.samples == again.samples
        assert f"tuned by simulation under lwl to {tuned.spec}." in first.notes
        assert first.reference == (tuned.name == "foresight")
    assert "window=77" in make_autoscaler("hpa:window=77", FARM, trace=log).spec


def test_an_slo_that_nothing_meets_is_approached(lwl, log):
    nearest = evaluate(FARM, lwl, autoscaler="hpa", trace=log, slo="p99=1")
    all_held = evaluate(FARM, lwl, trace=log)
    assert not nearest.meets_slo
    assert nearest.p99_sojourn < 1.02 * all_held.p99_sojourn


@pytest.mark.parametrize(
    ("scenario", "n", "cost"),
    [("daily-cycle", 32, 6.082), ("daily-cycle", 18, 4.310), ("bursty-cycle", 25, 5.181)],
)
def test_fixed_numbers_cost_what_an_independent_simulator_found(scenario, n, cost):
    result = evaluate(scenario, make_policy("lwl", scenario), autoscaler=f"fixed:n={n}")
    assert abs(result.cost_per_job - cost) < min(2 * result.ci95, 0.015 * cost)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", REFERENCE)
def test_the_tuned_rules_are_as_good_as_an_independent_simulators(scenario):
    lwl = make_policy("lwl", scenario)
    for name, cost in REFERENCE[scenario].items():
        assert evaluate(scenario, lwl, autoscaler=name, jobs=JOBS).cost_per_job < 1.015 * cost


@pytest.mark.slow
def test_rules_that_were_tuned_for_an_slo_meet_it_on_other_jobs():
    names = ["fixed", "staffing", "hpa", "knative"]
    results = compare(
        "bursty-cycle", [make_policy("lwl", "bursty-cycle")], autoscaler=names, slo="p99=6"
    )
    assert all(result.meets_slo for result in results)
