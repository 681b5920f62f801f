"""JSON of every shape."""

import json

import pytest

from dispatch_env import InputError, load_trace
from dispatch_env.common import limits
from dispatch_env.traces.formats import text
from logs import JOBS, jobs_of, read, written

pytestmark = pytest.mark.usefixtures("here")

ROWS = list(zip(*JOBS, strict=True))
RECORDS = [{"arrival": time, "size": size} for time, size in ROWS]
SHAPES = {
    "an array": RECORDS,
    "wrapped": {"jobs": RECORDS},
    "beside other lists": {"errors": [{"code": 1}], "tags": ["a"], "data": {"jobs": RECORDS}},
    "under a time of its own": {"timestamp": 9, "duration": 9, "jobs": RECORDS},
    "nested": {"hits": [{"_source": {"@timestamp": t, "job": {"duration": s}}} for t, s in ROWS]},
    "by column": {"arrival": JOBS[0], "size": JOBS[1]},
    "by id": {"version": 1, "Jobs": {f"{n}.server": job for n, job in enumerate(RECORDS)}},
    "rows under a header": [["arrival", "size"], *ROWS],
    "rows beside a header": {"rows": ROWS, "columns": ["arrival", "size"]},
}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("name", SHAPES)
def test_the_jobs_are_found_without_flags(name, indent):
    assert read(json.dumps(SHAPES[name], indent=indent)) == JOBS


@pytest.mark.parametrize("between", ["\n", ",\n", "", "\n# a comment\n"])
@pytest.mark.parametrize("indent", [None, 2])
def test_values_may_follow_each_other(between, indent):
    for values in (RECORDS, [{"jobs": RECORDS[:1]}, {"jobs": RECORDS[1:]}]):
        assert read(between.join(json.dumps(each, indent=indent) for each in values)) == JOBS


def test_a_nested_field_has_a_dotted_name_and_a_key_with_a_dot_comes_first():
    lines = [
        {"ts": 0, "a": {"b": 1}},
        {"ts": 1.5, "A": {"B": 2}},
        {"ts": 4, "a.b": 3, "a": {"b": 9}},
    ]
    assert read("\n".join(map(json.dumps, lines)), time="ts", size="a.b") == JOBS


def test_of_several_lists_that_fit_one_must_be_named():
    content = json.dumps({"may": RECORDS[:1], "old": {"june": RECORDS}})
    with pytest.raises(InputError, match=r"line 1: several lists .* 'may', 'old.june' .* --member"):
        read(content)
    trace = load_trace(written(content), member="old.june")
    assert (jobs_of(trace), trace.source["list"]) == (JOBS, "old.june")


def test_sacct_has_its_usual_names_and_units():
    def job(number, limit):
        times = {"submission": 1714554000 + number, "elapsed": 90_000, "limit": limit}
        return {"job_id": number, "state": {"current": ["COMPLETED"]}, "time": times}

    jobs = [job(1, 30), job(2, {"set": True, "number": 45}), job(3, {"infinite": True})]
    trace = load_trace(written(json.dumps({"jobs": jobs})), deadline="Timelimit")
    assert jobs_of(trace) == ([0, 1, 2], [90_000] * 3)
    assert trace.deadlines.tolist() == [1800, 2700, float("inf")]


@pytest.mark.parametrize("length", range(40, 60))
def test_an_array_on_one_line_may_be_longer_than_a_line_and_is_cut_anywhere(length, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 1)
    monkeypatch.setattr(limits, "LINE_BYTES", length + 40)
    jobs = [{"arrival": 1000 * n, "size": n + 0.125, "é": [True, None]} for n in range(30)]
    content = json.dumps({"count": 1234567890, "jobs": jobs, "next": -1.5e-7})
    assert read(content) == ([1000 * n for n in range(30)], [n + 0.125 for n in range(30)])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[]", "no jobs"),
        ('{"jobs": []}', "no list of jobs"),
        (json.dumps(RECORDS, indent=1)[:-12], "line 10: not valid JSON .it is cut short"),
        (json.dumps(RECORDS).replace("}, {", "}\n{"), "line 2: not valid JSON .Expecting ','"),
        ('[{"arrival": 0, "size": 1,}]', "line 1: not valid JSON .* after .*size.: 1"),
        (json.dumps([*RECORDS, 5]), "record 4: this is not one job"),
        (json.dumps([*RECORDS, {"arrival": 5, "size": [1]}]), r"record 4, column 'size': '\[1\]'"),
        (json.dumps({"jobs": RECORDS}) + '\n{"error": 1}', "line 2: this has no list of jobs"),
        ('{"a":' * 70 + "[]" + "}" * 70, "nested more deeply than the limit"),
    ],
)
def test_what_is_wrong_is_named_with_its_place(content, message):
    with pytest.raises(InputError, match=message):
        read(content)
