"""Dispatchers that learn under an autoscaler, or under a load that varies."""

import numpy as np
import pytest

from dispatch_agents import train
from dispatch_agents.methods.search import SearchMethod
from dispatch_agents.training.budget import Budget
from dispatch_agents.training.farms import TrainingFarms
from dispatch_agents.training.performance import Performance, measure
from dispatch_agents.training.task import Task
from dispatch_agents.training.validation import validation_run
from dispatch_baselines import make_policy
from dispatch_env import InputError, NotApplicableError, compare, evaluate
from dispatch_env.workload import load_workload
from scaled_farms import SMALL, STAFFING

CYCLE = {
    "arrivals": {"rate": 1, "profile": {"period": 70_000, "levels": [1, 9]}},
    "jobs": [{"size": {"dist": "exponential"}}],
    "servers": [{"count": 2}],
}


@pytest.mark.parametrize(("method", "start"), [("search", "jsq"), ("ppo", None)])
def test_a_dispatcher_that_learns_under_an_autoscaler_keeps_to_the_open_servers(method, start):
    agent = train(SMALL, method, autoscaler=STAFFING, start=start, steps=1)
    assert agent.training["autoscaler"] == STAFFING
    rivals = [agent, make_policy("rr", SMALL)]
    for autoscaler in (STAFFING, "fixed:n=6"):  # a closed server would raise an error
        assert compare(SMALL, rivals, autoscaler=autoscaler, jobs=20_000)[0].policy == method
    scaled, held = (evaluate(SMALL, agent, autoscaler=a, jobs=50_000) for a in (STAFFING, None))
    found = agent.training["validation"]["cost_per_job"]
    assert abs(found - scaled.cost_per_job) < abs(found - held.cost_per_job)


@pytest.mark.parametrize(
    ("scenario", "method", "arguments", "message"),
    [
        (SMALL, "dqn", {"autoscaler": "hpa"}, "closes servers. Use search or ppo"),
        (SMALL, "value", {"autoscaler": "hpa"}, "closes servers"),
        (SMALL, "value", {}, "managed ones may not"),
        ("two-servers", "search", {"autoscaler": "hpa"}, "needs servers to scale"),
    ],
)
def test_a_method_that_cannot_keep_to_them_is_refused(here, scenario, method, arguments, message):
    with pytest.raises(NotApplicableError, match=message):
        train(scenario, method, out="agent", **arguments)
    assert not list(here.iterdir())


def test_a_dispatcher_takes_no_policy():
    with pytest.raises(InputError, match="Add --learn autoscaler"):
        train(SMALL, "search", policy="lwl")
    with pytest.raises(InputError, match="dispatcher"):
        train(SMALL, "search", learn="both")


def test_rollouts_trials_and_validation_cover_the_whole_cycle():
    task = Task(load_workload(CYCLE), 0)
    farms = TrainingFarms(task, "test", task.simple_policy, 40, copies=2)
    starts = farms._simulation.farms.extras.modulator.phases["start"]
    assert (starts[::2] == starts[1::2]).all()
    assert (starts > 35_000).sum() == 36  # nine jobs in ten come in the second half

    costs = [measure(task.experiment(str(n), 2000), task.simple_policy).cost for n in range(40)]
    assert np.median(costs) > 2  # at the peak; in the first half a job costs about 1
    assert validation_run(task, Budget.of(1, None)).plan.counts.sum() == 70_000


def test_a_dispatcher_that_keeps_to_the_slo_is_preferred_to_a_cheaper_one(monkeypatch):
    assert Performance(9.0, 0.0).rank < Performance(1.0, 0.0, 0.1).rank < Performance(0.5, 3.0).rank
    monkeypatch.setattr(SearchMethod, "improve", lambda *_: (1, 1.0))
    met = [train("two-servers", "search", steps=1, slo=slo) for slo in ("p99=50", "p99=2")]
    assert [agent.training["validation"]["meets_slo"] for agent in met] == [True, False]
