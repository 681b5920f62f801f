"""Loading a saved Stable-Baselines3 model, and the `VecNormalize` file that belongs to it."""

import contextlib
import hashlib
import io
import os
import pickle
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dispatch_agents.optional_dependencies import MissingExtraError, require_agents_extra
from dispatch_agents.user_files.python_files import expanded, importing_from
from dispatch_env import InputError, ObservationPolicy, Policy
from dispatch_env.common.files import read_bytes
from dispatch_env.envs.env_record import EnvRecord
from dispatch_env.envs.wrappers import is_a
from dispatch_env.policy import Source, loaded_from
from dispatch_env.user_models.faults import about, described
from dispatch_env.user_models.from_record import was_normalised
from dispatch_env.user_models.pipeline import Normalisation, is_untrained

_STATISTICS = "vecnormalize.pkl"
# These tell how a model was trained. They belong to the algorithm, and are copied to its policy.
_TRAINING_STATE = ("num_timesteps", "_last_obs", "_last_original_obs")
# Functions that only training needs, and that another version of Python may fail to unpickle.
_SCHEDULES = ("learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule")


def load_sb3(spec: str, target: str, options: dict[str, Any]) -> Policy:
    """Return the model in a file as a policy. That unpickles it, which runs its code."""
    with about(spec):
        path = _model_file(target)
        content = read_bytes(path)
        _check_archive(path, content)
        require_agents_extra(spec)
        with _unpickling(path):
            model = _policy_in(content)
        if type(model.action_space).__name__ != "Discrete":
            raise InputError(
                f"its actions are a {type(model.action_space).__name__}, not a choice of server. "
                "Name a model that was trained on Dispatch-v0."
            )
        digest, statistics, notes = hashlib.sha256(content), None, []
        chosen = options.pop("normalize", None)
        if (file := _statistics_file(path, model, chosen)) is not None:
            digest.update(content := read_bytes(file))
            wrapper = _vec_normalize_in(file, content, model)
            statistics = Normalisation(wrapper)
            if (
                chosen is None
                and file not in _files_named_after(path)
                and not _agree(wrapper, model)
            ):
                notes.append(
                    f"{file} was saved at another step than the model, or with another model. "
                    "If it is not the right one, add ,normalize=FILE to the spec."
                )
    policy = ObservationPolicy(model, name=spec, env=statistics, **options)
    return loaded_from(Source(digest.hexdigest(), is_whole=True), policy, spec, notes)


def _model_file(target: str) -> Path:
    if not target:
        raise InputError("it names no file. Write sb3:MODEL.zip.")
    path = expanded(target)
    if not os.path.isfile(path) and os.path.isfile(f"{path}.zip"):  # as `save` adds it
        return Path(f"{path}.zip")
    if os.path.isdir(path):
        found = ", ".join(sorted(each.name for each in path.glob("*.zip"))[:5])
        raise InputError(f"{path} is a folder. Name a model's file{f': {found}' * bool(found)}.")
    return path


def _check_archive(path: Path, content: bytes) -> None:
    names = []
    with contextlib.suppress(zipfile.BadZipFile, NotImplementedError, ValueError):
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    if not {"data", "policy.pth"} <= set(names):
        raise InputError(
            f"{path} is damaged, or holds no Stable-Baselines3 model. Copy it again, or name the "
            "file that a model's save wrote."
        )


@contextlib.contextmanager
def _unpickling(path: Path) -> Iterator[None]:
    """Let a pickle find the user's own classes, and say what it lacks if it fails."""
    try:
        with importing_from(Path.cwd()):
            yield
    except ModuleNotFoundError as error:
        if str(error.name).startswith("sb3_contrib"):
            raise MissingExtraError(
                f"{path} needs sb3_contrib, which is not installed. "
                "Install it with: pip install sb3-contrib"
            ) from error
        raise InputError(
            f"{path} needs the module {error.name}. Install it, or run this in the folder that has "
            "it."
        ) from error
    except Exception as error:
        raise InputError(
            f"{path} cannot be loaded: {described(error)}. If it is damaged, copy or save it "
            "again; if not, install the versions that saved it."
        ) from error


def _policy_in(content: bytes) -> Any:
    """Return a model's policy. The file does not say which algorithm it is, and none is needed."""
    import torch
    from stable_baselines3.common.save_util import load_from_zip_file
    from stable_baselines3.common.utils import ConstantSchedule

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Could not deserialize object (policy_|\\w+_space)")
        data, parameters, _ = load_from_zip_file(
            io.BytesIO(content), custom_objects=dict.fromkeys(_SCHEDULES), device="cpu"
        )
    assert data is not None
    kind, settings = data["policy_class"], dict(data["policy_kwargs"])
    settings.pop("device", None)
    # An algorithm without gradients, such as ARS, has no optimiser to give a rate to.
    schedule = [ConstantSchedule(0.0)] * ("n_delta" not in data)
    with torch.random.fork_rng(devices=[]):
        policy = kind(data["observation_space"], data["action_space"], *schedule, **settings)
    policy.load_state_dict(parameters["policy"])
    for name in _TRAINING_STATE:
        setattr(policy, name, data.get(name))
    return policy


def _files_named_after(model: Path) -> list[Path]:
    """Return the paths for `VecNormalize` files whose names begin like a model's."""
    names = [f"{model.stem}{joint}{_STATISTICS}" for joint in "_.-"]
    if checkpoint := re.fullmatch(r"(.*_)(\d+_steps)", model.stem):  # as `CheckpointCallback` saves
        names.insert(0, f"{checkpoint[1]}vecnormalize_{checkpoint[2]}.pkl")
    return [model.with_name(name) for name in names]


def _statistics_file(path: Path, model: Any, chosen: str | None) -> Path | None:
    if not was_normalised(model) and model.num_timesteps:
        if chosen is not None:
            raise InputError("it was trained on observations as they are. Remove normalize.")
        return None
    if chosen is not None:
        return expanded(chosen)
    names = (f"{path.stem}/{_STATISTICS}", _STATISTICS, "vec_normalize.pkl")
    usual = [path.parent / name for name in names]
    if found := next(filter(os.path.isfile, [*_files_named_after(path), *usual]), None):
        return found
    # The RL Zoo keeps them in a folder that is named after the env, also for its best_model.zip.
    below = [each for each in path.parent.glob(f"*/{_STATISTICS}") if _is_zoos(each.parent)]
    if len(below) > 1:
        raise InputError(
            f"{' and '.join(map(str, sorted(below)[:2]))} could both be its statistics. "
            "Add ,normalize=FILE to the spec."
        )
    return below[0] if below else None


def _is_zoos(folder: Path) -> bool:
    return (folder / "config.yml").exists() or bool(re.search(r"-v\d+$", folder.name))


def _vec_normalize_in(file: Path, content: bytes, model: Any) -> Any:
    with _unpickling(file):
        wrapper = pickle.loads(content)
    if not is_a(wrapper, "VecNormalize"):
        raise InputError(
            f"{file} holds a {type(wrapper).__name__}, not a VecNormalize. Save it with env.save."
        )
    theirs, own = map(EnvRecord.read, (wrapper.action_space, model.action_space))
    if theirs and own and (theirs.observer, theirs.servers) != (own.observer, own.servers):
        raise InputError(
            f"{file} was saved from another env than the model was trained on. Put the model's own "
            "statistics there, or add ,normalize=FILE to the spec."
        )
    if own and own.wrappers and not wrapper.norm_obs:
        raise InputError(
            f"{file} has no statistics of observations, and the model was trained with some. Put "
            "its own there, or add ,normalize=FILE to the spec."
        )
    if model.num_timesteps and is_untrained(wrapper):
        raise InputError(
            f"the VecNormalize in {file} is new, and has none of the training's statistics. Save "
            "the one that the model learned on."
        )
    return wrapper


def _agree(wrapper: Any, model: Any) -> bool:
    """Return whether the statistics lead to the last observation that the model saw."""
    last = model._last_obs
    if not (isinstance(last, np.ndarray) and isinstance(wrapper.old_obs, np.ndarray)):
        return True
    expected = wrapper.normalize_obs(wrapper.old_obs).reshape(len(wrapper.old_obs), -1)
    latest = last.reshape(len(last), -1)[:, -expected.shape[1] :]  # of any stack of frames
    return latest.shape == expected.shape and bool(np.allclose(latest, expected, atol=1e-4))
