"""Other simulators on the same work, each written as its own documentation advises.

All have Poisson arrivals at load 0.8, and exponential sizes of mean 1 under FCFS.
"""

import random
import statistics
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import cimba
import ciw
import numba
import numpy as np
import simpy

from benchmarks.racing import Done, Work

LOAD, SERVERS = 0.8, 2
_SIMPY_JOBS, _CIW_JOBS, _CIMBA_JOBS, _BARE_JOBS = 30_000, 15_000, 1_000_000, 10_000_000


def simpy_lwl(seed: int) -> Done:
    """Simulate least-work-left, with a process for each job and a resource for each server."""
    env, draw = simpy.Environment(), random.Random(seed).expovariate
    servers = [simpy.Resource(env) for _ in range(SERVERS)]
    empty_at = [0.0] * SERVERS
    sojourns: list[float] = []

    def job(size: float) -> Generator[Any, Any, None]:
        arrival, chosen = env.now, empty_at.index(min(empty_at))
        empty_at[chosen] = max(empty_at[chosen], arrival) + size
        with servers[chosen].request() as turn:
            yield turn
            yield env.timeout(size)
        sojourns.append(env.now - arrival)

    def source() -> Generator[Any, Any, None]:
        for _ in range(_SIMPY_JOBS):
            yield env.timeout(draw(LOAD * SERVERS))
            env.process(job(draw(1.0)))

    env.process(source())
    env.run()
    return Done(len(sojourns), statistics.fmean(sojourns))


def ciw_lwl(seed: int) -> Done:
    """Simulate one queue for both servers, from which jobs leave as under least-work-left."""
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(LOAD * SERVERS)],
        service_distributions=[ciw.dists.Exponential(1.0)],
        number_of_servers=[SERVERS],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(_CIW_JOBS)
    sojourns = [job.exit_date - job.arrival_date for job in simulation.get_all_records()]
    return Done(len(sojourns), statistics.fmean(sojourns))


class _OneQueue(cimba.Model):  # type: ignore[misc]
    gap: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1 / LOAD)
    size: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1.0)
    waiting: cimba.Container
    mean_waiting: cimba.Output[float]

    @cimba.process  # type: ignore[untyped-decorator]
    def arrive(self) -> None:
        while True:
            cimba.hold(self.gap.next())
            self.waiting.put(1)

    @cimba.process  # type: ignore[untyped-decorator]
    def serve(self) -> None:
        while True:
            self.waiting.get(1)
            cimba.hold(self.size.next())

    @cimba.on_end  # type: ignore[untyped-decorator]
    def measure(self) -> None:
        self.mean_waiting = self.waiting.mean_level()


def cimba_mm1(seed: int) -> Done:
    """Simulate M/M/1. It counts the waiting jobs, and Little's law gives the sojourn time."""
    model, window = _OneQueue(), cimba.Window(duration=_CIMBA_JOBS / LOAD)
    results = cimba.Experiment(model, window=window, seed=seed).run(workers=1)
    return Done(_CIMBA_JOBS, float(np.mean(results[model].mean_waiting)) / LOAD + 1)


def bare_lwl(seed: int) -> Done:
    """Run the practical limit: least-work-left inlined by hand, with only a sum for statistics."""
    return Done(_BARE_JOBS, _bare_loop(np.random.default_rng(seed), np.zeros(SERVERS), _BARE_JOBS))


def bare_lwl_on(threads: int) -> Work:
    """Run that twice. Its gain from a second thread is all that this machine has to give."""

    def work(seed: int) -> Done:
        with ThreadPoolExecutor(threads) as pool:
            return Done(sum(done.amount for done in pool.map(bare_lwl, [seed] * 2)))

    return work


@numba.njit(nogil=True)  # type: ignore[untyped-decorator]
def _bare_loop(draws: np.random.Generator, empty_at: Any, jobs: int) -> float:
    now = total = 0.0
    for _ in range(jobs):
        now += draws.standard_exponential() * (1 / (LOAD * SERVERS))
        chosen = 0
        for server in range(1, len(empty_at)):
            if empty_at[server] < empty_at[chosen]:
                chosen = server
        empty_at[chosen] = max(empty_at[chosen], now) + draws.standard_exponential()
        total += empty_at[chosen] - now
    return total / jobs
