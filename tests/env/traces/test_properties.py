"""Random traces in random dialects, and random input to every parser."""

import contextlib
import csv
import datetime
import gzip
import io
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

import dispatch_env
from dispatch_baselines import make_policy, policy_names
from dispatch_env import InputError, InputWarning, load_scenario, load_trace, summarise_trace
from farms import farm

START = datetime.datetime(2024, 5, 13, 23, 30)
DATES = [
    "%Y-%m-%dT%H:%M:%S.%f",
    "%d.%m.%Y %H:%M:%S,%f",
    "%m/%d/%y %I:%M:%S.%f %p",
    "%d %b %Y %H:%M:%S.%f +0530",
]


@contextlib.contextmanager
def saved(content):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").write_bytes(content)
        yield Path(folder, "file")


@st.composite
def logs(draw):
    """Return a file, the options that it needs, and its jobs. Times are whole hundredths."""
    jobs = draw(
        st.lists(st.tuples(st.integers(0, 10**7), st.integers(1, 10**7)), min_size=1, max_size=30)
    )
    mark, groups = draw(
        st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0")])
    )
    origin, dates = (
        draw(st.sampled_from([0, -(10**6), 17 * 10**10])),
        draw(st.sampled_from([None, None, *DATES])),
    )

    def number(hundredths):
        whole = f"{abs(hundredths) // 100:,}".replace(",", groups)
        return f"{'-' * (hundredths < 0)}{whole}{mark}{abs(hundredths) % 100:02}"

    def instant(time):
        moment = START + datetime.timedelta(milliseconds=10 * time)
        return number(origin + time) if dates is None else moment.strftime(dates)

    def duration(size):
        minutes, seconds = divmod(size // 100, 60)
        clock = f"{minutes // 60 % 24:02}:{minutes % 60:02}:{seconds:02}"
        return f"{minutes // 1440}-{clock}{mark}{size % 100:02}"

    as_size, names = (
        draw(st.sampled_from([number, duration])),
        draw(st.sampled_from([str, str.upper, " {} ".format])),
    )
    notes = st.sampled_from(["", "a", "b c", "größe", 'say "x", y; z|w', "7"])
    order = draw(st.permutations(range(3)))
    rows = [[instant(time), as_size(size), draw(notes)] for time, size in jobs]
    header = [names(name) for name in ("arrival", "size", "note")]
    delimiter, options = draw(st.sampled_from([*",;\t| ", "json"])), {}
    if delimiter == "json":
        text = "".join(json.dumps({header[i]: row[i] for i in order}) + "\n" for row in rows)
    else:
        buffer = io.StringIO()
        buffer.write(draw(st.sampled_from(["", "Jobs of 13 May\n\n", "# a, b\n# c\n"])))
        quoting = csv.QUOTE_ALL if delimiter == " " else draw(st.sampled_from([0, csv.QUOTE_ALL]))
        writer = csv.writer(buffer, delimiter=delimiter, quoting=quoting, lineterminator="\n")
        if draw(st.booleans()):
            rows.insert(0, header)
        else:
            options = {"time": order.index(0) + 1, "size": order.index(1) + 1}
        for row in rows:
            writer.writerow(row[i] for i in order)
            buffer.write(draw(st.sampled_from(["", "", "", "\n", delimiter * 2 + "\n"])))
        text = buffer.getvalue()
    text = text.replace("\n", draw(st.sampled_from(["\n", "\r\n", "\r"])))
    content = text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return draw(st.sampled_from([bytes, gzip.compress]))(content), options, jobs


BY_NUMBER = {"time": 1, "size": 2}


@settings(max_examples=300)
@given(logs())
@example((b'"0.00" "0.01" "say ""x"", y; z|w"\n', BY_NUMBER, [(0, 1)]))
@example((b'Jobs of 13 May\n\n"0.00" "0.01" ""\n', BY_NUMBER, [(0, 1)]))
@example((b'Jobs of 13 May\n\n"0.00" "0.01" "7"\n', BY_NUMBER, [(0, 1)]))
def test_a_random_trace_in_a_random_dialect_is_read_back(log):
    content, options, jobs = log
    with saved(content) as path:
        trace = load_trace(path, time_unit="s", **options)
    times, sizes = np.array(sorted(jobs, key=lambda job: job[0])).T
    np.testing.assert_allclose(trace.arrivals, (times - times[0]) / 100, rtol=1e-12, atol=1e-11)
    np.testing.assert_allclose(trace.sizes, sizes / 100, rtol=1e-14)


def mutated(originals, pieces):
    """Return texts in which a few stretches have been replaced."""

    def apply(text, edits):
        for place, length, piece in edits:
            place %= len(text) + 1
            text = text[:place] + piece + text[place + length :]
        return text

    edits = st.tuples(st.integers(0, 10_000), st.integers(0, 6), pieces)
    return st.builds(apply, originals, st.lists(edits, min_size=1, max_size=4))


PIECES = st.sampled_from(
    [
        *"\n\t ,;|\"'#:.-+/=[]{}eTZ0179\0é",
        "",
        "1e400",
        "1e-400",
        "1e300",
        "9" * 25,
        "None",
        "nan",
        "\r",
    ]
)
ROLES = st.sampled_from(
    [{}, {"job_class": 3}, {"deadline": 3}, {"holding_cost": 3}, {"timezone": "CET"}]
)


@settings(max_examples=400)
@given(st.data(), logs(), ROLES)
def test_a_damaged_log_gives_jobs_or_a_clear_error(data, log, further):
    content = data.draw(mutated(st.just(log[0]), PIECES.map(str.encode) | st.binary(max_size=3)))
    with saved(content) as path, warnings.catch_warnings(category=InputWarning, action="ignore"):
        try:
            trace = load_trace(path, **log[1], **further)
        except InputError as error:
            assert str(error).endswith(".")  # noqa: PT017
            return
    assert np.all(np.diff(trace.arrivals) >= 0) & np.all(trace.sizes > 0)
    assert json.loads(json.dumps(summarise_trace(trace).to_dict(), allow_nan=False))["jobs"] > 0


NAMED = sorted((Path(dispatch_env.__file__).parent / "scenario" / "named").iterdir())


@settings(max_examples=500)
@given(mutated(st.sampled_from([path.read_text("utf-8") for path in NAMED]), PIECES))
def test_a_damaged_scenario_gives_a_scenario_or_a_clear_error(text):
    with saved(text.encode()) as path:
        try:
            assert 0 < load_scenario(path).load < np.inf
        except InputError as error:
            assert str(path) in str(error)  # noqa: PT017


SPECS = (
    "rnd:p=0.3/0.7 sita:cuts=2 lwl:beta=0.5,d=2 fpi:base=rnd,p=uniform,switch=true aa:c=2 dead:k=1 \
dice:thresholds=3 sed:d=2,query=ind,p_each=1/0/0/1 cid:d=2,alpha=fastest sg:p=0.5/0.5,within=rr"
)


@settings(max_examples=500)
@given(mutated(st.sampled_from(SPECS.split()), PIECES))
def test_a_damaged_spec_gives_a_policy_or_a_clear_error(spec):
    if ":" in spec or spec.strip() not in policy_names():  # a bare name may take seconds to tune
        try:
            assert make_policy(spec, farm({}, {"speed": 2.0})).name == spec
        except InputError as error:
            assert str(error).startswith(f"{spec}: ")  # noqa: PT017
