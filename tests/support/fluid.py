"""A slow, obvious simulator of one server of any kind. It shares no code with the engine.

At each event it decides afresh how fast every job is served. Given `Fraction`s, it is exact.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Found(NamedTuple):
    """A server as an arrival finds it."""

    jobs: int
    backlog: float


class Snapshot(NamedTuple):
    """All that is true of a server as an arrival finds it. The arrays follow `present`."""

    present: np.ndarray  # the numbers of its jobs, oldest first
    received: np.ndarray
    started: np.ndarray
    setup_left: float
    woke_at: float
    off_in: float  # 0 if it is off, and infinite if it is busy or never off


@dataclass
class History:
    starts: np.ndarray  # NaN for a job that was lost
    departures: np.ndarray
    busy_time: float = 0
    idle_time: float = 0
    switches: int = 0
    backlog_integral: float = 0
    squared_backlog_integral: float = 0
    found: list[Found] = field(default_factory=list)
    snapshots: list[Snapshot] = field(default_factory=list)


def paces(spec, present, left, services, started, one):
    """Return the rate at which each of the jobs present is served."""
    if spec.discipline == "ps":
        return np.full(len(present), min(one * spec.cores / len(present), one))
    rank = {
        "fcfs": lambda: present,
        "lcfs": lambda: -present,
        "spt": lambda: np.where(started, -1, services),
        "srpt": lambda: left,
        "sptp": lambda: left * services,
    }[spec.discipline]()
    rates = np.full(len(present), 0 * one)
    first = [np.argmin(rank)] if spec.cores == 1 else np.argsort(rank, kind="stable")[: spec.cores]
    rates[first] = [one * speed for speed in spec.core_speeds[: len(first)]] or one
    return rates


def after_uptime(now, uptime, outages):
    """Return when a server has been up for so long from now."""
    for fails, ends in outages:
        if ends > now and fails < now + uptime and uptime:
            now, uptime = ends, uptime - max(fails - now, 0)
    return now + uptime


def serve(
    spec,
    arrivals,
    services,
    setups=None,
    number=float,
    outages=(),
    joins=None,
    estimates=None,
    remaining=None,
):
    """Play one server's jobs. `setups` has the setup that each job would cause.

    `outages` are the times at which it fails, each with the time at which it is repaired.
    `joins` says which of the jobs are sent here, if not all are. The others only look.
    `estimates` are estimated service times, for a server that ranks by them.
    `remaining` is the service that each job has left when it comes, if that is not all of it.
    """
    outages = deque((number(fails), number(ends)) for fails, ends in outages)
    kind, one = (float if number is float else object), number(1)
    arrivals, services, left, ranked = (
        np.array(list(map(number, services if times is None else times)), kind)
        for times in (arrivals, services, remaining, estimates)
    )
    started = np.zeros(len(arrivals), bool)
    history = History(np.full(len(arrivals), math.nan), np.full(len(arrivals), math.nan))
    present, arrived, now, ready_at = np.zeros(0, int), 0, 0 * one, 0 * one
    off_at = math.inf if spec.power == "never-off" else now
    setup_left = woke_at = 0 * one
    while arrived < len(arrivals) or len(present):
        arrival = arrivals[arrived] if arrived < len(arrivals) else math.inf
        while outages and outages[0][1] <= now:
            outages.popleft()
        fails, ends = outages[0] if outages else (math.inf, math.inf)
        serving = len(present) > 0 and ready_at <= now < fails
        if serving:
            rest, whole = left[present], services[present]
            if spec.ranks_by == "estimates":
                rest, whole = np.maximum(ranked[present] - (whole - rest), 0), ranked[present]
            rates = paces(spec, present, rest, whole, started[present], one)
            active, rates = present[rates > 0], rates[rates > 0]
            history.starts[active[~started[active]]] = now
            started[active] = True
            event = min(now + (left[active] / rates).min(), fails)
        else:
            event = (ready_at if now < ready_at else ends) if len(present) else math.inf
        until = min(event, arrival)

        if len(present):
            high = max(ready_at - now, 0) + left[present].sum()
            low = high - (until - now)
            history.busy_time += until - now
            history.backlog_integral += (high**2 - low**2) / 2
            history.squared_backlog_integral += (high**3 - low**3) / 3
        else:
            history.idle_time += max(min(until, off_at) - now, 0)
        if setup_left:
            down = sum(max(min(end, until) - max(begin, now), 0) for begin, end in outages)
            setup_left = max(setup_left - (until - now - down), 0)
        if serving:
            done = active[now + left[active] / rates <= until]
            left[active] -= rates * (until - now)
            history.departures[done] = until
            present = present[np.isnan(history.departures[present])]
            if not len(present) and spec.power != "never-off":
                off_at = until + number(spec.idle_timeout)
        now = until

        if arrival < event:  # any other event at the same instant comes first
            work = left[present].sum(initial=0 * one) / spec.cores
            history.found.append(Found(len(present), setup_left + work))
            off_in = math.inf if len(present) else max(off_at - now, 0)
            progress = services[present] - left[present], started[present]
            history.snapshots.append(Snapshot(present, *progress, setup_left, woke_at, off_in))
            is_sent = joins is None or joins[arrived]
            if is_sent and not len(present) and now >= off_at:
                setup_left = number(spec.setup if setups is None else setups[arrived])
                woke_at, ready_at = now, after_uptime(now, setup_left, outages)
                history.switches += 1
            if is_sent and len(present) < (spec.capacity or math.inf):
                present = np.append(present, arrived)
            arrived += 1
    if spec.power != "never-off" and len(arrivals):
        history.idle_time += spec.idle_timeout
    return history
