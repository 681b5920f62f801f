"""Direct search on the weights of a scaler, which runs inside the compiled loop."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from dispatch_agents.networks.dense import Layer
from dispatch_agents.networks.scaler import KEPT, Scaler
from dispatch_agents.training.evolution import EvolutionMethod
from dispatch_agents.training.scaling_method import ScalingMethod
from dispatch_agents.training.scaling_task import ScalingTask
from dispatch_agents.training.task import Task
from dispatch_env.engine.api import Array, CompiledAutoscaler

# A candidate's first trial. In shorter ones, a rule that is mostly cheap but at times ruinous wins.
_REACTIONS, _FEWEST_JOBS, _MOST_JOBS = 500, 20_000, 200_000


@dataclass(frozen=True)
class AutoscalerSearchSettings:
    """The search's settings."""

    first_jobs: int  # for each candidate, in the first generation
    jobs_growth: float = 1.7  # the factor by which the jobs rise over the budget
    sigma: float = 0.03  # the first spread of the weights of the wanted cores
    scales: tuple[float, ...] = (1.0, 2.0, 4.0)  # of each output's weights, as multiples of that
    population: int = 16
    averaged: float = 0.4  # the share of the generations whose centres make the network
    slo_price: float = 1.0  # in the logarithm of the cost, for that of the SLO's value


class AutoscalerSearchMethod(ScalingMethod, EvolutionMethod):
    """CMA-ES, in which all the candidates of a generation face the same fresh jobs."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        jobs = np.clip(_REACTIONS * self.task.jobs_in_a_reaction, _FEWEST_JOBS, _MOST_JOBS)
        self.settings = settings = AutoscalerSearchSettings(self.task.jobs_as_long_as(jobs))
        # The share that is kept has only its bias, and each other output has a weight per input.
        self._is_free = np.ones((1 + len(self._builder.first.inputs), Scaler.outputs), bool)
        self._is_free[1:, KEPT] = False
        self._begin_search(np.zeros(self._is_free.sum()), settings.sigma, settings.population)

    @classmethod
    def default_steps(cls, task: Task) -> int:
        """Return a budget that takes about a minute on one core."""
        assert isinstance(task, ScalingTask)
        return task.jobs_as_long_as(150_000_000)

    def improve(self, done: float) -> tuple[int, float]:
        """Measure one generation of candidates, and move the search towards the best of them."""
        task, settings, candidates = self.task, self.settings, self._strategy.ask()
        wanted = int(settings.first_jobs * settings.jobs_growth**done)
        run, jobs = task.trial(f"generation {len(self._losses)}", wanted)
        autoscalers = [self._builder.autoscaler(self._change(each)) for each in candidates]
        if task.workload.slo is not None:
            autoscalers.append(CompiledAutoscaler("first", self._builder.first.rule()))
        with ThreadPoolExecutor(task.threads) as pool:
            trials = list(pool.map(run, autoscalers))
        tried = trials[: len(candidates)]
        costs = np.array([trial.cost for trial in tried])
        overshoots = np.array([max(task.slo_overshoot(each, trials[-1]), 0.0) for each in tried])
        self._tell(candidates, np.log(np.maximum(costs, 1e-300)) + settings.slo_price * overshoots)
        return jobs * len(trials), float(np.median(costs))

    def network(self) -> Scaler:
        """Return the scaler at the search's mean centre of late, in which the noise cancels."""
        return self._builder.network(self._change(self._recent_centre(self.settings.averaged)))

    def _change(self, vector: Array) -> Layer:
        matrix = np.zeros(self._is_free.shape)
        matrix[self._is_free] = vector
        matrix *= self.settings.scales
        return Layer(matrix[1:], matrix[0])
