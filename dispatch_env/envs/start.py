"""Starting an episode from a given state: the `options` of `reset`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dispatch_env.engine.farm import admit, has_room
from dispatch_env.engine.jit import Kernel
from dispatch_env.engine.record import Array, Record
from dispatch_env.engine.simulation import ANYWHERE, Simulation
from dispatch_env.engine.state import Farms, farm_in
from dispatch_env.errors import InputError, finite_number, one_of, whole_number
from dispatch_env.scenario.model import JobClass

_OPTIONS = ("backlogs", "queues", "size", "job_class", "holding_cost", "trace_start")
_NO_CLASS = -1  # so that no deadline applies


class Placement(Record):
    """A job that is already at a server when the episode starts."""

    lane: int
    server: int
    size: float
    holding_cost: float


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
            placements = self.placements[np.isin(self.placements["lane"], lanes)]
            while len(placements := placements[_place(simulation.farms, placements) :]):
                simulation.grow()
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
            job["holding_cost"] = _usual_holding_cost(classes[job["job_class"]], job["size"])


EMPTY = Start(Placement.zeros(0))


def read_start(options: Mapping[str, Any] | None, simulation: Simulation) -> Start:
    """Check the options of `reset`, before anything changes."""
    if not options:
        return EMPTY
    for key in options:
        one_of("reset option", key, _OPTIONS)
    fields: dict[str, Any] = {"placements": _placements(options, simulation)}
    if "size" in options:
        fields["size"] = finite_number("size", options["size"])
    if "holding_cost" in options:
        fields["holding_cost"] = finite_number(
            "holding_cost", options["holding_cost"], allow_zero=True
        )
    if "job_class" in options:
        fields["job_class"] = _index("job_class", options, len(simulation.scenario.jobs))
    if "trace_start" in options:
        if simulation.trace is None:
            raise InputError("trace_start needs a trace. Pass trace= when you make the env.")
        fields["trace_start"] = _index("trace_start", options, len(simulation.trace))
    return Start(**fields)


def _index(key: str, options: Mapping[str, Any], count: int) -> int:
    index = whole_number(key, options[key], 0)
    if index >= count:
        raise InputError(f"{key} must be from 0 to {count - 1}, not {index}.")
    return index


def _placements(options: Mapping[str, Any], simulation: Simulation) -> Array:
    """Return the jobs that the options put in the farm. They hold as class 0's jobs do."""
    if "backlogs" in options and "queues" in options:
        raise InputError("give either backlogs or queues, not both.")
    if "backlogs" in options:
        lanes, servers, sizes = _from_backlogs(options["backlogs"], simulation)
    elif "queues" in options:
        lanes, servers, sizes = _from_queues(options["queues"], simulation)
    else:
        return EMPTY.placements
    placements = Placement.zeros(len(sizes))
    placements["lane"], placements["server"], placements["size"] = lanes, servers, sizes
    placements["holding_cost"] = _usual_holding_cost(simulation.scenario.jobs[0], sizes)
    return placements


def _from_backlogs(given: Any, simulation: Simulation) -> tuple[Array, Array, Array]:
    """Turn each positive backlog into one job."""
    shape = simulation.farms.queues.shape
    backlogs = _amounts(given)
    if backlogs is None or backlogs.shape not in (shape, shape[1:]):
        raise InputError(
            f"backlogs must be {shape[1]} finite numbers of 0 or more, one for each server "
            f"(or such a row for each env), not {given!r}."
        )
    sizes = np.broadcast_to(backlogs, shape) * simulation.farms.servers["speed"]
    lanes, servers = np.nonzero(sizes)
    return lanes, servers, sizes[lanes, servers]


def _from_queues(given: Any, simulation: Simulation) -> tuple[Array, Array, Array]:
    count = len(simulation.farms.servers)
    read = [_amounts(queue) for queue in given] if np.iterable(given) else []
    queues = [queue for queue in read if queue is not None and queue.ndim == 1 and queue.all()]
    if not len(queues) == len(read) == count:
        raise InputError(
            f"queues must be {count} lists, one for each server, of its jobs' positive remaining "
            f"sizes, not {given!r}."
        )
    servers = np.repeat(np.arange(count), [len(queue) for queue in queues])
    lanes = np.repeat(np.arange(simulation.lanes), len(servers))
    return lanes, np.tile(servers, simulation.lanes), np.tile(np.hstack(queues), simulation.lanes)


def _amounts(given: Any) -> Array | None:
    """Return an array of finite, non-negative numbers, or None if `given` is anything else."""
    try:
        amounts = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return amounts if np.all(np.isfinite(amounts) & (amounts >= 0)) else None


def _usual_holding_cost(job_class: JobClass, size: Any) -> Any:
    factor, power = job_class._mean_holding_cost
    return factor * size**power


@Kernel
def _place(farms: Farms, placements: Array) -> int:
    """Admit jobs as if their servers were already on. Return how many there was memory for."""
    for done, placement in enumerate(placements):
        farm = farm_in(farms, placement.lane)
        if not has_room(farm, placement.server):
            return done
        job, spec = farm.job, farm.servers[placement.server]
        kept = (job.size, job.holding_cost, job.job_class, spec.setup)
        job.size, job.holding_cost = placement.size, placement.holding_cost
        job.job_class, spec.setup = _NO_CLASS, 0.0
        admit(farm, placement.server, 0)
        job.size, job.holding_cost, job.job_class, spec.setup = kept
    return len(placements)
