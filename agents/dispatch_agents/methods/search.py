"""Direct policy search on the weights of a small scorer, which runs inside the compiled loop."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from dispatch_agents.networks.scorer import Scorer
from dispatch_agents.training.evolution import EvolutionMethod
from dispatch_agents.training.performance import HARMLESS_DRIFT, measure
from dispatch_agents.training.scorer_builder import ScorerBuilder, as_layers, as_vector
from dispatch_agents.training.task import Task
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import Array
from dispatch_env.information import has_imperfect_view, has_old_view

_JOBS_FOR_EACH_SERVER = 30
_JOBS_UNDER_OLD_VIEW, _REFRESHES = 100, 20  # the first for each server


@dataclass(frozen=True)
class SearchSettings:
    """The search's settings."""

    first_jobs: int  # for each candidate, in the first generation
    sigma: float  # the first spread of the weights
    jobs_growth: float = 12.0  # the factor by which the jobs rise over the budget
    hidden_layers: tuple[int, ...] = (8,)
    population: int = 24
    drift_penalty: float = 0.2


@dataclass(frozen=True)
class NoisySearchSettings(SearchSettings):
    """Its settings for estimates and old views, where chance hides more of a candidate's merit."""

    averaged: float = 0.4  # the share of the generations whose centres make the network


class SearchMethod(EvolutionMethod):
    """CMA-ES, in which all the candidates of a generation face the same fresh jobs.

    Early candidates differ so much that a short run ranks them. Later ones need longer runs.
    """

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        first_jobs = int(np.clip(3 * task.settling, 3_000, 10_000))
        if task.scenario.dispatcher.query is not None:  # a large farm takes long to fill
            first_jobs = max(first_jobs, _JOBS_FOR_EACH_SERVER * task.scenario.num_servers)
        if has_old_view(task.scenario):
            by_servers = _JOBS_UNDER_OLD_VIEW * task.scenario.num_servers
            first_jobs = max(first_jobs, by_servers, _REFRESHES * task.jobs_in_a_refresh)
        kind = NoisySearchSettings if has_imperfect_view(task.scenario) else SearchSettings
        self.settings = kind(first_jobs, sigma=0.5 if task.start is None else 0.2)
        self._builder = ScorerBuilder(task)
        self._first = self._builder.first_layers(self.settings.hidden_layers)
        self._begin_search(as_vector(self._first), self.settings.sigma, self.settings.population)

    @classmethod
    def default_steps(cls, task: Task) -> int:
        """Return a budget that takes about a minute on one core."""
        is_queried = task.scenario.dispatcher.query is not None  # which costs as much as 4 servers
        effort = 4 + task.scores_per_job + 4 * is_queried + 8 * has_old_view(task.scenario)
        return 1_600_000_000 // (effort * (3 if task.scenario.sees_estimates else 1))

    def improve(self, done: float) -> tuple[int, float]:
        """Measure one generation of candidates, and move the search towards the best of them."""
        task, settings = self.task, self.settings
        jobs = task.affordable_jobs(settings.first_jobs * settings.jobs_growth**done)
        experiment = task.experiment(f"generation {len(self._losses)}", jobs)
        candidates = self._strategy.ask()
        policies = [self._policy_of(each) for each in candidates]
        with ThreadPoolExecutor(task.threads) as pool:
            costs, drifts, _ = np.transpose(
                list(pool.map(lambda p: measure(experiment, p), policies))
            )
        # Where waiting is free, a queue that grows without bound would otherwise be a bargain.
        excess = np.maximum(drifts - HARMLESS_DRIFT, 0)
        self._tell(candidates, costs + settings.drift_penalty * excess * np.median(costs))
        return jobs * len(candidates), float(np.median(costs))

    def network(self) -> Scorer:
        """Return the scorer at the centre of the search, or at its mean centre of late."""
        centre = self._strategy.mean
        if isinstance(self.settings, NoisySearchSettings):
            centre = self._recent_centre(self.settings.averaged)
        return self._builder.network(as_layers(centre, self._first))

    def _policy_of(self, vector: Array) -> CompiledPolicy:
        layers = self._builder.network(as_layers(vector, self._first)).layers
        return CompiledPolicy("candidate", self._builder.template.rule(layers))  # set up only once
