"""Trials of candidate policies on the same jobs, and a race that finds the cheapest of many.

The jobs are a trace's, or else ones that `evaluate` never draws. A race, as in the racing
algorithms of model selection, gives every candidate a short trial and only the best a longer one.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.specs import Options
from dispatch_baselines.theory.queues import exact_cost_of
from dispatch_env import InputError, NotApplicableError, Result, Workload
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import Rule
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import Plan, plan_replay
from dispatch_env.evaluation.ranking import paired_with, slo_excess
from dispatch_env.workload import profile_of

Candidate = tuple[tuple[str, str], ...]  # the options of a spec, with none left to be tuned
Define = Callable[[Options], PolicyDefinition]
Rank = tuple[bool, float, float]  # unstable or not, the excess over an SLO, and the cost

_SCREENING_WORK, _JOBS_PER_SERVER, _JOBS_PER_CORE = 1_600_000, 200, 50
_ENGINES_WORK = 18  # what a job takes besides its dispatching, in looks at a server
_BATCHES = (8, 2)  # in each replication, and replications
_ROUNDS = ((4, 6), (16, 3))  # how many times as long as the first each is, and its most entrants
_NEGLIGIBLE = 0.005  # a share of the cost that is not worth another round
_IS_ROUGH = ContextVar("is_rough", default=False)
_AS_RUN = ContextVar[tuple[Workload, Callable[[Rule], Rule]] | None]("as_run", default=None)


@contextlib.contextmanager
def rough_tuning() -> Iterator[None]:
    """Make tuning short and coarse, for a policy that is only one candidate among many."""
    token = _IS_ROUGH.set(True)
    try:
        yield
    finally:
        _IS_ROUGH.reset(token)


@contextlib.contextmanager
def trials_on(workload: Workload, as_run: Callable[[Rule], Rule]) -> Iterator[None]:
    """Run all trials on this workload and with their rules wrapped, whatever model they name."""
    token = _AS_RUN.set((workload, as_run))
    try:
        yield
    finally:
        _AS_RUN.reset(token)


def is_rough() -> bool:
    """Return whether this thread is within `rough_tuning`."""
    return _IS_ROUGH.get()


def plan_screening(workload: Workload, length: int) -> Plan:
    """Plan a multiple of the shortest trial, or the replay of a trace.

    A job takes longer to dispatch in a larger farm, but one long job sways the cost less, so
    there are fewer jobs there. Few replications lose less to their empty starts than many.
    """
    scenario, trace = workload.scenario, workload.trace
    if trace is not None:
        return plan_replay(trace)
    servers = scenario.num_servers
    to_fill = max(_JOBS_PER_SERVER * servers, _JOBS_PER_CORE * scenario.num_cores)
    jobs = length * max(_SCREENING_WORK // (servers + _ENGINES_WORK), to_fill)
    counts = np.full(_BATCHES, jobs // math.prod(_BATCHES))
    return Plan(counts, warmup=jobs // 8, follow_up=jobs)


def trial(workload: Workload, rule: Rule, plan: Plan) -> Result:
    """Measure a rule on a trace, or on jobs that `evaluate` never draws."""
    if (real := _AS_RUN.get()) is not None:
        workload, rule = real[0], real[1](rule)
    return measure(_in_short(workload, plan), CompiledPolicy("trial", rule), plan, (0, "tune"))


def _in_short(workload: Workload, plan: Plan) -> Workload:
    """Shorten a profile's period so that each replication counts the jobs of whole periods.

    A trial then sees every part of the cycle, even if a real period is many times as long as it.
    """
    if (profile := profile_of(workload)) is None:
        return workload
    scenario = workload.scenario
    time = float(plan.counts[:, 0].sum()) / scenario.arrival_rate
    profile = profile.model_copy(update={"period": time / math.ceil(time / profile.period)})
    arrivals = scenario.arrivals.model_copy(update={"profile": profile})
    return replace(workload, scenario=scenario.model_copy(update={"arrivals": arrivals}))


def rank_of(result: Result, is_cautious: bool = False) -> Rank:
    """Return what trials are ranked by: the stable, those within any SLO, and then the cheaper."""
    return not result.stable, slo_excess(result, is_cautious), result.cost_per_job


class Race:
    """The candidates for one policy's options. `define` sets the policy up with some options."""

    def __init__(self, workload: Workload, define: Define) -> None:
        self._workload, self._define = workload, define
        self._ranks: dict[Candidate, Rank] = {}
        self._rules: dict[Candidate, Rule] = {}
        self._results: dict[Candidate, Result] = {}
        self._exact_ranks: dict[Candidate, Rank] = {}
        self._refusals: list[InputError] = []

    @property
    def is_exact(self) -> bool:
        """Whether a formula gave every candidate's cost, so that none had to run."""
        return not self._results

    def rank(self, candidate: Candidate) -> Rank:
        """Enter a candidate, and return its rank by formula or after a short trial."""
        if candidate not in self._ranks:
            self._ranks[candidate] = self._enter(candidate)
        return self._ranks[candidate]

    def winner(self) -> Options:
        """Return the best of all that were entered. If none applies, raise the first refusal."""
        results = self._results
        for length, most in _ROUNDS if self._workload.trace is None else ():
            if len(close := _contenders(results)[:most]) > 1:
                results = {candidate: self._run(candidate, length) for candidate in close}
        ranks = {each: rank_of(result) for each, result in results.items()} | self._exact_ranks
        if not ranks:
            raise self._refusals[0]
        return dict(min(ranks, key=ranks.__getitem__))

    def _enter(self, candidate: Candidate) -> Rank:
        try:
            with rough_tuning():
                definition = self._define(dict(candidate))
        except InputError as refusal:
            if not self._ranks and not isinstance(refusal, NotApplicableError):
                raise  # a mistake in the spec, and not a limit of this candidate
            self._refusals.append(refusal)
            return True, math.inf, math.inf
        is_by_formula = self._workload.trace is None and self._workload.slo is None
        split = definition.split if is_by_formula else None
        if split and (cost := exact_cost_of(self._workload.scenario, split)) is not None:
            return self._exact_ranks.setdefault(candidate, (False, 0.0, cost))
        self._rules[candidate] = definition.rule
        return rank_of(self._results.setdefault(candidate, self._run(candidate, 1)))

    def _run(self, candidate: Candidate, length: int) -> Result:
        return trial(self._workload, self._rules[candidate], plan_screening(self._workload, length))


def _contenders(results: dict[Candidate, Result]) -> list[Candidate]:
    """Return the leader, and then those that could yet beat it by an amount that matters."""
    ranked = sorted(results, key=lambda candidate: rank_of(results[candidate]))
    contenders, seen = ranked[:1], {results[each].samples for each in ranked[:1]}
    for candidate in ranked[1:]:
        leader = results[ranked[0]]
        paired = paired_with(leader, results[candidate])
        # The interval is doubled, since a short run has missed the rare events that tell.
        possible_gain = 2 * (paired.difference_ci95 or 0.0) - (paired.difference or 0.0)
        if possible_gain > _NEGLIGIBLE * leader.cost_per_job and paired.samples not in seen:
            contenders.append(candidate)
            seen.add(paired.samples)
    return contenders
