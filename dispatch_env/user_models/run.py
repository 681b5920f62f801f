"""Running a function or a model on one simulation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.simulation import Simulation
from dispatch_env.envs.episodes import checked_actions, out_of_range
from dispatch_env.errors import InputError
from dispatch_env.user_models.faults import fault
from dispatch_env.user_models.pipeline import StepFlags
from dispatch_env.user_models.predictor import Predictor, RecurrentState
from dispatch_env.user_models.randomness import Randomness
from dispatch_env.user_models.training import Inputs


class ModelRun:
    """The state of a function or model during one simulation, to which it keeps no reference.

    Args:
        predictor: The function or model.
        inputs: How that gets its observations.
        simulation: The farms.
        blamed: The policy's name, if an error of its code is to be raised as an `InputError`.
    """

    def __init__(
        self, predictor: Predictor, inputs: Inputs, simulation: Simulation, blamed: str | None
    ) -> None:
        scenario = simulation.scenario
        self._predictor, self._blamed = predictor, blamed
        self._layout = inputs.observer.layout(scenario)
        self._width = len(inputs.pipeline.env.features)
        self._load = simulation.workload.load if inputs.pipeline.env.load_range else None
        self._stages = [stage.fresh() for stage in inputs.pipeline.stages]
        self._shown, self._lanes = simulation.positions(), np.arange(simulation.lanes)
        self._everywhere = np.ones(self._shown.shape, bool)
        are_whole = simulation.workload.trace is None and scenario.arrivals.keeps_batches_whole
        self._counter = "batch" if are_whole else "index"
        self._steps = np.full(simulation.lanes, np.iinfo(np.int64).max)
        self._memory = RecurrentState()
        self._randomness: Randomness | None = None
        self._shortcut: Callable[[Array], Any] | None = None  # saves a tenth of a simple run

    def reseed(self) -> None:
        """Have the random choices seeded anew, from the jobs that are waiting at the next call."""
        self._randomness = self._shortcut = None

    def choose(self, simulation: Simulation) -> Array:
        """Return each lane's server."""
        observations = simulation.observe(self._layout, self._shown, self._width)
        if self._load is not None:
            observations[:, -1] = self._load if simulation.loads is None else simulation.loads
        try:
            answer = (
                self._answer(simulation, observations)
                if self._shortcut is None
                else self._shortcut(observations)
            )
        except (Exception, SystemExit) as error:
            if self._blamed is None or isinstance(error, MemoryError):
                raise
            raise fault(self._blamed, error) from error
        try:
            actions = checked_actions(answer, len(self._lanes))
            if actions.view(np.uint64).max() >= self._shown.shape[1]:  # negative ones wrap to huge
                raise out_of_range(actions, self._shown.shape[1])
        except InputError as error:
            raise self._no_server(answer, error) from None
        return np.asarray(self._shown[self._lanes, actions])

    def _answer(self, simulation: Simulation, observations: Array) -> Any:
        if self._randomness is None:
            self._randomness = Randomness(simulation.farms.jobs["key"])
        if not (self._stages or self._randomness.is_swapping):
            self._shortcut = self._predictor.plain_function
        masks = simulation.masks(self._shown) if self._predictor.takes_masks else self._everywhere
        flags = (
            self._step_flags(simulation) if self._stages or self._predictor.takes_state else None
        )
        rng = self._randomness.generator
        return self._randomness.call(self._ask, observations, masks, flags, rng)

    def _ask(
        self, observations: Any, masks: Array, flags: StepFlags | None, rng: np.random.Generator
    ) -> Any:
        if flags is None:
            return self._predictor.predict(observations, masks, rng, self._memory)
        for stage in self._stages:
            observations, masks = stage.observe(observations, masks, flags)
        self._memory.advance(flags)
        actions = self._predictor.predict(observations, masks, rng, self._memory)
        for stage in reversed(self._stages):
            actions = stage.act(actions)
        return actions

    def _step_flags(self, simulation: Simulation) -> StepFlags:
        last, self._steps = self._steps, simulation.farms.jobs[self._counter].copy()
        is_first = (self._steps == 0) | (self._steps < last)
        return StepFlags(is_new=is_first | (self._steps != last), is_first=is_first)

    def _no_server(self, answer: Any, error: InputError) -> InputError:
        message = str(error)
        if answer is None or np.isscalar(answer):
            message = (
                f"it returned {answer!s}, but {message} The function gets a row for each farm, so "
                "return a server for each, as observations[:, :2].argmin(axis=1) does."
            )
        return InputError(message if self._blamed is None else f"{self._blamed}: {message}")
