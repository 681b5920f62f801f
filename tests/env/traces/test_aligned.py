"""Columns that stand below each other."""

import pytest

from dispatch_env import InputError, load_trace
from logs import JOBS, jobs_of, read, written

pytestmark = pytest.mark.usefixtures("here")

SACCT = """\
JobID           JobName  Partition              Submit    Elapsed
------------ ---------- ---------- ------------------- ----------
101              my run        cpu 2024-05-01T09:00:00   00:10:00
101.batch         batch            2024-05-01T09:00:01   00:10:00
102             größe        gpu 2024-05-01T09:30:00   01:00:00
102.0               a b            2024-05-01T09:30:02   01:00:00
103                            cpu 2024-05-01T10:00:00   00:20:00
"""
IN_SACCT = [0, 1800, 3600], [600, 3600, 1200]
TABLES = {
    "names of two words": "Jobs of May\n\nJob name  Submit time  Run time\n"
    "my run    0                   1\n          1.5                 2\n"
    "b         4                   3\n",
    "a data frame": "   arrival  size\n0      0.0     1\n1      1.5     2\n2      4.0     3\n",
    "one with dates": "                arrival  size\n0 2024-05-01 09:00:00.0     1\n"
    "1 2024-05-01 09:00:01.5     2\n2 2024-05-01 09:00:04.0     3\n",
    "a long cell": "ID   NAME  ARRIVAL  SIZE\n 1               0     1\n"
    " 2 averylongname      1.5     2\n 3      b        4     3\n",
    "wide letters": "name    arrival  size\n数据 a  0        1\n"
    "        1.5      2\né       4        3\n",
    "one long rule": f"id  name  submit  duration\n{'-' * 30}\n"
    " 1  a b   0       1\n 2        1.5     2\n 3  c     4       3\n",
    "short dashes": "\nname    arrival size\n----    ------- ----\n"
    "my long       0    1\nmy name     1.5    2\nno name       4    3\n",
    "a rule alone": "arrival size\n------- ----\n0 1\n1.5 2\n4 3\n",
    "psql": " arrival | size \n---------+------\n       0 |    1\n     1.5 |    2\n"
    "       4 |    3\n(3 rows)\n",
    "mysql": "+---------+------+\n| arrival | size |\n+---------+------+\n|       0 |    1 |\n"
    "|     1.5 |    2 |\n|       4 |    3 |\n+---------+------+\n3 rows in set (0.00 sec)\n",
    "Markdown": "| arrival | size |\n|---|--:|\n| 0 | 1 |\n| 1.5 | 2 |\n| 4 | 3 |\n",
}


def test_sacct_is_cut_by_bytes_and_its_empty_cells_stay_empty():
    trace = load_trace(written(f"$ sacct -o JobID,Submit\n{SACCT}"), job_class="Partition")
    assert (trace.source["format"], jobs_of(trace)) == ("sacct", IN_SACCT)
    assert [trace.class_names[each] for each in trace.classes] == ["cpu", "gpu", "cpu"]


def test_so_it_is_without_its_header():
    assert read(SACCT.split("\n", 2)[2], time=4, size=5) == IN_SACCT


def test_its_default_columns_have_no_times_and_the_message_says_how_to_get_them():
    log = "JobID  AllocCPUS ExitCode\n----- ---------- --------\n101            1      0:0\n"
    with pytest.raises(InputError, match=r"no times.* --format JobID,Submit,Elapsed"):
        read(log)


def test_ten_days_have_lost_only_their_seconds():
    assert read(SACCT.replace("  00:20:00", "10-00:20:+"))[1][2] == 10 * 86400 + 1200


def test_joined_exports_may_differ_in_their_widths():
    first = (
        "JobID Partition arrival size\n----- --------- ------- ----\n1           cpu       0    1\n"
    )
    second = "JobID    Partition arrival size\n-------- --------- ------- ----\n"
    second += "12345678       a b     1.5    2\n23456789                 4    3\n"
    assert read(first + second) == JOBS


@pytest.mark.parametrize("name", TABLES)
def test_an_aligned_table_needs_no_flags(name):
    assert read(TABLES[name]) == JOBS


@pytest.mark.parametrize("title", ["My jobs\n-------\n", "My jobs\n-- ----\n", "=====\nA\n=====\n"])
@pytest.mark.parametrize("delimiter", ", \t")
def test_an_underlined_title_is_no_header(title, delimiter):
    assert read(title + "arrival,size\n0,1\n1.5,2\n4,3\n".replace(",", delimiter)) == JOBS


@pytest.mark.parametrize("title", ["Report  1 May  2024\n====== ======\n", "Run date and size\n"])
def test_nor_does_a_title_change_the_numbers_of_columns(title):
    log = title + "2024-05-13 09:00:00  1  a\n2024-05-13 09:00:04  2  b\n"
    assert read(log, time=1, size=2) == ([0, 4], [1, 2])


def test_an_empty_cell_far_down_needs_the_flag_that_its_message_names():
    rows = "".join(f"a     {time:7}     1\n" for time in range(2500))
    log = f"name  arrival  size\n{rows}         2500     2\n"
    with pytest.raises(InputError, match=r"line 2502: 2 cells .* --delimiter such as aligned"):
        read(log)
    assert read(log, delimiter="aligned") == (list(range(2501)), [1] * 2500 + [2])


def test_a_line_that_does_not_fit_is_named():
    with pytest.raises(InputError, match="line 8: its cells are not in the 5 columns"):
        read(SACCT + "sacct: error: slurm_persist_conn_open_without_init failed\n")
