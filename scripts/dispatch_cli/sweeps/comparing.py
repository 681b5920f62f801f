"""Running a plan's cells, keeping them, and ranking each point's policies."""

import contextlib
import functools
import itertools
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from dispatch_cli import saving
from dispatch_cli.rows import Ranking
from dispatch_cli.sweeps.cells import Cell, Common
from dispatch_cli.sweeps.cluster import connected
from dispatch_cli.sweeps.local import run_locally
from dispatch_cli.sweeps.plan import Plan, plan_sweep, points_of
from dispatch_cli.sweeps.store import Store, claimed
from dispatch_env import InputError, Result, load_scenario, load_trace
from dispatch_env.errors import finite_number, whole_number
from dispatch_env.evaluation.ranking import ranked
from dispatch_env.load import rescaled, warn_about_load

MAX_JOBS = 2_000_000_000


@dataclass(frozen=True, kw_only=True)
class Request:
    """`sweep`'s arguments."""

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
        common = Common(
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
) -> Iterator[tuple[list[Ranking], Callable[..., list[str]]]]:
    """Run a sweep. Yield its rankings, and a function that saves them while the folder is held.

    That takes a title and a description of the trace, and returns the files that it wrote.
    """
    on_skip = functools.cache(on_skip)  # once for each reason
    plan = request.plan(on_skip)
    with contextlib.ExitStack() as stack:
        run: Any = functools.partial(run_locally, workers=request.workers)
        if request.scheduler is not None:
            run = stack.enter_context(connected(request.scheduler))
        store = None
        if request.out is not None:
            claim = claimed(
                request.out,
                plan.experiment,
                saving.SWEEP_FILES,
                request.overwrite,
                plan.is_recognisable,
            )
            store = stack.enter_context(claim)
        for point in dict.fromkeys(cell.point for cell in plan.cells):
            warn_about_load(*rescaled(point.farm, plan.common.trace, point.load))
        outcomes = _kept(plan, store)
        left = {n: cell for n, cell in enumerate(plan.cells) if n not in outcomes}
        on_progress(0.0, f"{len(left):,} of {len(plan.cells):,} cells to run")
        with contextlib.closing(run(left, plan.common)) as finishing:
            for done, (number, outcome) in enumerate(finishing, start=1):
                outcomes[number] = outcome
                if store is not None:
                    store.write(number, _record(left[number], plan.common, outcome))
                on_progress(done / len(left), left[number].policy)
        rankings = list(_rankings(plan, outcomes, on_skip))

        def save(title: str, trace: Mapping[str, Any] | None) -> list[str]:
            if store is None:
                return []
            return saving.write_sweep(store.folder, rankings, plan.scenario, title, trace)

        yield rankings, save


def _record(cell: Cell, common: Common, outcome: Result | str) -> dict[str, Any]:
    point = cell.point
    scenario = point.farm if common.trace else rescaled(point.farm, None, point.load)[0]
    return {
        "scenario": scenario.model_dump(mode="json", exclude_none=True),
        "trace": None if common.trace is None else common.trace.name,
        **_identity(cell),
        **({"left_out": outcome} if isinstance(outcome, str) else {"result": outcome.to_dict()}),
    }


def _identity(cell: Cell) -> dict[str, Any]:
    return {"policy": cell.policy, "seed": cell.seed, "load": cell.point.load}


def _kept(plan: Plan, store: Store | None) -> dict[int, Result | str]:
    outcomes: dict[int, Result | str] = {}
    for number, cell in enumerate(plan.cells if store else ()):
        record = store.read(number) if store else None
        if record is not None and _identity(cell).items() <= record.items():
            with contextlib.suppress(KeyError, TypeError, ValueError):
                outcomes[number] = record.get("left_out") or Result._from_dict(record["result"])
    return outcomes


def _rankings(
    plan: Plan, outcomes: dict[int, Result | str], on_skip: Callable[[str], object]
) -> Iterator[Ranking]:
    numbered = enumerate(plan.cells)
    for (point, seed), cells in itertools.groupby(
        numbered, lambda each: (each[1].point, each[1].seed)
    ):
        scenario = point.farm if plan.common.trace else rescaled(point.farm, None, point.load)[0]
        results, optimum = [], None
        for number, cell in cells:
            if isinstance(outcome := outcomes[number], str):
                on_skip(outcome)
                continue
            results.append(replace(outcome, policy=cell.policy))
            given = plan.common.policies.get(cell.policy)
            if given is not None and given._is_optimal(scenario, plan.common.trace):
                optimum = optimum or results[-1]
        yield Ranking(point.settings, seed, ranked(results, optimum))
