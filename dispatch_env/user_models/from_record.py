"""Building the pipeline of a model that has no env, from its `EnvRecord` or from its spaces."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from dispatch_env.envs.env_record import REBUILDABLE, EnvRecord
from dispatch_env.errors import InputError
from dispatch_env.user_models.pipeline import UNSEEN_WRAPPERS, FrameStack, Normalisation, Pipeline
from dispatch_env.user_models.wrapper_copies import EchoEnv, WrapperCopies

_NOT_SAVED = "which a saved model does not keep"


def was_normalised(model: Any) -> bool:
    """Return whether a model's observations may have gone through a `VecNormalize`."""
    recorded = EnvRecord.read(getattr(model, "action_space", None))
    if recorded is not None and recorded.wrappers is not None:
        return any(each.name == "VecNormalize" for each in recorded.wrappers)
    return getattr(model, "_last_original_obs", None) is not None


def pipeline_of_record(model: Any, record: EnvRecord, statistics: Normalisation | None) -> Pipeline:
    """Return what repeats the work of a model's wrappers, with any saved `VecNormalize`."""
    pipeline = Pipeline(record, shape=record.space.shape)
    if record.wrappers is None:
        infer_stages(model, pipeline, statistics)
        if getattr(model, "num_timesteps", 0):
            pipeline.notes.append(UNSEEN_WRAPPERS)
        return pipeline
    env: Any = EchoEnv(record.space, model.action_space)
    for name, is_certain, arguments in record.wrappers:
        if name == "VecNormalize" and statistics is not None:
            pipeline.stages.append(_fitting(statistics, env.observation_space.shape))
        elif name == "VecFrameStack" and arguments:
            pipeline.stages.append(FrameStack(arguments["n_stack"]))
            env = EchoEnv(_stacked(env.observation_space, arguments["n_stack"]), env.action_space)
        elif name in REBUILDABLE and arguments is not None:
            tuples = {k: tuple(v) if isinstance(v, list) else v for k, v in arguments.items()}
            with warnings.catch_warnings(action="ignore"):  # the training has had them
                env = getattr(gym.wrappers, name)(env, **tuples)
            pipeline.stages.append(WrapperCopies(env))
        else:
            pipeline.report_missing(name, is_certain, _NOT_SAVED)
    pipeline.shape = env.observation_space.shape
    return pipeline


def infer_stages(model: Any, pipeline: Pipeline, statistics: Normalisation | None) -> None:
    """Add the stages that a Stable-Baselines3 model's space and last observation give away."""
    space, bare = model.observation_space, pipeline.env.space
    frames = max(int(np.prod(space.shape or 0)) // bare.shape[0], 1)
    stacked = _stacked(bare, frames)
    if space != stacked:
        if space.shape in (bare.shape, (frames, *bare.shape), None):
            pipeline.report_missing("an observation wrapper", True, _NOT_SAVED)
        return  # it is for another farm, as its shape will show
    pipeline.stages += [FrameStack(frames)] * (frames > 1)
    pipeline.shape = stacked.shape
    last = getattr(model, "_last_obs", None)
    is_outside = last is not None and bool(((last < 0) | (last > bare.high.max())).any())
    if statistics is not None and statistics.shape == bare.shape:
        pipeline.stages.insert(0, statistics)
    elif statistics is not None:
        pipeline.stages.append(_fitting(statistics, stacked.shape))
    elif was_normalised(model):  # perhaps of the rewards alone
        pipeline.report_missing("VecNormalize", is_outside, _NOT_SAVED)
    elif is_outside:
        pipeline.report_missing("an observation wrapper", True, _NOT_SAVED)


def _fitting(statistics: Normalisation, shape: tuple[int, ...]) -> Normalisation:
    if statistics.shape != shape:
        raise InputError(
            f"its VecNormalize file is for observations of shape {statistics.shape}, not {shape}. "
            "Use the file that was saved with this model."
        )
    return statistics


def _stacked(space: gym.spaces.Box, frames: int) -> gym.spaces.Box:
    """Return the space that `VecFrameStack` makes."""
    return gym.spaces.Box(np.repeat(space.low, frames), np.repeat(space.high, frames))
