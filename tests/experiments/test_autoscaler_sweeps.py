"""Sweeps of autoscalers, carrying them on, and their pictures."""

import json

import numpy as np
import pytest

from dispatch_baselines import make_autoscaler, make_policy
from dispatch_env import (
    Autoscaler,
    InputError,
    Workload,
    compare,
    evaluate,
    load_scenario,
    timeline,
)
from dispatch_experiments import (
    comparison_figure,
    cost_figure,
    energy_figure,
    save_comparison,
    server_time_figure,
    sweep,
    tail_figure,
    timeline_figure,
    tradeoff_figure,
)
from dispatch_experiments.sweeps import local
from dispatch_experiments.tradeoff import energy_of, headroom_curve
from scaled import FIXED, HPA, SMALL

NAMES = [f"{FIXED} + lwl", f"{HPA} + lwl"]


class Always(Autoscaler):
    def __init__(self, servers):
        self.servers = servers

    def choose(self, metrics):
        return self.servers


@pytest.fixture(scope="module")
def lwl():
    return make_policy("lwl", SMALL)


@pytest.fixture
def begun(monkeypatch):
    cells, run_cell = [], local.run_cell
    monkeypatch.setattr(local, "run_cell", lambda c, *rest: cells.append(c) or run_cell(c, *rest))
    return cells


@pytest.fixture
def undrawn(monkeypatch):
    """Saving a picture takes far longer than these sweeps do."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_interval_and_the_swing_can_be_varied_even_without_an_autoscaler_table(lwl):
    bare = {key: table for key, table in SMALL.items() if key != "autoscaler"}
    vary = {"autoscaler.interval": [1, 4], "arrivals.profile.swing": [0.2, 0.7]}
    rows = sweep(bare, autoscaler=HPA, vary=vary, jobs=5000)
    changed = SMALL | {"autoscaler": {"interval": 4}}
    assert len({row["cost_per_job"] for row in rows}) == 4
    assert rows[3]["cost_per_job"] == evaluate(changed, lwl, autoscaler=HPA, jobs=5000).cost_per_job


def test_a_precision_ends_at_the_most_jobs_although_whole_periods_hold_fewer(lwl):
    most = 8 * 1280  # eight periods, in which fewer jobs arrive for about half of the seeds
    rows = sweep(SMALL, autoscaler=FIXED, jobs=1, precision=1e-4, max_jobs=most, seeds=range(8))
    assert any(row["jobs"] < most for row in rows)
    assert all("Raise --max-jobs" in row["notes"][-1] for row in rows if row["stable"])


def test_only_missing_cells_are_run_and_each_keeps_its_autoscaler(here, begun, undrawn):
    settings = {"autoscaler": [FIXED, HPA, Always(7)], "jobs": 1, "slo": "p99=9", "out": "out"}
    first = sweep(SMALL, **settings)
    (here / "out/cells/000001.json").unlink()
    begun.clear()
    assert sweep(SMALL, **settings) == first
    assert [cell.names for cell in begun] == [(HPA, "lwl")]
    assert json.loads((here / "out/results.json").read_text())["results"] == first


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"slo": "p99=7"}, "slo"),
        ({"slo": None}, "slo"),
        ({"autoscaler": FIXED}, "autoscalers"),
        ({"autoscaler": Always(8)}, "autoscalers"),
    ],
)
def test_another_slo_or_autoscaler_reuses_no_cell(here, begun, undrawn, change, key):
    settings = {"autoscaler": Always(7), "jobs": 1, "slo": "p99=9", "out": "out"}
    sweep(SMALL, **settings)
    with pytest.raises(InputError, match=rf"different experiment \(in its {key}\)"):
        sweep(SMALL, **settings | change)
    sweep(SMALL, **settings | change, overwrite=True)
    assert len(begun) == 2


def test_a_compiled_autoscaler_is_known_by_its_arrays(here, undrawn):
    five, six = (make_autoscaler(f"fixed:n={n}", SMALL) for n in (5, 6))
    five.name = six.name = "mine"
    sweep(SMALL, autoscaler=five, jobs=1, out="out")
    with pytest.raises(InputError, match="in its autoscalers"):
        sweep(SMALL, autoscaler=six, jobs=1, out="out")
    with pytest.raises(InputError, match="two autoscalers are called 'mine'"):
        sweep(SMALL, autoscaler=[five, six])


def test_only_a_replaced_experiments_timeline_is_removed(here, undrawn):
    sweep(SMALL, autoscaler=FIXED, jobs=1, out="out")
    assert {"timeline.png", "tradeoff.png"} < {path.name for path in (here / "out").iterdir()}
    sweep("two-servers", "lwl", jobs=100, out="out", overwrite=True)
    assert not {"timeline.png", "tradeoff.png"} & {path.name for path in (here / "out").iterdir()}
    (here / "out/timeline.png").write_text("mine")
    sweep("two-servers", "rr", jobs=100, out="out", overwrite=True)
    assert (here / "out/timeline.png").read_text() == "mine"


def test_the_pictures_of_policies_tell_autoscalers_apart(here, lwl, undrawn):
    rows = sweep(SMALL, autoscaler=[FIXED, HPA], loads=[0.3, 0.4], jobs=5000)
    for figure in (
        cost_figure(rows, relative_to=NAMES[0]),
        energy_figure(rows),
        tail_figure(SMALL, ["lwl"], autoscaler=[FIXED, HPA], jobs=2000),
    ):
        assert legend_of(figure) == NAMES
        assert len({line.get_color() for line in figure.axes[0].lines}) == 2
    results = compare(SMALL, [lwl], autoscaler=[FIXED, HPA], jobs=5000)
    labels = comparison_figure(results).axes[0].get_yticklabels()
    assert sorted(label.get_text() for label in labels) == NAMES
    assert sorted(axes.get_title("left") for axes in server_time_figure(results).axes) == NAMES
    save_comparison(results, load_scenario(SMALL), "out")
    assert FIXED in (here / "out/results.csv").read_text()


def test_costs_are_drawn_relative_to_the_best_that_meets_the_slo():
    settings = {"autoscaler": [FIXED, "fixed:n=8"], "jobs": 20_000}
    cheap, quick = sweep(SMALL, **settings)
    slo = f"p99={(cheap['p99_sojourn'] + quick['p99_sojourn']) / 2}"
    figure = cost_figure(sweep(SMALL, **settings, slo=slo))
    ratios = [line.get_ydata()[0] for line in figure.axes[1].lines]
    below = cheap["cost_per_job"] / quick["cost_per_job"]
    assert ratios == pytest.approx([below, below, 1])  # the second is the cross
    assert "misses the SLO" in legend_of(figure)


@pytest.mark.parametrize("spec", [FIXED, HPA])
def test_a_curve_buys_latency_with_energy_on_a_part_of_the_jobs(lwl, spec):
    workload = Workload(load_scenario(SMALL))
    compared = evaluate(SMALL, lwl, autoscaler=spec, jobs=500_000)
    curve = headroom_curve(spec, lwl, workload, workload, compared)
    [given] = [each for each in curve if each.autoscaler == spec]
    assert {each.autoscaler.partition(",")[2] for each in curve} == {spec.partition(",")[2]}
    assert len({each.autoscaler for each in curve}) == len(curve) >= 5
    assert energy_of(curve[0]) < energy_of(given) < energy_of(curve[-1])
    assert curve[0].p99_sojourn > given.p99_sojourn > curve[-1].p99_sojourn
    assert {each.jobs for each in curve} == {curve[0].jobs}
    assert curve[0].jobs < compared.jobs / 8


def test_a_users_autoscaler_is_a_point_at_its_results_figures(lwl):
    figure = tradeoff_figure(SMALL, [HPA, Always(7)], jobs=5000, slo="p99=30")
    lines = {line.get_label(): line.get_xydata().tolist() for line in figure.axes[0].lines}
    result = evaluate(SMALL, lwl, autoscaler=Always(7), jobs=5000)
    assert lines["Always + lwl"] == [[energy_of(result), result.p99_sojourn]]
    assert (len(lines["curve of Always + lwl"]), len(lines[f"curve of {NAMES[1]}"]) > 3) == (
        0,
        True,
    )
    assert legend_of(figure) == [NAMES[1], "Always + lwl", "SLO p99=30"]


def test_a_short_timeline_shows_every_interval_and_a_long_one_keeps_its_peak(lwl):
    intervals = timeline(SMALL, lwl, autoscaler=HPA, jobs=1000)[:100]
    load, servers, latency = timeline_figure(intervals, slo="p99=9").axes
    assert servers.lines[0].get_xydata()[:-1].tolist() == [*map(list, intervals[["time", "held"]])]
    assert load.get_xlim() == latency.get_xlim() == (0, 200)
    assert list(latency.lines[-1].get_ydata()) == [9, 9]
    long = np.tile(intervals, 1000)
    long["time"], long["p99_sojourn"][54_321] = 2 * np.arange(len(long)), 5000
    *_, latency = timeline_figure(long).axes
    p99, mean = (line.get_ydata() for line in latency.lines)
    assert len(p99) <= 401
    assert np.all(p99 >= mean)
    assert latency.collections[0].get_paths()[0].vertices[:, 1].max() == 5000


@pytest.mark.parametrize("count", [0, 1])
def test_a_run_of_under_two_intervals_is_drawn_with_a_remark(here, lwl, count):
    figure = timeline_figure(timeline(SMALL, lwl, jobs=100)[:count], slo="p99=9")
    figure.savefig("short.png", dpi=20)
    assert "shorter than two" in figure.axes[0].get_title("left")
    with pytest.raises(InputError, match="Pass what timeline returned"):
        timeline_figure([1, 2])
