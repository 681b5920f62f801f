"""The arrays of a farm's managed servers, which an autoscaler holds and releases.

A job only ever goes to a managed server that is on and ready. So to the rest of the engine such a
server is one that wakes at once and for free, and its setups and its time on are counted here.
"""

import math
from typing import NamedTuple

import numpy as np

from dispatch_env.autoscaler import Metrics
from dispatch_env.engine.compiling.record import Array, Record
from dispatch_env.information import shows_work
from dispatch_env.scenario.amounts import is_random, mean_of
from dispatch_env.scenario.model import Scenario
from dispatch_env.scenario.servers import Server


class MetricsRecord(Metrics, Record):
    """`Metrics` for compiled code. Only a reference autoscaler is told the `foreseen_rate`."""

    foreseen_rate: float


class PoolSpec(Record):
    """How the managed servers are scaled."""

    interval: float
    address: int  # of a compiled autoscaler, or 0 if Python gives the answers
    foresight: float  # how far ahead the autoscaler is told the true rate, or 0
    shows_work: bool
    least_reach: int  # one more than the last server that is not managed


class ManagedSpec(Record):
    """The settings of a managed server that its `ServerSpec` leaves out."""

    server: int
    setup: float  # its mean
    has_random_setup: bool
    switch_cost: float
    on_cost: float  # per unit time while it is on, on top of its standing cost


class Control(Record):
    """Where a lane's autoscaling has got to. Each of the autoscaler's decisions is a tick."""

    next_tick: float  # its time, which is infinite if no server is managed
    ticks: int
    held: int
    reach: int  # one more than the last server that is held or not managed
    is_asking: bool  # whether the `Metrics` of the next tick have been read
    answer: int  # to those, or NONE while there is none
    start: float  # what the autoscaler's clock shows at the farm's time 0
    jobs_before: int  # the arrivals before the last tick
    metered_until: float
    stop_at: float  # for the driver's use: `evaluate` dispatches no job from this time on


class Power(Record):
    """The history of one managed server in one lane."""

    ready_at: float  # when its latest setup ends
    unserved: float  # its backlog at the last tick, plus what it has been sent since
    on_time: float  # these three are sums since the episode began; setups count as time on
    setup_time: float
    wake_ups: int


class Pool(NamedTuple):
    """The managed servers of all lanes, and their autoscaler.

    Attributes:
        spec: One `PoolSpec`.
        managed: A `ManagedSpec` for each managed server, in the order in which they are held.
        opens_at: For each lane and server, from when it takes jobs. It is infinite if released.
        power: For each lane and server, its `Power`.
        controls: A `Control` for each lane.
        metrics: Each lane's latest `MetricsRecord`.
        ticks: For each lane, a job that stands for its latest tick, to see the farm at that time.
        parameters: The `RuleData` of a compiled autoscaler, as are the next two.
        table: Its tabulated numbers.
        memory: Its memory, with a row for each lane.
    """

    spec: Array
    managed: Array
    opens_at: Array
    power: Array
    controls: Array
    metrics: Array
    ticks: Array
    parameters: Array
    table: Array
    memory: Array


def build_pool(scenario: Scenario, jobs: Array) -> Pool:
    """Return a scenario's pool, which has no autoscaler yet. It may have no servers either."""
    lanes = len(jobs)
    spec = {"interval": scenario.scaling_interval, "shows_work": shows_work(scenario)}
    tables, counts = scenario.servers, [table.count for table in scenario.servers]
    managed = np.repeat(ManagedSpec.array([_fields(table) for table in tables]), counts)
    managed["server"] = np.arange(len(managed))
    is_managed = np.repeat([table.power == "managed" for table in tables], counts)
    spec["least_reach"] = 1 + np.flatnonzero(~is_managed).max(initial=0)
    controls = Control.zeros(lanes)
    controls["reach"] = scenario.num_servers
    controls["next_tick"] = controls["stop_at"] = math.inf
    return Pool(
        spec=PoolSpec.array([spec]),
        managed=managed[is_managed],
        opens_at=np.zeros((lanes, scenario.num_servers)),
        power=Power.zeros(lanes, scenario.num_servers),
        controls=controls,
        metrics=MetricsRecord.zeros(lanes),
        ticks=jobs.copy(),
        parameters=np.zeros(0, np.uint8),
        table=np.zeros(0),
        memory=np.zeros((lanes, 0)),
    )


def _fields(server: Server) -> dict[str, float]:
    return {
        "setup": mean_of(server.setup),
        "has_random_setup": is_random(server.setup),
        "switch_cost": server.switch_cost,
        "on_cost": server.idle_cost_rate - server.off_cost,
    }
