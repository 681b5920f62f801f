import re

import numpy as np
import pytest

from dispatch_env import InputError, InputWarning, load_trace


def read(tmp_path, text, encoding="utf-8", **columns):
    path = tmp_path / "jobs.csv"
    path.write_bytes(text.encode(encoding))
    trace = load_trace(path, **columns)
    return trace.arrivals.tolist(), trace.sizes.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "arrival,size\n10,1\n11.5,2\n14,3\n",
        "arrival,size\r\n10,1\r\n11.5,2\r\n14,3",
        "arrival,size\r10,1\r11.5,2\r14,3",
        "\ufeff Size , ARRIVAL \n1, 10\n\n2, 11.5\n,\n3, 14\n",
        "arrival;size\n10;1\n11.5;2\n14;3\n",
        'name\tarrival\tsize\n"a\tb"\t-2\t1\nc\t-0.5\t2e0\nd\t+2\t"3"\n',
        "arrival,size\n14,3\n10,1\n11.5,2\n",
        "arrival,size\n2024-02-28 23:59:59,1\n2024-02-29T00:00:00.5,2\n20240229T000003,3\n",
        "arrival,size\n2024-03-31T01:59:59+01:00,1\n2024-03-31T03:00:00.5+0200,2\n2024-03-31 01:00:03Z,3",  # noqa: E501
    ],
)
def test_ordinary_spellings_give_the_same_jobs(tmp_path, text):
    assert read(tmp_path, text) == ([0, 1.5, 4], [1, 2, 3])


def test_utf_16_and_named_columns_are_read(tmp_path):
    text = "when,tokens,größe\n2024-01-01,5,1\n2024-01-02,6,2\n"
    assert read(tmp_path, text, "utf-16", time="when", size="größe") == ([0, 86400], [1, 2])


@pytest.mark.parametrize("second", ["1700000000", "2023-11-16 18:15:46"])
def test_large_times_keep_every_digit(tmp_path, second):
    text = f"arrival,size\n{second}.0000001,1\n{second}.000000301,1\n"
    assert read(tmp_path, text)[0] == [0, 2.01e-7]


def test_tied_arrivals_keep_the_files_order(tmp_path):
    rows = "".join(f"{index % 2},{index + 1}\n" for index in range(100))
    assert read(tmp_path, "arrival,size\n" + rows)[1] == [*range(1, 101, 2), *range(2, 101, 2)]


def test_rows_that_are_no_job_are_skipped_with_a_warning(tmp_path):
    (tmp_path / "jobs.csv").write_text("arrival,size\n0,0\n1,2\n2,\n,4\n5,6\n")
    with pytest.warns(InputWarning, match=r"1 \(size 0\), 2 \(empty cell\)"):
        trace = load_trace(tmp_path / "jobs.csv")
    assert (trace.arrivals.tolist(), trace.skipped) == ([0, 4], {"size 0": 1, "empty cell": 2})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("arrival,size\n", "no jobs"),
        ("arrivals,size\n0,1\n", "Did you mean 'arrivals'?"),
        ("arrival,tokens\n0,1\n", "name its size column with --size"),
        ("arrival,size,size\n0,1,2\n", "2 columns are called 'size'"),
        ("arrival,size\n0,1\n1,big\n", "line 3, column 'size': 'big' is not a finite number"),
        ("arrival,size\n0,nan\n", "line 2, column 'size': 'nan' is not a finite number"),
        ("arrival,size\n0,1_0\n", "'1_0' is not a finite number"),
        ("arrival,size\n0,-1\n", "line 2, column 'size': the size -1 is negative"),
        ("arrival,size\ninf,1\n", "line 2, column 'arrival'"),
        ("arrival,size\n01/02/2024,1\n", "neither a finite number nor an ISO date"),
        ("arrival,size\n2023-02-29,1\n", "not a real date"),
        ("arrival,size\n2024-01-01,1\n5,1\n", "line 3, column 'arrival': '5' is a number"),
        ("arrival,size\n2024-01-01T10:00,1\n2024-01-01T11:00Z,1\n", "Write them all alike"),
        ("arrival,size\n0,5,1,5\n", "line 2: 4 cells under a header of 2"),
        ("arrival;size\n0,5;1\n", "'0,5' is neither"),
        ('arrival,size\n0,"1\n1,2\n', "not valid CSV"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_and_a_cure(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        read(tmp_path, text)
    assert "jobs.csv" in str(caught.value)


def test_an_unmarked_encoding_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="line 2: not UTF-8"):
        read(tmp_path, "arrival,size,who\n0,1,Hyytiä\n", "cp1252")


@pytest.mark.parametrize(("name", "jobs"), [("code", 8819), ("conv", 19366)])
def test_the_azure_traces_are_read_as_numpy_reads_them(root, name, jobs):
    path = root.parent / "shared" / "traces" / f"AzureLLMInferenceTrace_{name}.csv"
    if not path.exists():
        pytest.skip("the public Azure traces are not beside the checkout")
    trace = load_trace(path, time="TIMESTAMP", size="GeneratedTokens")
    cells = np.loadtxt(path, str, delimiter=",", skiprows=1)
    times = cells[:, 0].astype("datetime64[ns]")
    assert len(trace) == jobs
    np.testing.assert_array_equal(trace.arrivals, (times - times[0]) / np.timedelta64(1, "s"))
    np.testing.assert_array_equal(trace.sizes, cells[:, 2].astype(float))
