"""Finding the cheapest of many policies: short trials for all, and longer ones for the best."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from dispatch_baselines.common.baseline import Design
from dispatch_baselines.common.tuning import plan_screening, rank_of, trial
from dispatch_baselines.theory.queues import exact_cost_of
from dispatch_env import Result, Workload
from dispatch_env.evaluation.ranking import paired_with

Candidate = TypeVar("Candidate", bound=Hashable)

_ROUNDS = ((4, 6), (16, 3))  # how many times as long as the first each is, and its most entrants
_NEGLIGIBLE = 0.005  # a share of the cost that is not worth another round


class Race(Generic[Candidate]):
    """Candidates on the same jobs: a trace's, or ones that `evaluate` never draws.

    Args:
        scenario: The farm.
        trace: The jobs to tune on, if they are not to be drawn.
        design_of: Sets a candidate up, or returns None if it does not apply.
    """

    def __init__(
        self,
        workload: Workload,
        design_of: Callable[[Candidate], Design | None],
    ) -> None:
        self._workload, self._design_of = workload, design_of
        self._designs: dict[Candidate, Design | None] = {}
        self._results: dict[Candidate, Result] = {}
        self._exact_costs: dict[Candidate, float] = {}

    @property
    def has_entrants(self) -> bool:
        """Whether any candidate has run."""
        return bool(self._results or self._exact_costs)

    @property
    def is_exact(self) -> bool:
        """Whether a formula gave every candidate's cost, so that none had to run."""
        return not self._results

    def rank(self, candidate: Candidate) -> tuple[bool, float]:
        """Enter a candidate, and return its place after a short trial. The least is the best."""
        if candidate not in self._designs:
            self._enter(candidate)
        if candidate in self._exact_costs:
            return False, self._exact_costs[candidate]
        result = self._results.get(candidate)
        return (True, float("inf")) if result is None else rank_of(result)

    def winner(self) -> Candidate | None:
        """Return the best of all that were entered, or None if none applies."""
        results = self._results
        for length, most in _ROUNDS if self._workload.trace is None else ():
            if len(close := _contenders(results)[:most]) > 1:
                results = {candidate: self._run(candidate, length) for candidate in close}
        ranks = {candidate: rank_of(result) for candidate, result in results.items()}
        ranks |= {candidate: self.rank(candidate) for candidate in self._exact_costs}
        return min(ranks, key=ranks.__getitem__, default=None)

    def _enter(self, candidate: Candidate) -> None:
        design = self._designs[candidate] = self._design_of(candidate)
        if design is None:
            return
        split = design.split if self._workload.trace is None else None
        if (
            split is not None
            and (cost := exact_cost_of(self._workload.scenario, split)) is not None
        ):
            self._exact_costs[candidate] = cost
        else:
            self._results[candidate] = self._run(candidate, 1)

    def _run(self, candidate: Candidate, length: int) -> Result:
        design = self._designs[candidate]
        assert design is not None
        plan = plan_screening(self._workload, length)
        return trial(self._workload, design.rule, plan)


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
