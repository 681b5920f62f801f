"""Cells that hold their delimiter without quotes: bars in sacct's output, and spaces."""

import pytest

from dispatch_env import InputError, load_trace
from logs import JOBS, jobs_of, read, written

pytestmark = pytest.mark.usefixtures("here")

HEADER = "JobID|JobName|User|Submit|Elapsed|State|Constraints"
ROW = "{}|{}|{}|2024-05-01T09:00:0{}|00:00:0{}|COMPLETED|{}"


def classes_of(trace):
    return [trace.class_names[each] for each in trace.classes]


@pytest.mark.parametrize("end", ["\n", "|\n"])
@pytest.mark.parametrize("first", [("a", ""), ("a|b", "x|y")])
@pytest.mark.parametrize(
    "second", [("a", "intel|amd"), ("a|b", ""), ("7|8|", "[x|y]&z|"), ("|", "||")]
)
def test_bars_in_a_name_or_constraint_move_no_other_cell(first, second, end):
    rows = [
        ROW.format(job, name, user, job, job, constraints)
        for job, user, (name, constraints) in zip((1, 2), "uv", (first, second), strict=True)
    ]
    log = written(end.join([HEADER, *rows, ""]))
    trace = load_trace(log, job_class="User")
    assert (jobs_of(trace), classes_of(trace)) == (([0, 1], [1, 2]), ["u", "v"])
    assert classes_of(load_trace(log, job_class="JobName")) == [first[0], second[0]]


@pytest.mark.parametrize("delimiter", "| ")
def test_the_other_rows_tell_which_cell_is_split(delimiter):
    log = "arrival|name|size\n0|a|1\n1.5|b|c|2\n4|run|7|3\n".replace("|", delimiter)
    trace = load_trace(written(log), job_class="name")
    assert jobs_of(trace) == JOBS
    assert classes_of(trace) == ["a", f"b{delimiter}c", f"run{delimiter}7"]


@pytest.mark.parametrize("delimiter", "| ")
def test_a_first_row_whose_values_are_moved_is_no_header(delimiter):
    log = "a|b|c|0|00:01\nd|1.5|00:02\ne|4|00:03\n".replace("|", delimiter)
    assert read(log, time=2, size=3) == JOBS


def test_a_last_column_may_have_words_in_every_row():
    assert read("arrival size message\n0 1 all well\n1.5 2 failed 3 times\n4 3 so so\n") == JOBS


@pytest.mark.parametrize("delimiter", "| ")
@pytest.mark.parametrize(
    "log",
    [
        "arrival|name|size|note\n0|a|1|x\n4|b|7|2|y\n",
        "arrival|size\n0|1\n4|2|3\n",
        "arrival|size|note\n2024-05-01|1|a\n2024-05-02|2|b|2024-05-03|3|c\n",
    ],
    ids=["the size is in doubt", "there is no text", "two rows have run together"],
)
def test_a_row_that_cannot_be_told_is_refused(log, delimiter):
    with pytest.raises(InputError, match=r"line 3: \d cells under a header of \d.*--delimiter"):
        read(log.replace("|", delimiter))


def test_a_stray_comma_may_be_a_decimal_mark_and_so_is_refused():
    with pytest.raises(InputError, match="line 3: 4 cells under a header of 3"):
        read("arrival,size,note\n0,1,a\n4,2,5,b\n")


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("arrival", "2024-05-13 09:00:00", "2024-05-14 13:00:00"),
        ("date time", "2024-05-13 09:00:00", "2024-05-14 13:00:00"),
        ("#Software: IIS\n#Fields: date time", "2024-05-13 09:00:00", "2024-05-14 13:00:00"),
        ("date       time    ", "2024-05-13 09:00:00", "2024-05-14 13:00:00"),
        ("Submit time        ", "2024-05-13 09:00:00 ", "2024-05-14 13:00:00 "),
        ("arrival", "5/13/2024 9:00:00 AM", "5/14/2024 1:00:00 PM"),
        ("date time half", "5/13/2024 9:00:00 AM", "5/14/2024 1:00:00 PM"),
        ("arrival", "2024-05-13 09:00:00 +0200", "2024-05-14 06:00:00 -0500"),
        ("arrival", "13 May 2024 09:00 CEST", "14 May 2024 11:00 UTC"),
        ("arrival", "Mon May 13 09:00:00 2024", "Tue May 14 13:00:00 2024"),
    ],
)
def test_a_date_between_spaces_is_as_many_cells_as_the_header_has_names(header, first, second):
    assert read(f"{header} size\n{first} 1\n{second} 2\n") == ([0, 28 * 3600], [1, 2])


@pytest.mark.parametrize(("time", "size"), [("time", "seconds"), (2, 3), (1, 3), (1, 2)])
def test_a_date_and_a_time_under_their_own_names_are_found_by_name_or_number(time, size):
    log = "date time seconds status\n2024-05-01 09:00:00 12 200\n2024-05-02 09:00:30 40 500\n"
    assert read(log, time=time, size=size) == ([0, 86430], [12, 40])


def test_without_a_header_the_afternoon_counts_and_is_a_column_too():
    log = "5/13/2024 9:00:00 AM 1\n5/13/2024 1:00:00 PM 2\n"
    assert read(log, time=1, size=3) == ([0, 4 * 3600], [1, 2])
