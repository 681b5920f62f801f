"""The rounds of policy iteration: find the values, take the greedy policy, and measure it."""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from dispatch_baselines.factory import make_policy
from dispatch_baselines.numerical_iteration import on_grid
from dispatch_baselines.numerical_iteration.by_simulation import estimated_values
from dispatch_baselines.numerical_iteration.policy import (
    ImprovedPolicy,
    Report,
    Round,
    Values,
    check_destination,
)
from dispatch_env import InputError, NotApplicableError, Policy, Result, Workload
from dispatch_env.common import limits
from dispatch_env.common.locks import locked
from dispatch_env.common.seeds import derive_seed
from dispatch_env.compiled_policy import CompiledPolicy, simulated_workload
from dispatch_env.errors import finite_number, whole_number
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import plan_replay, plan_replications
from dispatch_env.evaluation.ranking import paired_with, with_gap
from dispatch_env.information import has_imperfect_view
from dispatch_env.policy import as_policy
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import is_overloaded, load_workload, warn_about_load

_MOST_ROUNDS, _MOST_SERVERS = 100, 1000
_JOBS, _DECISIONS = 10_000_000, 40_000_000  # by default: at most so many, or jobs times servers
_FEWEST_JOBS = 200  # also of a trace


def improve(
    scenario: ScenarioLike,
    policy: Any,
    rounds: int = 1,
    *,
    trace: TraceLike | None = None,
    out: str | os.PathLike[str] | None = None,
    step: float | None = None,
    jobs: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    on_progress: Callable[[float, str], object] | None = None,
) -> ImprovedPolicy:
    """Improve any policy by policy iteration, and save the result if asked to.

    A round finds the policy's value function, and takes the policy that sends each job where its
    immediate cost plus the value afterwards is least. On two or three first-come-first-served
    servers, for a policy that looks only at the backlogs and the job, the values are computed
    exactly on the grid of `solve`. Otherwise they are estimated by simulation.

    Every round's cost is measured on the same jobs, which neither the values nor `evaluate` use.
    It stops when a round gains nothing beyond the noise, and drops that round. Only a first round
    with exact values is always kept.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`. Its dispatcher must see the sizes
            and all the servers.
        policy: The start: a baseline's spec such as "lwl", or anything that `evaluate` takes.
        rounds: The most rounds to do.
        trace: Recorded jobs, in place of the scenario's. The values are estimated on the first
            half of them, and the costs are measured on the second half.
        out: The folder to save the policy in. It is written after each round, so a run that is
            stopped keeps the rounds that it has finished.
        step: The grid's step near an empty farm, as for `solve`.
        jobs: The number of jobs that a cost is measured on, and that an estimate of the values
            simulates. The default is 10 million, and fewer beyond four servers.
        seed: Picks those jobs.
        overwrite: Replace an improved policy that is in `out` already.
        on_progress: Is called now and then with a rough share of the work that is done, and a few
            words on what is being done.

    Returns:
        The policy of the last round that was kept, with its `values` and all `rounds`.

    Raises:
        InputError: An argument is wrong, or `out` is taken or cannot be written.
        NotApplicableError: The dispatcher sees too little, the start is unstable, or the first
            round by simulation is no better than the start.

    Example:
        Least-work-left costs over 10% more than the optimum, and one round brings that gap below
        1%. A coarse grid and few jobs make it quick, and rough.

        >>> from dispatch_baselines import improve
        >>> better = improve("two-servers", "lwl", step=1.0, jobs=200_000)
        >>> before, after = better.rounds
        >>> before["gap"] > 0.1, after["gap"] < 0.01
        (True, True)
    """
    workload = load_workload(scenario, trace)
    rounds, seed = whole_number("rounds", rounds, 1, _MOST_ROUNDS), whole_number("seed", seed, 0)
    step = None if step is None else finite_number("step", step)
    usual = min(_JOBS, _DECISIONS // workload.scenario.num_servers)
    jobs = whole_number("jobs", usual if jobs is None else jobs, _FEWEST_JOBS, limits.JOBS)
    _check_farm(workload)
    warn_about_load(workload)
    # More threads would gain little on these small matrices, and would change the rounding.
    with contextlib.nullcontext() if out is None else locked(out), threadpool_limits(1):
        if out is not None:
            check_destination(out, overwrite)
        iteration = _Iteration(workload, policy, step, jobs, seed, rounds, on_progress)
        for _ in range(rounds):
            has_gained = iteration.next_round()
            if out is not None:
                iteration.policy().save(out, overwrite=True)
            if not has_gained:
                break
    return iteration.policy()


class _Iteration:
    """The rounds so far. Making one measures the start, and the optimum where there is one."""

    def __init__(
        self,
        workload: Workload,
        start: Any,
        step: float | None,
        jobs: int,
        seed: int,
        rounds: int,
        on_progress: Callable[[float, str], object] | None,
    ) -> None:
        scenario, trace = workload.scenario, workload.trace
        self._scenario, self._step, self._jobs, self._seed = scenario, step, jobs, seed
        self._on_progress, self._stages = on_progress or (lambda *_: None), rounds + 1
        self._fitted = self._held_out = workload
        if trace is None:
            self._plan = plan_replications(scenario, jobs, None)
        else:
            self._fitted, self._held_out = (
                Workload(scenario, trace.span(x, x + 0.5)) for x in (0, 0.5)
            )
            self._plan = plan_replay(trace.span(0.5, 1))
        self._start = self._policy = _as_start(start, self._fitted)
        self._values: list[Values] = []
        self._why_stopped: str | None = None

        self._tell(0, "measuring the start", 0.0)
        self._results = [self._measure(self._start)]
        if not self._results[0].stable:
            raise NotApplicableError(_why_unstable(self._results[0]))
        no_grid, self._optimum = on_grid.why_no_grid(workload, step), None
        self._why_simulation = no_grid or on_grid.why_not_of_backlogs(self._start, scenario)
        if no_grid is None:
            tell = functools.partial(self._tell, 0, "finding the optimum")
            best = on_grid.optimal_values(on_grid.grid_for(scenario, step), tell)
            self._optimum = self._measure(CompiledPolicy("optimum", best.rule()))

    def next_round(self) -> bool:
        """Do a round, and return whether it has gained anything."""
        number = len(self._results)
        if (values := self._find_values(number)) is None:
            self._why_stopped = f"round {number} gave a far worse policy in a short run."
        else:
            greedy = CompiledPolicy(f"round {number}", values.rule())
            result = paired_with(self._results[-1], self._measure(greedy))
            self._why_stopped = _why_no_gain(result)
            is_exact_first = number == 1 and self._why_simulation is None and result.stable
            if self._why_stopped is None or is_exact_first:
                self._policy = greedy
                self._values.append(values)
                self._results.append(result)
        if not self._values:
            raise NotApplicableError(
                f"{self._start.name} could not be improved: {self._why_stopped} Keep it, or try "
                "more jobs, another seed or another start."
            )
        return self._why_stopped is None

    def policy(self) -> ImprovedPolicy:
        """Return the policy of the last round that was kept."""
        results = [
            with_gap(self._optimum, each) if self._optimum else each for each in self._results
        ]
        report = Report(
            start=self._start.name,
            method="simulation" if self._why_simulation else "grid",
            why_simulation=self._why_simulation,
            why_stopped=self._why_stopped,
            jobs=results[0].jobs,
            rounds=[_figures(*each) for each in enumerate(results)],
        )
        return ImprovedPolicy(f"improved {self._start.name}", self._scenario, self._values, report)

    def _find_values(self, number: int) -> Values | None:
        tell = functools.partial(self._tell, number, f"round {number}")
        if self._why_simulation is None:
            grid = on_grid.grid_for(self._scenario, self._step)
            return on_grid.policy_values(self._policy, grid, tell)
        seed = derive_seed(self._seed, f"improve/round {number}")
        return estimated_values(self._policy, self._fitted, self._jobs, seed, tell)

    def _measure(self, policy: Policy) -> Result:
        return measure(self._held_out, policy, self._plan, (self._seed, "improve"))

    def _tell(self, stage: int, words: str, share: float) -> None:
        self._on_progress((stage + share) / self._stages, words)


def _check_farm(workload: Workload) -> None:
    scenario, trace = workload.scenario, workload.trace
    if scenario.num_servers == 1:
        raise NotApplicableError("with one server there is nothing to decide. Give two or more.")
    if scenario.num_managed:
        raise NotApplicableError(
            "improve values a farm by its backlogs alone, and so cannot follow an autoscaler. "
            'Give the servers another power than "managed", or train an agent.'
        )
    if scenario.num_servers > _MOST_SERVERS:
        raise NotApplicableError(
            f"improve weighs every server for every job, and takes at most {_MOST_SERVERS:,}. "
            "Use fpi, or give fewer servers."
        )
    if not scenario.sees_sizes or scenario.dispatcher.query is not None:
        raise NotApplicableError(
            "improve needs a dispatcher that sees the sizes and all the servers, since its policy "
            'chooses by their backlogs. Set sees = "sizes" and no query, or train an agent.'
        )
    if has_imperfect_view(scenario):
        raise NotApplicableError(
            "improve values the true state of a farm, which estimates and an old view hide. "
            'Set sees = "sizes" and no refresh, or train an agent.'
        )
    if trace is not None and len(trace) < _FEWEST_JOBS:
        raise NotApplicableError(
            f"the trace has {len(trace)} jobs, too few to learn on one half and test on the other. "
            f"Give at least {_FEWEST_JOBS}."
        )
    if is_overloaded(workload):
        raise NotApplicableError(
            f"at load {workload.load:.4g} no policy is stable, and so none has a value function. "
            "Lower the load to below 1."
        )


def _as_start(start: Any, workload: Workload) -> Policy:
    if isinstance(start, str):
        if os.path.isdir(start) and os.sep in start:
            raise InputError(f"{start} is a folder. Open it with dispatch_agents.load_policy.")
        start = make_policy(start, workload.scenario, trace=workload.trace)
    policy = as_policy(start)
    if simulated_workload(policy, workload) is not workload:
        raise InputError(f"{policy.name} is a reference system. Start from a policy, such as lwl.")
    policy.check(workload)
    return policy


def _why_unstable(start: Result) -> str:
    stable = "myopic" if start.policy == "lwl" else "lwl"
    return (
        f"{start.policy} is unstable here, so it has no value function. Start from a stable "
        f"policy, such as {stable}, or lower the load."
    )


def _why_no_gain(result: Result) -> str | None:
    if not result.stable:
        return f"{result.policy} was unstable."
    if (result.difference or 0) + (result.difference_ci95 or 0) < 0:
        return None
    change = f"{result.difference:+.2g} ± {result.difference_ci95:.2g}"
    return f"{result.policy} gained nothing: it changed the cost by {change}."


def _figures(number: int, result: Result) -> Round:
    return Round(
        round=number,
        cost_per_job=result.cost_per_job,
        ci95=result.ci95,
        change=result.difference,
        change_ci95=result.difference_ci95,
        gap=result.gap,
        gap_ci95=result.gap_ci95,
    )
