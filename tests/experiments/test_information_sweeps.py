"""Sweeps over the estimates' error and the view's age, with their tables and pictures."""

import json

import pytest

from commands import run
from dispatch_env import InputError, Lognormal, Trace, load_scenario
from dispatch_experiments import cost_figure, sweep
from dispatch_experiments.sweeps.grid import grid_points
from dispatch_experiments.sweeps.information import along_refresh

SCV, REFRESH = "jobs.estimate_factor.scv", "dispatcher.refresh"


def factors(scenario, vary):
    points = grid_points(load_scenario(scenario), None, vary)
    assert all(point.scenario.sees_estimates for point in points)
    return [point.scenario.jobs[0].estimate_factor for point in points]


def made_up(policy, refresh, cost):
    row = {"policy": policy, REFRESH: refresh, "load": 0.9, "seed": 0, "stable": True}
    return row | {"cost_per_job": cost, "samples": [cost] * 4, "reference": "exact" in policy}


def test_a_farm_without_estimates_gets_them_when_their_error_or_bias_is_varied():
    assert factors("two-servers", {SCV: [0, 2]}) == [1.0, Lognormal(mean=1.0, scv=2.0)]
    assert factors("two-servers", {"estimate_factor.mean": [0.5, 3]}) == [0.5, 3.0]
    both = {"estimate_factor.mean": [3], "estimate_factor.scv": [0, 2]}
    for vary in (both, dict(reversed(both.items()))):
        assert factors("estimated-sizes", vary) == [3.0, Lognormal(mean=3.0, scv=2.0)]


def test_a_factor_that_would_have_no_effect_is_refused():
    with pytest.raises(InputError, match=r"no effect.*sees=estimates"):
        sweep("old-counts", ["jsq"], vary={SCV: [0, 1]})
    trace = Trace(arrivals=[0, 1, 2], sizes=[1, 1, 1], estimates=[2, 2, 2])
    with pytest.raises(InputError, match="the trace's own estimates"):
        sweep("estimated-sizes", ["lwl"], vary={SCV: [0, 1]}, trace=trace)


def test_points_share_their_defaults_only_along_the_refresh():
    settings = [{REFRESH: r, "dispatcher.sees": s} for s in ("counts", "sizes") for r in (0, 2)]
    shared = along_refresh(settings, [["jsq"], ["jsq", "li"], ["lwl"], ["lwl", "li"]])
    assert shared == [["jsq", "li"]] * 2 + [["lwl", "li"]] * 2


def test_the_table_prices_not_knowing_and_a_stopped_sweep_carries_on(here):
    line = "compare estimated-sizes --policy lwl --policy lwl:exact=true --jobs 2e4 --out out"
    line += " --vary estimate_factor.scv=0/4"
    printed = run(line).stdout
    results = (here / "out/results.json").read_text()
    fresh, informed, wrong, again = (r["cost_per_job"] for r in json.loads(results)["results"])
    assert fresh == pytest.approx(informed) == again
    assert f"lwl:exact=true costs {100 * (1 - informed / wrong):.1f} ± " in printed
    assert "true sizes and a fresh view" in printed
    assert "reference system" not in printed
    (here / "out/cells/000002.json").unlink()
    assert run(line).stdout == printed
    assert (here / "out/results.json").read_text() == results


def test_an_informed_row_stays_a_reference_where_the_view_is_fresh():
    rows = sweep("old-counts", ["jsq:exact=true", "jsq"], vary={"refresh": [0, 2]}, jobs=5000)
    assert [(row["policy"], row["reference"]) for row in rows] == [
        ("jsq", False),
        ("jsq:exact=true", True),
    ] * 2


def test_a_run_with_exact_information_records_no_estimates(here):
    for spec, has_estimates in (("lwl", True), ("lwl:exact=true", False)):
        run(f"simulate estimated-sizes --policy {spec} --jobs 10 --records jobs.csv --overwrite")
        assert ("estimate" in (here / "jobs.csv").read_text()) == has_estimates


def test_herding_policies_do_not_flatten_the_curves_that_matter():
    slopes = {"jsq": 3.0, "jsq:exact=true": 0.0} | {
        f"li:spread={n}": 0.1 + n / 1e3 for n in range(14)
    }
    rows = [made_up(p, r, 1 + slope * r) for p, slope in slopes.items() for r in (0, 0.5, 2, 10)]
    figure = cost_figure(rows, x=REFRESH)
    costs, relative = figure.axes
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert {"jsq", "li:spread=0"} < set(names)
    assert "li:spread=13" not in names
    assert names[-2:] == ["other policies", "jsq:exact=true (reference)"]
    assert (costs.get_xscale(), costs.get_yscale()) == ("symlog", "log")
    assert list(costs.get_xticks()) == [0, 0.5, 2, 10]
    assert costs.get_ylim()[1] > 31
    assert relative.get_ylim()[1] < 2
    assert "refreshes" in costs.get_xlabel()
