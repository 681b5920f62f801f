"""The files of a training: its checkpoint, its learning curve and, at the end, the agent."""

import contextlib
import csv
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from dispatch_agents import storage
from dispatch_agents.optional_dependencies import require_extra
from dispatch_agents.storage import AgentData
from dispatch_env import InputError, Scenario, saved_policy
from dispatch_env.common.files import Destination

CHECKPOINT, CURVE, TENSORBOARD = "checkpoint.npz", "learning-curve.csv", "tensorboard"
_VERSION = 1
_UNSAID = {"learn": "dispatcher"}  # what it means if a record lacks an argument
_CURE = "Pass --overwrite (overwrite=True in Python) in place of --resume, to start again."


class CurvePoint(BaseModel, ser_json_inf_nan="constants"):
    """A row of the learning curve, for the validation at the end of one stage."""

    steps: int
    seconds: float
    training_cost: float | None  # the mean over the stage's rollouts
    validation_cost: float
    stable: bool
    best_cost: float


class Checkpoint(NamedTuple):
    """All that is needed to go on with a training between two stages."""

    curve: list[CurvePoint]
    best_performance: tuple[float, float, float]
    best_weights: saved_policy.Arrays
    method_state: saved_policy.Arrays


class _Header(saved_policy.Manifest, ser_json_inf_nan="constants"):
    """All of a checkpoint's file but its arrays."""

    arguments: dict[str, Any]
    curve: list[CurvePoint] = Field(min_length=1)
    best: tuple[float, float]
    slo_excess: float = 0.0  # of the best
    tuned: str | None = None


class Checkpointer:
    """Reads and writes the folder of one training. Making it checks that it can be written.

    The arguments are those of `train`.

    Attributes:
        checkpoint: The checkpoint to resume from, if `begin` has found one.
        tuned: The spec of the baseline that an autoscaler starts from. It is kept in the
            checkpoint, so that a resumed run need not tune it again.
    """

    checkpoint: Checkpoint | None = None
    tuned: str | None = None

    def __init__(self, out: Path, overwrite: bool, resume: bool, tensorboard: bool) -> None:
        self._folder, self._path, self._tensorboard = out, out / CHECKPOINT, tensorboard
        self._resumes = resume and any(map(os.path.lexists, (self._path, out / storage.MANIFEST)))
        replaces = overwrite or self._resumes
        self._agent_files = storage.destination(out, replaces)
        if os.path.lexists(self._path) and not replaces:
            raise InputError(
                f"{out} holds an unfinished run. Pass --resume to carry it on, or "
                "--overwrite to start again (resume=True or overwrite=True in Python)."
            )
        Destination(out, (CURVE, CHECKPOINT), replaces)
        if tensorboard:
            require_extra("tensorboard", "--tensorboard", "tensorboard")

    def begin(self, kind: str, scenario: Scenario, record: dict[str, Any]) -> AgentData | None:
        """Note what is to be trained, and read any run that is resumed, which must be the same.

        Returns:
            That run's agent, if it has finished already.
        """
        self._arguments = _arguments(kind, scenario, record)
        if self._resumes and os.path.lexists(self._path):
            self.checkpoint = self._read()
        elif self._resumes:
            agent = storage.read(self._folder)
            self._check_same(_arguments(agent.kind, agent.network.scenario, agent.training))
            return None if agent.training.get("interrupted") else agent
        return None

    def write(self, checkpoint: Checkpoint) -> None:
        """Replace the checkpoint and the curve. Each is whole, whenever the process is killed."""
        curve, best, weights, state = checkpoint
        header = _Header(
            format_version=_VERSION,
            arguments=self._arguments,
            curve=curve,
            best=best[:2],
            slo_excess=best[2],
            tuned=self.tuned,
        )
        arrays = {"header": np.frombuffer(header.model_dump_json().encode(), np.uint8)}
        arrays |= {f"best/{key}": array for key, array in weights.items()}
        arrays |= {f"learner/{key}": array for key, array in state.items()}
        with Destination(self._folder, (CHECKPOINT,), overwrite=True).writing() as scratch:
            saved_policy.write_arrays(scratch / CHECKPOINT, arrays)
        self.write_curve(curve)

    def write_curve(self, curve: list[CurvePoint]) -> None:
        """Replace the learning curve, and give TensorBoard its last point."""
        with (
            Destination(self._folder, (CURVE,), overwrite=True).writing() as scratch,
            (scratch / CURVE).open("w", encoding="utf-8") as file,
        ):
            writer = csv.DictWriter(file, list(CurvePoint.model_fields), lineterminator="\n")
            writer.writeheader()
            writer.writerows(point.model_dump() for point in curve)
        if self._tensorboard:
            from tensorboard.summary import Writer

            log = Writer(str(self._folder / TENSORBOARD))
            for name, value in curve[-1].model_dump(exclude={"steps"}, exclude_none=True).items():
                log.add_scalar(name, float(value), curve[-1].steps)
            log.close()

    def finish(self, agent: AgentData) -> None:
        """Save the agent. The checkpoint is kept only if the training was interrupted."""
        storage.write(agent, self._agent_files)
        if not agent.training["interrupted"]:
            self._path.unlink(missing_ok=True)

    def cannot_resume(self, reason: object) -> InputError:
        """Return the error for a checkpoint that this version or machine cannot go on from."""
        return InputError(f"{self._path} cannot be resumed here: {reason}. {_CURE}")

    def _read(self) -> Checkpoint:
        arrays = saved_policy.read_arrays(self._path, None, _CURE)  # the zip has its own checksums
        text = arrays["header"].tobytes() if "header" in arrays else b""
        header = saved_policy.parse_manifest(text, self._path, _Header, _VERSION, _CURE)
        self._check_same(header.arguments)
        weights, state = (
            {key.removeprefix(part): a for key, a in arrays.items() if key.startswith(part)}
            for part in ("best/", "learner/")
        )
        self.tuned = header.tuned
        return Checkpoint(header.curve, (*header.best, header.slo_excess), weights, state)

    def _check_same(self, earlier: dict[str, Any]) -> None:
        """Refuse to resume a run that was begun with other arguments."""
        with contextlib.suppress(ValueError):  # an earlier release knew fewer of a scenario's keys
            earlier["scenario"] = _as_json(Scenario.model_validate(earlier.get("scenario")))
        for name, new in self._arguments.items():
            if (old := earlier.get(name)) != new:
                old, new = (each or _UNSAID.get(name, each) for each in (old, new))
                was = "" if name in ("scenario", "trace") else f" ({old}, not {new})"
                raise InputError(
                    f"{self._folder} holds a run that differs in its {name}{was}. "
                    f"Give the same arguments as before. Or: {_CURE}"
                )


def _arguments(kind: str, scenario: Scenario, record: dict[str, Any]) -> dict[str, Any]:
    """Return all that decides which agent a run ends with."""
    trace = record.get("trace")
    keys = ["budget", "seed", "policy", "autoscaler", "slo"]
    keys += ["start"] * ("learn" not in record)  # an autoscaler's follows from the others
    return {
        "learn": record.get("learn"),
        "agent": kind,
        "scenario": _as_json(scenario),
        "trace": _identity(trace) if isinstance(trace, dict) else None,
        **{key: record.get(key) for key in keys},
    }


def _identity(trace: dict[str, Any]) -> list[Any]:
    """Return what tells a trace from others. Without estimates, it is as in earlier releases."""
    keys = ["digest", "load", *["estimates"] * ("estimates" in trace)]
    return [trace.get(key) for key in keys]


def _as_json(scenario: Scenario) -> dict[str, Any]:
    return scenario.model_dump(mode="json", exclude={"description"})
