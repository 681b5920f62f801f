"""`Farms`, the arrays of all lanes, and `Farm`, the view of one lane that compiled code reads."""

from typing import Any, NamedTuple, cast

import numpy as np

from dispatch_env.engine.compiling.jit import macro
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.state.extras import SCRATCH, Extras, build_extras, is_plain, is_varying
from dispatch_env.engine.state.specs import deadline_specs, server_specs
from dispatch_env.engine.state.storage import (
    FIRST_SLOTS,
    Arena,
    Details,
    EstimatedDetails,
    FullDetails,
    FullQueue,
    PreciseQueue,
    Queue,
    Store,
    doubled,
    new_arenas,
    split_free_slots,
)
from dispatch_env.engine.state.views import Information, build_information, is_imperfect
from dispatch_env.engine.streams.jobs import EstimatedJob, PreciseFullJob, blank_jobs
from dispatch_env.information import has_old_view
from dispatch_env.scenario.distributions import Discrete, Distribution, Fixed, Geometric
from dispatch_env.workload import Workload


class Farms(NamedTuple):
    """Many farms with the same servers. `queues` and `jobs` have a row for each lane.

    numba compiles once for each subclass, and leaves out the code that the subclass does not need.
    """

    servers: Array
    deadlines: Array
    queues: Array
    jobs: Array
    store: Store
    arenas: Array  # compiled code takes from the first
    extras: Extras
    information: Information  # None, unless the form is one of the `_IMPERFECT`


class PlainFarms(Farms):
    """Farms whose `extras` are None. Only helpers that are marked `extra` may read those."""

    __slots__ = ()


class PreciseFarms(Farms):
    """Farms with extras whose events can coincide, so that the `precise` helpers act."""

    __slots__ = ()


class VaryingFarms(PreciseFarms):
    """Farms whose arrival rate varies or whose servers are managed, so that `varying` helpers act.

    They are all precise, since setups often end at the very instant of an autoscaler's decision.
    """

    __slots__ = ()


class PrecisePlainFarms(PlainFarms):
    """Plain farms whose events can coincide."""

    __slots__ = ()


# Each form has a twin for estimates and old views, in which the `imperfect` helpers act.
_IMPERFECT: dict[type[Farms], type[Farms]] = {
    form: type(f"Imperfect{form.__name__}", (form,), {"__slots__": (), "__module__": __name__})
    for form in (Farms, PlainFarms, PreciseFarms, PrecisePlainFarms, VaryingFarms)
}
globals().update({form.__name__: form for form in _IMPERFECT.values()})  # for pickle to find


class AnyJob(EstimatedJob, PreciseFullJob):
    """Every field that a job can have. Most forms of farm have fewer."""


class Farm(NamedTuple):
    """One lane of `Farms`, with the job that has just arrived there."""

    servers: Array
    deadlines: Array
    queues: Array
    job: AnyJob
    store: Store
    arena: Arena
    extras: Extras
    information: Any  # None, the `Information`, or in a dispatcher's stand-in a `View`


@macro
def farm_in(farms: Farms, lane: int) -> Farm:
    """Return a view of one lane."""
    return seen_by(farms, lane, farms.jobs[lane])


@macro
def seen_by(farms: Farms, lane: int, job: AnyJob) -> Farm:
    """Return a view of one lane at the arrival of a given job."""
    queues, arena, extras = farms.queues[lane], farms.arenas[0], farms.extras
    return Farm(
        farms.servers, farms.deadlines, queues, job, farms.store, arena, extras, farms.information
    )


@macro
def with_parts(farm: Farm, servers: Array, queues: Array, job: AnyJob, information: Any) -> Farm:
    """Return a farm with these parts in place of its own."""
    return Farm(
        servers, farm.deadlines, queues, job, farm.store, farm.arena, farm.extras, information
    )


def build_farms(workload: Workload, lanes: int, details: bool, threads: int = 1) -> Farms:
    """Return farms with no jobs. Plain ones keep their jobs' `Details` only if asked to."""
    scenario = workload.scenario
    form = _form_for(workload)
    plain, ties = issubclass(form, PlainFarms), issubclass(form, PreciseFarms | PrecisePlainFarms)
    queue = (PreciseQueue if ties else Queue) if plain else FullQueue
    imperfect, record = is_imperfect(scenario), Details if plain else FullDetails
    jobs, queues = (
        blank_jobs(lanes, plain, ties, imperfect),
        queue.zeros(lanes, scenario.num_servers),
    )
    slots = FIRST_SLOTS * (details or imperfect or not plain)
    kept = (record.plus(EstimatedDetails) if imperfect else record).zeros(slots)
    return (_IMPERFECT[form] if imperfect else form)(
        servers=server_specs(scenario),
        deadlines=deadline_specs(scenario),
        queues=queues,
        jobs=jobs,
        store=Store(np.zeros(FIRST_SLOTS), kept),
        arenas=new_arenas(scenario.num_servers, lanes, threads),
        extras=cast(Any, None) if plain else build_extras(workload, jobs, kept),
        information=build_information(scenario, jobs, queues) if imperfect else cast(Any, None),
    )


def _form_for(workload: Workload) -> type[Farms]:
    if is_varying(workload):
        return VaryingFarms
    if is_plain(workload.scenario):
        return PrecisePlainFarms if events_can_coincide(workload) else PlainFarms
    return PreciseFarms if events_can_coincide(workload) else Farms


def events_can_coincide(workload: Workload) -> bool:
    """Return whether a workload has ties that rounding could break.

    With continuous gaps, a tie needs two chains of discrete times that begin at one instant.
    """
    scenario, trace = workload.scenario, workload.trace
    failing = [kind.breakdowns for kind in scenario.servers if kind.breakdowns]
    if any(_is_discrete(each.up) or _is_discrete(each.down) for each in failing):
        return True
    if trace is not None:
        return trace._timeline.can_tie
    reorders = bool(server_specs(scenario)["reorders"].any())
    # Refreshes begin with the first job, at time 0.
    chains = scenario.arrivals.batch is not None or reorders or has_old_view(scenario)
    return _is_discrete(scenario.arrivals.gaps) or (
        chains and any(_is_discrete(job.size) for job in scenario.jobs)
    )


def _is_discrete(amount: float | Distribution) -> bool:
    return isinstance(amount, int | float | Fixed | Geometric | Discrete)


def grown(farms: Farms) -> Farms:
    """Return the same farms, with twice as many slots for their jobs."""
    store = Store(*map(doubled, farms.store))
    farms = farms._replace(
        store=store, arenas=split_free_slots(farms.arenas, len(store.departures))
    )
    if isinstance(farms, PlainFarms):
        return farms
    return farms._replace(extras=farms.extras._replace(present=doubled(farms.extras.present)))


def for_thread(farms: Farms, number: int) -> Farms:
    """Return the same farms with an arena and scratch of their own, to step some of the lanes."""
    farms = farms._replace(arenas=farms.arenas[number:])
    if isinstance(farms, PlainFarms):
        return farms
    scratch = {name: getattr(farms.extras, name).copy() for name in SCRATCH}
    return farms._replace(extras=farms.extras._replace(**scratch))
