"""The run of `dispatch-env simulate`: its records, and perhaps the picture of its timeline."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dispatch_agents import load_autoscaler, load_policy
from dispatch_env import InputError, NotApplicableError, Workload, simulate, timeline
from dispatch_env.autoscaler import require_managed
from dispatch_env.common import limits
from dispatch_env.common.files import Destination
from dispatch_env.engine.api import Array
from dispatch_env.errors import whole_number
from dispatch_env.evaluation.tables import is_informed, label
from dispatch_env.slo import Slo, slo_text
from dispatch_experiments.files import fill
from dispatch_experiments.job_records import file_destination, write_records
from dispatch_experiments.pictures.style import shortened
from dispatch_experiments.pictures.timeline import timeline_figure

_PICTURE_FORMATS = (".png", ".svg", ".pdf")


class Recorded(NamedTuple):
    """The records of a run, and the notes on its policy and its autoscaler by their specs."""

    records: Array
    notes: list[tuple[str, str]]


@dataclass(frozen=True, kw_only=True)
class Recording:
    """The run that a user asks for. The fields are the flags of `simulate`, but for these.

    Attributes:
        played: The workload to run.
        fitted: The workload that a baseline is tuned on.
        title: What the picture calls the workload.
    """

    played: Workload
    fitted: Workload
    policy: str
    autoscaler: str | None
    slo: str | None
    jobs: int | None
    seed: int
    records: str
    timeline: str | None
    overwrite: bool
    title: str

    def run(self) -> Recorded:
        """Check the request, tune, simulate, and only then write the files."""
        scenario, trace, slo = self.played.scenario, self.played.trace, slo_text(self.slo)
        to_records, to_picture = (
            file_destination(self.records, self.overwrite),
            self._picture_file(),
        )
        if self.autoscaler is not None:  # whose tuning would come before the run's own checks
            require_managed(scenario)
            whole_number("seed", self.seed, 0)
            whole_number("jobs", 1 if self.jobs is None else self.jobs, 1, limits.RECORDED_JOBS)
        fitting: dict[str, Any] = {"trace": self.fitted.trace, "slo": slo}
        policy, autoscaler = load_policy(self.policy, self.fitted.scenario, **fitting), None
        notes = list[tuple[str, str]]()
        if is_informed({"policy": self.policy}):
            notes.append((self.policy, "a reference, which runs with true sizes and a fresh view."))
        if (spec := self.autoscaler) is not None:
            autoscaler = load_autoscaler(spec, self.fitted.scenario, policy=policy, **fitting)
            notes += [(spec, note) for note in autoscaler.notes(scenario, trace)]
        elif scenario.num_managed:
            notes.append((self.title, "without --autoscaler, all managed servers are held."))
        run: dict[str, Any] = {"jobs": self.jobs, "seed": self.seed, "trace": trace}
        records = simulate(scenario, policy, autoscaler=autoscaler, **run)
        if to_picture is not None:
            intervals = timeline(scenario, policy, autoscaler=autoscaler, **run)
            name = shortened(label({"autoscaler": self.autoscaler, "policy": self.policy}))
            figure = timeline_figure(intervals, slo=slo, title=f"{self.title}: {name}")
            fill(to_picture, {to_picture.names[0]: figure})
        write_records(records, to_records)
        return Recorded(records, [(self.policy, x) for x in policy.notes(self.played)] + notes)

    def _picture_file(self) -> Destination | None:
        if self.timeline is None:
            return None
        if not self.played.scenario.num_managed:
            raise NotApplicableError(
                "a timeline shows managed servers, and this farm has none. Leave out --timeline, "
                'or give some servers power = "managed".'
            )
        if Path(self.timeline).suffix.lower() not in _PICTURE_FORMATS:
            raise InputError(
                f"{self.timeline} names no kind of picture. End its name in .png, .svg or .pdf."
            )
        if Path(self.timeline).resolve() == Path(self.records).resolve():
            raise InputError("--timeline and --records name the same file. Give each its own.")
        return file_destination(self.timeline, self.overwrite)


def slo_value(slo: Slo, sojourns: Array) -> float:
    """Return the percentile or the mean of some sojourn times that an SLO limits."""
    if slo.percent is None:
        return float(sojourns.mean())
    return float(np.percentile(sojourns, slo.percent, method="inverted_cdf"))
