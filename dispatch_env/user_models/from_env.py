"""Building a model's pipeline from its training env, or from an env like it."""

import contextlib
from typing import Any

import gymnasium as gym

from dispatch_env.envs.env_record import EnvRecord, WrapperRecord
from dispatch_env.envs.wrappers import is_a, single_space, unwrap, wrappers_named_in
from dispatch_env.errors import InputError
from dispatch_env.user_models.faults import described
from dispatch_env.user_models.pipeline import (
    UNSEEN_WRAPPERS,
    FrameStack,
    Normalisation,
    Pipeline,
    is_untrained,
)
from dispatch_env.user_models.wrapper_copies import WrapperCopies, is_seen_to_alter


def pipeline_of_env(env: Any) -> Pipeline | None:
    """Return what repeats the work of an env's wrappers, or None if it is no Dispatch-v0."""
    core, wrappers = unwrap(env)
    if not hasattr(core, "action_space"):
        return None
    if (record := EnvRecord.read(single_space(core, "action"))) is None:
        return None
    pipeline = Pipeline(record, shape=single_space(env, "observation").shape)
    if not hasattr(core, "_episodes"):
        _look_into_workers(core, pipeline)
    for wrapper in wrappers:
        _follow(wrapper, pipeline)
    return pipeline


def check_stand_in(model: Any, recorded: EnvRecord | None, env: Any, pipeline: Pipeline) -> None:
    """Compare the wrappers of a given env with those on record from the model's training.

    A wrapper that is missing or added becomes a doubt in the pipeline, or an `InputError`.
    """
    wrappers = unwrap(env)[1]
    present = list(map(WrapperRecord.of, wrappers))
    if recorded is not None and recorded.wrappers is not None:
        for wanted in recorded.wrappers:
            found = next((each for each in present if each.name == wanted.name), None)
            if found is None:
                pipeline.report_missing(wanted.name, wanted.surely_alters, "which this env lacks")
            else:
                present.remove(found)
        pipeline.doubts += [
            f"its env has {each.name}, which its training did not. Remove that wrapper."
            for each in present
            if each.surely_alters
        ]
    elif getattr(model, "_last_original_obs", None) is not None and not _has_vec_normalize(env):
        pipeline.report_missing("VecNormalize", False, "which this env lacks")
    for wrapper in wrappers if getattr(model, "num_timesteps", 0) else ():
        if is_untrained(wrapper):
            raise InputError(
                f"its env's {type(wrapper).__name__} is new, and has none of the training's "
                "statistics. Load the ones that were saved, as VecNormalize.load does."
            )


def _follow(wrapper: Any, pipeline: Pipeline) -> None:
    """Add a stage for a wrapper to the pipeline, unless the wrapper changes nothing."""
    name, surely_alters, arguments = WrapperRecord.of(wrapper)
    if name == "VecNormalize":
        pipeline.stages.append(Normalisation(wrapper))
    elif name == "VecFrameStack" and arguments:
        pipeline.stages.append(FrameStack(arguments["n_stack"]))
    else:
        try:
            if is_seen_to_alter(wrapper) or surely_alters:
                pipeline.stages.append(WrapperCopies(wrapper))
        except Exception as error:
            why = str(error) if isinstance(error, InputError) else described(error)
            cause = f"its wrapper {name} cannot run apart from its env: {why}."
            cure = "do the wrapper's work in a function of the observations, and pass that."
            if surely_alters or isinstance(error, InputError):
                raise InputError(f"{cause} Instead, {cure}") from error
            pipeline.doubts.append(f"{cause} It is left out. If the model needs it, {cure}")


def _look_into_workers(core: Any, pipeline: Pipeline) -> None:
    """Look for wrappers that cannot be reached, such as those in a `SubprocVecEnv`'s workers."""
    where = "which is out of reach in another process"
    is_altered = single_space(core, "observation") != pipeline.env.space
    if is_a(core, "SubprocVecEnv") and not (core.closed or core.waiting):
        with contextlib.suppress(OSError, EOFError):
            is_altered |= any(core.env_is_wrapped(gym.ObservationWrapper, 0))
            if names := wrappers_named_in(core.env_method("__str__", indices=0)[0]):
                pipeline.report_missing(" and ".join(names), is_altered, where)
            return
    if is_altered:
        pipeline.report_missing("an observation wrapper", True, where)
    pipeline.notes.append(UNSEEN_WRAPPERS)


def _has_vec_normalize(env: Any) -> bool:
    while env is not None and not is_a(env, "VecNormalize"):
        env = getattr(env, "venv", None)
    return env is not None
