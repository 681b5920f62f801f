"""What a run writes as it goes: its checkpoint and its learning curve."""

import contextlib
import csv
import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from dispatch_agents.optional_dependencies import require_extra
from dispatch_agents.storage import MANIFEST
from dispatch_env import InputError, Scenario, saved_policy
from dispatch_env.common.files import Destination

CHECKPOINT, CURVE, TENSORBOARD = "checkpoint.npz", "learning-curve.csv", "tensorboard"
CHECKPOINT_VERSION = 1

_CURE = "Pass --overwrite (overwrite=True in Python) in place of --resume, to start again."


class CurvePoint(BaseModel, ser_json_inf_nan="constants"):
    """One validation: a row of the learning curve."""

    steps: int
    seconds: float
    training_cost: float | None  # in the stage before it
    validation_cost: float
    stable: bool
    best_cost: float


class Header(saved_policy.Manifest, ser_json_inf_nan="constants"):
    """All of a checkpoint but its arrays."""

    arguments: dict[str, Any]
    curve: list[CurvePoint] = Field(min_length=1)
    best: tuple[float, float]  # the best policy's `Performance`


@dataclass(frozen=True)
class Checkpoint:
    """A run between two stages."""

    header: Header
    best: saved_policy.Arrays
    learner: saved_policy.Arrays


def scenario_argument(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario as a run's arguments hold it."""
    return scenario.model_dump(mode="json", exclude={"description"})


def check_same(arguments: dict[str, Any], earlier: dict[str, Any], folder: Path) -> None:
    """Refuse to resume a run that was begun with other arguments."""
    with contextlib.suppress(ValueError):  # an earlier release knew fewer of a scenario's keys
        earlier = earlier | {
            "scenario": scenario_argument(Scenario.model_validate(earlier.get("scenario")))
        }
    for name, value in arguments.items():
        if earlier.get(name) != value:
            was = "" if name in ("scenario", "trace") else f" ({earlier.get(name)}, not {value})"
            raise InputError(
                f"{folder} holds a run that differs in its {name}{was}. "
                f"Give the same arguments as before. Or: {_CURE}"
            )


def holds_a_run(out: str | os.PathLike[str]) -> bool:
    """Return whether a folder has a checkpoint or an agent."""
    return any(os.path.lexists(Path(out, name)) for name in (CHECKPOINT, MANIFEST))


class Checkpointer:
    """The files of one run. Making it checks that they can be written."""

    def __init__(self, out: str | os.PathLike[str], overwrite: bool, tensorboard: bool) -> None:
        self.folder = Path(out)
        self._checkpoint = self.folder / CHECKPOINT
        if self.is_unfinished and not overwrite:
            raise InputError(
                f"{self.folder} holds an unfinished run. Pass --resume to carry it on, or "
                "--overwrite to start again (resume=True or overwrite=True in Python)."
            )
        Destination(out, (CURVE, CHECKPOINT), overwrite)
        self._tensorboard = tensorboard
        if tensorboard:
            require_extra("tensorboard", "--tensorboard", "tensorboard")

    @property
    def is_unfinished(self) -> bool:
        """Whether there is a checkpoint."""
        return os.path.lexists(self._checkpoint)

    def read(self, arguments: dict[str, Any]) -> Checkpoint:
        """Return the checkpoint, which must be of a run with these arguments."""
        arrays = saved_policy.read_arrays(
            self._checkpoint, None, _CURE
        )  # the zip has its own checksums
        text = arrays["header"].tobytes() if "header" in arrays else b""
        header = saved_policy.parse_manifest(
            text, self._checkpoint, Header, CHECKPOINT_VERSION, _CURE
        )
        check_same(arguments, header.arguments, self.folder)
        best, learner = (
            {key.removeprefix(part): a for key, a in arrays.items() if key.startswith(part)}
            for part in ("best/", "learner/")
        )
        return Checkpoint(header, best, learner)

    def misfit(self, reason: object) -> InputError:
        """Return the error for a checkpoint that this version or machine cannot go on from."""
        return InputError(f"{self._checkpoint} cannot be resumed here: {reason}. {_CURE}")

    def write(self, checkpoint: Checkpoint) -> None:
        """Replace the checkpoint and the curve. Each is whole, whenever the process is killed."""
        header = checkpoint.header.model_dump_json().encode()
        arrays = {"header": np.frombuffer(header, np.uint8)}
        arrays |= {f"best/{key}": array for key, array in checkpoint.best.items()}
        arrays |= {f"learner/{key}": array for key, array in checkpoint.learner.items()}
        with Destination(self.folder, (CHECKPOINT,), overwrite=True).writing() as scratch:
            saved_policy.write_arrays(scratch / CHECKPOINT, arrays)
        self.write_curve(checkpoint.header.curve)

    def write_curve(self, curve: list[CurvePoint]) -> None:
        """Replace the curve, and give TensorBoard its last point."""
        text = io.StringIO()
        writer = csv.DictWriter(text, list(CurvePoint.model_fields), lineterminator="\n")
        writer.writeheader()
        writer.writerows(point.model_dump() for point in curve)
        with Destination(self.folder, (CURVE,), overwrite=True).writing() as scratch:
            (scratch / CURVE).write_text(text.getvalue(), encoding="utf-8")
        if self._tensorboard:
            self._log(curve[-1])

    def finish(self) -> None:
        """Remove the checkpoint, once the agent is saved."""
        self._checkpoint.unlink(missing_ok=True)

    def _log(self, point: CurvePoint) -> None:
        from tensorboard.summary import Writer

        writer = Writer(str(self.folder / TENSORBOARD))
        for name, value in point.model_dump(exclude={"steps"}, exclude_none=True).items():
            writer.add_scalar(name, float(value), point.steps)
        writer.close()
