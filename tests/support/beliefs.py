"""What a dispatcher with estimates or an old view is shown. It shares no code with the engine.

`fluid` plays each server, with a look at it for every arrival and every refresh. All that the
dispatcher believes is then worked out afresh from those looks.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import fluid
from oracle import servers_of


@dataclass(frozen=True)
class Job:
    arrival: float
    size: float
    estimate: float
    server: int
    holding_cost: float
    stretches: list  # at each server, its service time per unit of size
    job_class: int | None = None  # None for a job of the starting state
    is_dispatched: bool = False
    done: float = 0  # the part of its size that was served before it came
    setup: float | None = None  # the setup that it would cause, if not the server's usual one


class Believed(NamedTuple):
    """A job as the dispatcher takes it to be."""

    job: Job
    left: float
    ranked_left: float  # the times that its server is believed to rank it by
    ranked_whole: float
    started: bool


class Farm:
    """The run of some jobs, in the order of their arrival, each of which names its server."""

    def __init__(self, scenario, jobs, number=float):
        self.scenario, self.jobs, self.number = scenario, jobs, number
        self.specs, self.refresh = servers_of(scenario), number(scenario.dispatcher.refresh or 0)
        self.events, self.places, self.refreshes = [], [], {}
        for job in jobs:
            time = self.time_shown(job)
            if self.refresh and job.job_class is not None and time not in self.refreshes:
                self.refreshes[time] = len(self.events)
                self.events.append(Job(time, 1, 1, None, 0, job.stretches))
            self.places.append(len(self.events))
            self.events.append(job)
        self.histories = [self._serve(server) for server in range(len(self.specs))]
        own = [(self.histories[job.server], at) for job, at in zip(jobs, self.places, strict=True)]
        self.starts = np.array([history.starts[at] for history, at in own])
        self.departures = np.array([history.departures[at] for history, at in own])
        self.wakes = np.array([history.snapshots[at].off_in == 0 for history, at in own])

    def _serve(self, server):
        spec, events, outages = self.specs[server], self.events, []
        if spec.power == "managed":  # it is sent jobs only while it is on, and finishes them
            spec = spec.model_copy(update={"power": "never-off"})
        if spec.breakdowns:
            up, down = self.number(spec.breakdowns.up), self.number(spec.breakdowns.down)
            outages = [(n * (up + down) + up, (n + 1) * (up + down)) for n in range(400)]
        return fluid.serve(
            spec,
            [job.arrival for job in events],
            [job.size * job.stretches[server] for job in events],
            [self.mean_setup(server) if job.setup is None else job.setup for job in events],
            self.number,
            outages,
            joins=[job.server == server for job in events],
            estimates=[job.estimate * job.stretches[server] for job in events],
            remaining=[(job.size - job.done) * job.stretches[server] for job in events],
        )

    def time_shown(self, job):
        return job.arrival // self.refresh * self.refresh if self.refresh else job.arrival

    def size_shown(self, job):
        return job.estimate if self.scenario.dispatcher.sees == "estimates" else job.size

    def holding_cost_shown(self, job):
        if job.job_class is None or self.scenario.jobs[job.job_class].holding_cost != "slowdown":
            return job.holding_cost
        return 1 / self.size_shown(job)

    def mean_setup(self, server):
        setup = self.specs[server].setup
        return self.number(setup if isinstance(setup, float) else np.mean(setup.values))

    def view(self, index, server):
        """Return what job `index` is shown of a server, by the names of features and functions."""
        job, spec = self.jobs[index], self.specs[server]
        time, capacity = self.time_shown(job), spec.capacity or math.inf
        look = self.refreshes[time] if self.refresh else self.places[index]
        found = self.histories[server].snapshots[look]
        line, setup_left = self._line(found, server), self._setup_left(found, spec, time)
        view = {
            "backlog": setup_left + sum(each.left for each in line) / self.number(spec.cores),
            "jobs": len(line),
            "holding": sum(self.holding_cost_shown(each.job) for each in line),
            "off": found.off_in == 0,
            "idle": found.off_in if found.off_in < math.inf else 0,
            "service": self.size_shown(job) * job.stretches[server],
            "speed": spec.speed * spec.cores,
        } | self._breakdowns(spec, time)
        for sent in self.events[look : self.places[index]] * self.scenario.dispatcher.remembers:
            if sent.is_dispatched and sent.server == server and view["jobs"] < capacity:
                view["backlog"] += self.mean_setup(server) * view["off"]
                view["backlog"] += self.size_shown(sent) * sent.stretches[server] / spec.cores
                view["holding"] += self.holding_cost_shown(sent)
                view |= {"jobs": view["jobs"] + 1, "off": False, "idle": 0}
        view |= {"full": view["jobs"] >= capacity, "setup": self.mean_setup(server) * view["off"]}
        if not self.refresh and self.scenario.sees_sizes:
            view |= self._joining(job, server, line, setup_left, view)
            view["remaining"] = [each.left for each in _in_order(spec, line)]
            view["remaining"][:1] = [left + setup_left for left in view["remaining"][:1]]
        return view | {"off": view["off"] and bool(self.mean_setup(server) or spec.switch_cost)}

    def _line(self, found, server):
        jobs = zip(found.present, found.received, found.started, strict=True)
        return [self._believed(self.events[place], server, *progress) for place, *progress in jobs]

    def _believed(self, job, server, received, started):
        left = max(self.size_shown(job) * job.stretches[server] - received, 0 * received)
        if self.specs[server].ranks_by == "estimates":
            estimate = job.estimate * job.stretches[server]
            return Believed(job, left, max(estimate - received, 0 * received), estimate, started)
        return Believed(job, left, left, received + left, started)

    def _setup_left(self, found, spec, time):
        """A setup is either fixed, or one of some equally likely values."""
        if isinstance(spec.setup, float) or not found.setup_left:
            return found.setup_left
        age = time - found.woke_at
        return np.mean([value - age for value in spec.setup.values if value > age])

    def _breakdowns(self, spec, time):
        if not spec.breakdowns:
            return {"down": False, "period_age": 0, "repair": 0, "slowing": 1}
        up, down = self.number(spec.breakdowns.up), self.number(spec.breakdowns.down)
        phase = time % (up + down)
        is_down = phase >= up
        periods = {"period_age": phase - up * is_down, "repair": (up + down - phase) * is_down}
        return periods | {"down": is_down, "slowing": (up + down) / up}

    def _joining(self, job, server, line, setup_left, view):
        """Return what the job is believed to add to a line, if no other job ever comes."""
        spec, service, sums = self.specs[server], view["service"], []
        joined = [*line, self._believed(job, server, 0 * service, False)]
        for jobs, ready_in in ((line, setup_left), (joined, setup_left + view["setup"])):
            uptimes = ready_in + _play_out(spec, jobs, self.number(1))
            times = [view["repair"] * (up > 0) + up * view["slowing"] for up in uptimes]
            pairs = [(each.job, time) for each, time in zip(jobs, times, strict=True)]
            holding = sum(self.holding_cost_shown(each) * time for each, time in pairs)
            late = sum(self._penalty(each, job.arrival + time) for each, time in pairs)
            running = spec.running_cost * max(times, default=0)
            sums.append(np.array([sum(times), holding, holding + late + running], float))
        (in_system, holding, cost), sojourn = sums[1] - sums[0], times[-1]
        blocking = self.scenario.jobs[job.job_class].blocking_cost
        return {
            "ahead": sojourn - service,
            "behind": (in_system - sojourn) / service,
            "holding_behind": (holding - self.holding_cost_shown(job) * sojourn) / service,
            "immediate_cost": blocking if view["full"] else cost + spec.switch_cost * view["off"],
        }

    def _penalty(self, job, departure):
        deadlines = () if job.job_class is None else self.scenario.jobs[job.job_class].deadlines
        return sum(each.cost for each in deadlines if departure - job.arrival >= each.sojourn)

    def cost(self, until=math.inf):
        """Return the true cost up to a time. It leaves out idle servers, which must be free."""
        total, paid_until = 0.0, [0.0] * len(self.specs)
        for job, departure, wakes in zip(self.jobs, self.departures, self.wakes, strict=True):
            spec, end = self.specs[job.server], min(departure, until)
            if math.isnan(departure):
                total += self.scenario.jobs[job.job_class].blocking_cost
                continue
            total += job.holding_cost * (end - job.arrival)
            total += self._penalty(job, departure) * (departure <= until + 1e-9)
            total += spec.switch_cost * (wakes and job.job_class is not None)
            total += spec.running_cost * max(end - max(job.arrival, paid_until[job.server]), 0)
            paid_until[job.server] = max(paid_until[job.server], end)
        return total


def _in_order(spec, line):
    """Return the jobs in their order of service. Of equal ranks, the older goes first.

    An SPT server that can break down lists its jobs in service by age, and any other by size.
    """
    by_age = spec.breakdowns is not None
    ranks = {
        "ps": lambda job: job.left,
        "spt": lambda job: (not job.started, job.ranked_whole * (not (job.started and by_age))),
        "srpt": lambda job: job.ranked_left,
        "sptp": lambda job: job.ranked_left * job.ranked_whole,
    }
    if spec.discipline in ranks:
        return sorted(line, key=ranks[spec.discipline])
    return line if spec.discipline == "fcfs" else line[::-1]


def _play_out(spec, line, one):
    """Return for how long the server must work until each of the jobs leaves."""
    left = np.array([job.left for job in line], object)
    rest = np.array([job.ranked_left for job in line], object)
    whole = np.array([job.ranked_whole for job in line], object)
    started = np.array([job.started for job in line], bool)
    present, now, ends = np.arange(len(line)), 0 * one, np.zeros(len(line), object)
    while len(present):
        rates = fluid.paces(spec, present, rest[present], whole[present], started[present], one)
        active, rates = present[rates > 0], rates[rates > 0]
        times = left[active] / rates
        done, now = active[np.argmin(times)], now + times.min()
        left[active] -= rates * times.min()
        rest[active] = np.maximum(rest[active] - rates * times.min(), 0)
        started[active], ends[done], present = True, now, present[present != done]
    return ends
