"""The validation run, on which all the policies of a training are compared."""

from dispatch_agents import storage
from dispatch_agents.agent import Agent, _entry
from dispatch_agents.training.budget import Budget
from dispatch_agents.training.performance import measure
from dispatch_agents.training.task import Task
from dispatch_baselines import make_policy
from dispatch_env import InputError, Trace, Workload


def validation_cost(agent: Agent, spec: str, trace: Trace | None) -> float:
    """Return what a baseline costs on the jobs that an agent was validated on."""
    known = _entry(agent.training, "trace", "digest")
    if "budget" not in agent.training or known != (trace and storage.digest(trace)):
        raise InputError(
            f"{agent.name}: its validation jobs cannot be drawn again. Pass the trace that it "
            "was trained on, if there was one."
        )
    budget = Budget.of(*map(agent.training["budget"].get, ("steps", "seconds")))
    validation = Task(Workload(agent.scenario, trace), agent.training["seed"]).validation(budget)
    return measure(validation, make_policy(spec, agent.scenario, trace=trace)).cost
