"""Which rows of a log are jobs: not steps, parts, repeats, or jobs that had not ended."""

import io
import warnings

import pandas as pd
import pytest

from dispatch_env import InputError, InputWarning, load_trace
from logs import jobs_of, read, written

pytestmark = pytest.mark.usefixtures("here")

EPOCH = 1_750_000_000


def loaded(log, **options):
    """Return the sizes, and each reason's count and first line. Only skipping may be warned of."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*skipped rows", InputWarning)
        trace = load_trace(written(log) if isinstance(log, str) else log, **options)
    left_out = {why: tuple(each.values()) for why, each in trace.source["left_out"].items()}
    return trace.sizes.tolist(), left_out


def table(*lines, delimiter="|"):
    """Return lines whose cells are apart by spaces, with ~ for an empty one and @ for a date."""
    text = "".join(line.replace(" ", delimiter) + "\n" for line in lines)
    return text.replace("@", "2025-02-03T08:00:0").replace("~", "")


def swf(*jobs, extra=""):
    lines = (
        f"{n} {submit} 0 {run} 1 -1 -1 1 90 -1 {status}{' -1' * 7}{extra}\n"
        for n, submit, run, status in jobs
    )
    return "; Version: 2.2\n" + "".join(lines)


@pytest.mark.parametrize(
    ("header", "ended", "running", "waiting"),
    [
        ("State", "COMPLETED", "RUNNING", "PENDING"),
        ("State", "REQUEUED", "SUSPENDED", "REQUEUE_HOLD"),
        ("ST", "CD", "R", "PD"),
        ("status", "Failed", "in_progress", "Queued"),
        ("End", "@9", "Unknown", None),
        ("end_time", "@9", "1970-01-01T02:00:00", None),
        ("Start", "@5", None, "None"),
    ],
)
def test_a_job_that_had_not_ended_has_no_size_yet(header, ended, running, waiting):
    rows = [f"{n} @{n} {n} {cell or ended}" for n, cell in enumerate((ended, running, waiting), 1)]
    log = table(f"JobID Submit ElapsedRaw {header}", *rows)
    expected = {"never started": (1, 4)} if waiting else {}
    expected |= {"still running": (1, 3)} if running else {}
    assert loaded(log) == ([1, *[2] * (not running), *[3] * (not waiting)], expected)
    assert loaded(log, unfinished="keep") == ([1, 2, 3], {})


def test_so_in_any_log_and_without_a_header():
    assert loaded("arrival,size,status\n0,1,done\n1,2,running\n")[0] == [1]
    assert loaded("arrival,size,finished\n0,1,4\n1,2,\n2,3,9\n3,4,0\n")[0] == [1, 3]
    assert loaded(table("1 @1 1 FAILED", "2 @2 2 RUNNING"), time=2, size=3)[0] == [1]
    assert loaded("QDate,JobStatus,runtime\n0,4,1\n1,2,2\n2,3,3\n")[0] == [1, 3]
    ends = table("1 @1 1 @5", "1.batch @1 1 @5", "2 @2 2 Unknown")
    assert loaded(ends, time=2, size=3)[0] == [1]
    with pytest.raises(InputError, match=r"1 \(still running\).* line 2.*--unfinished keep"):
        read("arrival,size,state\n0,1,running\n")


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("status", ("S", "R")),
        ("state", ("PD", "suspended")),
        ("end", ("1", "0")),
        ("end", ("Paris", "")),
        ("end", ("", "")),
        ("start", ("0", "0")),
    ],
)
def test_a_column_with_such_a_name_may_mean_something_else(name, cells):
    assert read(f"arrival,size,{name}\n5,1,{cells[0]}\n7,2,{cells[1]}\n") == ([0, 2], [1, 2])


def test_a_job_that_says_it_ended_needs_no_end():
    log = table("JobID Submit ElapsedRaw End State", "1 @1 1 @5 FAILED", "2 @2 2 Unknown FAILED")
    assert loaded(log) == ([1, 2], {})


@pytest.mark.parametrize(
    ("spelling", "placeholder"),
    [
        *((lambda t: EPOCH + t, each) for each in ("0", "-1", "0.0", "4294967295")),
        *((lambda t: f"2025-02-03 08:00:{t:02}", each) for each in ("1970-01-01", "1900-01-01")),
        (lambda t: f"2025-02-03 08:00:{t:02}", "1969-12-31 16:00:00"),
        (lambda t: f"2025-02-03 08:00:{t:02}", "0000-00-00 00:00:00"),
        (lambda t: f"2025-02-03 08:00:{t:02}", "0001-01-01T00:00:00Z"),
        (lambda t: f"2025-02-03T08:00:{t:02}Z", "9999-12-31T23:59:59Z"),
        (lambda t: f"202502030800{t:02}", "00000000000000"),
        (lambda t: f"13.2.2025 8:00:{t:02}", "30.12.1899 0:00:00"),
        (lambda t: f"Mon Feb  3 08:00:{t:02} 2025", "Thu Jan  1 01:00:00 1970"),
    ],
)
def test_a_placeholder_is_no_time(spelling, placeholder):
    rows = [[spelling(t) for t in (n, n + 1, 2 * n + 1)] for n in range(1, 6)]
    for index in range(3):
        rows[index][index] = placeholder
    log = "arrival,start,end\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    reasons = {"placeholder time": (1, 2), "never started": (1, 3), "still running": (1, 4)}
    assert loaded(log) == ([4, 5], reasons)


@pytest.mark.parametrize("word", ["0", "-1", "N/A", "-", "NaT", "never"])
def test_nor_is_a_word_or_a_zero_among_dates(word):
    log = table("arrival start end", f"@1 {word} @3", "@2 @3 @7")
    assert loaded(log) == ([4], {"unknown value": (1, 2)})


def test_nor_is_a_start_of_zero_where_no_job_has_started():
    with pytest.raises(InputError, match=r"all rows were skipped: 1 \(never started\)"):
        read(f"arrival,start,end\n{EPOCH},0,{EPOCH + 5}\n")


def test_zero_is_a_time_where_the_log_counts_from_its_own_start():
    assert read("arrival,start,end\n0,0,5\n3,5,7\n") == ([0, 3], [5, 2])
    assert read("arrival,start,end\n2,0,5\n3,0,7\n") == ([0, 1], [5, 7])
    assert read("arrival,size\n0,1\n1e9,1\n1.1e9,1\n", time_unit="ns")[0] == [0, 1, 1.1]
    assert read("arrival,size\n0,1\n50000000000000,1\n")[0] == [0, 5e13]
    assert read("arrival,size\n1970-01-01,1\n1970-01-03,1\n")[0] == [0, 2 * 86400]
    assert loaded("arrival,start,end\n0,0,5\n3,0,9\n4,5,7\n") == ([5, 2], {"never started": (1, 3)})


@pytest.mark.parametrize(
    "ids",
    [
        ("7", "7.batch", "8", "8.extern"),
        ("7", "7.0", "8_2", "8_2.1"),
        ("7+0", "7+0.0", "7+1", "7+1.interactive"),
        ("1234567", "1234567.bat+", "1234567_10", "1234567_10.+"),
    ],
)
def test_slurms_steps_are_no_jobs(ids):
    rows = (f"{job} @{n} {n}" for n, job in enumerate(ids, 1))
    assert loaded(table("JobID Submit ElapsedRaw", *rows)) == ([1, 3], {"job step": (2, 3)})


@pytest.mark.parametrize(
    "ids",
    [
        ("7.0", "7.1", "8.0"),
        ("7.pbs", "8.pbs", "9[1].pbs"),
        ("7.1", "7.2", "8"),
        ("7.batch", "8.batch", "9.batch"),
        ("a.b", "a", "a.c"),
        ("7.head.example.org", "8.head.example.org", "9"),
    ],
)
def test_other_schedulers_have_dots_in_the_ids_of_jobs(ids):
    log = table("JobID Submit Elapsed", *(f"{job} 0 5" for job in ids), delimiter=",")
    assert loaded(log) == loaded(pd.read_csv(io.StringIO(log))) == ([5, 5, 5], {})


@pytest.mark.parametrize(
    ("header", "job", "step"),
    [
        ("User JobName", "ann batch", "~ python"),
        ("Partition NCPUS", "gpu 4", "~ 4"),
        ("MaxRSS NCPUS", "~ 4", "12K 4"),
        ("Job NCPUS", "7 4", "7.batch 4"),
        ("JobID Partition", "12345678_10+ gpu", "12345678_10+ ~"),
    ],
)
def test_steps_are_told_without_their_ids(header, job, step):
    log = table(f"{header} Submit ElapsedRaw", f"{job} @1 1", f"{step} @2 2", f"{job} @3 3")
    assert loaded(log) == ([1, 3], {"job step": (1, 3)})


def test_so_they_are_without_a_header_or_under_one_in_lower_case():
    rows = ["7 ann sim @1 @1 1", "8 ~ batch @2 @2 2", "9 ~ python @2 @2 2", "7 bo sim @3 @3 3"]
    frame = pd.read_csv(
        io.StringIO(table("NCPUS User JobName Submit Start Elapsed", *rows)), sep="|"
    )
    assert loaded(frame)[0] == [1, 3]
    assert loaded(table(*rows), time=4, size=6)[0] == [1, 3]
    assert loaded(table("ncpus user jobname submit eligible elapsedraw", *rows))[0] == [1, 3]


def test_steps_that_nothing_tells_get_a_warning_and_a_job_may_lack_a_user():
    with pytest.warns(InputWarning, match="as job steps do.*--allocations"):
        read(table("Submit ElapsedRaw", "@1 5", "@2 5", "@3 9", "@4 9"))
    with pytest.warns(InputWarning, match="only the job steps called batch and extern"):
        assert read(table("JobName Submit ElapsedRaw", "sim @1 5", "batch @2 5"))[1] == [5]
    assert read("jobname,submit,elapsed\nweb,0,1\nbatch,1,2\n") == ([0, 1], [1, 2])
    assert read(table("User Submit Elapsed", "ann 0 1", "~ 1 2", delimiter=",")) == ([0, 1], [1, 2])


@pytest.mark.parametrize(
    "header", [[], ["JobID Submit ElapsedRaw"], ["\ufeffJobID Submit ElapsedRaw"]]
)
def test_a_job_in_two_exports_counts_once_at_its_final_size(header):
    log = table("JobID Submit ElapsedRaw", "1 @1 1", "2 @2 2", *header, "2 @2 7", "3 @3 3")
    assert loaded(log) == (
        [1, 7, 3],
        {"repeated job": (1, 3)} | ({"repeated header": (1, 4)} if header else {}),
    )
    assert loaded(log, repeats="keep")[0] == [1, 2, 7, 3]


@pytest.mark.parametrize(
    "log",
    [
        table("JobID Submit ElapsedRaw", "7_1 @1 5", "7_2 @1 5"),
        table("JobID Submit ElapsedRaw", "7 @1 5", "7 @2 5"),
        table("JobID Submit ElapsedRaw", "12345678_10+ @1 5", "12345678_10+ @1 5"),
        table("JobID Submit ElapsedRaw Cluster", "7 @1 5 a", "7 @1 5 b"),
        table("JobID Submit ElapsedRaw Start", "7 @1 5 @1", "7 @1 5 @8"),
        table("JobID Submit ElapsedRaw State", "7 @1 5 REQUEUED", "7 @1 5 COMPLETED"),
        "job_id,task,arrival,size\n7,1,0,5\n7,2,0,5\n",
        "arrival,size\n0,5\n0,5\n",
        "job_id,arrival,size\n,0,5\n,0,5\n",
    ],
)
def test_array_tasks_reused_ids_reruns_and_like_requests_are_jobs(log):
    assert loaded(log) == ([5, 5], {})


@pytest.mark.parametrize("name", ["id", "user.id", "task_id"])
def test_an_id_that_many_jobs_share_is_no_jobs_own(name):
    log = f"{name},arrival,size\n" + "".join(f"{n % 2},{n},1\n" for n in (*range(20), 19))
    assert loaded(log)[1] == {}


def test_elsewhere_a_repeat_has_its_id_and_every_cell_again():
    log = "request_id,arrival,size,path\na,0,1,/\nb,1,2,/x\nb,1,2,/x\nc,1,2,/x\n"
    frame = pd.read_csv(io.StringIO(log)).assign(tags=[[1]] * 4)
    assert loaded(log) == ([1, 2, 2], {"repeated job": (1, 4)})
    assert loaded(frame) == ([1, 2, 2], {"repeated job": (1, 3)})
    assert loaded(frame.to_csv())[0] == [1, 2, 2]


def test_without_ids_an_overlap_is_skipped_in_sacct_and_asked_about_elsewhere():
    first, second = ["a @1 1", "a @2 2", "a @2 2"], ["a @2 2"] * 3 + ["b @2 2"]
    header = "User Submit ElapsedRaw"
    assert loaded(table(header, *first, header, *second))[0] == [1, 2, 2, 2, 2]
    log = table("who arrival size", *first, "who arrival size", *second)
    with pytest.warns(InputWarning, match="line 6: .*2 in all.*--repeats skip or keep"):
        assert len(read(log)[1]) == 7
    assert [len(loaded(log, repeats=word)[0]) for word in ("skip", "keep")] == [5, 7]


def test_a_job_id_and_submit_time_that_come_twice_with_other_cells_get_a_warning():
    log = table("JobID Submit ElapsedRaw", "7 @1 1", "7 @1 5", delimiter=",")
    with pytest.warns(InputWarning, match="line 3: this row may repeat an earlier job"):
        assert read(log)[1] == [1, 5]
    assert loaded(log, repeats="skip")[0] == [5]


def test_exports_with_their_columns_in_another_order_are_refused():
    with pytest.raises(InputError, match="line 3, column 'arrival'"):
        read("arrival,size\n0,1\nsize,arrival\n2,5\n")


PARTS = [(2, 4, 10, 2), (2, -1, 20, 2), (2, -1, 30, 3)]


@pytest.mark.parametrize(
    "rows",
    [
        [(1, 0, 5, 1), *PARTS, (3, 6, 7, 1)],
        [(1, 0, 5, 1), PARTS[0], (3, 6, 7, 1), *PARTS[1:]],
        [(1, 0, 5, 1), (2, 4, 30, 2), (2, 50, 30, 4), (3, 6, 7, 3)],
        [(1, 0, 5, 1), (2, 4, 60, 1), *PARTS, (3, 6, 7, 1)],
        [(1, 0, 5, 1), *PARTS, (3, 6, 7, 1), (2, 4, 60, 0)],
        [(1, 0, 5, 1), *PARTS, *PARTS, (3, 6, 7, 1)],
        [(1, 0, 5, 1), *PARTS[:2], *PARTS, (3, 6, 7, 1)],
        [(2, 0, 5, 1), (3, 6, 7, 1), *PARTS],
    ],
)
@pytest.mark.filterwarnings("ignore:.*skipped rows")
def test_the_parts_of_a_preempted_job_are_one_job(rows):
    assert read(swf(*rows)) == ([0, 4, 6], [5, 60, 7])


def test_a_job_with_a_part_missing_is_skipped_and_its_request_is_not_summed():
    sizes, left_out = loaded(swf((1, 0, 5, 1), *PARTS[:2], (3, 5, 9, 2), (3, -1, -1, 3)))
    assert sizes == [5]
    assert left_out == {"still running": (1, 3), "unknown value": (1, 5), "part of a job": (2, 4)}
    assert read(swf(*PARTS), size="requested_time")[1] == [90]


@pytest.mark.parametrize("extra", [" 7", " 0.5 -1 gpu"])
def test_swf_may_have_more_fields_but_no_fewer(extra):
    log = swf((1, 0, 5, 1), (2, 3, 6, 1), extra=extra)
    for text in (log, log.partition("\n")[2]):
        trace = load_trace(written(text), job_class=19)
        assert (trace.source["format"], jobs_of(trace)) == ("swf", ([0, 3], [5, 6]))
    assert read(log + swf((3, 4, 7, 1)))[1] == [5, 6, 7]
    with pytest.raises(InputError, match="line 4: 3 cells where the Standard Workload Format"):
        read(log + "3 4 0\n")
