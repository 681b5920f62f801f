"""Asking a function or a model for actions, in whichever way it expects to be asked."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.envs.wrappers import is_a
from dispatch_env.errors import InputError, shown
from dispatch_env.user_models.pipeline import StepFlags

_FOR_TRAINING = {"env", "_vec_normalize_env", "replay_buffer", "rollout_buffer", "_logger"}


class RecurrentState:
    """A recurrent model's state in one run.

    Attributes:
        before: The state with which each lane met its present job.
        after: The state that the model returned for that job.
        starts: Whether that job begins an episode.
    """

    def __init__(self) -> None:
        self.before: Any = None
        self.after: Any = None
        self.starts: Array | None = None

    def advance(self, flags: StepFlags) -> None:
        """Move on in the lanes that have a new job. The others are asked as they were before."""
        self.starts = flags.is_first
        if flags.is_first.all():
            self.before = None
        elif flags.is_new.all() or not _is_by_lane(self.after, len(flags.is_new)):
            self.before = self.after if flags.is_new.any() else self.before
        else:
            earlier = self.before or (0,) * len(self.after)
            self.before = tuple(
                np.where(flags.is_new[:, None], new, old)
                for new, old in zip(self.after, earlier, strict=True)
            )


class Predictor:
    """A function of the observations, or an object with a `predict`.

    Attributes:
        takes_masks: Whether it is given the action masks.
        takes_state: Whether it is given its own last state, as Stable-Baselines3's models are.
        is_recurrent: Whether it is known to have one.
    """

    def __init__(self, model: Any, deterministic: bool) -> None:
        self._is_model = callable(getattr(model, "predict", None))
        if not (self._is_model or callable(model)):
            raise InputError(
                f"{shown(model)} is not a policy. Pass a function of the observations, a model, or "
                "what dispatch_baselines.make_policy or dispatch_agents.load_policy returns."
            )
        if not isinstance(deterministic, bool | np.bool_):
            raise InputError(f"deterministic must be True or False, not {shown(deterministic)}.")
        self._function = model.predict if self._is_model else model
        parameters = _parameters(self._function)
        takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        is_told = self._is_model and "deterministic" in parameters
        self._may_refuse = self._is_model and takes_any and not is_told
        self._fixed = {"deterministic": bool(deterministic)} if is_told or self._may_refuse else {}
        if not (deterministic or self._fixed):
            raise InputError(
                "deterministic=False is for a model whose predict takes that. Leave it out: "
                "a function makes its own random choices."
            )
        rng = parameters.get("rng")
        self._takes_rng = rng is not None and (rng.default is None or rng.default is rng.empty)
        self._takes_starts = "episode_start" in parameters
        self.takes_masks = "action_masks" in parameters
        self.takes_state = self._is_model and "state" in parameters
        self.is_recurrent = hasattr(getattr(model, "policy", model), "lstm_actor")

    def __getstate__(self) -> dict[str, Any]:
        model = getattr(self._function, "__self__", None)
        if not (self._is_model and is_a(model, "BaseAlgorithm")):
            return vars(self)
        return vars(self) | {"_function": without_env(model).predict}

    @property
    def plain_function(self) -> Callable[[Array], Any] | None:
        """The function, if it takes nothing but the observations."""
        return None if self._is_model or self.takes_masks or self._takes_rng else self._function

    def predict(
        self,
        observations: Any,
        masks: Array | None,
        rng: np.random.Generator,
        memory: RecurrentState,
    ) -> Any:
        """Return the actions, and leave any new state in the memory."""
        given: dict[str, Any] = {}
        if self.takes_masks:
            given["action_masks"] = masks
        if self._takes_rng:
            given["rng"] = rng
        if not self._is_model:
            return self._function(observations, **given)
        if self.takes_state:
            given["state"] = memory.before
            given |= {"episode_start": memory.starts} if self._takes_starts else {}
        try:
            answer = self._function(observations, **given, **self._fixed)
        except TypeError as error:
            if not (self._may_refuse and "deterministic" in str(error)):
                raise
            answer = self._function(observations, **given)  # as scikit-learn's pipelines need
        if isinstance(answer, tuple | list) and answer and np.ndim(answer[0]):
            answer, memory.after = answer[0], answer[1] if len(answer) > 1 else None
        return answer


def without_env(model: Any) -> Any:
    """Return a model as it can be pickled. Envs often cannot be, and buffers are large."""
    if not is_a(model, "BaseAlgorithm"):
        return model
    bare = copy.copy(model)
    vars(bare).update(dict.fromkeys(vars(model).keys() & _FOR_TRAINING))
    return bare


def _is_by_lane(state: Any, lanes: int) -> bool:
    """Return whether a state is like sb3-contrib's: arrays of layers × lanes × units."""
    return isinstance(state, tuple) and all(
        isinstance(part, np.ndarray) and part.ndim == 3 and part.shape[1] == lanes for part in state
    )


def _parameters(function: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):  # it has no signature
        return {}
