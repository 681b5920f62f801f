"""A `python:` spec may name a subclass of `Policy`. The command's tests cover the other specs."""

import pickle

import cloudpickle
import pytest

from dispatch_agents import load_policy
from dispatch_env import InputError, evaluate

MINE = """\
from dispatch_env import Policy

class LeastWork(Policy):
    def choose(self, state):
        return state["backlog"].argmin(axis=1)

class Threshold(LeastWork):
    def __init__(self, limit):
        self.limit = limit

class Broken(LeastWork):
    def __init__(self):
        raise TypeError("oh")
"""


@pytest.fixture(autouse=True)
def mine(here, monkeypatch):
    monkeypatch.syspath_prepend(here)  # so that the path is as it was afterwards
    (here / "mine.py").write_text(MINE)


def test_a_subclass_of_policy_is_made_and_costs_what_its_baseline_does():
    policy = load_policy("python:mine.py:LeastWork", "two-servers")
    expected = evaluate("two-servers", load_policy("lwl", "two-servers"), jobs=1000)
    for each in (policy, pickle.loads(cloudpickle.dumps(policy))):
        result = evaluate("two-servers", each, jobs=1000)
        assert result.policy == "python:mine.py:LeastWork"
        assert result.cost_per_job == pytest.approx(expected.cost_per_job, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (
            "Threshold",
            "cannot be made without arguments .*'limit'.* Make an instance of it in mine",
        ),
        ("Broken", r"raised TypeError at line 13 of mine.py \(oh\)"),
        ("LeastWork,observation=raw", "its own settings"),
        ("LeastWrok", "Did you mean 'LeastWork'"),
    ],
)
def test_a_subclass_that_cannot_be_made_is_refused_with_the_reason(name, message):
    with pytest.raises(InputError, match=message):
        load_policy(f"python:mine.py:{name}", "two-servers")
