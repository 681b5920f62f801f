"""Starting an episode from a given state: the `options` of `reset`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.simulation import ANYWHERE, Simulation
from dispatch_env.envs.placements import Placement, place, read_placements, usual_holding_cost
from dispatch_env.errors import InputError, finite_number, one_of, whole_number
from dispatch_env.scenario.jobs import JobClass

_OPTIONS = ("backlogs", "queues", "setups", "size", "job_class", "holding_cost", "trace_start")


@dataclass(frozen=True)
class Start:
    """A checked description of how episodes begin. Fields that are None are drawn as usual."""

    placements: Array
    size: float | None = None
    job_class: int | None = None
    holding_cost: float | None = None
    trace_start: int = ANYWHERE

    def apply(self, simulation: Simulation, lanes: Array) -> None:
        """Begin a new episode in some lanes."""
        simulation.restart(lanes, self.trace_start)
        if len(self.placements):
            chosen = np.zeros(simulation.lanes, bool)
            chosen[lanes] = True
            place(simulation, self.placements[chosen[self.placements["lane"]]])
        if (self.size, self.job_class, self.holding_cost) != (None, None, None):
            for lane in lanes:
                self._set_job(simulation.farms.jobs[lane], simulation.scenario.jobs)

    def _set_job(self, job: Any, classes: tuple[JobClass, ...]) -> None:
        if self.size is not None:
            job["size"] = self.size
        if self.job_class is not None:
            job["job_class"] = self.job_class
        if self.holding_cost is not None:
            job["holding_cost"] = self.holding_cost
        elif self.job_class is not None or classes[job["job_class"]].holding_cost == "slowdown":
            job["holding_cost"] = usual_holding_cost(classes[job["job_class"]], job["size"])


EMPTY = Start(Placement.zeros(0))


def read_start(options: Mapping[str, Any] | None, simulation: Simulation) -> Start:
    """Check the options of `reset`, before anything changes."""
    if not options:
        return EMPTY
    for key in options:
        one_of("reset option", key, _OPTIONS)
    fields: dict[str, Any] = {"placements": read_placements(options, simulation)}
    if "size" in options:
        fields["size"] = finite_number("size", options["size"])
    if "holding_cost" in options:
        fields["holding_cost"] = finite_number(
            "holding_cost", options["holding_cost"], allow_zero=True
        )
    if "job_class" in options:
        fields["job_class"] = _index("job_class", options, len(simulation.scenario.jobs))
    if "trace_start" in options:
        if simulation.workload.trace is None:
            raise InputError("trace_start needs a trace. Pass trace= when you make the env.")
        fields["trace_start"] = _index("trace_start", options, len(simulation.workload.trace))
    return Start(**fields)


def _index(key: str, options: Mapping[str, Any], count: int) -> int:
    index = whole_number(key, options[key], 0)
    if index >= count:
        raise InputError(f"{key} must be from 0 to {count - 1}, not {index}.")
    return index
