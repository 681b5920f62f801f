"""From the arguments of `train` to its task, for a dispatcher or for an autoscaler."""

import os
from dataclasses import replace

from dispatch_agents.autoscaler_loading import load_autoscaler
from dispatch_agents.loading import is_saved, load_policy
from dispatch_agents.training.budget import Budget
from dispatch_agents.training.scaling_task import ScalingTask
from dispatch_agents.training.task import Task
from dispatch_agents.training.validation import long_validation_jobs
from dispatch_agents.training.warm_start import BEST, find_start, is_best
from dispatch_baselines.autoscalers.factory import AUTOSCALERS
from dispatch_baselines.common.specs import read_options, split_spec
from dispatch_env import Autoscaler, InputError, NotApplicableError, Policy, Workload
from dispatch_env.autoscaler import require_managed
from dispatch_env.compiled_policy import CompiledPolicy, simulated_workload
from dispatch_env.errors import spelled
from dispatch_env.evaluation.ranking import slo_excess
from dispatch_env.lookup import AutoscalerLike, usual_policy, with_autoscaler
from dispatch_env.user_models.faults import about
from dispatch_env.workload import arrives_at_once, model_of

_REFERENCES = ("foresight",)


def check_roles(
    workload: Workload, learns_autoscaler: bool, start: object, policy: object, autoscaler: object
) -> None:
    """Refuse arguments that do not go with what is learned. This takes no time."""
    if learns_autoscaler or autoscaler is not None:
        require_managed(workload.scenario)
    if not learns_autoscaler:
        if policy is not None:
            raise InputError(
                "policy is what dispatches while an autoscaler is learned. Add --learn autoscaler "
                '(learn="autoscaler" in Python), or give the policy to begin with as start.'
            )
    elif start is not None:
        raise InputError(
            "start is a dispatcher's first policy. Give the autoscaler to begin with as "
            "--autoscaler, and what dispatches the jobs as --policy."
        )
    elif arrives_at_once(workload.trace):
        raise InputError("the trace's jobs all arrive at once, so there is no load to follow.")
    if isinstance(autoscaler, str):
        is_reference = autoscaler.partition(":")[0].strip().lower() in _REFERENCES
    else:
        is_reference = isinstance(autoscaler, Autoscaler) and autoscaler.is_reference
    if is_reference and learns_autoscaler:
        raise InputError(
            "the autoscaler is a reference, which knows more than an agent sees. Start from "
            "another, such as staffing."
        )
    if isinstance(autoscaler, str) and not (learns_autoscaler and is_best(autoscaler)):
        _check_baseline(autoscaler, workload)


def _check_baseline(spec: str, workload: Workload) -> None:
    """Refuse a baseline's spec that is wrong, without tuning what it leaves open."""
    if is_saved(spec, AUTOSCALERS):
        return
    with about(spec):
        name, options = split_spec(spec)
        set_up, knobs = AUTOSCALERS[spelled("autoscaler", name, AUTOSCALERS)]
        given = read_options(set_up, {key: text for key, text in options.items() if text != BEST})
        model = model_of(workload)
        set_up(model, **{key: knob.start for key, knob in knobs(model).items()} | given)


def check_files(workload: Workload, policy: str | None, autoscaler: str | None) -> None:
    """Load what these specs name, which a sweep does to refuse them before it claims a folder."""
    if policy is not None:
        scaling_task(Task(workload, 0), policy, Budget.of(None, None))
    if autoscaler is not None and is_saved(autoscaler, AUTOSCALERS):
        load_autoscaler(autoscaler, workload.scenario)


def dispatching_task(
    task: Task, start: str | Policy | None, autoscaler: AutoscalerLike | None
) -> Task:
    """Return a dispatcher's task, with its start and the autoscaler that it learns under."""
    task = replace(task, workload=with_autoscaler(task.workload, autoscaler))
    return replace(task, start=find_start(start, task))


def scaling_task(task: Task, policy: str | Policy | None, budget: Budget) -> ScalingTask:
    """Return an autoscaler's task, as yet without its start."""
    workload = task.workload
    policy = usual_policy(task.scenario) if policy is None else policy
    if isinstance(policy, str | os.PathLike):
        policy = load_policy(os.fspath(policy), task.scenario, trace=task.trace)
    if not isinstance(policy, CompiledPolicy):
        raise NotApplicableError(
            "an autoscaler's training dispatches millions of jobs, so its policy cannot be a "
            'Python function or a model. Pass a spec such as "lwl", or use compile_policy.'
        )
    if simulated_workload(policy, workload) is not workload:
        raise InputError(f"{policy.name} is a reference system. Give a policy, such as lwl.")
    policy.check(workload)
    scaling = ScalingTask(workload, task.seed, threads=task.threads, policy=policy)
    return replace(scaling, validation_jobs=scaling.jobs_as_long_as(long_validation_jobs(budget)))


def with_start(task: ScalingTask, given: AutoscalerLike | None, tuned: str | None) -> ScalingTask:
    """Return the task with the autoscaler to start from, tuning what is left open of it.

    `tuned` is the spec of the baseline that an earlier part of the same training arrived at.
    """
    task = replace(task, is_start_tuned=given is None or is_best(given))
    if tuned is not None or not task.is_start_tuned:
        workload = with_autoscaler(task.workload, tuned or given, task.policy)
        check_roles(workload, True, None, None, workload.autoscaler)
        return replace(task, workload=workload)

    def rank(autoscaler: Autoscaler) -> tuple[bool, bool, float, float]:
        outcome = task.validate(autoscaler)
        misses = outcome.whole.meets_slo is False
        excess = slo_excess(outcome.whole) * misses  # each has been tuned to keep a margin
        return not outcome.stable, misses, excess, outcome.whole.cost_per_job

    slo = task.workload.slo and str(task.workload.slo)
    rules = [
        load_autoscaler(name, task.scenario, policy=task.policy, trace=task.trace, slo=slo)
        for name in AUTOSCALERS
        if name not in _REFERENCES
    ]
    return replace(task, workload=replace(task.workload, autoscaler=min(rules, key=rank)))


def as_given(autoscaler: AutoscalerLike | None) -> str:
    """Return what a training's record calls the `autoscaler` argument."""
    if autoscaler is None or is_best(autoscaler):
        return BEST
    if isinstance(autoscaler, str | os.PathLike):
        return os.fspath(autoscaler)
    if isinstance(autoscaler, Autoscaler):
        return autoscaler.spec or autoscaler.name
    return str(getattr(autoscaler, "__name__", type(autoscaler).__name__))
