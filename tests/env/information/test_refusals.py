"""Scenarios whose estimates or old view make no sense."""

import re

import pytest

from commands import run
from dispatch_baselines import make_policy
from dispatch_env import InputError, Trace, evaluate, load_scenario, simulate
from farms import random_trace
from rollouts import make, make_vec

FARM = """
[arrivals]
load = 0.5
[[jobs]]
size = {{ dist = "exponential" }}
{job}
[[servers]]
count = 2
{server}
[dispatcher]
{dispatcher}
"""

# Each has what the file says, and a pattern for the cause and the cure.
BAD = [
    ({"dispatcher": 'sees = "estimates"'}, "no job has an estimate.*estimate_factor"),
    ({"server": 'discipline = "spt"\nranks_by = "estimates"'}, "ranks_by.*no job has an estimate"),
    ({"dispatcher": "refresh = -1.0"}, r"dispatcher\.refresh.*0"),
    ({"dispatcher": "refresh = nan"}, r"dispatcher\.refresh"),
    ({"dispatcher": "refresh = inf"}, r"dispatcher\.refresh"),
    ({"dispatcher": "refresh = true"}, r"dispatcher\.refresh"),
    ({"dispatcher": "remembers = true"}, "never old.*refresh = 2.0"),
    ({"dispatcher": 'refresh = 1.0\nremembers = "yes"'}, r"dispatcher\.remembers"),
    ({"dispatcher": 'sees = "nothing"\nrefresh = 1.0'}, "no view to refresh.*Remove refresh"),
    ({"dispatcher": 'sees = "estimate"'}, "estimates"),
    ({"server": 'ranks_by = "estimates"'}, "FCFS does not rank.*Remove it"),
    ({"server": 'discipline = "ps"\nranks_by = "estimates"'}, "PS does not rank.*Remove it"),
    ({"server": 'discipline = "spt"\nranks_by = "guesses"'}, "ranks_by.*estimates"),
    ({"job": "estimate_factor = 0"}, "estimate of 0.*positive"),
    ({"job": "estimate_factor = -2.0"}, "estimate_factor"),
    ({"job": 'estimate_factor = { dist = "discrete", values = [0, 2] }'}, "estimate of 0"),
    ({"job": 'estimate_factor = { dist = "lognormal", scv = -1 }'}, "estimate_factor.*scv"),
]


def written(folder, **lines):
    path = folder / "farm.toml"
    path.write_text(FARM.format(**dict.fromkeys(("job", "server", "dispatcher"), "") | lines))
    return str(path)


@pytest.mark.parametrize(("lines", "message"), BAD)
def test_a_bad_scenario_is_refused_wherever_it_is_used(lines, message, tmp_path):
    path, policy = written(tmp_path, **lines), make_policy("rr", "two-servers")
    uses = [make, make_vec, lambda path: make_policy("rr", path)]
    for use in [*uses, lambda path: evaluate(path, policy), lambda path: simulate(path, policy)]:
        with pytest.raises(InputError, match=message):
            use(path)


@pytest.mark.parametrize(("lines", "message"), BAD)
def test_the_command_line_says_the_same_with_status_2(lines, message, here):
    written(here, **lines)
    for line in ("compare farm.toml", "train farm.toml --agent search --out agent"):
        assert re.search(message, " ".join(run(line, status=2).stderr.split()))
    assert [path.name for path in here.iterdir()] == ["farm.toml"]


def test_a_trace_without_estimates_does_not_make_up_for_them(tmp_path):
    with pytest.raises(InputError, match="--estimate"):
        make(written(tmp_path, dispatcher='sees = "estimates"'), trace=random_trace())


@pytest.mark.parametrize("estimates", [[1, 0], [1, -1], [1, float("inf")], [1, float("nan")], [1]])
def test_a_trace_needs_a_positive_estimate_for_each_job(estimates):
    with pytest.raises(InputError, match="estimates"):
        Trace([0, 1], [1, 1], estimates=estimates)


@pytest.mark.parametrize("estimate", [0, -1.0, float("nan"), "long"])
def test_so_does_reset(estimate):
    with pytest.raises(InputError, match="estimate must be"):
        make("estimated-sizes").reset(options={"estimate": estimate})


def test_a_sweep_may_begin_at_no_age_and_no_error(tmp_path):
    job = 'estimate_factor = { dist = "lognormal", mean = 2.0, scv = 0 }'
    scenario = load_scenario(written(tmp_path, job=job, dispatcher="refresh = 0\nremembers = true"))
    assert scenario.jobs[0].estimate_factor == 2
    assert "age" not in make(scenario).unwrapped.observation_names
