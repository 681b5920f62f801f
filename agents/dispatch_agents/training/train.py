"""`train`, which checks its arguments, sets up the task, runs the loop and saves the agent."""

import contextlib
import os
import pkgutil
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal, overload

from dispatch_agents import storage
from dispatch_agents.agent import Agent
from dispatch_agents.autoscaler_agent import AutoscalerAgent
from dispatch_agents.catalogue import available_method, learns_autoscaler, methods_for
from dispatch_agents.training import set_up
from dispatch_agents.training.budget import Budget, Progress
from dispatch_agents.training.checkpoints import Checkpointer
from dispatch_agents.training.loop import TrainingLoop
from dispatch_agents.training.method import Method
from dispatch_agents.training.scaling_method import ScalingMethod
from dispatch_agents.training.scaling_task import ScalingTask
from dispatch_agents.training.task import Task
from dispatch_baselines.autoscalers.definition import BaselineAutoscaler
from dispatch_env import InputError, NotApplicableError, Policy
from dispatch_env.common.locks import locked
from dispatch_env.errors import whole_number
from dispatch_env.evaluation.runs import available_cores
from dispatch_env.lookup import AutoscalerLike
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.slo import read_slo
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import load_workload, warn_about_load

MOST_SERVERS = 10_000


@overload
def train(
    scenario: ScenarioLike, agent: str = ..., *, learn: Literal["autoscaler"], **arguments: Any
) -> AutoscalerAgent: ...
@overload
def train(
    scenario: ScenarioLike,
    agent: str = ...,
    *,
    learn: Literal["dispatcher"] = ...,
    **arguments: Any,
) -> Agent: ...
@overload
def train(
    scenario: ScenarioLike, agent: str = ..., *, learn: str, **arguments: Any
) -> Agent | AutoscalerAgent: ...
def train(  # type: ignore[misc]
    scenario: ScenarioLike,
    agent: str = "ppo",
    *,
    out: str | os.PathLike[str] | None = None,
    steps: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    trace: TraceLike | None = None,
    start: str | Policy | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    tensorboard: bool = False,
    on_progress: Callable[[Progress], object] | None = None,
    learn: str = "dispatcher",
    policy: str | Policy | None = None,
    autoscaler: AutoscalerLike | None = None,
    slo: str | None = None,
) -> Agent | AutoscalerAgent:
    """Train an agent to dispatch jobs, or to scale a farm's managed servers.

    The training runs in about ten stages. After each, the network is validated on jobs that it was
    not trained on, and the best network of all is kept.

    Ctrl-C ends the training early. The best agent so far is saved and returned, with
    `training["interrupted"]` set.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        agent: The learning method, such as "ppo", "dqn", "search" or "value". "search" is a direct
            policy search, which needs no torch, and "value" learns relative values. Only "search"
            and "ppo" learn an autoscaler, or a dispatcher under one.
        out: The folder for the agent, its learning curve and its checkpoints. It is checked before
            training starts.
        steps: The budget in jobs, rounded up to whole rollouts. The default takes a minute or two.
            On one machine, the same seed and steps give the same agent.
        seconds: The budget in seconds, instead of `steps`. Compiling, and setting up a
            dispatcher's start, do not count. Tuning an autoscaler's start does.
        seed: Seeds the network and the jobs, which are never those of `evaluate`.
        trace: Jobs to train on, in place of the scenario's arrivals and sizes. A quarter of them
            are kept for validation.
        start: A policy that a dispatcher imitates before it learns: any `Policy`, a spec as for
            `load_policy`, or "best" for the best baseline. The default is "best" on a trace, and
            where the dispatcher sees estimates or an old view.
        threads: How many threads "search" uses. The default is one for each core. It has no effect
            on the agent. The other methods use one.
        overwrite: Replace an agent or an unfinished run that is in `out` already.
        resume: Carry on the run in `out`, which must have had the same arguments. If it has
            finished, its agent is returned, and if there is none, one is begun.
        tensorboard: Also write the learning curve for TensorBoard, in `out`.
        on_progress: A function that is called with a `Progress` after each rollout.
        learn: "dispatcher" or "autoscaler".
        policy: What dispatches the jobs while an autoscaler is learned: a spec, a baseline, an
            agent or a compiled policy. The default is as for `AutoscaleEnv`.
        autoscaler: An autoscaler of any kind that `evaluate` takes. A learned autoscaler starts
            from it, or else from the best of the tuned baselines. A dispatcher is trained under
            it, or else with all servers held.
        slo: A limit on the sojourn time, such as "p99=8". Networks that keep to it in the
            validation are preferred to all others. An autoscaler also learns to keep to it.

    Returns:
        The agent that did best on the validation jobs: an `Agent`, or an `AutoscalerAgent`.

    Raises:
        InputError: An argument is wrong, or `out` is taken, in use or cannot be written.
        NotApplicableError: The method or the start does not cover the scenario.
        MissingExtraError: An extra that it needs is not installed.

    Example:
        This budget is far too small to learn much. Leave out `steps` for a real training.

        >>> from dispatch_agents import train
        >>> agent = train("two-servers", "search", steps=50_000, out="my-agent")
        >>> agent.kind, agent.training["validation"]["stable"]
        ('search', True)
    """
    agent, scales = available_method(agent, learn), learns_autoscaler(learn)
    workload = replace(load_workload(scenario, trace), slo=read_slo(slo))
    set_up.check_roles(workload, scales, start, policy, autoscaler)
    seed, budget = whole_number("seed", seed, 0), Budget.of(steps, seconds)
    threads = available_cores() if threads is None else whole_number("threads", threads, 1)
    if out is None and (resume or tensorboard):
        raise InputError("resume and tensorboard need a folder. Pass out.")
    if resume and overwrite:
        raise InputError("give either resume or overwrite, not both.")
    if not scales and workload.scenario.num_choices > MOST_SERVERS:
        raise NotApplicableError(
            f"{agent}: it scores every server for every job, which would take hours on "
            f"{workload.scenario.num_servers:,} servers. Train on at most {MOST_SERVERS:,}."
        )
    method: type[Method] = pkgutil.resolve_name(methods_for(learn)[agent])
    if autoscaler is not None and not method.keeps_to_open_servers:
        raise NotApplicableError(
            f"{agent}: it cannot learn while an autoscaler closes servers. Use search or ppo."
        )
    kind = AutoscalerAgent if scales else Agent
    with contextlib.nullcontext() if out is None else locked(out):
        files = None if out is None else Checkpointer(Path(out), overwrite, resume, tensorboard)
        task = Task(workload, seed, threads=threads)
        if scales:
            task = set_up.scaling_task(task, policy, budget)
        else:
            task = set_up.dispatching_task(task, start, autoscaler)
        if budget.seconds is None:
            budget.steps = budget.steps or method.default_steps(task)
        record = _record(task, budget, autoscaler)
        if files is not None and (finished := files.begin(agent, task.scenario, record)):
            return kind(agent, finished)

        warn_about_load(workload)
        with method.one_thread():
            try:
                method.prepare(task)
            except NotApplicableError as reason:
                raise NotApplicableError(f"{agent}: {reason}") from None
            spent = 0.0
            if isinstance(task, ScalingTask):
                began = time.monotonic()
                task = _started(task, autoscaler, files, record)
                spent = time.monotonic() - began
            loop = TrainingLoop(method, task, budget, files, spent)
            interrupted = loop.run(on_progress or (lambda progress: None))

        best = loop.performance
        record |= {"steps": budget.steps_taken, "seconds": round(budget.elapsed, 1)}
        record["interrupted"] = interrupted
        record["validation"] = {"cost_per_job": best.cost, "stable": best.stable}
        if workload.slo is not None:
            record["validation"]["meets_slo"] = best.stable and not best.excess
        if isinstance(loop.method, ScalingMethod):
            record["validation"]["improved"] = loop.method.differs_from_start(loop.best)
        data = storage.AgentData(agent, loop.best, asdict(loop.method.settings), record)
        if files is not None:
            files.finish(data)
    return kind(agent, data)


def _started(
    task: ScalingTask,
    given: AutoscalerLike | None,
    files: Checkpointer | None,
    record: dict[str, Any],
) -> ScalingTask:
    """Return an autoscaler's task with its start, which is noted in the record and the files."""
    task = set_up.with_start(task, given, files.tuned if files else None)
    first = task.first_autoscaler
    record |= {"start": first.spec or first.name, "validation_jobs": task.validation_jobs}
    if files is not None and isinstance(first, BaselineAutoscaler):
        files.tuned = first.spec
    return task


def _record(task: Task, budget: Budget, autoscaler: AutoscalerLike | None) -> dict[str, Any]:
    """Return what `Agent.training` says of the arguments. It keeps no job of a trace."""
    trace, start, summary = task.trace, task.start, None
    if trace is not None:
        summary = {"name": trace.name, "jobs": len(trace), "load": trace.load(task.scenario)}
        summary["digest"] = storage.trace_digest(trace)
        if trace.estimates is not None:
            summary["estimates"] = storage.estimates_digest(trace)
    record = {
        "budget": {"steps": budget.steps} if budget.steps else {"seconds": budget.seconds},
        "seed": task.seed,
        "start": None if start is None else start.spec or start.name,
        "trace": summary,
    }
    if isinstance(task, ScalingTask):
        record |= {"learn": "autoscaler", "policy": task.policy.spec or task.policy.name}
        record["autoscaler"] = set_up.as_given(autoscaler)
    elif task.workload.autoscaler is not None:
        record["autoscaler"] = set_up.as_given(task.workload.autoscaler)
    return record | ({} if task.workload.slo is None else {"slo": str(task.workload.slo)})
