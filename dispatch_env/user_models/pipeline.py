"""What lay between a model and its env, as far as that is known."""

from dataclasses import dataclass, field

from dispatch_env.envs.env_record import EnvRecord
from dispatch_env.errors import InputError
from dispatch_env.user_models.stages import Stage

PASS_ENV = (
    "Pass an env with the wrappers of its training, as in ObservationPolicy(model, env=env). "
    "On the command line, name that policy with python:FILE.py:NAME."
)
PASS_STATISTICS = (
    "Save them beside the model with env.save('vecnormalize.pkl'), and load both with the spec "
    "sb3:MODEL.zip. Or pass ObservationPolicy(model, env=VecNormalize.load(path, env))."
)
UNSEEN_WRAPPERS = (
    "its training envs could not be looked into, so a wrapper there that kept the observation "
    "space would be missed. If it had one, pass ObservationPolicy(model, env=env)."
)


@dataclass
class Pipeline:
    """The way from an env's observation to a model's input.

    Attributes:
        env: What is known of the env itself.
        stages: What stands in for its wrappers, from the env outwards.
        shape: That of an observation after those. One that is no array has none.
        doubts: What may make the model's score wrong, each with its cure. They are warned of.
        notes: What else a reader of that score should know.
    """

    env: EnvRecord
    stages: list[Stage] = field(default_factory=list)
    shape: tuple[int, ...] | None = None
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def miss(self, name: str, is_certain: bool, why: str) -> None:
        """Refuse a model whose wrapper is not at hand; or doubt it, if that might not matter."""
        cause = f"it was trained under {name}, {why}."
        cure = f"It needs the statistics. {PASS_STATISTICS}" if name == "VecNormalize" else PASS_ENV
        if is_certain:
            raise InputError(f"{cause} {cure}")
        self.doubts.append(f"{cause} That matters if it changed the observations. {cure}")
