import textwrap

import numpy as np
import pytest
import torch

from dispatch_agents import catalogue, load_agent, train
from dispatch_agents.methods.dqn import DqnMethod
from dispatch_agents.methods.ppo import PpoMethod
from dispatch_agents.methods.value import ValueMethod
from dispatch_agents.training.method import Method
from dispatch_agents.training.task import Task
from dispatch_baselines import make_policy
from dispatch_env import Workload, compare, load_scenario
from dispatch_env.compiled_policy import CompiledPolicy
from farms import farm

UNEQUAL = farm(
    *({"speed": s} for s in (2.0, 0.5, 0.5, 1.0)), deadlines=[{"wait": 1.0, "cost": 3.0}]
)


@pytest.mark.parametrize("kind", [PpoMethod, DqnMethod])
def test_the_compiled_agent_acts_as_the_torch_model_does(kind):
    task = Task(Workload(UNEQUAL), 0)
    method = kind(task)
    method.begin_stage("test", task.simple_policy)
    method.improve(0.0)
    observations = torch.as_tensor(method._env.reset())
    by_torch = method._model.policy._predict(observations, deterministic=True).numpy()
    np.testing.assert_array_equal(method._env._farms.ask(method.network().rule())[0], by_torch)
    assert np.any(by_torch != observations[..., 0].argmin(dim=1).numpy())  # it has left the prior


@pytest.mark.parametrize("method", [PpoMethod, DqnMethod])
def test_the_networks_do_not_grow_with_the_farm(method):
    policies = (method(Task(Workload(farm({"count": n})), 0))._model.policy for n in (3, 40))
    few, many = (sum(each.numel() for each in policy.parameters()) for policy in policies)
    assert few == many


@pytest.mark.parametrize("name", ["setup-delay", "deadline"])
def test_the_value_method_begins_nearer_to_fpi_than_to_any_other_start(name):
    network = ValueMethod(Task(Workload(load_scenario(name)), 0)).network()
    policies = [make_policy(spec, name) for spec in ("fpi", "lwl", "myopic")]
    results = compare(name, [CompiledPolicy("value", network.rule()), *policies], jobs=200_000)
    costs = {result.policy: result.cost_per_job for result in results}
    margin = min(costs["lwl"], costs["myopic"]) - costs["fpi"]
    assert abs(costs["value"] - costs["fpi"]) < margin / 4


IMPORTS = """
from dataclasses import dataclass
from dispatch_agents.networks.network import Network
from dispatch_agents.training.method import Method
from dispatch_agents.training.performance import measure
from dispatch_agents.training.scorer_builder import ScorerBuilder, as_layers, as_vector
from dispatch_agents.training.task import Task
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.saved_policy import Arrays
"""


def test_the_example_of_the_base_class_learns_once_it_is_in_the_table(here, monkeypatch):
    (here / "climb.py").write_text(IMPORTS + textwrap.dedent(Method.__doc__.rpartition("::")[2]))
    monkeypatch.syspath_prepend(here)
    monkeypatch.setitem(catalogue.METHODS, "climb", "climb:ClimbMethod")
    reports = []
    train("two-servers", "climb", steps=400_000, out="agent", on_progress=reports.append)
    agent = load_agent("agent")
    assert (agent.kind, agent.settings) == ("climb", {"jobs": 10_000, "sigma": 0.1})
    assert agent.training["validation"]["cost_per_job"] < reports[0].best_cost
