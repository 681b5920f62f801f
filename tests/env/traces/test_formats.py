"""Each format, recognised by its content; real logs; and the limits."""

import datetime
import gzip
import io
import os
import threading
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from commands import rows, run
from dispatch_env import InputError, InputWarning, load_trace
from dispatch_env.common import limits
from logs import JOBS, jobs_of, read, written

pytestmark = pytest.mark.usefixtures("here")

NOON = datetime.datetime(2024, 5, 1, 12)
DATES = [NOON + datetime.timedelta(seconds=time) for time in JOBS[0]]
DURATIONS = [datetime.timedelta(seconds=size) for size in JOBS[1]]
SACCT = """JobID|JobName|Submit|Elapsed|State
7|"a|2024-05-01T12:00:00|00:00:01|COMPLETED
7.batch|batch|2024-05-01T12:00:09|00:00:01|COMPLETED
8_1|b|2024-05-01T12:00:04|1-00:00:00|TIMEOUT
8_1.0|b|2024-05-01T12:00:09|00:00:05|CANCELLED
9_[1-4]|c|2024-05-01T12:00:05|00:00:00|PENDING
"""


def parquet(**columns):
    buffer = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns), buffer)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def swf(*jobs):
    lines = (
        f"{n} {submit} -1 {run} 1 -1 -1 -1 -1 -1 {status}{' -1' * 7}\n"
        for n, submit, run, status in jobs
    )
    return "".join(lines)


TABLE = [("arrival", "size"), *zip(*JOBS, strict=True)]
FILES = {
    "csv": b"arrival,size\n0,1\n1.5,2\n4,3\n",
    "tsv": b"arrival\tsize\n0\t1\n1.5\t2\n4\t3\n",
    "jsonl": b'{"arrival": 0, "size": 1, "x": [{}]}\n\n'
    b'{"Size": "2", "arrival": 1.5}\n{"size":3,"arrival":4}',
    "parquet": parquet(x=[[1], [], [2]], Arrival=JOBS[0], size=JOBS[1]),
    "xlsx": workbook(notes=[["Read me"]], jobs=[["My jobs"], [], *[(None, *row) for row in TABLE]]),
    "swf": (
        '; Note: "a\n' + swf((1, 0, 1, 1), (2, 1.5, 2, 0), (3, 4, 3, 1), (3, 4, 1, 2))
    ).encode(),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("name", FILES)
def test_each_format_is_recognised_by_its_content(name, pack):
    trace = load_trace(written(pack(FILES[name])))
    assert (trace.source["format"], jobs_of(trace)) == (name, JOBS)


@pytest.mark.parametrize("name", ["csv", "parquet"])
def test_a_pipe_will_do(name):
    os.mkfifo("pipe")
    writer = threading.Thread(target=written, args=(FILES[name], "", "pipe"))
    writer.start()
    assert jobs_of(load_trace("pipe")) == JOBS
    writer.join()


def test_typed_dates_and_durations_count_in_seconds():
    zoned = pa.array(DATES, pa.timestamp("ms", "Europe/Helsinki"))
    assert read(parquet(arrival=zoned, size=DURATIONS)) == JOBS
    assert read(parquet(arrival=list(map(str, DATES)), size=["0:01", "0:02", "0:03"])) == JOBS
    assert read(workbook(jobs=[TABLE[0], *zip(DATES, DURATIONS, strict=True)])) == JOBS


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"arrival": DATES, "size": DURATIONS, "x": [1, "a", None]}, index=[7, 5, 6]),
        pd.DataFrame({"arrival": [0, "1.5", 4], "size": pd.Categorical(JOBS[1])}),
        pa.table({"arrival": JOBS[0], "size": JOBS[1]}),
        {"arrival": np.array(JOBS[0]), "Size": JOBS[1]},
        np.array(TABLE[1:], [("arrival", float), ("size", int)]),
    ],
)
def test_a_data_frame_or_arrays_will_do(frame):
    assert jobs_of(load_trace(frame)) == JOBS


def test_so_will_rows_and_what_they_lack_is_skipped():
    with pytest.warns(InputWarning, match=r"1 \(empty cell\)"):
        assert jobs_of(load_trace([*TABLE[1:], (5, np.nan)], time=1, size=2)) == JOBS
    for frame, message in (
        ({"arrival": [0], "size": [1, 2]}, "differ in length"),
        (5, "a trace is"),
    ):
        with pytest.raises(InputError, match=message):
            load_trace(frame)


def test_sacct_needs_no_flags_and_its_steps_are_not_jobs():
    headerless = {"time": 3, "size": 4}
    for text, options in ((SACCT, {}), (SACCT.split("\n", 1)[1].replace('"', ""), headerless)):
        with pytest.warns(InputWarning):
            trace = load_trace(written(text), **options)
        assert jobs_of(trace) == ([0, 4], [1, 86400])
        assert (trace.skipped, trace.source["job_steps"]) == ({"size 0": 1}, 2)


def test_numbers_with_a_point_are_no_job_steps_elsewhere():
    assert read("1|10|1\n1.5|11.5|2\n2|14|3\n", time=2, size=3) == JOBS


def test_minus_one_is_unknown_only_in_swf():
    with pytest.warns(InputWarning, match=r"2 \(unknown value\)"):
        assert read(swf((1, -1, 5, 1), (2, 3, -1, 5), (3, 4, 2, 1))) == ([0], [2])
    assert read("arrival,size\n-1,5\n4,2\n") == ([0, 5], [5, 2])


def test_of_several_sheets_that_fit_one_must_be_named():
    book = workbook(May=TABLE, June=TABLE[:2])
    with pytest.raises(InputError, match=r"'May', 'June'.*--sheet"):
        read(book)
    assert read(book, sheet="may") == JOBS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(FILES["csv"])[:-9], "gzip data is damaged"),
        (FILES["parquet"][:-20], "Parquet file is damaged"),
        (FILES["xlsx"][:-200], "zip archive or workbook is damaged"),
        (b"\xd0\xcf\x11\xe0 and so on", "old or encrypted Excel"),
        (parquet(arrival=[0], size=[[1]]), "column 'size' holds list"),
        (workbook(jobs=[*TABLE, (5, "big")]), "row 5, column 'size': 'big'"),
        (FILES["jsonl"] + b'\n{"arrival": 5,', "line 5: not valid JSON"),
        (FILES["jsonl"] + b'\n{"arrival": 5, "size": true}', "line 5, column 'size': 'true'"),
        (b'{"x": ' + b"[" * 100_000, "nested more deeply than the limit of 64"),
        (b"a," * 20_000 + b"\n", "20,001 columns are more than the limit"),
        (gzip.compress(b"1" * 2**25), "line 1: it is longer than the limit of 16 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_or_outsized_file_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_bomb_is_refused_before_it_is_unpacked():
    rows = b"1,1\n" * 2**20
    with pytest.raises(InputError, match="unpacks to more than the limit of 200 times"):
        read(gzip.compress(rows) * 10_000)
    with zipfile.ZipFile("bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", rows * 33)
    with pytest.raises(InputError, match="unpacks to more than"):
        load_trace("bomb.xlsx")


@pytest.mark.parametrize("name", ["csv", "parquet"])
def test_so_are_too_many_rows(name, monkeypatch):
    monkeypatch.setattr(limits, "TRACE_LINES", 2)
    with pytest.raises(InputError, match="more than the limit of 2 rows"):
        read(FILES[name])


REAL = {
    "AzureLLMInferenceTrace_code.csv": (8819, {"time": "TIMESTAMP", "size": "GeneratedTokens"}),
    "AzureLLMInferenceTrace_conv.csv": (19366, {"time": "TIMESTAMP", "size": "GeneratedTokens"}),
    "conversation_trace.jsonl": (12031, {"time": "timestamp", "size": "output_length"}),
    "NASA-iPSC-1993-3.1-cln.swf.gz": (18239, {}),
    "sacct-output-v2.txt": (483, {"time": 7, "size": 10}),
}


def real(root, name):
    if not (path := root.parent / "shared" / "traces" / name).exists():
        pytest.skip("the public traces are not beside the checkout")
    return path


def as_pandas_reads(path, options):
    if path.suffix == ".gz":
        return pd.read_csv(path, sep=r"\s+", comment=";", header=None)[[1, 3]].to_numpy().T
    if path.suffix == ".jsonl":
        return pd.read_json(path, lines=True, dtype=False)[list(options.values())].to_numpy().T
    if path.suffix == ".csv":
        times, sizes = (pd.read_csv(path)[name] for name in options.values())
    else:
        cells = pd.read_csv(path, sep="|", names=range(26), dtype=str)
        jobs = cells[~cells[1].str.contains(".", regex=False)]
        times, sizes = jobs[6], pd.to_timedelta(jobs[9]).dt.total_seconds()
    return pd.to_datetime(times).to_numpy("datetime64[ns]"), sizes.to_numpy()


@pytest.mark.filterwarnings("ignore:.*skipped rows")
@pytest.mark.parametrize("name", REAL)
def test_real_logs_have_their_job_counts_and_are_read_as_pandas_reads_them(root, name):
    path, (jobs, options) = real(root, name), REAL[name]
    trace = load_trace(path, **options)
    assert len(trace) + sum(trace.skipped.values()) == jobs
    times, sizes = as_pandas_reads(path, options)
    times, sizes = times[sizes > 0], sizes[sizes > 0]
    times = (times - times.min()) / (np.timedelta64(1, "s") if times.dtype.kind == "M" else 1)
    order = np.argsort(times, kind="stable")
    np.testing.assert_array_equal(trace.arrivals, times[order])
    np.testing.assert_array_equal(trace.sizes, sizes[order])


@pytest.mark.slow
@pytest.mark.parametrize("name", list(REAL)[:4])
def test_the_real_workloads_run_through_train_and_compare(root, name):
    columns = " ".join(f"--{key} {value}" for key, value in REAL[name][1].items())
    log = f"heavy-tail --trace {real(root, name)} {columns} --load 0.7"
    run(f"train {log} --span 0:0.5 --agent search --steps 1e6 --out agent")
    found = rows(f"{log} --span 0.5:1 --fit-span 0:0.5 --policy agent --policy baselines")
    costs = {row["policy"]: row["cost_per_job"] for row in found}
    assert costs["agent"] < costs["rr"]
