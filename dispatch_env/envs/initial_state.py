"""The state in which an episode starts, as the `options` of `reset` describe it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dispatch_env.engine.compiling.jit import Kernel, imperfect
from dispatch_env.engine.compiling.record import Array, Record
from dispatch_env.engine.dispatching.admission import enqueue, has_room
from dispatch_env.engine.dispatching.reports import begin_view
from dispatch_env.engine.simulation import ANYWHERE, Simulation
from dispatch_env.engine.state.farms import Farm, Farms, farm_in
from dispatch_env.engine.state.specs import NONE
from dispatch_env.errors import InputError, finite_number, one_of, whole_number
from dispatch_env.information import uses_estimates
from dispatch_env.scenario.jobs import JobClass
from dispatch_env.workload import profile_of

STARTS = ("trace_start", "time")  # the options that say where in the workload an episode begins
_OF_THE_JOB = ("size", "estimate", "job_class", "holding_cost")
_OPTIONS = ("backlogs", "queues", "setups", *_OF_THE_JOB, *STARTS)


class Placement(Record):
    """A job that is at a server when the episode starts. It pays only its holding cost."""

    lane: int
    server: int
    size: float
    remaining: float
    holding_cost: float
    setup: float  # the setup time that its server has left, if it is the first job there


@dataclass(frozen=True)
class InitialState:
    """A checked description of how episodes begin. Fields that are None are drawn as usual."""

    placements: Array
    size: float | None = None
    estimate: float | None = None
    job_class: int | None = None
    holding_cost: float | None = None
    trace_start: int = ANYWHERE
    time: float | None = None

    def restart(self, simulation: Simulation, lanes: Array) -> None:
        """Begin a new episode in some lanes, which are empty when their first jobs arrive."""
        simulation.restart(lanes, self.trace_start, self.time)
        if simulation.scenario.dedicated_rate:  # a Poisson stream may begin at any time
            firsts = simulation.farms.jobs["arrival"][lanes]
            simulation.dedicated.jobs["arrival"][lanes] += firsts
            simulation.dedicated.progress["accrued_until"][lanes] = firsts

    def fill(self, simulation: Simulation, lanes: Array) -> None:
        """Give the lanes that have been restarted their queues, and their first jobs' values."""
        if len(self.placements):
            chosen = np.zeros(simulation.lanes, bool)
            chosen[lanes] = True
            place(simulation, self.placements[chosen[self.placements["lane"]]])
        if (self.size, self.estimate, self.job_class, self.holding_cost) != (None,) * 4:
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
        if "estimate" in job.dtype.names:
            job["estimate"] = self.estimate or self.size or job["estimate"]
            is_slowdown = classes[job["job_class"]].holding_cost == "slowdown"
            is_given = self.holding_cost is not None or not is_slowdown
            job["estimated_holding_cost"] = job["holding_cost"] if is_given else 1 / job["estimate"]


EMPTY = InitialState(Placement.zeros(0))


def read_initial_state(options: Mapping[str, Any] | None, simulation: Simulation) -> InitialState:
    """Check the options of `reset` and return the state that they describe, changing nothing."""
    if not options:
        return EMPTY
    for key in options:
        one_of("reset option", key, _OPTIONS)
    fields: dict[str, Any] = {"placements": _read_placements(options, simulation)}
    for key in ("size", "estimate", "holding_cost"):
        if key in options:
            fields[key] = finite_number(key, options[key], allow_zero=key == "holding_cost")
    if "estimate" in options and not uses_estimates(simulation.scenario):
        raise InputError('this farm uses no estimates. Omit estimate, or set sees = "estimates".')
    if "job_class" in options:
        fields["job_class"] = _index("job_class", options, len(simulation.scenario.jobs))
    if "trace_start" in options:
        if simulation.workload.trace is None:
            raise InputError("trace_start needs a trace. Pass trace= when you make the env.")
        fields["trace_start"] = _index("trace_start", options, len(simulation.workload.trace))
    if "time" in options:
        if profile_of(simulation.workload) is None:
            raise InputError("time is a point in a profile, and these arrivals have none. Omit it.")
        fields["time"] = finite_number("time", options["time"], allow_zero=True)
    return InitialState(**fields)


def _index(key: str, options: Mapping[str, Any], count: int) -> int:
    index = whole_number(key, options[key], 0)
    if index >= count:
        raise InputError(f"{key} must be from 0 to {count - 1}, not {index}.")
    return index


def usual_holding_cost(job_class: JobClass, size: Any) -> Any:
    """Return the mean holding cost of a class's jobs of a size."""
    factor, power = job_class.holding_cost_power_law
    return factor * size**power


def _read_placements(options: Mapping[str, Any], simulation: Simulation) -> Array:
    """Return the jobs that the options of `reset` describe, in their order of arrival."""
    if "backlogs" in options and "queues" in options:
        raise InputError("give either backlogs or queues, not both.")
    if "backlogs" in options:
        placements = _from_backlogs(options["backlogs"], simulation)
    elif "queues" in options:
        placements = _from_queues(options["queues"], simulation)
    else:
        placements = Placement.zeros(0)
    if "setups" in options:
        _add_setups(placements, _per_server("setups", options["setups"], simulation))
    return placements


def place(simulation: Simulation, placements: Array) -> None:
    """Put jobs into lanes that have just been restarted."""
    while len(placements := placements[_place(simulation.farms, placements) :]):
        simulation.grow()


def _from_backlogs(given: Any, simulation: Simulation) -> Array:
    """Turn each positive backlog into one job for each core."""
    specs = simulation.farms.servers
    sizes = _per_server("backlogs", given, simulation) * specs["speed"]
    lanes, servers = np.nonzero(sizes)
    placements = Placement.zeros(len(lanes))
    placements["lane"], placements["server"] = lanes, servers
    placements["size"] = placements["remaining"] = sizes[lanes, servers]
    placements["holding_cost"] = usual_holding_cost(simulation.scenario.jobs[0], placements["size"])
    return np.repeat(placements, specs["cores"][servers])


def _from_queues(given: Any, simulation: Simulation) -> Array:
    specs, first_class = simulation.farms.servers, simulation.scenario.jobs[0]
    try:
        queues = [read_jobs(each, first_class) for each in _listed(given)]
    except InputError as error:
        queues, cause = [], f": {error}"
    else:
        cause = f", not {given!r}."
    if len(queues) != len(specs):
        raise InputError(
            f"queues must be {len(specs)} lists, one for each server, of its jobs' positive "
            f"remaining sizes{cause}"
        )
    for server, (queue, capacity) in enumerate(zip(queues, specs["capacity"], strict=True)):
        if len(queue) > capacity:
            raise InputError(
                f"queues gives server {server} {len(queue)} jobs, and its capacity is {capacity}. "
                "Take some out."
            )
    jobs = [job | {"server": server} for server, queue in enumerate(queues) for job in queue]
    placements = np.tile(Placement.array(jobs), simulation.lanes)
    placements["lane"] = np.repeat(np.arange(simulation.lanes), len(jobs))
    return placements


def read_jobs(given: Any, job_class: JobClass) -> list[dict[str, float]]:
    """Return the `remaining`, `size` and `holding_cost` of each job in one queue."""
    return [_read_job(job, job_class) for job in _listed(given)]


def _listed(given: Any) -> list[Any]:
    if isinstance(given, str | Mapping) or not np.iterable(given):
        raise InputError(f"{given!r} is no list. Write a queue like [2.0, 0.5].")
    return list(given)


def _read_job(given: Any, job_class: JobClass) -> dict[str, float]:
    fields = given if isinstance(given, Mapping) else {"remaining": given}
    for key in fields:
        one_of("key", key, ("remaining", "size", "holding_cost"))
    remaining = finite_number("remaining", fields.get("remaining", fields.get("size")))
    size = finite_number("size", fields.get("size", remaining))
    if remaining > size:
        raise InputError(f"a job of size {size:g} cannot have {remaining:g} remaining.")
    holding_cost = fields.get("holding_cost", usual_holding_cost(job_class, size))
    holding_cost = finite_number("holding_cost", holding_cost, allow_zero=True)
    return {"remaining": remaining, "size": size, "holding_cost": holding_cost}


def _add_setups(placements: Array, setups: Array) -> None:
    places = np.ravel_multi_index((placements["lane"], placements["server"]), setups.shape)
    occupied, firsts = np.unique(places, return_index=True)
    if np.delete(setups, occupied).any():
        raise InputError("setups gives a setup to a server without jobs. Give that one 0.")
    placements["setup"][firsts] = setups.flat[occupied]


def _per_server(option: str, given: Any, simulation: Simulation) -> Array:
    """Return an option's number for each lane and server."""
    shape = simulation.farms.queues.shape
    try:
        amounts = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        amounts = np.array(np.nan)
    if amounts.shape not in (shape, shape[1:]) or not np.all(np.isfinite(amounts) & (amounts >= 0)):
        raise InputError(
            f"{option} must be {shape[1]} finite numbers of 0 or more, one for each server "
            f"(or such a row for each env), not {given!r}."
        )
    return np.broadcast_to(amounts, shape)


@Kernel
def _place(farms: Farms, placements: Array) -> int:
    """Add jobs to their servers, and return how many there was memory for."""
    for done, placement in enumerate(placements):
        farm = farm_in(farms, placement.lane)
        if not has_room(farm, placement.server):
            return done
        job, speed = farm.job, farm.servers[placement.server].speed
        kept = (job.size, job.holding_cost, job.job_class)
        job.size, job.holding_cost, job.job_class = placement.size, placement.holding_cost, NONE
        times = (placement.size / speed, placement.remaining / speed)
        estimates = _replace_estimates(farm, (job.size, job.holding_cost))
        enqueue(farm, placement.server, placement.setup, times, 0)
        job.size, job.holding_cost, job.job_class = kept
        _replace_estimates(farm, estimates)
        if done + 1 == len(placements) or placements[done + 1].lane != placement.lane:
            begin_view(farm)
    return len(placements)


@imperfect((0.0, 0.0))
def _replace_estimates(farm: Farm, estimates: tuple[float, float]) -> tuple[float, float]:
    """Give the arriving job another estimated size and holding cost, and return the old ones."""
    job = farm.job
    before = job.estimate, job.estimated_holding_cost
    job.estimate, job.estimated_holding_cost = estimates
    return before
