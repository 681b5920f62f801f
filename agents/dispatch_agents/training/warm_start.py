"""The warm start: finding the policy that a training begins by imitating."""

from dispatch_agents.loading import load_policy
from dispatch_agents.training.performance import measure
from dispatch_agents.training.task import Task
from dispatch_baselines import default_policies
from dispatch_env import InputError, NotApplicableError, Policy
from dispatch_env.compiled_policy import CompiledPolicy, simulated_workload
from dispatch_env.information import has_imperfect_view
from dispatch_env.policy import as_policy

BEST = "best"
_TRIAL_JOBS = 200_000


def find_start(start: str | Policy | None, task: Task) -> Policy | None:
    """Return the policy that the `start` argument of `train` stands for, or None for no start.

    A trace has too few jobs to learn everything from, so there the default is the best baseline.
    So it is with estimates or an old view, where the little that is left to gain is hard to find.
    """
    if start is None and task.trace is None and not has_imperfect_view(task.scenario):
        return None
    if start is None or is_best(start):
        experiment = task.experiment("start", task.affordable_jobs(_TRIAL_JOBS))
        policies = default_policies(task.scenario, trace=task.trace)
        policies = [p for p in policies if _keeps_to_query(p, task) and not _is_reference(p, task)]
        return min(policies, key=lambda policy: measure(experiment, policy).rank)
    if isinstance(start, str):
        start = load_policy(start, task.scenario, trace=task.trace)
    policy = as_policy(start)
    if _is_reference(policy, task):
        raise InputError(f"{policy.name} is a reference system. Start from a policy, such as lwl.")
    if not _keeps_to_query(policy, task):
        raise NotApplicableError(
            f"{policy.name} does not choose among the servers of the scenario's query, as an agent "
            f"must. Start from one that does, such as {task.simple_policy.name}."
        )
    return policy


def is_best(start: object) -> bool:
    """Return whether an argument asks to start from the best baseline."""
    return isinstance(start, str) and start.strip().lower() == BEST


def _is_reference(policy: Policy, task: Task) -> bool:
    return simulated_workload(policy, task.workload) is not task.workload


def _keeps_to_query(policy: Policy, task: Task) -> bool:
    return not isinstance(policy, CompiledPolicy) or policy.keeps_to_query(task.scenario)
