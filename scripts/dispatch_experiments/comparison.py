"""Running a plan's cells, keeping them, and ranking each point's policies."""

import contextlib
import functools
import itertools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dispatch_env import InputError, Result, Workload, load_scenario, load_trace
from dispatch_env.errors import finite_number, whole_number
from dispatch_env.evaluation.progress import OnProgress
from dispatch_env.evaluation.ranking import ranked
from dispatch_env.workload import warn_about_load
from dispatch_experiments import saving
from dispatch_experiments.sweeps.cells import Shared
from dispatch_experiments.sweeps.cluster import connected
from dispatch_experiments.sweeps.finished_cells import FinishedCells
from dispatch_experiments.sweeps.folder import claimed
from dispatch_experiments.sweeps.local import run_locally
from dispatch_experiments.sweeps.plan import Plan, plan_sweep, points_of
from dispatch_experiments.sweeps.ranking import Ranking

MAX_JOBS = 2_000_000_000


@dataclass(frozen=True, kw_only=True)
class Request:
    """`sweep`'s arguments, and the pictures by class and by server that are asked for."""

    scenario: Any
    policies: Any
    loads: Any = None
    seeds: Any = 0
    vary: Mapping[str, Any] | None = None
    jobs: int | None = None
    warmup: int | None = None
    precision: float | None = None
    max_jobs: int | None = None
    trace: Any = None
    fit_trace: Any = None
    out: str | os.PathLike[str] | None = None
    overwrite: bool = False
    workers: int | None = None
    scheduler: str | None = None
    breakdowns: Sequence[str] = ()

    def plan(self, on_skip: Callable[[str], object]) -> Plan:
        """Check the arguments, and return the cells."""
        trace = None if self.trace is None else load_trace(self.trace)
        if trace is None and self.fit_trace is not None:
            raise InputError("fit_trace needs a trace to test on. Pass trace too.")
        for name in ("jobs", "warmup", "precision"):
            if trace is not None and getattr(self, name) is not None:
                raise InputError(f"a trace is replayed whole, so leave out {name}.")
        if self.precision is not None and finite_number("precision", self.precision) >= 1:
            raise InputError("precision is a share of the cost. Give one below 1, such as 0.01.")
        if self.workers is not None:
            whole_number("workers", self.workers, 1)
        common = Shared(
            trace=trace,
            fit_trace=trace if self.fit_trace is None else load_trace(self.fit_trace),
            policies={},
            jobs=None if self.jobs is None else whole_number("jobs", self.jobs, 1),
            warmup=None if self.warmup is None else whole_number("warmup", self.warmup, 0),
            precision=self.precision,
            max_jobs=whole_number(
                "max_jobs", MAX_JOBS if self.max_jobs is None else self.max_jobs, 1
            ),
        )
        scenario = load_scenario(self.scenario)
        points = points_of(scenario, self.loads, self.vary)
        return plan_sweep(scenario, points, self.policies, self.seeds, common, on_skip)


@contextlib.contextmanager
def swept(
    request: Request,
    on_progress: Callable[[float, str], object],
    on_skip: Callable[[str], object],
    within_cells: bool = False,
) -> Iterator[tuple[list[Ranking], Callable[..., list[str]]]]:
    """Run a sweep. Yield its rankings, and a function that saves them while the folder is held.

    That takes a title and a description of the trace, and returns the files that it wrote.
    `on_progress` hears of each finished cell, and with `within_cells` of running ones too.
    """
    on_skip = functools.cache(on_skip)  # once for each reason
    plan = request.plan(on_skip)
    with contextlib.ExitStack() as stack:
        on_wait = None
        if within_cells:
            on_progress = on_wait = _rising(on_progress)
        run: Any = functools.partial(run_locally, workers=request.workers, on_wait=on_wait)
        if request.scheduler is not None:
            run = stack.enter_context(connected(request.scheduler))
        store = None
        if request.out is not None:
            claim = claimed(
                request.out,
                plan.experiment,
                (*saving.SWEEP_FILES, *request.breakdowns),
                request.overwrite,
                plan.is_recognisable,
            )
            store = stack.enter_context(claim)
        for point in dict.fromkeys(cell.point for cell in plan.cells):
            warn_about_load(Workload(point.farm, plan.common.trace).at_load(point.load))
        kept = FinishedCells(plan, store)
        outcomes = _outcomes(plan, kept, needs_breakdown=bool(request.breakdowns))
        left = {n: cell for n, cell in enumerate(plan.cells) if n not in outcomes}
        on_progress(0.0, f"{len(left):,} of {len(plan.cells):,} cells to run")
        with contextlib.closing(run(left, plan.common)) as finishing:
            for done, (number, outcome) in enumerate(finishing, start=1):
                outcomes[number] = outcome
                kept.keep(number, left[number], outcome)
                on_progress(done / len(left), left[number].policy)
        rankings = list(_rankings(plan, outcomes, kept, on_skip))

        def save(title: str, trace: Mapping[str, Any] | None) -> list[str]:
            if store is None:
                return []
            return saving.write_sweep(
                store.folder, rankings, plan.scenario, title, trace, request.breakdowns
            )

        yield rankings, save


def _rising(on_progress: OnProgress) -> OnProgress:
    """Keep the share from falling, as it would when a cell is run again with more jobs."""
    most = 0.0

    def tell(share: float, name: str) -> object:
        nonlocal most
        most = max(most, share)
        return on_progress(most, name)

    return tell


def _outcomes(plan: Plan, kept: FinishedCells, needs_breakdown: bool) -> dict[int, Result | str]:
    """Return what need not be run again. The first release kept nothing by class or by server."""
    found = ((number, kept.outcome(cell)) for number, cell in enumerate(plan.cells))
    return {
        number: each
        for number, each in found
        if isinstance(each, str) or (each is not None and (each.server_time or not needs_breakdown))
    }


def _rankings(
    plan: Plan,
    outcomes: dict[int, Result | str],
    kept: FinishedCells,
    on_skip: Callable[[str], object],
) -> Iterator[Ranking]:
    numbered = enumerate(plan.cells)
    for (point, seed), cells in itertools.groupby(
        numbered, lambda each: (each[1].point, each[1].seed)
    ):
        scenario = (
            point.farm if plan.common.trace else Workload(point.farm).at_load(point.load).scenario
        )
        results, optimum, planned = [], None, dict(cells)
        for number, cell in planned.items():
            if isinstance(outcome := outcomes[number], str):
                on_skip(outcome)
                continue
            results.append(replace(outcome, policy=cell.policy))
            given = plan.common.policies.get(cell.policy)
            if given is not None and given.is_optimal(Workload(scenario, plan.common.trace)):
                optimum = optimum or results[-1]
        names = {each.policy for each in planned.values()}
        former = kept.results_beside(cell)  # baselines that are no longer among the defaults
        results += [replace(former[name], policy=name) for name in former if name not in names]
        yield Ranking(point.settings, seed, ranked(results, optimum))
