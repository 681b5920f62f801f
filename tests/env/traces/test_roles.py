"""Which column holds what: usual names, a date apart from its time, numbers, and units."""

import datetime
import math
import re

import pandas as pd
import pytest

from dispatch_env import InputError, InputWarning, load_trace
from logs import JOBS, jobs_of, read, written

pytestmark = pytest.mark.usefixtures("here")

DAY = 86_400


@pytest.mark.parametrize(
    "header",
    [
        "submit_time,duration",
        "Submitted,Run Time (s)",
        "arrivalTime,service_time",
        "created_at,elapsed",
        "@timestamp,latency",
        "job.submit_time,job.runtime",
        "ts,size",
    ],
)
def test_usual_names_need_no_flag(header):
    assert read(f"user,{header}\na,10,1\nb,11.5,2\nc,14,3\n") == JOBS


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("timestamp,submit_time,latency,duration", ["submit_time", "duration"]),
        ("queued_at,started_at,finished_at,x", ["queued_at", "started_at", "finished_at"]),
        ("arrival,submit_time,size,duration", ["arrival", "size"]),
        ("arrival,start,end,duration", ["arrival", "start", "end"]),
    ],
)
def test_the_name_that_leaves_less_doubt_wins(header, columns):
    assert list(load_trace(written(f"{header}\n1,2,3,4\n")).source["columns"].values()) == columns


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("time,timestamp,duration", "time column could be 'time' or 'timestamp'.*--time"),
        ("submit,runtime,duration", "size column could be 'runtime' or 'duration'.*--size"),
        ("timestamp,size,duration", "size column could be 'size' or 'duration'.*--size"),
        ("submit,walltime,cpus", "name its size column with --size"),
    ],
)
def test_names_that_leave_doubt_need_a_flag(header, message):
    with pytest.raises(InputError, match=message):
        read(f"{header}\n1,2,3\n")


def test_starts_stand_in_for_arrivals_with_a_warning():
    with pytest.warns(InputWarning, match="the starts in 'start_time' were taken"):
        assert read("start_time,end_time\n0,1\n1.5,3.5\n4,7\n") == JOBS
    log = "date,start,end\n2025-02-13,09:00:00,09:00:01\n2025-02-14,09:00:05,09:00:07\n"
    with pytest.warns(InputWarning, match="the starts in 'start' were taken"):
        assert read(log) == ([0, DAY + 5], [1, 2])


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Date,Time", "2025-02-13,09:00:00", "2025-02-15,10:00:00"),
        ("Päivä,Klo", "13.2.2025,9:00", "15.2.2025,10:00"),
        ("a,b", "2/13/25,9:00 AM", "2/15/25,10:00 AM"),
        ("a,b", "13 Feb 2025,09:00:00.0+01:00", "15 Feb 2025,11:00:00.0+02:00"),
        ("a,b", "20250213,090000", "20250215,100000"),
        ("a,b", "2025-02-13 00:00:00,09:00:00", "2025-02-15 00:00:00,10:00:00"),
        ("Heure,Jour", "09:00:00,2025-02-13", "10:00:00,2025-02-15"),
    ],
)
def test_a_date_and_its_time_of_day_may_stand_in_two_columns(header, first, second):
    log = f"{header},Talk\n{first},00:02:00\n{second},00:03:00\n"
    for time in (*header.split(","), header.replace(",", "+"), "2+1"):
        assert read(log, time=time, size="Talk") == ([0, 2 * DAY + 3600], [120, 180])
    assert read(log.partition("\n")[2], time=2, size=3)[0] == [0, 2 * DAY + 3600]


def test_so_may_typed_ones_and_they_need_no_flag():
    frame = pd.DataFrame(
        {
            "Date": pd.to_datetime(["2025-02-13", None, "2025-02-15", "2025-02-15"]),
            "tags": [[1]] * 4,
            "Time": [datetime.time(9), datetime.time(9), None, datetime.time(10)],
            "Duration": [1, 2, 3, 4],
        }
    )
    with pytest.warns(InputWarning, match=r"2 \(empty cell\)"):
        trace = load_trace(frame)
    assert jobs_of(trace) == ([0, 2 * DAY + 3600], [1, 4])
    assert trace.source["columns"]["time"] == "Date+Time"


def test_each_time_finds_its_own_date_and_a_job_may_pass_midnight():
    log = (
        "end_date,submit_date,start_date,submit_time,start_time,end_time\n"
        "2025-02-15,2025-02-13,2025-02-14,23:00:00,08:00:00,08:00:01\n"
        "2025-02-14,2025-02-14,2025-02-14,01:00:00,02:00:00,02:00:05\n"
    )
    assert read(log) == ([0, 7200], [DAY + 1, 5])
    log = "day,arrival,start,end\n2025-02-13,23:00:00,23:59:00,00:01:00\n"
    log += "2025-02-14,08:00:00,08:00:00,08:00:05\n"
    both = {"start_time": "day+start", "end_time": "day+end"}
    assert read(log) == read(log, **both) == ([0, 32_400], [120, 5])


def test_the_other_half_is_found_in_joined_exports_and_its_faults_are_named():
    log = "a,b,size\n2025-02-13,09:00:00,1\na,b,size\n2025-02-14,09:00:00,1\n"
    assert read(log, time="a") == read(log, time="b") == ([0, DAY], [1, 1])
    with pytest.raises(InputError, match=re.escape("line 5, column 'a+b': 'soon 09:00:00' is not")):
        read(log + "soon,09:00:00,1\n", time="b")


def test_columns_that_only_look_like_the_other_half_are_left_alone():
    assert read("arrival,wait,size\n2025-02-13,00:10:00,1\n2025-02-14,00:20:00,1\n")[0] == [0, DAY]
    assert read("arrival,size,due\n09:00:00,1,2025-02-13\n09:00:05,1,2025-03-01\n")[0] == [0, 5]
    assert read("date,arrival,size\n2025-02-13,0:00:00,1\n2025-02-14,25:00:00,1\n")[0][1] == 90_000


def test_where_the_other_half_is_in_doubt_both_are_named():
    log = "t,size,a,b\n09:00:00,1,2025-02-13,2025-02-13\n09:00:05,1,2025-02-14,2025-02-15\n"
    with pytest.raises(
        InputError, match=re.escape("may be in 'a' or 'b'. Name both, as in --time")
    ):
        read(log, time="t")
    found = [read(log, time=time)[0][1] for time in ("a+t", "t+b", "t+none")]
    assert found == [DAY + 5, 2 * DAY + 5, 5]
    assert read("a+b,size\n0,1\n", time="a+b") == ([0], [1])


@pytest.mark.parametrize("times", [("09:00:00", "09:30:00", "10:00:00"), (900, 1600, 1000)])
def test_days_that_are_no_dates_get_a_warning(times):
    rows = "".join(f"{day},{time},1\n" for day, time in zip((1, 1, 2), times, strict=True))
    with pytest.warns(InputWarning, match="line 4: 'day' changes there, but all.* of one day"):
        read("day,arrival,size\n" + rows)


def test_so_do_times_of_day_that_begin_again():
    rows = "".join(f"{hour}:00:00,1\n" for hour in (9, 12, 16, 10, 15))
    with pytest.warns(InputWarning, match="line 5: the times begin again there"):
        read("arrival,size\n" + rows)


def test_columns_by_number_are_shown_where_they_may_be_miscounted():
    log = "2025-02-13 09:00:00 12 200\n2025-02-13 09:00:10 3 500\n"
    shown = r"The columns are 1: '2025-02-13.09:00:00', 2: '12', 3: '200'\."
    assert read(log, time=1, size=2) == ([0, 10], [12, 3])
    assert read(log, time=2, size=3, time_unit="s") == ([0, 9], [500, 200])
    with pytest.warns(InputWarning, match=f"column 1 has dates. {shown}"):
        read(log, time=3, size=2)
    for options in ({}, {"time": 1, "size": 4}, {"header": 0, "time": 2, "size": 3}):
        with pytest.raises(InputError, match=shown):
            read(log, **options)


@pytest.mark.parametrize(
    ("zeros", "given", "likely"),
    [(3, None, "ms"), (6, None, "us"), (9, "ms", "ns"), (3, "s", "ms"), (0, "ms", "s")],
)
def test_times_that_look_like_another_unit_get_a_warning(zeros, given, likely):
    log = f"arrival,size\n1750000000{'0' * zeros},1\n1750000004{'0' * zeros},1\n"
    with pytest.warns(InputWarning, match=f"look like .*seconds since 1970.*--time-unit {likely} "):
        read(log, time_unit=given)
    assert read(log, time_unit=likely)[0] == [0, 4]


def test_a_usual_name_tells_its_unit_and_a_column_that_is_named_stands_as_it_is():
    log = "timestamp,duration_ms\n2025-02-13,1500\n"
    assert read(log)[1] == read(log, size="duration_ms", size_unit="ms")[1] == [1.5]
    with pytest.warns(InputWarning, match="'duration_ms' suggests milliseconds.*--size-unit ms"):
        assert read(log, size="duration_ms")[1] == [1500]
    log = "arrivalMs,size (ms)\n0,500\n2000,500\n"
    assert read(log) == ([0, 2], [0.5, 0.5])
    assert read(log, time=1, size=2) == ([0, 2000], [500, 500])
    with pytest.warns(InputWarning, match="'size_ms' has a unit, and 'arrival' has none"):
        read("arrival,size_ms\n0,500\n")


@pytest.mark.parametrize(
    "word", ["UNLIMITED", "Partition_Limit", "Partition+", "INVALID", "inf", "-1"]
)
def test_a_job_may_have_no_time_limit(word):
    log = f"JobID|Submit|Elapsed|Timelimit|TimelimitRaw\n1|0|1|{word}|{word}\n2|1|1|1:30:00|90\n"
    for name in ("Timelimit", "TimelimitRaw"):
        assert load_trace(written(log), deadline=name).deadlines.tolist() == [math.inf, 5400]
    first = written(log.rpartition("2|1|1")[0])
    assert load_trace(first, deadline="Timelimit").deadlines.tolist() == [math.inf]


@pytest.mark.parametrize(
    ("arrivals", "sizes", "doubt"),
    [
        ([0, 10, 20], [5, 900, 5], "the job on row 2 is longer than the whole log"),
        ([0, 1, 2], [120, 300, 450], "most jobs are longer than the whole log"),
        ([*range(10**6, 10**6 + 20), 7], [1] * 21, "the job on row 21 arrives"),
        ([0, 10], [1.75e9, 1.75e9], "most jobs are longer than the whole log"),
        ([0, 3600], [7200, 7200], ""),
        ([0, 0, 0], [1, 2, 900], ""),
        (range(50), [3] * 50, ""),
    ],
)
def test_what_is_implausible_is_noted(arrivals, sizes, doubt):
    doubts = load_trace({"arrival": list(arrivals), "size": sizes}).source["doubts"]
    assert [each[: len(doubt)] for each in doubts] == [doubt] * bool(doubt)
