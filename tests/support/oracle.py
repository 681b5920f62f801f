"""A slow, obvious event simulator. It shares no code with the engine."""

import heapq
import itertools
from collections import deque
from dataclasses import dataclass, field
from fractions import Fraction

DEPARTURE, READY, ARRIVAL = range(3)  # the order of events at one instant


@dataclass
class Job:
    arrival: float
    size: float
    server: int
    start: float = None
    departure: float = None


@dataclass
class Machine:
    spec: object
    state: str
    waiting: deque = field(default_factory=deque)
    on_since: float = 0
    time_on: float = 0


def servers_of(scenario):
    return [kind for kind in scenario.servers for _ in range(kind.count)]


def decimal(number):
    """Return the exact fraction that a short decimal, or a sum of some, stands for."""
    return number if isinstance(number, Fraction) else Fraction(f"{number:.10f}")


def run(scenario, arrivals, sizes, servers, number=float):
    """Return the jobs with their starts and departures, and how long each server was on."""
    jobs = [
        Job(number(arrival), number(size), server)
        for arrival, size, server in zip(arrivals, sizes, servers, strict=True)
    ]
    machines = [
        Machine(spec, "idle" if spec.power == "never-off" else "off")
        for spec in servers_of(scenario)
    ]
    events, order, now = [], itertools.count(), 0.0

    def schedule(time, kind, job):
        heapq.heappush(events, (time, kind, next(order), job))

    def serve_next(machine):
        if machine.waiting:
            job = machine.waiting.popleft()
            machine.state, job.start = "busy", now
            schedule(now + job.size / number(machine.spec.speed), DEPARTURE, job)
        elif machine.spec.power == "never-off":
            machine.state = "idle"
        else:
            machine.state = "off"
            machine.time_on += now - machine.on_since

    for job in jobs:
        schedule(job.arrival, ARRIVAL, job)
    while events:
        now, kind, _, job = heapq.heappop(events)
        machine = machines[job.server]
        if kind == ARRIVAL:
            machine.waiting.append(job)
            if machine.state == "idle":
                serve_next(machine)
            elif machine.state == "off":
                machine.state, machine.on_since = "setup", now
                schedule(now + number(machine.spec.setup), READY, job)
        else:
            if kind == DEPARTURE:
                job.departure = now
            serve_next(machine)
    return jobs, [now if m.spec.power == "never-off" else m.time_on for m in machines]


def found_by(jobs, index, server):
    """Return the backlog and the number of jobs that job `index` finds at a server."""
    now = jobs[index].arrival
    present = [job for job in jobs[:index] if job.server == server and job.departure > now]
    return max((job.departure - now for job in present), default=0.0), len(present)
