"""`train`: the one entry point to every kind of agent."""

import contextlib
import os
import pkgutil
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from threadpoolctl import threadpool_limits

from dispatch_agents import storage
from dispatch_agents.agent import Agent
from dispatch_agents.catalogue import METHODS, available_method
from dispatch_agents.training.budget import Budget, Progress
from dispatch_agents.training.checkpoints import (
    Checkpointer,
    check_same,
    holds_a_run,
    scenario_argument,
)
from dispatch_agents.training.loop import TrainingLoop
from dispatch_agents.training.method import Method
from dispatch_agents.training.task import Task
from dispatch_agents.training.warm_start import find_start
from dispatch_env import InputError, NotApplicableError, Policy, Scenario
from dispatch_env.common.locks import locked
from dispatch_env.errors import whole_number
from dispatch_env.evaluation.runs import available_cores
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import load_workload, warn_about_load

MOST_SERVERS = 10_000


def train(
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
) -> Agent:
    """Train an agent, and return the policy that did best on validation jobs.

    Ctrl-C ends the training early. The best agent so far is saved and returned, with
    `training["interrupted"]` set.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        agent: The method: "ppo", "dqn", "search" or "value".
        out: The folder for the agent, its learning curve and its checkpoints. It is checked before
            training starts.
        steps: The budget in jobs, rounded up to whole rollouts. The default takes a minute or two.
            On one machine, the same seed and steps give the same agent.
        seconds: The budget in seconds, instead of `steps`. Compiling, and setting up the start, do
            not count.
        seed: Seeds the network and the jobs, which are never those of `evaluate`.
        trace: Jobs to train on, in place of the scenario's arrivals and sizes. A quarter of them
            are kept for validation.
        start: A policy to start from, its spec, or "best" for the best baseline. That is the
            default on a trace.
        threads: How many threads "search" uses. The default is one for each core. It has no effect
            on the agent. The other methods use one.
        overwrite: Replace an agent or an unfinished run that is in `out` already.
        resume: Carry on the run in `out`, which must have had the same arguments. If it has
            finished, its agent is returned, and if there is none, one is begun.
        tensorboard: Also write the learning curve for TensorBoard, in `out`.
        on_progress: Is called with a `Progress` after each rollout.

    Raises:
        InputError: An argument is wrong, or `out` is taken, in use or cannot be written.
        NotApplicableError: The method or the start does not cover the scenario.
        MissingExtraError: An extra that it needs is not installed.
    """
    agent = available_method(agent)
    workload = load_workload(scenario, trace)
    seed, budget = whole_number("seed", seed, 0), Budget.of(steps, seconds)
    threads = available_cores() if threads is None else whole_number("threads", threads, 1)
    if out is None and (resume or tensorboard):
        raise InputError("resume and tensorboard need a folder. Pass out.")
    if resume and overwrite:
        raise InputError("give either resume or overwrite, not both.")
    if workload.scenario.num_choices > MOST_SERVERS:
        raise NotApplicableError(
            f"{agent}: it scores every server for every job, which would take hours on "
            f"{workload.scenario.num_servers:,} servers. Train on at most {MOST_SERVERS:,}."
        )
    with contextlib.nullcontext() if out is None else locked(out):
        replaces = overwrite or (resume and out is not None and holds_a_run(out))
        destination = None if out is None else storage.destination(out, replaces)
        checkpointer = None if out is None else Checkpointer(out, replaces, tensorboard)
        method: type[Method] = pkgutil.resolve_name(METHODS[agent].path)
        task = Task(workload, seed, threads=threads)
        task = replace(task, start=find_start(start, task))
        if budget.seconds is None:
            budget.steps = budget.steps or method.default_steps(task)
        record = _record(task, budget)

        checkpoint, arguments = None, _arguments(agent, workload.scenario, record)
        if resume and replaces and checkpointer is not None:
            if checkpointer.is_unfinished:
                checkpoint = checkpointer.read(arguments)
            elif not (earlier := _saved(checkpointer, arguments)).training.get("interrupted"):
                return earlier
        warn_about_load(workload)
        with threadpool_limits(1):  # the matrices are small, and threads would change the rounding
            try:
                method.prepare(task)
            except NotApplicableError as reason:
                raise NotApplicableError(f"{agent}: {reason}") from None
            run = TrainingLoop(method, task, budget, checkpointer, arguments)
            if checkpoint is not None:
                run.resume(checkpoint)
            record |= _learn(run, budget, on_progress or (lambda progress: None))

        content = storage.AgentData(agent, run.best, asdict(run.learner.settings), record)
        if destination is not None and checkpointer is not None:
            storage.write(content, destination)
            if not record["interrupted"]:
                checkpointer.finish()
    return Agent(agent, content)


def _learn(
    run: TrainingLoop, budget: Budget, report: Callable[[Progress], object]
) -> dict[str, Any]:
    """Learn until the budget is spent or Ctrl-C is pressed, and say what happened."""
    interrupted = False
    try:
        run.learn(report)
    except KeyboardInterrupt:
        interrupted = True
        run.stop_early()
    return {
        "steps": budget.steps_taken,
        "seconds": round(budget.elapsed, 1),
        "interrupted": interrupted,
        "validation": {
            "cost_per_job": run.best_performance.cost,
            "stable": run.best_performance.stable,
        },
    }


def _record(task: Task, budget: Budget) -> dict[str, Any]:
    """Say how an agent is trained, without keeping any job of a trace."""
    trace, start, summary = task.trace, task.start, None
    if trace is not None:
        summary = {"name": trace.name, "jobs": len(trace), "load": trace.load(task.scenario)}
        summary["digest"] = storage.digest(trace)
    return {
        "budget": {"steps": budget.steps} if budget.steps else {"seconds": budget.seconds},
        "seed": task.seed,
        "start": None if start is None else start.spec or start.name,
        "trace": summary,
    }


def _arguments(agent: str, scenario: Scenario, record: dict[str, Any]) -> dict[str, Any]:
    """Return all that decides which agent a run ends with."""
    trace = record.get("trace")
    return {
        "agent": agent,
        "scenario": scenario_argument(scenario),
        "trace": [trace.get("digest"), trace.get("load")] if isinstance(trace, dict) else None,
        **{key: record.get(key) for key in ("budget", "seed", "start")},
    }


def _saved(checkpointer: Checkpointer, arguments: dict[str, Any]) -> Agent:
    content = storage.read(checkpointer.folder)
    earlier = _arguments(content.kind, content.network.scenario, content.training)
    check_same(arguments, earlier, checkpointer.folder)
    return Agent(content.kind, content)
