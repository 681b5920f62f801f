"""Progress, and the tables of a notebook."""

import threading
from xml.etree import ElementTree

import pytest

from dispatch_baselines import make_policy
from dispatch_env import (
    InputError,
    ObservationPolicy,
    compare,
    evaluate,
    load_scenario,
    scenario_names,
)
from dispatch_env.evaluation import progress
from farms import farm

MARKUP = '<script>alert("$x$")</script> & \x1b[2J'
AS_TEXT = '<script>alert("$x$")</script> & \\x1b[2J'


def least_work(observations):
    return observations[:, :2].argmin(axis=1)


@pytest.fixture
def eager(monkeypatch):
    """Progress is told at every chance, and not only after some seconds."""
    monkeypatch.setattr(progress, "REPORTING_SECONDS", 0)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)


def tables_of(shown):
    page = ElementTree.fromstring(shown._repr_html_())
    assert page.find(".//script") is None
    return [[[cell.text for cell in row] for row in t.iter("tr")] for t in page.iter("table")]


def test_progress_rises_to_the_end_in_the_callers_thread_and_changes_no_figure(eager):
    def tell(share, name):
        told.append((share, name))
        assert threading.current_thread() is threading.main_thread()

    told, policies = [], [make_policy("rr", "two-servers"), least_work]
    results = compare("two-servers", policies, jobs=3200, warmup=100, on_progress=tell)
    assert results == compare("two-servers", policies, jobs=3200, warmup=100)
    assert [share for share, _ in told] == sorted(share for share, _ in told)
    assert {(0.5, "rr"), (0.75, "least_work"), (1, "least_work")} <= set(told)


@pytest.mark.parametrize(
    ("is_terminal", "asked", "shown"),
    [(True, None, "\r[####"), (False, True, " 50% "), (True, False, ""), (False, None, "")],
)
def test_a_bar_is_for_a_terminal_and_a_log_gets_lines_if_it_asks(
    eager, capsys, monkeypatch, is_terminal, asked, shown
):
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    evaluate("two-servers", least_work, jobs=3200, warmup=0, on_progress=asked)
    printed = capsys.readouterr()
    assert (printed.out, bool(printed.err), shown in printed.err) == ("", bool(shown), True)


def test_progress_must_be_a_flag_or_a_function():
    with pytest.raises(InputError, match="on_progress must be"):
        evaluate("two-servers", least_work, on_progress="yes")


def test_a_notebook_shows_results_as_tables_with_a_users_text_as_text():
    scenario = farm({"count": 2}, name=MARKUP, deadlines=[{"sojourn": 2.0}])
    policies = [make_policy("rnd", scenario), ObservationPolicy(least_work, name=MARKUP)]
    results = compare(scenario, policies, jobs=30_000, warmup=300)
    best = results[0]
    [[headings, first, second]] = tables_of(results)
    assert headings[:4] == ["#", "policy", "cost per job", "above the best"]
    assert first[:4] == ["1", AS_TEXT, f"{best.cost_per_job:.3f} ± {best.ci95:.3f}", "best"]
    assert second[1] == "rnd"
    costs, classes, servers = tables_of(best)
    assert costs[1][0] == first[2]
    assert classes[1] == [AS_TEXT, f"{best.mean_sojourn:.3f}", f"{100 * best.deadline_cost:.3g}%"]
    assert servers[2][:2] == ["1", f"{best.server_time[1]['busy']:.1%}"]


def test_a_large_farms_servers_are_shown_in_runs_of_like_ones():
    scenario = farm({"count": 40}, {"count": 11, "speed": 3.0}, {"count": 10}, load=0.1)
    shares = "/".join(["0.0075"] * 40 + ["0"] * 11 + ["0.07"] * 10)
    result = evaluate(scenario, make_policy(f"rnd:p={shares}", scenario), jobs=200_000)
    assert [row[0] for row in tables_of(result)[-1][1:]] == ["0 to 39", "40 to 50", "51 to 60"]


def test_a_notebook_shows_a_scenario_as_tables():
    tables = farm({"count": 3, "setup": 2}, {"speed": 0.5}, name=MARKUP).model_dump()
    arrivals, jobs, servers = tables_of(load_scenario(tables | {"description": MARKUP}))
    assert (arrivals[1][1], jobs[1][1]) == ("0.7", AS_TEXT)
    assert servers == [
        ["servers", "count", "speed", "discipline", "setup"],
        ["0", "3", "1", "fcfs", "2"],
        ["1", "1", "0.5", "fcfs", "0"],
    ]
    assert all(len(tables_of(load_scenario(name))) >= 3 for name in scenario_names())
