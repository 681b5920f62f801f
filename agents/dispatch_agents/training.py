"""`train`: the one entry point to every kind of agent."""

import os
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from dispatch_agents import folder
from dispatch_agents.agent import Agent
from dispatch_agents.extras import require_agents_extra
from dispatch_agents.progress import Budget, Progress
from dispatch_env import InputError, Scenario, Trace
from dispatch_env.errors import finite_number, one_of, whole_number
from dispatch_env.load import load_workload
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike

AGENTS = ("ppo",)
DEFAULT_STEPS = 6_000_000


def train(
    scenario: ScenarioLike,
    agent: str = "ppo",
    *,
    out: str | os.PathLike[str] | None = None,
    steps: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    trace: TraceLike | None = None,
    overwrite: bool = False,
    on_progress: Callable[[Progress], object] | None = None,
) -> Agent:
    """Train an agent, and save it if there is an `out`.

    Ctrl-C ends the training early. The agent so far is saved and returned, with
    `training["interrupted"]` set.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        agent: The method: "ppo".
        out: The folder to save the agent in. It is checked before training starts.
        steps: The budget in jobs, rounded up to whole rollouts. The default is six million. On one
            machine, the same seed and steps give the same agent.
        seconds: The budget in seconds of learning, instead of `steps`.
        seed: Seeds the network and the jobs, which are never those of `evaluate`.
        trace: Jobs to train on, in place of the scenario's arrivals and sizes.
        overwrite: Replace an agent that is in `out` already.
        on_progress: Is called with a `Progress` after each rollout.

    Raises:
        InputError: An argument is wrong, or `out` is taken or cannot be written.
        MissingExtraError: The `agents` extra is not installed.
    """
    one_of("agent", agent, AGENTS)
    scenario, trace = load_workload(scenario, trace)
    seed = whole_number("seed", seed, 0)
    budget = _budget(steps, seconds, on_progress or (lambda progress: None))
    destination = None if out is None else folder.destination(out, overwrite)
    require_agents_extra()
    from dispatch_agents.sb3.ppo import PpoLearner

    learner = PpoLearner(scenario, trace, seed, budget)
    interrupted = False
    try:
        learner.learn()
    except KeyboardInterrupt:
        interrupted = True
    training = {
        "steps": budget.steps_taken,
        "seconds": round(budget.elapsed, 1),
        "seed": seed,
        "interrupted": interrupted,
        "trace": None if trace is None else _summary(trace, scenario),
    }
    settings = asdict(learner.settings)
    content = folder.Content(
        agent, scenario, learner.observer, learner.layers(), settings, training
    )
    if destination is not None:
        folder.write(content, destination)
    return Agent(agent, content)


def _budget(
    steps: int | None, seconds: float | None, report: Callable[[Progress], object]
) -> Budget:
    if seconds is None:
        steps = whole_number("steps", DEFAULT_STEPS if steps is None else steps, 1)
        return Budget(steps, None, report)
    if steps is not None:
        raise InputError("give a budget in either steps or seconds, not both.")
    return Budget(None, finite_number("seconds", seconds), report)


def _summary(trace: Trace, scenario: Scenario) -> dict[str, Any]:
    """Say which jobs an agent was trained on, without keeping any of them."""
    load = trace.load(scenario)
    return {"name": trace.name, "jobs": len(trace), "load": load, "digest": folder.digest(trace)}
