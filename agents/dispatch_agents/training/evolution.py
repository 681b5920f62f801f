"""The base class of the direct searches, which move their weights by an evolution strategy.

That is the covariance matrix adaptation evolution strategy (CMA-ES).
"""

import math

import cma
import numpy as np

from dispatch_agents.training.method import Method
from dispatch_env.engine.api import Array
from dispatch_env.saved_policy import Arrays


class EvolutionMethod(Method):
    """A method whose whole state is a search. The constructor must call `_begin_search`."""

    def _begin_search(self, first: Array, sigma: float, population: int) -> None:
        self._losses: list[Array] = []  # a row for each generation so far
        random = self.task.random("candidates")
        options = {
            "popsize": population,
            "randn": lambda *shape: random.standard_normal(shape),
            "seed": math.nan,
            "verbose": -9,
        }
        self._strategy = cma.CMAEvolutionStrategy(first, sigma, options)
        self._centres = [self._strategy.mean.copy()]

    def _recent_centre(self, share: float) -> Array:
        """Return the mean centre over the last share of the generations, where noise cancels."""
        latest = math.ceil(share * len(self._centres))
        return np.asarray(np.mean(self._centres[-latest:], axis=0))

    def state(self) -> Arrays:
        """Return every candidate's loss, from which the search can be replayed."""
        losses = np.reshape(self._losses, (-1, self._strategy.popsize))
        return {"losses": losses, "mean": self._strategy.mean}

    def restore(self, state: Arrays) -> None:
        """Replay the search, since the `cma` package can save its state only as a pickle."""
        for losses in state["losses"]:
            self._tell(self._strategy.ask(), losses)
        if not np.allclose(self._strategy.mean, state["mean"], atol=1e-3):
            raise ValueError("the search takes another path here")

    def _tell(self, candidates: list[Array], losses: Array) -> None:
        self._strategy.tell(candidates, losses.tolist())
        self._losses.append(losses)
        self._centres.append(self._strategy.mean.copy())
