"""Service-level objectives: reading them, measuring against them, and ranking by them."""

import json
import math

import numpy as np
import pytest

from dispatch_baselines import make_policy
from dispatch_env import InputError, Result, compare, evaluate, simulate
from dispatch_env.slo import Slo, read_slo
from farms import farm, random_trace
from managed_farms import MANAGED, SWING, scaled_farm

NEW_FIELDS = ("autoscaler", "servers_on", "wake_ups", "slo", "meets_slo", "slo_value", "slo_ci95")
FIXED = [f"fixed:n={n}" for n in (1, 2, 3, 4)]


def scaled(slo, autoscalers=FIXED):
    scenario = scaled_farm(MANAGED | {"running_cost": 9.0, "idle_cost": 9.0}, profile=SWING)
    policies = [make_policy("lwl", scenario)]
    return compare(scenario, policies, jobs=30_000, autoscaler=autoscalers, slo=slo)


@pytest.mark.parametrize(
    ("text", "slo"),
    [
        ("p99=8", Slo(99, 8)),
        (" P99.9 <= 2e1 ", Slo(99.9, 20)),
        ("p50≤0,5", Slo(50, 0.5)),
        ("mean=.25", Slo(None, 0.25)),
    ],
)
def test_an_slo_is_read_and_written(text, slo):
    assert read_slo(text) == slo == read_slo(str(slo))


@pytest.mark.parametrize(
    "text",
    [
        *["", "8", "p99", "p99=", "99=8", "max=8", "p99>8", "p99=8,p50=2", 8, ["p99=8"]],
        *["p0=8", "p100=8", "p999=8", "p99=0", "p99=-1", "p99=nan", "p99=inf", "p99=8ms"],
        "p99=1,000",
    ],
)
def test_one_that_cannot_be_read_is_refused_with_an_example(text):
    with pytest.raises(InputError, match="p99=8"):
        evaluate("two-servers", make_policy("lwl", "two-servers"), slo=text)


@pytest.mark.parametrize(("statistic", "percent"), [("p50", 50), ("p99.5", 99.5), ("mean", None)])
def test_the_value_on_a_trace_is_that_of_its_jobs(statistic, percent):
    scenario, trace = scaled_farm(), random_trace(2000)
    policy, settings = make_policy("lwl", scenario), {"trace": trace, "autoscaler": "fixed:n=2"}
    jobs = simulate(scenario, policy, **settings)
    times = jobs["departure"] - jobs["arrival"]
    exact = np.percentile(times, percent, method="inverted_cdf") if percent else times.mean()
    for factor, meets in ((1.01, True), (0.99, False)):
        result = evaluate(scenario, policy, slo=f"{statistic}={exact * factor}", **settings)
        assert result.slo_value == pytest.approx(exact, rel=0.004)
        assert (result.meets_slo, result.slo_ci95) == (meets, None)


def test_the_value_and_its_interval_fit_a_queue_whose_sojourns_are_exponential():
    scenario = farm(load=0.5)
    policy, exact = make_policy("rr", scenario), 2 * math.log(10)
    results = [evaluate(scenario, policy, jobs=50_000, seed=s, slo="p90=5") for s in range(40)]
    assert {(each.slo, each.meets_slo) for each in results} == {("p90=5", True)}
    errors = np.array([(each.slo_value - exact) / each.slo_ci95 for each in results])
    assert np.sum(np.abs(errors) > 1) <= 7  # 2 are expected
    assert errors.std() > 0.25


def test_rows_that_miss_the_slo_rank_after_the_others_and_before_the_unstable():
    assert [each.autoscaler[-1] for each in scaled(None)] == ["2", "3", "4", "1"]
    results = scaled("p99=9")
    assert [each.autoscaler[-1] for each in results] == ["3", "4", "2", "1"]
    assert [each.meets_slo for each in results] == [True, True, False, False]
    assert [each.slo_value for each in results] == [each.p99_sojourn for each in results]
    assert results[0].difference == 0 > results[2].difference


def test_an_unstable_run_meets_no_slo_however_loose():
    (result,) = scaled("mean=1e9", FIXED[:1])
    assert (result.stable, result.meets_slo) == (False, False)


def test_if_no_row_meets_the_slo_the_table_names_the_nearest():
    html = scaled("p99=1")._repr_html_()
    assert "fixed:n=4" in html.partition("No row meets the SLO")[2]


def test_the_new_fields_are_stored_and_a_row_without_them_still_loads():
    result = scaled("p99=9", FIXED[2:3])[0]
    row = json.loads(json.dumps(result.to_dict()))
    assert None not in [row[name] for name in NEW_FIELDS]
    assert Result.from_dict(row) == result
    old = Result.from_dict({key: value for key, value in row.items() if key not in NEW_FIELDS})
    assert old.to_dict() == row | dict.fromkeys(NEW_FIELDS)


def test_autoscalers_of_one_name_are_numbered_in_a_ranking():
    results = scaled(None, [lambda metrics: 3, "fixed:n=4", lambda metrics: 2])
    assert [each.autoscaler for each in results] == ["<lambda> #2", "<lambda> #1", "fixed:n=4"]
