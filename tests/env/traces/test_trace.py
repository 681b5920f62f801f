import numpy as np
import pytest

from dispatch_env import InputError, Trace
from farms import random_trace


@pytest.mark.parametrize(("cut", "first_jobs"), [(0.5, 50), (0.29, 29), (0.333, 33)])
def test_adjoining_spans_share_the_jobs_out(cut, first_jobs):
    trace = random_trace(100)
    first, second = trace.span(0, cut), trace.span(cut, 1)
    assert len(first) == first_jobs
    np.testing.assert_array_equal(np.concatenate([first.sizes, second.sizes]), trace.sizes)
    assert second.arrivals[0] == 0


def test_a_load_rescales_time_alone():
    trace = Trace([5, 6, 9], [1, 2, 3])
    assert trace.load("two-servers") == 0.75
    slower = trace.at_load(0.25, "two-servers")
    assert (slower.arrivals.tolist(), slower.sizes.tolist()) == ([0, 3, 12], [1, 2, 3])


@pytest.mark.parametrize("load", [0.7, 1.0])
def test_a_rescaled_trace_has_exactly_the_load_asked_for(load):
    traces = (random_trace(seed=seed).at_load(load, "slow-server") for seed in range(20))
    assert {trace.load("slow-server") for trace in traces} == {load}


def test_numpy_dates_count_in_seconds():
    dates = np.array(["2024-01-01T00:00", "2024-01-01T00:02"], "datetime64[ns]")
    trace = Trace(dates, np.array([1500, 500], "timedelta64[ms]"))
    assert (trace.arrivals.tolist(), trace.sizes.tolist()) == ([0, 120], [1.5, 0.5])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Trace([0, 1], [1]), "2 arrivals and 1 sizes"),
        (lambda: Trace([], []), "non-empty"),
        (lambda: Trace([0, np.nan], [1, 1]), "job 1 has nan"),
        (lambda: Trace([0, 1], [1, 0]), "job 1 has no positive size"),
        (lambda: Trace(["soon"], [1]), "must be numbers"),
        (lambda: random_trace().span(0.5, 0.2), "must rise"),
        (lambda: random_trace(10).span(0, 0.01), "holds none"),
        (lambda: Trace([3, 3], [1, 1]).at_load(0.5, "two-servers"), "one instant"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
