"""The work on one scenario. Each step keeps its result in a folder, and is not done twice."""

import json
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dispatch_agents import Agent, load_agent, train
from dispatch_agents.optional_dependencies import require_agents_extra
from dispatch_agents.training.budget import Budget
from dispatch_baselines import default_policies, load_optimum, make_policy, solve
from dispatch_baselines.optimum import policy as optimum
from dispatch_env import (
    InputError,
    NotApplicableError,
    Policy,
    Scenario,
    Workload,
    compare,
    load_scenario,
)
from dispatch_env.common.files import Destination, read_text
from dispatch_env.errors import whole_number
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import plan_trial
from dispatch_experiments.saving import RESULTS, save_comparison

OPTIMUM, WINNER = "optimum", "winner"
TEST_JOBS = 10_000_000
TEST_SEED = 2026
_SELECTION_JOBS = 4_000_000
_PROCESSOR_TIME = "processor-seconds.txt"


class Entry(NamedTuple):
    """One training."""

    method: str
    seed: int

    @property
    def name(self) -> str:
        """What its folder and its result are called."""
        return f"{self.method}-{self.seed}"


@dataclass(frozen=True)
class TaskResult:
    """How a contest ended.

    Attributes:
        name: The scenario's.
        rows: Each policy's result, ranked, as `Result.to_dict` gives it.
        seconds: Each training's processor time.
        leader: The method that did best with its first seed, on the selection jobs.
        best: The training that did best there.
        refusals: Why methods are missing.
    """

    name: str
    rows: list[dict[str, Any]]
    seconds: dict[Entry, float]
    leader: str
    best: Entry
    refusals: list[str]


@dataclass(frozen=True, eq=False)
class Task:
    """A scenario, with its folder and the budgets."""

    scenario: Scenario
    folder: Path
    budget: Budget
    jobs: int

    def solve(self) -> None:
        """Find the optimum, if `solve` covers the scenario."""
        if not (self.folder / OPTIMUM / optimum.MANIFEST).exists():
            try:
                solve(self.scenario, out=self.folder / OPTIMUM, jobs=min(self.jobs, TEST_JOBS))
            except NotApplicableError:
                return
            self._forget_results()

    def train(self, entry: Entry) -> str | None:
        """Train an agent on one core, or return why its method does not apply."""
        out, budget = self.folder / entry.name, self.budget
        began, used = time.monotonic(), time.process_time()
        try:
            agent = train(
                self.scenario,
                entry.method,
                out=out,
                steps=budget.steps,
                seconds=budget.seconds,
                seed=entry.seed,
                threads=1,
                resume=True,
                on_progress=lambda _: self._forget_results(),
            )
        except NotApplicableError as reason:
            return str(reason)
        if agent.training["interrupted"]:
            raise KeyboardInterrupt
        if not (out / _PROCESSOR_TIME).exists():  # a busy machine must not lengthen the time shown
            share_of_core = min((time.process_time() - used) / (time.monotonic() - began), 1.0)
            with Destination(out, [_PROCESSOR_TIME], overwrite=True).writing() as scratch:
                seconds = share_of_core * agent.training["seconds"]
                (scratch / _PROCESSOR_TIME).write_text(f"{seconds:.1f}\n", "utf-8")
        return None

    def select(self, entries: Sequence[Entry]) -> Entry:
        """Return the best of some agents, on jobs that are used for nothing else."""
        trial = plan_trial(self.scenario)
        length = min(self.jobs // 2, _SELECTION_JOBS) // trial.counts.size + 1
        plan = replace(trial, counts=np.full_like(trial.counts, length))

        def standing(entry: Entry) -> tuple[bool, float]:
            result = measure(Workload(self.scenario), self._agent(entry), plan, (0, "select"), 1)
            return not result.stable, result.cost_per_job

        return min(entries, key=standing)

    def finish(self, entries: Sequence[Entry], leader: str, refusals: list[str]) -> TaskResult:
        """Keep a copy of the leading method's best agent, and test every policy."""
        best = self.select([entry for entry in entries if entry.method == leader])
        self._agent(best).save(self.folder / WINNER, overwrite=True)
        agents = {entry: self._agent(entry) for entry in entries}
        rows = self._saved_rows()
        names = {row["policy"] for row in rows if row["jobs"] == self.jobs}
        if not names >= {entry.name for entry in entries}:
            policies = [*self._optimum(), *agents.values(), *default_policies(self.scenario)]
            if self.scenario.dispatcher.query is not None:
                policies.append(make_policy("jiq", self.scenario))
            results = compare(self.scenario, policies, jobs=self.jobs, seed=TEST_SEED, threads=1)
            title = self.folder.name
            save_comparison(results, self.scenario, self.folder, title=title, overwrite=True)
            rows = [result.to_dict() for result in results]
        seconds = {entry: self._seconds(entry, agent) for entry, agent in agents.items()}
        return TaskResult(self.folder.name, rows, seconds, leader, best, refusals)

    def _seconds(self, entry: Entry, agent: Agent) -> float:
        try:
            return float(read_text(self.folder / entry.name / _PROCESSOR_TIME))
        except ValueError:
            return float(agent.training["seconds"])

    def _agent(self, entry: Entry) -> Agent:
        agent = load_agent(self.folder / entry.name)
        agent.name = entry.name
        return agent

    def _optimum(self) -> list[Policy]:
        if not (self.folder / OPTIMUM).exists():
            return []
        policy = load_optimum(self.folder / OPTIMUM)
        policy.name = OPTIMUM
        return [policy]

    def _saved_rows(self) -> list[dict[str, Any]]:
        """Return the rows of an earlier test. If they are missing or damaged, it is run again."""
        try:
            return list(json.loads(read_text(self.folder / RESULTS))["results"])
        except (ValueError, KeyError, TypeError):
            return []

    def _forget_results(self) -> None:
        (self.folder / RESULTS).unlink(missing_ok=True)


def plan_tasks(
    out: Path,
    scenarios: Sequence[str | os.PathLike[str]],
    steps: int | None,
    seconds: float | None,
    jobs: int | None,
) -> list[Task]:
    """Check the arguments, before any work begins."""
    budget = Budget.of(steps, seconds)
    jobs = whole_number("jobs", TEST_JOBS if jobs is None else jobs, 1)
    if isinstance(scenarios, str) or not scenarios:
        raise InputError('scenarios must be a list of names or files, such as ["two-servers"].')
    tasks = [
        Task(load_scenario(each), out / (Path(each).stem.lstrip(".") or "scenario"), budget, jobs)
        for each in scenarios
    ]
    if len({task.folder for task in tasks}) < len(tasks):
        raise InputError("two scenarios have the same name, and so the same folder. Rename one.")
    require_agents_extra("the leaderboard")
    return tasks
