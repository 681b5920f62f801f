"""A task of the leaderboard: one scenario, with its trainings, its optimum and its test.

Each step saves its result in the task's folder, so that a stopped run does not repeat it.
"""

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
from dispatch_env.common.files import read_text
from dispatch_env.errors import whole_number
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import plan_trial
from dispatch_env.lookup import with_autoscaler
from dispatch_experiments.files import write_files
from dispatch_experiments.saving import RESULTS, save_comparison
from dispatch_experiments.score.sets import LATEST

OPTIMUM, WINNER = "optimum", "winner"
TEST_JOBS = 10_000_000
TEST_SEED = 2026
_SELECTION_JOBS = 4_000_000
_PROCESSOR_TIME = "processor-seconds.txt"
_UNDER_AUTOSCALER = ("jsq", "dice")  # where the default baselines are only one policy


class Training(NamedTuple):
    """One training: a learning method with a seed."""

    method: str
    seed: int

    @property
    def name(self) -> str:
        """What its folder and its result are called."""
        return f"{self.method}-{self.seed}"


@dataclass(frozen=True)
class TaskResult:
    """What was measured on one task.

    Attributes:
        name: The scenario's name.
        rows: Each policy's result, ranked, as `Result.to_dict` gives it.
        seconds: Each training's processor time.
        best_method: The method that did best with its first seed, on the selection jobs.
        best: The training that did best there.
        refusals: The reasons why some methods do not apply to the scenario.
        autoscaler: What scaled the managed servers, if there are any.
    """

    name: str
    rows: list[dict[str, Any]]
    seconds: dict[Training, float]
    best_method: str
    best: Training
    refusals: list[str]
    autoscaler: str | None


@dataclass(frozen=True, eq=False)
class Task:
    """A scenario, with its folder, each training's budget and the number of test jobs."""

    scenario: Scenario
    folder: Path
    budget: Budget
    jobs: int

    @property
    def is_scored(self) -> bool:
        """Whether it is a scenario of the set, and not only a file with the name of one."""
        name = self.folder.name
        return name in LATEST.yardsticks and self.scenario == load_scenario(name)

    @property
    def autoscaler(self) -> str | None:
        """The set's rule for the managed servers, which every policy learns and runs under."""
        return LATEST.yardsticks[self.folder.name].autoscaler if self.is_scored else None

    def solve(self) -> None:
        """Find the optimum, if `solve` covers the scenario."""
        if not (self.folder / OPTIMUM / optimum.MANIFEST).exists():
            try:
                solve(self.scenario, out=self.folder / OPTIMUM, jobs=min(self.jobs, TEST_JOBS))
            except NotApplicableError:
                return
            self._forget_results()

    def train(self, training: Training) -> str | None:
        """Train an agent on one core, or return why its method does not apply."""
        out, budget = self.folder / training.name, self.budget
        began, used = time.monotonic(), time.process_time()
        try:
            agent = train(
                self.scenario,
                training.method,
                out=out,
                steps=budget.steps,
                seconds=budget.seconds,
                seed=training.seed,
                threads=1,
                resume=True,
                autoscaler=self.autoscaler,
                on_progress=lambda _: self._forget_results(),
            )
        except NotApplicableError as reason:
            return str(reason)
        if agent.training["interrupted"]:
            raise KeyboardInterrupt
        if not (out / _PROCESSOR_TIME).exists():  # a busy machine must not lengthen the time shown
            share_of_core = min((time.process_time() - used) / (time.monotonic() - began), 1.0)
            seconds = share_of_core * agent.training["seconds"]
            write_files(out, {_PROCESSOR_TIME: f"{seconds:.1f}"})
        return None

    def select(self, trainings: Sequence[Training]) -> Training:
        """Return the best of some agents, on jobs that are used for nothing else."""
        trial = plan_trial(self.scenario)
        length = min(self.jobs // 2, _SELECTION_JOBS) // trial.counts.size + 1
        plan = replace(trial, counts=np.full_like(trial.counts, length))
        workload = with_autoscaler(Workload(self.scenario), self.autoscaler)

        def rank(training: Training) -> tuple[bool, float]:
            result = measure(workload, self._agent(training), plan, (0, "select"), 1)
            return not result.stable, result.cost_per_job

        return min(trainings, key=rank)

    def finish(
        self, trainings: Sequence[Training], best_method: str, refusals: list[str]
    ) -> TaskResult:
        """Save a copy of the best method's best agent, and test every policy."""
        best = self.select([training for training in trainings if training.method == best_method])
        self._agent(best).save(self.folder / WINNER, overwrite=True)
        agents = {training: self._agent(training) for training in trainings}
        rows = self._saved_rows()
        names = {row["policy"] for row in rows if row["jobs"] == self.jobs}
        if not names >= {training.name for training in trainings}:
            policies = [*self._optimum(), *agents.values(), *self.baselines()]
            results = compare(
                self.scenario,
                policies,
                jobs=self.jobs,
                seed=TEST_SEED,
                threads=1,
                autoscaler=self.autoscaler,
            )
            title = self.folder.name
            save_comparison(results, self.scenario, self.folder, title=title, overwrite=True)
            rows = [result.to_dict() for result in results]
        seconds = {training: self._seconds(training, agent) for training, agent in agents.items()}
        name = self.folder.name
        return TaskResult(name, rows, seconds, best_method, best, refusals, self.autoscaler)

    def baselines(self) -> list[Policy]:
        """Return the default baselines, and those others that a reader would look for."""
        specs = ["jiq"] * (self.scenario.dispatcher.query is not None)
        specs += _UNDER_AUTOSCALER * bool(self.autoscaler)
        return [*default_policies(self.scenario), *(make_policy(x, self.scenario) for x in specs)]

    def _seconds(self, training: Training, agent: Agent) -> float:
        try:
            return float(read_text(self.folder / training.name / _PROCESSOR_TIME))
        except ValueError:
            return float(agent.training["seconds"])

    def _agent(self, training: Training) -> Agent:
        agent = load_agent(self.folder / training.name)
        agent.name = training.name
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
    """Check the arguments before any work begins, and return a task for each scenario."""
    budget = Budget.of(steps, seconds)
    jobs = whole_number("jobs", TEST_JOBS if jobs is None else jobs, 1)
    if isinstance(scenarios, str) or not scenarios:
        raise InputError('scenarios must be a list of names or files, such as ["two-servers"].')
    folders = [out / (Path(each).stem.lstrip(".") or "scenario") for each in scenarios]
    pairs = zip(scenarios, folders, strict=True)
    tasks = [Task(load_scenario(scenario), folder, budget, jobs) for scenario, folder in pairs]
    if len(set(folders)) < len(tasks):
        raise InputError("two scenarios have the same name, and so the same folder. Rename one.")
    for task in tasks:
        if task.scenario.num_managed and task.autoscaler is None:
            raise NotApplicableError(
                f"the leaderboard ranks dispatching policies, and {task.folder.name} has managed "
                "servers but no fixed autoscaler. Leave it out, and rank its autoscalers with "
                "compare."
            )
    require_agents_extra("the leaderboard")
    return tasks
