"""A log's estimates: their columns and units, their stand-ins, and how good they are."""

import datetime
import json
import math
import pickle

import numpy as np
import pyarrow as pa
import pytest

from dispatch_env import (
    InputError,
    InputWarning,
    Trace,
    load_scenario,
    load_trace,
    scenario_from_trace,
    summarise_trace,
)
from dispatch_env.traces.estimates import going_by_estimates
from logs import jobs_of, written

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("error")]


def estimates(content, **options):
    return load_trace(written(content), **options).estimates.tolist()


def swf(*jobs):
    """Return a log of jobs that are given as (number, submit, run, requested time, status)."""
    line = "{} {} 0 {} 4 -1 -1 4 {} -1 {} 1 1 1 1 1 -1 -1\n"
    return "; Version: 2.2\n" + "".join(line.format(*job) for job in jobs)


def sacct(*limits, name="Timelimit"):
    rows = (f"{n}|2024-05-01T09:00:{n:02}|00:10:00|{x}\n" for n, x in enumerate(limits, 1))
    return f"JobID|Submit|Elapsed|{name}\n" + "".join(rows)


def test_estimates_are_read_only_if_asked_for_and_change_no_job():
    log = written(swf((1, 9, 30, 60, 1), (2, 0, 10, 600, 1)))
    plain, estimated = load_trace(log), load_trace(log, estimate="requested_time")
    assert plain.estimates is None
    assert plain.source["likely_estimates"] == "requested_time"
    assert jobs_of(plain) == jobs_of(estimated)
    assert estimated.estimates.tolist() == [600, 60]
    assert load_trace(log, estimate=9).estimates.tolist() == [600, 60]


@pytest.mark.parametrize(
    ("log", "name"),
    [
        (sacct("UNLIMITED", "00:30:00"), "Timelimit"),
        ("arrival,size,Predicted runtime (s)\n0,1,0.5\n", "Predicted runtime (s)"),
        ("arrival,size,user\n0,1,2\n", None),
        (sacct("UNLIMITED", "00:00:00"), None),
        (swf((1, 0, 30, -1, 1)), None),
        ('{"arrival": 0, "size": 1, "estimate": [1, 2]}\n', None),
    ],
)
def test_a_column_of_estimates_is_noticed_if_it_has_any(log, name):
    assert load_trace(written(log)).source.get("likely_estimates") == name


def test_a_time_limit_is_read_in_each_form_of_sacct():
    assert estimates(sacct("30:00", "01:30:00", "2-00:00:00"), estimate="timelimit") == [
        1800,
        5400,
        172_800,
    ]
    assert estimates(sacct(30, 90, name="TimelimitRaw"), estimate="TimelimitRaw") == [1800, 5400]
    aligned = (
        "JobID           Elapsed  Timelimit              Submit\n"
        "------------ ---------- ---------- -------------------\n"
        "1            1-00:00:00 14-00:00:+ 2024-05-01T09:00:00\n"
        "1.batch      1-00:00:00            2024-05-01T09:00:00\n"
        "2              00:10:00   00:30:00 2024-05-01T09:00:05\n"
    )
    assert estimates(aligned, estimate="Timelimit") == [14 * 86_400, 1800]
    times = {"submission": 1714554000, "elapsed": 600, "limit": 30}
    job = {"job_id": 1, "state": {"current": ["COMPLETED"]}, "time": times}
    assert estimates(json.dumps({"jobs": [job]}), estimate="Timelimit") == [1800]


@pytest.mark.parametrize(
    ("columns", "cells", "options", "size", "estimate"),
    [
        ("size,guess", "2,3", {}, 2, 3),
        ("size,guess", "2,3", {"size_unit": "min"}, 120, 180),
        ("size,guess", "2,3", {"time_unit": "h"}, 2, 3),
        ("size,guess", "120,3", {"estimate_unit": "min"}, 120, 180),
        ("size,guess", "2000,3", {"size_unit": "ms", "estimate_unit": "s"}, 2, 3),
        ("size,guess", "2000,00:03", {"size_unit": "ms"}, 2, 3),
        ("size,guess", "02:00,180", {}, 120, 180),
        ("size,guess", "02:00,3", {"size_unit": "min"}, 120, 180),
        ("size,guess_minutes", "120,3", {}, 120, 180),
        ("size,TimelimitRaw", "2000,1", {"size_unit": "ms"}, 2, 60),
        ("duration_ms,guess", "2000,3000", {"time_unit": "s"}, 2, 3),
        ("took_ms,guess_ms", "2000,3000", {"size": "took_ms"}, 2000, 3000),
        ("took_ms,guess", "2000,3000", {"size": "took_ms"}, 2000, 3000),
        ("took_ms,guess", "2000,00:03", {"size": "took_ms"}, 2000, 3000),
        ("took_hours,guess_minutes", "2,180", {"size": "took_hours"}, 2, 3),
        ("start,end,guess", "1000,3000,3000", {"time_unit": "ms"}, 2, 3),
        ("start,end,guess", "1000,3000,3", {"time_unit": "ms", "size_unit": "s"}, 2, 3),
        ("start,end,guess", "2024-05-01 09:00,2024-05-01 09:02,180", {}, 120, 180),
        ("start,end,guess", "2024-05-01 09:00,2024-05-01 09:02,2024-05-01 09:03", {}, 120, 180),
        ("CPUTime,AllocCPUS,Timelimit", "08:00,4,03:00", {"size": "CPUTime"}, 480, 720),
    ],
)
def test_estimates_get_the_unit_of_the_sizes(columns, cells, options, size, estimate):
    log = written(f"arrival,{columns}\n0,{cells}\n")
    trace = load_trace(log, estimate=columns.split(",")[-1], **options)
    assert (trace.sizes[0], trace.estimates[0]) == (size, estimate)


def test_a_frames_durations_are_seconds_whatever_the_unit_of_the_sizes():
    limits = pa.array([datetime.timedelta(seconds=3), datetime.timedelta(minutes=1)])
    frame = pa.table({"arrival": [0, 1], "size": [2000, 9000], "limit": limits})
    assert load_trace(frame, estimate="limit", size_unit="ms").estimates.tolist() == [3, 60]


@pytest.mark.parametrize("guess", [2, 120_000])
def test_estimates_that_seem_to_have_another_unit_are_warned_of(guess):
    with pytest.warns(InputWarning, match="times its job's size.*--estimate-unit"):
        assert estimates(f"arrival,size,guess\n0,120,{guess}\n", estimate="guess") == [guess]


def test_a_time_limit_in_plain_numbers_is_asked_about():
    with pytest.warns(InputWarning, match="Slurm counts time limits in minutes"):
        assert estimates(sacct(120), estimate="Timelimit") == [120]
    assert estimates(sacct(120), estimate="Timelimit", estimate_unit="min") == [7200]


def test_estimates_stay_with_their_jobs_when_rows_are_merged_or_dropped():
    log = swf(
        *((1, 0, 10, 100, 2), (1, -1, 20, 90, 3)),  # one job in two parts
        *((2, 5, 0, 7000, 1), (3, 9, 40, 50, 1), (3, 9, 40, 50, 1), (4, 7, 60, 70, 1)),
    )
    with pytest.warns(InputWarning, match="skipped rows"):
        trace, exact = (load_trace(written(log), estimate=x) for x in ("requested_time", "run"))
    assert (trace.sizes.tolist(), trace.estimates.tolist()) == ([30, 60, 40], [100, 70, 50])
    assert exact.estimates.tolist() == [30, 60, 40]
    later = pickle.loads(pickle.dumps(trace.span(1 / 3 + 0.01, 1).at_load(0.5, "two-servers")))
    assert later.estimates.tolist() == [70, 50]


@pytest.mark.parametrize(
    ("word", "reason"),
    [
        *((w, "missing") for w in ("", "INVALID", "None", "NaN", "NOT_SET", "0", "-1")),
        *((w, "unlimited") for w in ("UNLIMITED", "Partition_Limit", "Partition+", "4294967295")),
    ],
)
@pytest.mark.parametrize(
    ("name", "others"),
    [("Timelimit", ("20:00", "30:00", "01:30:00")), ("TimelimitRaw", (20, 30, 90))],
)
def test_a_job_without_an_estimate_is_kept_and_gets_a_stand_in(word, reason, name, others):
    which, value = ("median", 1800) if reason == "missing" else ("largest", 5400)
    said = rf"of the 5 jobs' .* 2 are {reason}.*line 2\), and the {which} estimate, {value:,}, "
    with pytest.warns(InputWarning, match=said):
        trace = load_trace(written(sacct(word, *others, word, name=name)), estimate=name)
    assert trace.estimates.tolist() == [value, 1200, 1800, 5400, value]
    assert trace.source["stand_ins"] == {reason: {"jobs": 2, "first": 2, "estimate": value}}
    assert not trace.skipped


def test_no_stand_in_depends_on_any_size():
    random, guesses = np.random.default_rng(0), [4.0, math.nan, 2.0, math.inf, -3.0, 9.0, 0.0]
    for sizes in random.uniform(1, 20, (5, len(guesses))):
        frame = {"arrival": range(len(guesses)), "size": sizes, "guess": guesses}
        with pytest.warns(InputWarning, match="3 are missing.*; 1 is unlimited"):
            assert load_trace(frame, estimate="guess").estimates.tolist() == [4, 4, 2, 9, 4, 9, 4]


@pytest.mark.parametrize(
    ("log", "options", "said"),
    [
        (swf((1, 0, 30, -1, 1)), {"estimate": 9}, "'requested_time' has no usable.*--estimate"),
        (sacct("UNLIMITED", "", "00:00"), {"estimate": "Timelimit"}, "has no usable estimate"),
        (sacct("30:00"), {"estimate": "limit"}, "unknown column 'limit'.*Timelimit.*--estimate"),
        (sacct("30:00", "soon"), {"estimate": 4}, "line 3, column 'Timelimit': 'soon' is not a"),
        (sacct("2024-05-02 09:00"), {"estimate": 4}, "are dates.*--start-time"),
        (sacct("30:00"), {"estimate": "Submit"}, "has the jobs' times.*--estimate"),
        (sacct("30:00"), {"estimate_unit": "min"}, "--estimate-unit .* needs --estimate"),
        (sacct("30"), {"estimate": 4, "estimate_unit": "weeks"}, "unknown estimate unit"),
        (
            "Submit,CPUTime,Timelimit\n0,08:00,03:00\n",
            {"size": "CPUTime", "estimate": "Timelimit"},
            "summed over a job's processors.*AllocCPUS",
        ),
    ],
)
def test_estimates_that_cannot_be_used_are_refused_with_the_cure(log, options, said):
    with pytest.raises(InputError, match=said):
        load_trace(written(log), **options)


def test_the_summary_says_how_good_the_estimates_are():
    found = summarise_trace(Trace(range(4), [1, 2, 4, 8], estimates=[4, 4, 16, 4])).estimates
    # In powers of two, the logarithms are (0, 1, 2, 3) and (2, 2, 4, 2).
    assert found == pytest.approx(
        {
            "mean": 7,
            "ratio_of_means": 28 / 15,
            "median_ratio": 3,
            "outrun_share": 0.25,
            "log_correlation": 1 / math.sqrt(5 * 3),
            "distinct": 2,
        }
    )
    constant = summarise_trace(Trace([0, 1], [0.1 + 0.2, 0.1], estimates=[0.3, 0.3])).estimates
    assert (constant["log_correlation"], constant["outrun_share"]) == (None, 0)
    assert summarise_trace(Trace([0, 1], [1, 2])).estimates is None


def test_a_fitted_scenario_has_each_classes_factor_and_sees_estimates():
    random, jobs = np.random.default_rng(0), 40_000
    sizes, classes = random.uniform(1, 2, jobs), np.arange(jobs) % 2
    factors = np.where(classes, 3 * random.lognormal(-math.log(2) / 2, math.log(2) ** 0.5, jobs), 2)
    fitted = scenario_from_trace(
        Trace(range(jobs), sizes, classes=classes, estimates=sizes * factors)
    )
    fixed, drawn = (job.estimate_factor for job in fitted.jobs)
    assert fitted.sees_estimates
    assert fixed == 2
    assert drawn.mean == pytest.approx(3, abs=4 * 3 / math.sqrt(jobs / 2))
    assert drawn.scv == pytest.approx(1, abs=4 * 2 * math.log(2) * math.sqrt(4 / jobs))
    assert not scenario_from_trace(Trace(range(jobs), sizes)).sees_estimates


def test_jobs_that_fail_at_once_hardly_widen_the_fitted_factor():
    sizes = np.tile([1800, 3600, 1800, 3600, 1], 20)
    job = scenario_from_trace(Trace(range(100), sizes, estimates=[3600] * 100)).jobs[0]
    # A third of the work has the ratio 2, and the rest has 1.
    spread = math.log(2) ** 2 * 2 / 9
    assert job.estimate_factor.scv == pytest.approx(math.expm1(spread), abs=0.01)


def test_estimates_that_were_asked_for_are_used_or_said_to_be_unused():
    def farm(sees, **server):
        return load_scenario(
            load_scenario("two-servers").model_dump()
            | {"dispatcher": {"sees": sees}, "servers": [{"count": 2, **server}]}
        )

    with pytest.warns(InputWarning, match='runs with sees = "estimates"'):
        assert going_by_estimates(farm("sizes")) == farm("estimates")
    for sees in ("counts", "nothing"):
        with pytest.warns(InputWarning, match=f"unused while the dispatcher sees {sees}"):
            assert going_by_estimates(farm(sees)) == farm(sees)
    ranking = {"discipline": "srpt", "ranks_by": "estimates"}
    for scenario in (farm("estimates"), farm("sizes", **ranking), farm("counts", **ranking)):
        assert going_by_estimates(scenario) is scenario
