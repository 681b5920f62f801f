"""The validation run, on which all the policies of one training are compared."""

import numpy as np

from dispatch_agents.agent import Agent
from dispatch_agents.storage import trace_digest
from dispatch_agents.training.budget import Budget
from dispatch_agents.training.performance import measure
from dispatch_agents.training.task import Task
from dispatch_baselines import make_policy
from dispatch_env import InputError, Trace, Workload
from dispatch_env.evaluation.runs import Experiment

_SETTLINGS, _FEWEST_JOBS, _MOST_JOBS = 200, 400_000, 1_000_000
_STEPS_PER_JOB, _JOBS_PER_SECOND, _SHORTEST = 4, 20_000, 50_000  # for a small budget


def validation_run(task: Task, budget: Budget) -> Experiment:
    """Return the validation run of a training. Its jobs are never trained on.

    The run is long, since a policy can look good for a while by letting one queue grow. Only a
    budget that is too small to learn much gets a shorter one.
    """
    jobs = np.clip(_SETTLINGS * task.settling, _FEWEST_JOBS, _MOST_JOBS)
    in_budget = (budget.steps or 0) / _STEPS_PER_JOB + (budget.seconds or 0) * _JOBS_PER_SECOND
    count = task.affordable_jobs(min(jobs, max(in_budget, _SHORTEST)))
    return task.experiment("validation", count, held_out=True)


def validation_cost(agent: Agent, spec: str, trace: Trace | None) -> float:
    """Return what a baseline costs on the jobs that an agent was validated on."""
    known = agent._data.recorded("trace", "digest")
    if "budget" not in agent.training or known != (trace and trace_digest(trace)):
        raise InputError(
            f"{agent.name}: its validation jobs cannot be drawn again. Pass the trace that it "
            "was trained on, if there was one."
        )
    budget = Budget.of(*map(agent.training["budget"].get, ("steps", "seconds")))
    run = validation_run(Task(Workload(agent.scenario, trace), agent.training["seed"]), budget)
    return measure(run, make_policy(spec, agent.scenario, trace=trace)).cost
