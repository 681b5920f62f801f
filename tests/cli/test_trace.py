"""`dispatch-env trace`, the flags that read a log, and users' text in what is written."""

import csv
import itertools
import json
import tomllib

import numpy as np
import pytest

from commands import rows, run
from dispatch_baselines import make_policy
from dispatch_env import (
    Trace,
    load_scenario,
    load_trace,
    scenario_from_trace,
    scenario_names,
    simulate,
    summarise_trace,
)
from dispatch_env.common.text import one_line
from dispatch_env.scenario.writing import as_toml
from dispatch_experiments import trace_figure
from farms import SIZES, everything, farm
from layouts import zipped
from logs import written

pytestmark = pytest.mark.usefixtures("here")

LOG = "when;tokens;queue\n0;1,5;a\n1000;0;a\n2000;2,5;b\n4000;8;a\n"
FLAGS = "--time when --size tokens --time-unit MS"


def drawn(scenario, jobs=40_000):
    records = simulate(scenario, make_policy("rr", scenario), jobs=jobs)
    return Trace(records["arrival"], records["size"])


def test_it_shows_what_was_read():
    result = run(f"trace {written(LOG)} {FLAGS} --class queue")
    for line in (
        "csv, utf-8, semicolons between cells, header on line 1",
        "column 'when': numbers in ms",
        "3 jobs",
        "1 (size 0)",
        "a (2), b (1)",
        "mean 4.000",
    ):
        assert line in result.stdout
    assert "skipped rows" in result.stderr


def test_it_says_what_it_left_out_and_what_is_implausible():
    log = (
        "JobID|Submit|Elapsed|State\n1|0|2|FAILED\n1.batch|0|2|FAILED\n2|5|1|RUNNING\n"
        "3|6|900|FAILED\n4|7|1|RUNNING\n5|9|0|CANCELLED\n6|9|3|FAILED\n"
    )
    result = run(f"trace {written(log)}")
    for line in (
        "2 (still running), the first on line 4",
        "1 (size 0), on line 7",
        "1 (job step), on line 3",
    ):
        assert line in result.stdout
    assert "the job on line 5 is longer than the whole log" in result.stderr
    found = json.loads(run("trace jobs.log --unfinished keep --repeats keep --json").stdout)
    assert (found["jobs"], found["source"]["left_out"]["size 0"]) == (5, {"rows": 1, "first": 7})


def test_it_numbers_the_columns_of_a_file_without_a_header():
    shown = run(f"trace {written('a,0,5')} --time 2 --size 3").stdout
    assert "1: 'a', 2: '0', 3: '5'" in shown


def test_json_has_the_figures_and_nothing_else():
    found = json.loads(run(f"trace {written(LOG)} {FLAGS} --json").stdout)
    expected = {"jobs": 3, "mean_size": 4, "duration": 4, "skipped": {"size 0": 1}}
    assert expected.items() <= found.items()
    assert (found["offered_work"], found["gap_scv"]) == (3, 0)


def test_one_job_has_a_summary_but_no_scenario(here):
    name = written("arrival,size\n5,2\n")
    assert json.loads(run(f"trace {name} --json").stdout)["arrival_rate"] is None
    assert "no rate to fit" in run(f"trace {name} --out report", status=2).stderr
    assert not (here / "report").exists()


def test_the_fitted_scenario_replays_its_own_log(here):
    run(f"trace {written(LOG)} {FLAGS} --class queue --out report --servers 5")
    assert (here / "report" / "trace.png").read_bytes().startswith(b"\x89PNG")
    scenario = load_scenario("report/scenario.toml")
    assert ([job.name for job in scenario.jobs], scenario.num_servers) == (["a", "b"], 5)
    assert scenario.load == pytest.approx(0.6, rel=1e-5)
    line = f"report/scenario.toml --trace jobs.log {FLAGS} --class queue --policy lwl"
    assert rows(line)[0]["mean_sojourn"] == 4
    assert "already exists" in run(f"trace jobs.log {FLAGS} --out report", status=2).stderr


def daily_log():
    """Return four days with a job a minute from 08:00 to 20:00, and a tenth of that otherwise."""
    minutes = [m for m in range(480, 480 + 4 * 1440) if 480 <= m % 1440 < 1200 or m % 10 == 0]
    return written(
        "time,size\n" + "".join(f"{np.datetime64(m + 1440 * 19_000, 'm')},30\n" for m in minutes)
    )


def test_the_daily_cycle_is_shown_and_written(here):
    shown = run(f"trace {daily_log()} --out report").stdout
    assert "each day (86,400): 2 levels from 4.0 days" in shown
    assert "peak 1.82 × the mean rate, from 08:00 to 20:00" in shown
    cycle = json.loads((here / "report" / "trace.json").read_text("utf-8"))["cycle"]
    profile = load_scenario("report/scenario.toml").arrivals.profile
    assert list(profile.levels) == cycle["levels"] == pytest.approx([20 / 11, 2 / 11], rel=1e-3)


def test_the_profile_can_be_left_out_and_a_bad_period_writes_nothing(here):
    log = daily_log()
    assert "is no period" in run(f"trace {log} --period 0 --out report", status=2).stderr
    assert not (here / "report").exists()
    assert "none. The log covers 0.57 weeks" in run(f"trace {log} --period week").stdout
    run(f"trace {log} --period none --out report")
    assert load_scenario("report/scenario.toml").arrivals.profile is None


def test_a_replay_is_the_same_with_and_without_the_profile():
    log = daily_log()
    run(f"trace {log} --out cycle")
    run(f"trace {log} --out plain --period none")
    found = [
        rows(f"{out}/scenario.toml --trace {log} --policy rnd --policy sita-e")
        for out in ("cycle", "plain")
    ]
    assert [row["samples"] for row in found[0]] == [row["samples"] for row in found[1]]


def test_the_picture_has_the_cycle_by_the_time_of_day():
    trace = load_trace(daily_log())
    levels, edges, _ = trace_figure(trace).axes[3].patches[0].get_data()
    assert (edges[2] * 24, levels[2]) == pytest.approx((8, 20 / 11), rel=1e-3)
    assert len(trace_figure(trace, period=None).axes) == 3


def test_poisson_jobs_have_no_burstiness_and_renewal_ones_have_their_gaps():
    # The variance of n windows' counts has a relative standard error of about √(2/n).
    poisson = summarise_trace(drawn(farm())).dispersion
    assert all(abs(x - 1) < 4 * np.sqrt(3 * n / 40_000) for n, x in poisson.items())
    bursty = summarise_trace(drawn(farm(gaps=SIZES[10]))).dispersion
    assert bursty[100] == pytest.approx(4, rel=4 * np.sqrt(2 / 400))


@pytest.mark.parametrize("size", [SIZES[i] for i in (0, 1, 7, 8, 10, 12)], ids=lambda s: s["dist"])
def test_a_fit_finds_the_family_that_the_jobs_were_drawn_from(size):
    original = farm({"count": 3}, size=size, batch=2)
    fitted = scenario_from_trace(drawn(original), servers=3)
    assert (fitted.jobs[0].size.dist, fitted.arrivals.gaps.dist) == (size["dist"], "exponential")
    assert fitted.arrivals.mean_batch == 2
    assert fitted.load == pytest.approx(0.7, rel=4 * np.sqrt(6 / 40_000))


@pytest.mark.parametrize(
    "scenario", [*scenario_names(), everything("ps")], ids=lambda s: str(s)[:16]
)
def test_a_written_scenario_loads_as_the_same(scenario):
    assert load_scenario(tomllib.loads(as_toml(load_scenario(scenario)))) == load_scenario(scenario)


def test_users_text_stays_text(here):
    nasty = '[red]$\\frac{$\x1b[2J\x7f"\n[[servers]]'
    quoted = nasty.replace('"', '""')
    name = written(f'arrival,size,q\n0,1,"{quoted}"\n2,2,b\n', name="$\\x{$\x1b.csv")
    shown = run(f"trace '{name}' --class q --out report").stdout
    assert "[red]$\\frac{$\\x1b[2J" in shown
    assert "\x1b" not in shown + (here / "report" / "scenario.toml").read_text("utf-8")
    assert load_scenario("report/scenario.toml").jobs[0].name == nasty
    assert "\x1b" not in run(f"trace '{name}' --size q", status=2).stderr.replace(name, "")
    assert trace_figure(Trace([0, 1], [1, 1], name="$a$")).texts[0].get_parse_math() is False


def test_so_do_the_names_of_members_lists_columns_and_classes_in_all_that_is_written(here):
    nasty = ["=1+1", "$\\frac{$", "\x1b[2J\n@x", "[red]<b>"]
    jobs = [{nasty[1]: n, nasty[0]: 1 + n % 3, nasty[2]: nasty[n % 4]} for n in range(40)]
    name = written(zipped({nasty[2]: json.dumps({nasty[2]: jobs})}))
    log = f"{name} --time 1 --size 2 --class 3"
    results = [
        run(f"trace {log} --out report"),
        run(f"compare report/scenario.toml --trace {log} --policy rr --by-class --out ranking"),
        run(f"simulate report/scenario.toml --trace {log} --policy rr --records jobs.csv"),
    ]
    for result in results[:2]:
        assert all(one_line(text) in result.stdout for text in nasty)
    assert not any("\x1b" in result.output for result in results)
    assert (here / "ranking" / "by-class.png").exists()  # as mathematics, the name would not parse
    for table in ("jobs.csv", "ranking/results.csv"):
        cells = itertools.chain(*csv.reader((here / table).read_text("utf-8").splitlines()))
        assert not any(cell.startswith(("=", "@", "\x1b")) for cell in cells)
    assert {job.name for job in load_scenario("report/scenario.toml").jobs} == set(nasty)


def test_flags_take_a_decimal_comma_and_names_any_case():
    tidy = rows("two-servers --load 0.5 --jobs 2000 --policy rnd:p=0.25/0.75 --policy sita-e")
    untidy = rows("Two-Servers --load 0,5 --jobs 2,000 --policy RND:p=0,25/0,75 --policy SITA_E")
    assert [row["samples"] for row in untidy] == [row["samples"] for row in tidy]
    assert (
        rows(f"two-servers --trace {written(LOG)} {FLAGS} --span 0:0,7 --policy rr")[0]["jobs"] == 2
    )
    for flag in ("--load 1,500", "--load 0.5,0.7", "--policy aa:c=1,500"):
        run(f"compare two-servers {flag}", status=2)
