"""Working out what a model saw in training, and whether a workload can show it the same."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dispatch_env.engine.observation.observer import Observer
from dispatch_env.envs.env_record import EnvRecord
from dispatch_env.envs.wrappers import is_a, unwrap
from dispatch_env.errors import InputError, NotApplicableError, shown
from dispatch_env.scenario.model import Scenario
from dispatch_env.user_models.from_env import check_stand_in, pipeline_of_env
from dispatch_env.user_models.from_record import infer_stages, pipeline_of_record
from dispatch_env.user_models.pipeline import Normalisation, Pipeline
from dispatch_env.user_models.predictor import without_env
from dispatch_env.user_models.wrapper_copies import WrapperCopies
from dispatch_env.workload import Workload, arrives_at_once, usual_size

_FAMILIAR_SCALE = 2.0


class Inputs(NamedTuple):
    """How a model gets its observations on one workload."""

    observer: Observer
    pipeline: Pipeline


class Training:
    """All that is known of a model's training.

    Args:
        model: The model, or a function.
        env: An env like that of its training, or else the `Normalisation` that was saved with it.
        form: The form of observation, if the user has given one.
        sort_servers: Whether servers are sorted, if the user has said so.

    Attributes:
        notes: What a reader of any of its results should know.
    """

    def __init__(self, model: Any, env: Any, form: str | None, sort_servers: bool | None) -> None:
        self._model, self._form, self._sort_servers = model, form, sort_servers
        self._is_from_sb3 = is_a(model, "BaseAlgorithm") or is_a(model, "BasePolicy")
        is_saved = isinstance(env, Normalisation)
        live = getattr(model, "get_vec_normalize_env", lambda: None)()
        self._statistics = env if is_saved else None if live is None else Normalisation(live)
        self.notes: list[str] = []
        recorded = EnvRecord.read(getattr(model, "action_space", None))
        if env is None or is_saved:
            self._pipeline = self._of_its_own(recorded)
        else:
            self._pipeline = self._of_given(env, recorded)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": without_env(self._model)}

    def _of_given(self, env: Any, recorded: EnvRecord | None) -> Pipeline:
        if (pipeline := pipeline_of_env(env)) is None:
            raise InputError(f"env must be a Dispatch-v0 env, wrapped or not, not {shown(env)}.")
        check_stand_in(self._model, recorded, env, pipeline)
        if recorded is not None:  # units come from the training's jobs, which the env may lack
            theirs, own = pipeline.env.observer, recorded.observer
            if (theirs.form, theirs.sort_servers) != (own.form, own.sort_servers):
                pipeline.doubts.append(
                    f"it was trained with observation={own.form!r} and sort_servers="
                    f"{own.sort_servers}, which are used in place of its env's. Give the env those."
                )
            pipeline.env = recorded
        return pipeline

    def _of_its_own(self, recorded: EnvRecord | None) -> Pipeline | None:
        model = self._model
        env = model.get_env() if hasattr(model, "get_env") else None
        is_stand_in = getattr(model, "num_timesteps", 0) and getattr(model, "_last_obs", 0) is None
        # A bare env that `load` was given says less than the record does.
        says_less = is_stand_in and recorded and recorded.wrappers and not unwrap(env)[1]
        if env is not None and not says_less and (pipeline := pipeline_of_env(env)) is not None:
            return self._of_given(env, recorded) if is_stand_in else pipeline
        if recorded is None:
            return None
        if recorded.wrappers is None and not self._is_from_sb3:
            return Pipeline(recorded, shape=recorded.space.shape)
        return pipeline_of_record(model, recorded, self._statistics)

    def inputs(self, workload: Workload) -> Inputs:
        """Return the inputs for a workload, or raise an `InputError` if they would be wrong."""
        if (known := self._pipeline) is None:
            inputs = self._guess(workload)
        else:
            observer = self._with_given_settings(known.env.observer, workload)
            here = EnvRecord.of(observer, workload.scenario, known.env.load_range)
            _check_features(known.env, here)
            notes = [*known.notes, *_differences(known.env, here)]
            notes += notes_on_scale(observer, workload)
            notes += notes_on_load(known.env.load_range, workload)
            inputs = Inputs(observer, replace(known, notes=notes))
        self._check_spaces(inputs.pipeline, workload.scenario)
        inputs.pipeline.notes += self.notes
        return inputs

    def _with_given_settings(self, usual: Observer, workload: Workload) -> Observer:
        form = usual.form if self._form is None else self._form
        sorts = usual.sort_servers if self._sort_servers is None else self._sort_servers
        checked = Observer.of(workload, form, sorts)
        return replace(usual, form=checked.form, sort_servers=checked.sort_servers)

    def _guess(self, workload: Workload) -> Inputs:
        """Return the inputs of a function, or of a model that was saved without a record."""
        raw = Observer.of(workload, "raw", False)
        largest = np.max(getattr(getattr(self._model, "observation_space", None), "high", 0.0))
        is_raw = self._is_from_sb3 and largest == raw.upper_bounds(workload.scenario).max() > 1
        usual = raw if is_raw else replace(raw, form="scaled")
        observer = self._with_given_settings(usual, workload)
        here = EnvRecord.of(observer, workload.scenario)
        pipeline = Pipeline(here, shape=(len(here.features),))
        statistics = self._statistics
        if not self._is_from_sb3:
            pipeline.stages += [statistics] if statistics else []
            return Inputs(observer, pipeline)
        infer_stages(self._model, pipeline, statistics)
        if pipeline.shape != (len(here.features),):
            pipeline.notes.append("its input is taken for a VecFrameStack of these observations.")
        if self._sort_servers is None:
            pipeline.doubts.append(
                "it has no record of its env, so it is scored with sort_servers=False, in this "
                "workload's units. Say how it was trained: add ,sort_servers=true or false to its "
                "spec, or pass sort_servers or env to ObservationPolicy."
            )
        return Inputs(observer, pipeline)

    def _check_spaces(self, pipeline: Pipeline, scenario: Scenario) -> None:
        width, shape = len(pipeline.env.features), pipeline.shape
        wanted = getattr(getattr(self._model, "observation_space", None), "shape", None)
        if wanted not in (None, shape):
            wrapped = f", which its wrappers turn into {shape}" * (shape != (width,))
            raise NotApplicableError(
                f"it takes observations of shape {wanted}, but this scenario gives {width} features"
                f"{wrapped}. Use the farm, the settings and the wrappers that it was trained with."
            )
        actions = getattr(getattr(self._model, "action_space", None), "n", None)
        may_be_mapped = any(isinstance(stage, WrapperCopies) for stage in pipeline.stages)
        if actions not in (None, scenario.num_choices) and not may_be_mapped:
            raise NotApplicableError(
                f"it chooses among {actions} servers, and this scenario among "
                f"{scenario.num_choices}. Use the farm that it was trained on."
            )


def notes_on_scale(observer: Observer, workload: Workload) -> list[str]:
    """Return a note if the jobs are far larger or smaller than those of a training."""
    size, unit = usual_size(workload), observer.size_unit
    if 1 / _FAMILIAR_SCALE < size / unit < _FAMILIAR_SCALE:
        return []
    return [f"trained on jobs of mean size {unit:.4g}, and these have {size:.4g}."]


def notes_on_load(load_range: tuple[float, ...] | None, workload: Workload) -> list[str]:
    """Return a note if a workload's load lies outside the range of a training that showed it."""
    if load_range is None:
        return []
    if arrives_at_once(workload.trace):
        raise NotApplicableError(
            "it is shown the load, and jobs that all arrive at once have none. Check the time "
            "column and the span."
        )
    (low, high), load = load_range, workload.load
    is_within = low <= load <= high
    return [] if is_within else [f"trained at loads {low:g} to {high:g}, and this is {load:.4g}."]


def kinds_of_features(names: tuple[str, ...]) -> str:
    """Return the features' names without their servers' numbers, for a message."""
    return ", ".join(dict.fromkeys(name.rstrip("0123456789").rstrip("_") for name in names))


def _check_features(known: EnvRecord, here: EnvRecord) -> None:
    if here.features != known.features:
        raise NotApplicableError(
            f"it takes observations of shape ({len(known.features)},), with "
            f"{kinds_of_features(known.features)}, but this scenario gives {len(here.features)} "
            f"features: {kinds_of_features(here.features)}. Use the farm and the settings that it "
            "was trained with, or train a model on this one."
        )


def _differences(known: EnvRecord, here: EnvRecord) -> Iterator[str]:
    if here.observer != known.observer:
        yield "scored with other observation settings than it was trained with."
    if here.servers != known.servers:
        yield "trained on other servers than these."
