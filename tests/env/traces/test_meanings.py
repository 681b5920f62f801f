"""What a log's columns mean: times, dates, sizes, and the rows that are no job."""

import math
import re

import pytest

from dispatch_env import InputError, InputWarning, load_trace
from logs import JOBS, jobs_of, read, written

pytestmark = pytest.mark.usefixtures("here")


def log(times, sizes=None):
    rows = zip(times, sizes or range(1, len(times) + 1), strict=True)
    return "arrival\tsize\n" + "".join(f"{time}\t{size}\n" for time, size in rows)


def arrivals(*times, **options):
    return read(log(times), **options)[0]


@pytest.mark.parametrize(
    "later",
    [
        "2024-03-13 13:00:01.5",
        "2024-03-13T13:00:01,5",
        "2024/3/13 13:00:01.500",
        "20240313T130001.5",
        "20240313130001.5",
        "20240313 13:00:01.5",
        "13/03/2024 13:00:01.5",
        "13.3.24 13:00:01,5",
        "3/13/2024 1:00:01.5 PM",
        "03-13-24 01:00:01.5\u202fp.m.",
        "13 Mar 2024 13:00:01.5",
        "13-MAR-24 13:00:01.5",
        "13/Mar/2024:13:00:01.5",
        "Wed, 13 March 2024 13:00:01.5",
        "March 13th, 2024 at 1:00:01.5pm",
        "Wed Mar 13 13:00:01.5 2024",
    ],
)
def test_dates_in_the_usual_spellings(later):
    assert arrivals("2024-02-28", later) == [0, 14 * 86400 + 13 * 3600 + 1.5]
    assert arrivals(later, later.replace("01.5", "04.5").replace("01,5", "04,5")) == [0, 3]


def test_midnight_and_noon_on_a_twelve_hour_clock():
    times = ("1/13/2024 12:00 AM", "1/13/2024 12:30 PM", "1/13/2024 11:00 PM")
    assert arrivals(*times) == [0, 12.5 * 3600, 23 * 3600]


@pytest.mark.parametrize(
    "times",
    [
        ("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00.5+0200", "2024-03-31 01:00:03Z"),
        ("2024-10-27 02:59:59 CEST", "2024-10-27 02:00:00.5 CET", "2024-10-27 06:30:03 UTC+5:30"),
        ("Sun Nov  3 01:59:59 PDT 2024", "3 Nov 2024 01:00:00.5 -0800", "2024-11-03 09:00:03 GMT"),
    ],
)
def test_time_zones_count_across_a_change_of_the_clocks(times):
    assert arrivals(*times) == JOBS[0]


def test_local_times_take_a_time_zone_and_their_order_tells_the_repeated_hour():
    spring = ("2024-03-31 02:59:59", "2024-03-31 04:00:00")
    autumn = [f"2024-10-27 {time}" for time in ("02:30", "03:40", "03:10", "03:50", "04:00")]
    assert arrivals(*spring) == [0, 3601]
    assert arrivals(*spring, timezone="europe/helsinki") == [0, 1]
    assert arrivals(*autumn, timezone="Europe/Helsinki") == [0, 4200, 6000, 8400, 9000]
    with pytest.warns(InputWarning, match="line 4: the times go back.*--timezone"):
        arrivals(*autumn)
    with pytest.raises(InputError, match=r"line 3.*came twice.*--repeated-hour"):
        arrivals(*autumn[:2], timezone="Europe/Helsinki")
    for which, gap in (("first", 4200), ("second", 7800)):
        assert arrivals(*autumn[:2], timezone="Europe/Helsinki", repeated_hour=which) == [0, gap]
    with pytest.raises(InputError, match="never was in Europe/Helsinki"):
        arrivals("2024-03-31 03:30", timezone="Europe/Helsinki")


def test_day_and_month_are_never_guessed_but_any_date_can_settle_them():
    both = ("01/02/2024", "01/03/2024")
    with pytest.raises(InputError, match=r"line 2.*day or its month first.*--date-order"):
        arrivals(*both)
    assert arrivals(*both, date_order="dmy") == [0, 29 * 86400]
    assert arrivals(*both, date_order="mdy") == [0, 86400]
    assert arrivals("24/01/02", "24/02/02", date_order="ymd") == [0, 31 * 86400]
    assert arrivals(*both, "01/13/2024") == [0, 86400, 11 * 86400]
    by_the_end = "arrival,start,end\n01/02/2024,01/02/2024,13/02/2024\n"
    assert read(by_the_end)[1] == [12 * 86400]


@pytest.mark.parametrize("second", ["1700000000", "2023-11-16 18:15:46", "16.11.2023 18:15:46"])
def test_large_times_keep_every_digit(second):
    assert arrivals(f"{second}.0000001", f"{second}.000000301") == [0, 2.01e-7]


def test_so_do_nanoseconds_since_1970_and_an_end_minus_its_start():
    assert arrivals(1700000000000000001, 1700000000000000004, time_unit="ns") == [0, 3e-9]
    assert read("arrival,start,end\n0,1700000000.0000001,1700000000.0000004\n")[1] == [3e-7]
    assert read('{"arrival":1700000000.0000001,"size":1}\n{"arrival":1700000000.0000004,"size":1}')[
        0
    ] == [0, 3e-7]


def test_units_turn_numbers_into_seconds():
    assert read(log([-500, 1000, 3500], [1, 2, 3]), time_unit="ms") == JOBS
    assert read(log([1, 1.5], [2, 30]), time_unit="h", size_unit="min") == ([0, 1800], [120, 1800])
    assert read(log([45000, 45000.5], ["1:00", "2:00"]), time_unit="d", size_unit="h") == (
        [0, 43200],
        [60, 120],
    )


def test_a_spreadsheets_day_numbers_get_a_warning():
    with pytest.warns(InputWarning, match="count days.*--time-unit d"):
        arrivals(45425.375, 45426.5)


def test_a_skipped_jobs_gap_still_passes():
    with pytest.warns(InputWarning):
        assert read("gap,size\n7,1\n1,0\n0.5,2\n2,\n0.5,3\n", gaps="gap") == JOBS


def test_sizes_as_durations():
    sizes = ["05:16", "90:00.5", "1:05:16", "100:00:00", "2-01:05:16", "1 day, 0:00:01,25"]
    assert read(log(range(6), sizes))[1] == [316, 5400.5, 3916, 360_000, 176_716, 86_401.25]


def test_sizes_as_end_minus_start():
    text = "in,a,b\n0,2024-01-01 23:59:59,2024-01-02\n1.5,2024-01-02,2024-01-02 00:00:02\n"
    assert read(text, time="in", start_time="a", end_time="b") == ([0, 1.5], [1, 2])
    assert read("Arrival,Start,End\n09:00:00,09:00:05,09:00:06\n") == ([0], [1])


def test_tied_arrivals_keep_the_files_order():
    sizes = read(log([index % 2 for index in range(100)]))[1]
    assert sizes == [*range(1, 101, 2), *range(2, 101, 2)]


def test_rows_that_are_no_job_are_skipped_counted_and_reported():
    text = "arrival,size\n0,0\n1,2\n2,\n,4\n\n,\n3,-1\nNone,1\n4,Unknown\n5,6\n6\n"
    with pytest.warns(InputWarning, match=r"1 \(size 0\), 1 \(negative size\), 3 \(empty cell\)"):
        trace = load_trace(written(text))
    assert jobs_of(trace) == ([0, 4], [2, 6])
    assert trace.skipped == {"size 0": 1, "negative size": 1, "empty cell": 3, "unknown value": 2}
    with pytest.warns(InputWarning, match=r"1 \(end before start\)"):
        assert read("arrival,start,end\n0,5,4\n1,5,7\n") == ([0], [2])


def test_further_columns_are_read_only_when_they_are_named_and_follow_their_jobs():
    text = "arrival,size,class,holding_cost,deadline\n4,3,b,0,\n0,1,a,2.5,1:00\n1.5,2,b,1,0:30\n"
    assert load_trace(written(text)).holding_costs is None
    trace = load_trace("jobs.log", job_class="class", holding_cost="holding_cost", deadline=5)
    assert (trace.class_names, trace.classes.tolist()) == (("a", "b"), [0, 1, 1])
    assert trace.holding_costs.tolist() == [2.5, 1, 0]
    assert trace.deadlines.tolist() == [60, 30, math.inf]
    part = trace.span(0.4, 1).at_load(0.5, "two-servers")
    assert (part.classes.tolist(), part.deadlines.tolist()) == ([1, 1], [30, math.inf])
    due = written("arrival,size,due\n2024-01-01 10:00,1,2024-01-01 10:05\n")
    assert load_trace(due, deadline="due").deadlines.tolist() == [300]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (log(["2023-02-29"]), {}, "not a real date"),
        (log(["23/Jul/2024:15:08:30 -071"]), {}, "not a real date"),
        (
            log(["13/01/2024", "01/14/2024"]),
            {},
            "line 3, column 'arrival': '01/14/2024' is not a real",
        ),
        (log(["2024-01-01", "5"]), {}, "line 3, column 'arrival': '5' is a number"),
        (log(["2024-01-01", "soon"]), {}, "line 3, column 'arrival': 'soon' is not a date"),
        (log(["0001-01-01"]), {}, "between 1900 and 2150"),
        (log(["2024-01-01T10:00", "2024-01-01T11:00Z"]), {}, "Write them all alike"),
        (log(["09:30"]), {}, "could be hours and minutes"),
        (
            log(["23:59:00", "00:01:00"]),
            {},
            "line 3, column 'arrival': '00:01:00' may be after mid",
        ),
        (log([0, 1], ["1:00", "60"]), {}, "line 3, column 'size': '60' is not a duration"),
        (log([0], ["1:75:00"]), {}, "too many minutes"),
        (log([0], ["2024-01-01"]), {}, "is not a finite number"),
        (log([0, 1e308]), {"time_unit": "d"}, "must be finite"),
        ("gap,size\n1,1\n-1,1\n", {"gaps": "gap"}, "line 3, column 'gap': '-1' is a negative gap"),
        ("arrival,start,end\n0,5,2024-01-01\n", {}, "the start time has numbers"),
        ("arrival,size,x\n0,1,-2\n", {"holding_cost": "x"}, "negative holding cost"),
        ("arrival,size,x\n0,1,0\n", {"deadline": "x"}, "leaves its job no time"),
        ("arrival,size,x\n0,1,2024-01-01\n", {"deadline": "x"}, "the time has numbers"),
    ],
)
def test_what_cannot_be_meant_names_its_line_and_a_cure(text, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text, **options)
