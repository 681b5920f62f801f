"""The access logs of web servers."""

import pytest

from dispatch_env import InputError, InputWarning, load_trace
from logs import jobs_of, read, written

pytestmark = pytest.mark.usefixtures("here")

COMBINED = (
    '192.0.2.1 - - [01/May/2024:09:00:0{} +0200] "GET /a HTTP/1.1" 200 512 "-" "b \\"c\\" 0.999"'
)
REQUESTS = [0, 5], [0.12, 1.45]


def log(first, second, line=COMBINED):
    return f"{line.format(0)} {first}\n{line.format(5)} {second}\n"


@pytest.mark.parametrize(
    "endings",
    [
        ("0.120", "1.450"),
        ('"0.120"', '"1.450"'),
        ('"-" 0.120 0.100 .', '"10.0.0.1, 10.0.0.2" 1.450 - p'),
        ("0.090, 0.001 : 0.002 0.120", "1.000 1.450"),
        ("0.100 0.120 1714546800.120 3.21", "1.449 1.450 1714546805.000 2.50"),
        ("81 0.120 [web-80] [] 10.0.0.1:80 612 0.110 200 ab", "9 1.450 [web-80] [] - - - - cd"),
        ('uct="9.000" rt=0.120', 'uct="-" rt=1.450'),
        ("120ms", "1450ms"),
        ("elapsed=120000us", "elapsed=1450000us"),
        ("**0/120000**", "**1/1450000**"),
    ],
)
def test_the_request_time_is_found_among_added_fields(endings):
    trace = load_trace(written(log(*endings)))
    assert (trace.source["format"], jobs_of(trace)) == ("access log", REQUESTS)


@pytest.mark.parametrize(
    "line",
    [
        '::1 - John Doe [01/May/2024:09:00:0{} -0700] "GET / HTTP/2.0" 304 -',
        'example.org:443 10.0.0.1, 10.0.0.2 - - [01/May/2024:09:00:0{} +0000] "" 400 0 "-" "a b"',
        '[2024-05-01T09:00:0{}+02:00] "GET /[a] HTTP/1.1" 200 1',
    ],
)
def test_the_usual_fields_may_differ(line):
    assert read(log("0.120", "1.450", line)) == REQUESTS


def test_a_whole_number_needs_its_unit():
    with pytest.raises(InputError, match=r"line 1: .* field11 \('120000'\).* --size-unit us"):
        read(log(120_000, 1_450_000))
    assert read(log(120_000, 1_450_000), size_unit="us") == REQUESTS
    assert read(log("120ms", "1450ms"), size_unit="ms") == REQUESTS


def test_of_several_one_must_be_named():
    with pytest.raises(InputError, match=r"field11 \('7'\) or field12 \('120'\).* --size NAME"):
        read(log("7 120", "8 1450"), size_unit="ms")
    assert read(log("7 120", "8 1450"), size="field12", size_unit="ms") == REQUESTS


def test_without_a_request_time_another_size_must_be_named():
    with pytest.raises(InputError, match=r"line 1: .* no request time.* --size bytes"):
        read(log("", ""))
    trace = load_trace(written(log("", "")), size="bytes", job_class="agent")
    assert (trace.sizes.tolist(), trace.class_names) == ([512, 512], ('b \\"c\\" 0.999',))


def test_fields_are_numbered_as_they_are_between_spaces():
    text = log("1714546800.000 0.120", "1714546805.000 1.450")
    assert read(text, time=11, size=12) == REQUESTS


def test_other_lines_are_counted_as_skipped():
    text = "starting\n" + log("0.120", "1.450") + "\n" + COMBINED.format(9)[:55]
    with pytest.warns(InputWarning, match=r"2 \(empty cell\).* line 1"):
        assert read(text) == REQUESTS


def test_so_are_those_from_before_the_request_time_was_added():
    with pytest.warns(InputWarning, match=r"4 \(empty cell\)"):
        assert read(2 * log("", "") + log("0.120", "1.450")) == REQUESTS


def test_a_line_of_open_brackets_is_read_in_one_pass():
    assert read(log("0.120", "1.450" + " [" * 300_000)) == REQUESTS


def test_a_table_that_quotes_requests_is_no_access_log():
    rows = [f"{time},{size},{COMBINED.format(0)}\n" for time, size in zip(*REQUESTS, strict=True)]
    assert read("".join(["arrival,size,line\n", *rows])) == REQUESTS
