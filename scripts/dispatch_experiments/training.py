"""Training an agent for each load and seed."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dispatch_agents import train
from dispatch_agents.catalogue import available_method
from dispatch_agents.training.budget import Budget
from dispatch_env import Workload
from dispatch_env.common.files import Destination
from dispatch_env.errors import listed, whole_number
from dispatch_env.evaluation.runs import available_cores
from dispatch_env.workload import load_workload
from dispatch_experiments import saving
from dispatch_experiments.pictures.learning import learning_figure
from dispatch_experiments.processes import mapper
from dispatch_experiments.sweeps.folder import SweepFolder, claimed, described
from dispatch_experiments.sweeps.plan import digest_of_trace, points_of
from dispatch_experiments.sweeps.ranking import Row

_TABLE, _PICTURE = "training.csv", "learning.png"


@dataclass(frozen=True, kw_only=True)
class Trainings:
    """`sweep_training`'s arguments."""

    scenario: Any
    agent: str
    out: str | os.PathLike[str]
    loads: Any
    seeds: Any
    steps: int | None
    seconds: float | None
    trace: Any
    start: str | None
    tensorboard: bool
    overwrite: bool
    workers: int | None

    def run(self, on_progress: Callable[[float, str], object]) -> list[Row]:
        """Train those that are not finished, and write the table and the picture."""
        workload = load_workload(self.scenario, self.trace)
        Budget.of(self.steps, self.seconds)
        agent = available_method(self.agent)
        loads = [point.load for point in points_of(workload.scenario, self.loads, None)]
        seeds = [whole_number("seed", seed, 0) for seed in listed("seeds", self.seeds)]
        workers = whole_number(
            "workers", available_cores() if self.workers is None else self.workers, 1
        )
        experiment = {
            "scenario": described(workload.scenario),
            "agent": agent,
            "loads": loads,
            "seeds": seeds,
            "trace": digest_of_trace(workload.trace),
            **{key: getattr(self, key) for key in ("steps", "seconds", "start")},
        }
        cells = [(load, seed) for load in loads for seed in seeds]
        with claimed(self.out, experiment, (_TABLE, _PICTURE), self.overwrite) as store:
            one = functools.partial(self._train, workload, store)
            jobs = [functools.partial(one, number, *cell) for number, cell in enumerate(cells)]
            rows = []
            with mapper(min(workers, len(jobs))) as run_all:
                for row in run_all(list(jobs)):
                    rows.append(row)
                    on_progress(len(rows) / len(jobs), row["folder"])
            folders = {row["folder"]: store.folder / row["folder"] for row in rows}
            with Destination(self.out, (_TABLE, _PICTURE), overwrite=True).writing() as scratch:
                saving.write_rows(scratch / _TABLE, rows)
                learning_figure(folders).savefig(scratch / _PICTURE, dpi=130)
        return rows

    def _train(
        self,
        workload: Workload,
        store: SweepFolder,
        number: int,
        load: float | None,
        seed: int,
    ) -> Row:
        name = f"seed-{seed}" if load is None else f"load-{load!r}-seed-{seed}"
        workload = workload.at_load(load)
        farm, played = workload.scenario, workload.trace
        # A cell's record says that what is in its folder is this experiment's own.
        replaces = self.overwrite and store.read(number) is None

        @functools.cache
        def claim() -> None:
            store.write(number, {"folder": name})

        agent = train(
            farm,
            self.agent,
            out=Path(store.folder, name),
            steps=self.steps,
            seconds=self.seconds,
            seed=seed,
            trace=played,
            start=self.start,
            threads=1,
            overwrite=replaces,
            resume=not replaces,
            tensorboard=self.tensorboard,
            on_progress=lambda _: claim(),
        )
        took = agent.training
        if took["interrupted"]:
            raise KeyboardInterrupt
        return {
            "agent": agent.kind,
            "load": workload.load,
            "seed": seed,
            "folder": name,
            "steps": took["steps"],
            "seconds": took["seconds"],
            "validation_cost": took["validation"]["cost_per_job"],
            "stable": took["validation"]["stable"],
        }
