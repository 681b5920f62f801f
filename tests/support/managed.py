"""A slow, obvious simulator of a farm under an autoscaler. It shares no code with the engine.

Every server has a state that events change, and all times are exact fractions. At one instant,
jobs leave and setups end, then servers switch off, then the autoscaler decides, then jobs arrive.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from fluid import paces
from oracle import decimal, servers_of

ONE = Fraction(1)


@dataclass
class Job:
    arrival: Fraction
    left: Fraction  # of its service time
    service: Fraction
    start: float = math.nan
    departure: float = math.nan
    pace: Fraction = 0


class Machine:
    def __init__(self, spec):
        self.spec, self.is_managed = spec, spec.power == "managed"
        self.is_on, self.is_held = spec.power != "instant-off", self.is_managed
        self.ready_at, self.off_at, self.jobs = 0, math.inf, []
        self.times, self.wake_ups = dict.fromkeys(("busy", "idle", "setup", "off"), 0), 0

    def state(self, now):
        if not self.is_on:
            return "off"
        return "setup" if now < self.ready_at else "busy" if self.jobs else "idle"

    def is_open(self, now):
        return not self.is_managed or (self.is_held and self.ready_at <= now)

    def cost_rate(self, state):
        spec = self.spec
        idle = spec.running_cost if spec.idle_cost is None else spec.idle_cost
        return {"off": spec.off_cost, "idle": idle}.get(state, spec.running_cost)

    def switch_on(self, now):
        """Return the cost of that."""
        self.is_on, self.ready_at = True, now + decimal(self.spec.setup)
        self.wake_ups += 1
        return self.spec.switch_cost

    def settle(self, now):
        """Share out the cores anew, or switch off if there is no reason to be on."""
        if self.state(now) == "busy":
            columns = ([job.left for job in self.jobs], [job.service for job in self.jobs])
            started = np.array([not math.isnan(job.start) for job in self.jobs])
            order, times = np.arange(len(self.jobs)), (np.array(c, object) for c in columns)
            for job, pace in zip(
                self.jobs, paces(self.spec, order, *times, started, ONE), strict=True
            ):
                job.pace = pace
                if pace and math.isnan(job.start):
                    job.start = now
        elif self.state(now) == "idle":
            if self.spec.power == "instant-off":
                self.off_at = min(self.off_at, now + decimal(self.spec.idle_timeout))
            if self.off_at <= now or (self.is_managed and not self.is_held):
                self.is_on, self.off_at = False, math.inf

    def next_event(self, now):
        if self.state(now) == "setup":
            return self.ready_at
        return min(
            (now + job.left / job.pace for job in self.jobs if job.pace), default=self.off_at
        )

    def backlog(self, now):
        work = sum(job.left for job in self.jobs) / Fraction(self.spec.cores)
        return work + max(self.ready_at - now, 0) * bool(self.jobs)


@dataclass
class Sight:
    """The farm as an arrival finds it, and what had been paid by then."""

    states: list[str]
    are_open: list[bool]
    jobs: list[int]
    backlogs: list[Fraction]
    costs: Counter


@dataclass
class Run:
    """One run, until the farm is empty. Jobs are of one class, whose costs are fixed numbers."""

    scenario: object
    autoscaler: object  # a function of the number of intervals that have passed
    now: Fraction = 0 * ONE
    jobs: list[Job] = field(default_factory=list)
    costs: Counter = field(default_factory=Counter)
    sights: list[Sight] = field(default_factory=list)
    metrics: list[dict] = field(default_factory=list)  # at each tick
    costs_at_ticks: list[Counter] = field(default_factory=list)  # before its decision

    def play(self, arrivals, sizes, servers, number=decimal):
        self.machines = [Machine(spec) for spec in servers_of(self.scenario)]
        self.managed = [machine for machine in self.machines if machine.is_managed]
        self.interval = decimal(self.scenario.scaling_interval)
        self.arrived = self.busy_time = self.ready_time = 0
        for arrival, size, server in zip(arrivals, sizes, servers, strict=True):
            self.run_until(number(arrival))
            self.admit(number(size), self.machines[server])
        while busy := [machine for machine in self.machines if machine.jobs]:
            self.run_until(min(machine.next_event(self.now) for machine in busy))
        return self

    def run_until(self, time):
        while True:
            tick = len(self.metrics) * self.interval if self.managed else math.inf
            if tick == self.now:
                self.tick()
            elif time == self.now:
                return
            else:
                events = [machine.next_event(self.now) for machine in self.machines]
                self.pass_time(min(time, tick, *events) - self.now)
                for machine, event in zip(self.machines, events, strict=True):
                    if event == self.now:
                        self.let_leave(machine)

    def pass_time(self, time):
        for machine in self.machines:
            state = machine.state(self.now)
            machine.times[state] += time
            self.costs["running"] += machine.cost_rate(state) * time
            self.costs["holding"] += self.scenario.jobs[0].holding_cost * len(machine.jobs) * time
            if machine.jobs and (rate := machine.spec.backlog_cost):
                self.costs["backlog"] += rate * (machine.backlog(self.now) - time / 2) * time
            if machine.is_managed and machine.is_open(self.now):
                self.ready_time += time
                self.busy_time += time * sum(job.pace for job in machine.jobs) / machine.spec.cores
            for job in machine.jobs:
                job.left -= job.pace * time
        self.now += time

    def let_leave(self, machine):
        for job in (job for job in machine.jobs if not job.left):
            job.departure = self.now
            for deadline in self.scenario.jobs[0].deadlines:
                is_late = self.now - job.arrival >= decimal(deadline.sojourn)
                self.costs["deadline"] += deadline.cost * is_late
        machine.jobs = [job for job in machine.jobs if job.left]
        machine.settle(self.now)

    def admit(self, size, machine):
        now, everyone = self.now, self.machines
        states, are_open = [m.state(now) for m in everyone], [m.is_open(now) for m in everyone]
        queues = [len(m.jobs) for m in everyone], [m.backlog(now) for m in everyone]
        self.sights.append(Sight(states, are_open, *queues, self.costs.copy()))
        assert machine.is_open(now), f"job {len(self.jobs)} was sent to a closed server"
        service = size / decimal(machine.spec.speed)
        self.jobs.append(Job(now, service, service))
        self.arrived += 1
        if len(machine.jobs) == machine.spec.capacity:
            self.costs["blocking"] += self.scenario.jobs[0].blocking_cost
            return
        if not machine.is_on:
            self.costs["switching"] += machine.switch_on(now)
        machine.jobs.append(self.jobs[-1])
        machine.off_at = math.inf
        machine.settle(now)

    def tick(self):
        count = self.autoscaler(len(self.metrics))
        self.metrics.append(self.monitor())
        self.costs_at_ticks.append(self.costs.copy())
        self.arrived = self.busy_time = self.ready_time = 0
        for place, machine in enumerate(self.managed):
            machine.is_held = place < count
            if machine.is_held and not machine.is_on:
                self.costs["switching"] += machine.switch_on(self.now)
            if not machine.jobs:
                machine.settle(self.now)

    def monitor(self):
        ticks, latest = len(self.metrics), float(self.arrived / self.interval)
        rates = {}
        for span in (4, 16, 64):  # the plain mean at first, and then an exponential one
            before, weight = self.metrics[-1][f"rate_{span}"] if ticks else 0, min(span, ticks) or 1
            rates[f"rate_{span}"] = (1 - 1 / weight) * before + latest / weight
        return rates | {
            "time": float(self.now),
            "interval": float(self.interval),
            "intervals": ticks,
            "servers": len(self.managed),
            "held": sum(machine.is_held for machine in self.managed),
            "ready": sum(machine.is_open(self.now) for machine in self.managed),
            "jobs": sum(len(machine.jobs) for machine in self.machines),
            "work": sum(job.left * m.spec.speed for m in self.machines for job in m.jobs),
            "arrivals": self.arrived,
            "utilisation": float(self.busy_time / self.ready_time) if self.ready_time else 0.0,
        }

    def costs_with_timeouts(self):
        """Return the costs, with the idle timeouts that are still running paid to their ends."""
        idle = (machine for machine in self.machines if machine.off_at < math.inf)
        rest = sum((m.cost_rate("idle") - m.cost_rate("off")) * (m.off_at - self.now) for m in idle)
        return self.costs + Counter(running=rest)
