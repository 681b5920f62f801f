"""One random log in every layout, and the fuzzer's first inputs."""

import itertools
import re
from random import Random

import pytest

import fuzz
from dispatch_env import InputError, load_trace
from layouts import LAYOUTS, PACKINGS, as_bytes, random_log
from logs import jobs_of, written

pytestmark = pytest.mark.usefixtures("here")

EVERY_LAYOUT = {name: layout for group in LAYOUTS.values() for name, layout in group.items()}


def check(name, seed):
    random, (write, options) = Random(seed), EVERY_LAYOUT[name]
    exports, jobs = random_log(random, 40)
    content = random.choice(PACKINGS)(as_bytes(write(exports)))
    arrivals = [job.submit - jobs[0].submit for job in jobs]
    assert jobs_of(load_trace(written(content), **options)) == (arrivals, [j.elapsed for j in jobs])


@pytest.mark.filterwarnings("ignore:.*skipped")
@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 100), marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", EVERY_LAYOUT)
def test_every_layout_gives_the_finished_jobs_once_each_and_no_steps(name, seeds):
    for seed in seeds:
        check(name, seed)


@pytest.mark.parametrize("reader", [*LAYOUTS, "archives"])
def test_a_damaged_log_of_any_layout_gives_jobs_or_a_clear_error(reader):
    inputs = itertools.islice(fuzz.inputs(reader, Random(0)), 60)
    assert "refused" in {fuzz.outcome(written(content), options) for content, options in inputs}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a\x1b[2J,b\x1c\n0,1\n", r"Choose from: 'a\x1b[2J', b."),
        (b'{"a\\u2028\\nb": 1}', r"Choose from: 'a\u2028\nb'."),
        (b'arrival\tsize\n0\t1\n\n"1"x\t1\n', r"""not valid CSV ('\t' expected after '"')."""),
        (b"PAR1\x15" + b"\xff" * 9 + b"\x08\0\0\0PAR1", "Parquet file is damaged"),
    ],
)
def test_a_message_is_one_line_without_control_characters(content, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load_trace(written(content))
    assert str(caught.value).isprintable()
