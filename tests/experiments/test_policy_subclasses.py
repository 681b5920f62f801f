"""A user's subclass of `Policy` in sweeps, in pictures, and as a `python:` spec."""

import subprocess
import sys

import numpy as np
import pytest

from commands import rows, run
from dispatch_env import InputError, Policy, evaluate
from dispatch_experiments import decision_figure, sweep
from dispatch_experiments.sweeps.pickling import code_and_state

MINE = """
import numpy as np
from dispatch_env import Policy

BIAS = 0.0

class LeastWork(Policy):
    def __init__(self):
        self.features = {"backlog", "jobs", "size"}
        self.weights = np.ones(2)

    def choose(self, state):
        return (state["backlog"] * self.weights + [BIAS, 0]).argmin(axis=1)

policy = LeastWork()
"""
SHORT = {"jobs": 640, "warmup": 0}


def policy_in(code):
    exec(code, names := {"__name__": "a_notebook"})
    return names["policy"]


def test_each_cell_runs_its_own_copy():
    class InTurn(Policy):
        calls = 0

        def choose(self, state):
            self.calls += 1
            return np.full(len(state["size"]), self.calls % 2)

    policy, given = InTurn(), {"jobs": 32 * 21, "warmup": 0}  # an odd number of calls
    for row in sweep("slow-server", [policy], seeds=[0, 1], **given):
        alone = evaluate("slow-server", InTurn(), seed=row["seed"], **given)
        assert (row["policy"], row["cost_per_job"]) == ("InTurn", alone.cost_per_job)
    assert policy.calls == 0


@pytest.mark.parametrize(
    ("old", "new"), [("argmin", "argmax"), ("np.ones(2)", "np.arange(2)"), ("= 0.0", "= 1.0")]
)
def test_other_code_attributes_or_globals_are_another_experiment(here, old, new):
    def cells_to_run(code):
        told = []
        sweep(
            "two-servers",
            policy_in(code),
            out="out",
            on_progress=lambda _, x: told.append(x),
            **SHORT,
        )
        return told[0]

    assert cells_to_run(MINE) == "1 of 1 cells to run"
    assert cells_to_run(f"# on other lines\n{MINE}") == "0 of 1 cells to run"
    with pytest.raises(InputError, match="in its policies"):
        cells_to_run(MINE.replace(old, new))


def test_the_same_code_is_the_same_experiment_in_another_process():
    script = (
        f"from {code_and_state.__module__} import code_and_state\n"
        f"exec({MINE!r}, names := {{'__name__': 'a_notebook'}})\n"
        "print(code_and_state(names['policy']).hex())"
    )
    there = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert bytes.fromhex(there) == code_and_state(policy_in(MINE))


def test_a_torch_network_is_known_by_its_weights():
    import torch

    def with_weight(weight):
        policy = policy_in(MINE)
        policy.network = torch.nn.Linear(2, 2, bias=False)
        torch.nn.init.constant_(policy.network.weight, weight)
        return policy

    first, same, other = map(code_and_state, [with_weight(each) for each in (1.0, 1.0, 2.0)])
    assert first == same != other


def test_its_decision_map_is_that_of_the_baseline_that_it_copies():
    own, lwl = decision_figure("two-servers", [policy_in(MINE), "lwl"]).axes
    off_diagonal = ~np.eye(len(own.images[0].get_array()), dtype=bool)
    np.testing.assert_array_equal(
        *(axes.images[0].get_array()[off_diagonal] for axes in (own, lwl))
    )
    assert own.get_title("left") == "LeastWork"


def test_a_spec_names_it_and_its_errors_name_the_line(here):
    line = "two-servers --policy python:mine.py:policy --jobs 640 --warmup 0"
    (here / "mine.py").write_text(MINE)
    own, lwl = rows(f"{line} --policy lwl --out out")
    assert own["cost_per_job"] == pytest.approx(lwl["cost_per_job"])
    (here / "mine.py").write_text(MINE.replace('["backlog"]', '["work"]'))
    assert "in its policies" in run(f"compare {line} --policy lwl --out out", status=2).stderr
    assert "KeyError at line 13 of mine.py" in run(f"compare {line}", status=2).stderr
