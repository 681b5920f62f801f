import io
from dataclasses import replace

import numpy as np
import pytest

from dispatch_agents import train
from dispatch_baselines import make_policy, value_function
from dispatch_env import InputError, compare
from dispatch_experiments import (
    class_figure,
    cost_figure,
    decision_figure,
    energy_figure,
    learning_figure,
    server_time_figure,
    sweep,
    tail_figure,
    value_figure,
)
from farms import MIXED, farm


def lines(axes):
    return {line.get_gid(): line for line in axes.lines if line.get_gid()}


def drawn(figure):
    figure.savefig(io.BytesIO())
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes)
    return figure.axes


@pytest.fixture(scope="module")
def rows():
    given = {"loads": [0.6, 0.3], "seeds": [0, 1], "jobs": 20_000}
    return sweep("setup-delay", ["rnd", "lwl", "lwl:beta=1"], **given)


def means(rows, policy, key):
    return [
        np.mean([row[key] for row in rows if (row["policy"], row["load"]) == (policy, load)])
        for load in (0.3, 0.6)
    ]


def test_cost_curves_pool_the_seeds_and_divide_by_the_chosen_policy(rows):
    absolute, relative = drawn(cost_figure(rows, relative_to="rnd"))
    lwl, rnd = (np.array(means(rows, policy, "cost_per_job")) for policy in ("lwl", "rnd"))
    np.testing.assert_allclose(lines(absolute)["lwl"].get_xydata().T, [[0.3, 0.6], lwl])
    np.testing.assert_allclose(relative.lines[0].get_ydata(), lwl / rnd)
    band = absolute.collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() < lwl.min() < lwl.max() < band.max()


def test_energy_is_drawn_against_delay(rows):
    [axes] = drawn(energy_figure(rows))
    expected = [means(rows, "rnd", key) for key in ("mean_sojourn", "running_cost")]
    np.testing.assert_allclose(lines(axes)["rnd"].get_xydata().T, expected)


def test_a_policy_keeps_its_colour_and_its_variants_differ_in_their_dashes(rows):
    costs = lines(cost_figure(rows).axes[0])
    alone = lines(tail_figure("two-servers", ["lwl"], jobs=100).axes[0])["lwl"]
    assert alone.get_color() == costs["lwl"].get_color() != costs["rnd"].get_color()
    assert costs["lwl"].get_linestyle() != costs["lwl:beta=1"].get_linestyle()


def test_an_unstable_point_is_not_drawn():
    found = sweep("slow-server", ["rr", "lwl"], loads=[0.3, 0.8], jobs=200_000)
    assert list(lines(drawn(cost_figure(found))[0])["rr"].get_xdata()) == [0.3]


def test_a_field_of_words_makes_an_axis_and_users_text_stays_text():
    found = sweep("two-servers", "rnd", vary={"power": ["never-off", "instant-off"]}, jobs=100)
    named = [row | {"policy": r"_$\nope$"} for row in found]
    figure = cost_figure(named, x="servers.power", title=r"$\nope$")
    assert [t.get_text() for t in drawn(figure)[0].get_xticklabels()] == [
        "never-off",
        "instant-off",
    ]
    assert figure.legends[0].get_texts()[0].get_text() == r"_$\nope$"


def test_the_tail_of_an_mm1_queue_is_exponential():
    [axes] = drawn(tail_figure(farm({}, load=0.5), ["rnd"]))
    times, shares = lines(axes)["rnd"].get_xydata().T
    # A busy period holds 2 jobs on average, and those with long sojourns about 10 such jobs.
    error = np.sqrt(20 * shares / 10**6)
    assert np.all(np.abs(shares - np.exp(-0.5 * times)) < 4 * error)


def test_decision_maps_show_the_switching_curves():
    lwl, dead = drawn(decision_figure("deadline", ["lwl", "dead"], largest_backlog=8))
    first, second = np.meshgrid(*[np.arange(0.05, 8, 0.1)] * 2)
    clear = np.abs(first - second) > 0.01
    for axes, expected in ((lwl, second < first), (dead, (second < first) | (first >= 4))):
        np.testing.assert_array_equal(axes.images[0].get_array()[clear], expected[clear])


def test_the_value_function_of_fcfs_is_a_parabola():
    values, admissions = drawn(value_figure({"M/M/1": value_function(0.5)}))
    backlogs, drawn_values = values.lines[0].get_xydata().T
    np.testing.assert_allclose(drawn_values, 0.5 * backlogs**2)  # λu² / 2(1 − ρ)
    np.testing.assert_allclose(admissions.lines[0].get_ydata(), 2 * backlogs + 1.5)


def test_a_learning_curve_has_the_baselines_on_the_same_jobs(here):
    agent = train("two-servers", "search", steps=2_000_000, out="agent")
    curves = lines(drawn(learning_figure(["agent"], ["rnd", "lwl"]))[0])
    best = agent.training["validation"]["cost_per_job"]
    assert min(curves["agent"].get_ydata()) == pytest.approx(best)
    assert best < curves["lwl"].get_ydata()[0] < curves["rnd"].get_ydata()[0]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda rows: cost_figure([]), "no rows"),
        (lambda rows: cost_figure(rows, x="setup"), "unknown column"),
        (lambda rows: cost_figure(rows, relative_to="lw"), "Did you mean 'lwl'"),
        (lambda rows: decision_figure("heavy-tail", ["lwl"]), "two servers"),
        (lambda rows: value_figure({"n": value_function(0.5, sees="counts")}), "counts jobs"),
        (lambda rows: learning_figure(["nowhere"]), "nowhere"),
    ],
)
def test_what_cannot_be_drawn_is_refused(rows, draw, message):
    with pytest.raises(InputError, match=message):
        draw(rows)


@pytest.fixture(scope="module")
def results():
    return compare(MIXED, [make_policy(spec, MIXED) for spec in ("rnd", "lwl")], jobs=5000)


def test_the_pictures_by_class_and_server_draw_the_results_figures(results):
    sojourns, misses = class_figure(results).axes
    assert list(sojourns.lines[1].get_xdata()) == [r.mean_sojourn_by_class[1] for r in results]
    assert list(misses.lines[0].get_xdata()) == [100 * r.missed_by_class[0] for r in results]
    for axes, result in zip(server_time_figure(results).axes, results, strict=True):
        assert axes.get_title("left") == result.policy
        for patch in axes.patches:
            tops, _, bottoms = patch.get_data()
            expected = [100 * server[patch.get_label()] for server in result.server_time]
            assert tops - bottoms == pytest.approx(expected)


@pytest.mark.parametrize("draw", [class_figure, server_time_figure])
def test_the_pictures_by_class_and_server_take_any_name_and_refuse_no_results(
    results, draw, tmp_path
):
    name = r"_$\nope$"
    draw([replace(results[0], policy=name, class_names=(name, "b"))], name).savefig(tmp_path / "a")
    with pytest.raises(InputError, match="no results"):
        draw([])
