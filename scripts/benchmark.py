"""Speed and memory beside the peers, on one core. Run it with `make bench`, on a quiet machine.

Each pair is timed in turn, several times over, so that their ratio holds even where the machine's
speed does not.
"""

import multiprocessing
import os
import platform
import random
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Generator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import simpy
from rich.console import Console
from rich.table import Table

from dispatch_baselines import make_policy
from dispatch_cli import sweep
from dispatch_env import Result, evaluate, load_scenario, load_trace

SCENARIO = load_scenario("two-servers")
ROUNDS = 15
NUM_ENVS, VECTOR_STEPS, SINGLE_STEPS = 1024, 2000, 20_000
OUR_JOBS, FPI_JOBS, SIMPY_JOBS, MEMORY_JOBS = 10_000_000, 2_000_000, 30_000, 100_000_000
FEW, MANY, QUERY_JOBS, QUERY_WARMUP = 10, 10_000, 10_000_000, 100_000
CELLS = (100, 1000)
LOG_ROWS = (10, 1_000_000, 10_000_000)

# Does some work, and returns how many steps or jobs that was.
Work = Callable[[], int]


def vector_steps(name: str) -> Work:
    """Step a native vector env with its default settings, on random actions drawn beforehand."""
    envs = gym.make_vec(name, NUM_ENVS, vectorization_mode="vector_entry_point")
    envs.reset(seed=0)
    actions = np.random.default_rng(0).integers(2, size=(VECTOR_STEPS, NUM_ENVS))

    def work() -> int:
        for row in actions:
            envs.step(row)
        return actions.size

    return work


def single_steps(name: str) -> Work:
    """Step an env from `gym.make`, with its default wrappers."""
    env = gym.make(name)
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(2, size=SINGLE_STEPS).tolist()

    def work() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return work


def with_fpi(discipline: str) -> Work:
    """Evaluate FPI on the same farm under another discipline, with all statistics on."""
    servers = [SCENARIO.servers[0].model_dump() | {"discipline": discipline}]
    scenario = load_scenario(SCENARIO.model_dump() | {"servers": servers})
    policy = make_policy("fpi", scenario)
    return lambda: evaluate(scenario, policy, jobs=FPI_JOBS, threads=1).jobs


def two_choices(servers: int) -> Work:
    """Evaluate jsq:d=2 on identical servers. The jobs of the warm-up count as work too."""
    scenario = load_scenario(SCENARIO.model_dump() | {"servers": [{"count": servers}]})
    policy = make_policy("jsq:d=2", scenario)

    def work() -> int:
        result = evaluate(scenario, policy, jobs=QUERY_JOBS, warmup=QUERY_WARMUP, threads=1)
        return result.jobs + result.warmup * len(result.samples)

    return work


def write_log(path: Path, rows: int) -> None:
    """Write a CSV file of dates with microseconds, sizes and users."""
    import pyarrow.csv  # here, so that it does not count towards the other peaks of memory

    draws = np.random.default_rng(0)
    gaps = draws.exponential(1e5, rows).astype("timedelta64[us]")
    columns = {
        "arrival": np.datetime64("2024-01-01") + np.cumsum(gaps),
        "size": draws.exponential(30, rows).round(3) + 0.001,
        "user": draws.integers(1000, size=rows),
    }
    pyarrow.csv.write_csv(pyarrow.table(columns), path)


def reading(path: Path) -> Work:
    """Load a job log."""
    return lambda: len(load_trace(path))


def reading_with_pandas(path: Path) -> Work:
    """Read the same file and parse its dates."""
    import pandas as pd

    return lambda: len(pd.to_datetime(pd.read_csv(path)["arrival"], format="ISO8601"))


def megabytes_to_read(paths: tuple[Path, Path]) -> float:
    """Return by how much loading the second log raises the peak that a tiny first one leaves."""
    load_trace(paths[0])
    before = _peak_megabytes()
    load_trace(paths[1])
    return _peak_megabytes() - before


def sweeping(cores: set[int]) -> Work:
    """Sweep three compiled policies over six loads, on these cores alone."""

    def work() -> int:
        os.sched_setaffinity(0, cores)
        loads = [0.3, 0.5, 0.6, 0.7, 0.8, 0.9]
        return sum(row["jobs"] for row in sweep(SCENARIO, ["jsq", "lwl", "fpi"], loads=loads))

    return work


def peak_megabytes_of_sweep(cells: int) -> float:
    """Sweep so many small cells, and return the most memory that this process has held."""
    sweep(SCENARIO, "lwl", seeds=range(cells), jobs=1000, warmup=0)
    return _peak_megabytes()


def simpy_jobs() -> int:
    """Simulate least-work-left under FCFS in SimPy."""
    simpy_lwl(SIMPY_JOBS, seed=0)
    return SIMPY_JOBS


def evaluate_lwl(jobs: int, seed: int = 0, threads: int | None = 1) -> Result:
    """Evaluate least-work-left with all statistics on."""
    return evaluate(SCENARIO, make_policy("lwl", SCENARIO), jobs=jobs, seed=seed, threads=threads)


def simpy_lwl(jobs: int, seed: int) -> float:
    """Return least-work-left's mean sojourn time, with a process a job and a resource a server."""
    env, draw = simpy.Environment(), random.Random(seed).expovariate
    servers = [simpy.Resource(env) for _ in range(SCENARIO.num_servers)]
    empty_at = [0.0] * len(servers)
    sojourns: list[float] = []

    def job(size: float) -> Generator[Any, Any, None]:
        arrival, chosen = env.now, empty_at.index(min(empty_at))
        empty_at[chosen] = max(empty_at[chosen], arrival) + size
        with servers[chosen].request() as turn:
            yield turn
            yield env.timeout(size)
        sojourns.append(env.now - arrival)

    def source() -> Generator[Any, Any, None]:
        arrival_rate, service_rate = SCENARIO.arrival_rate, 1 / SCENARIO.mean_size
        for _ in range(jobs):
            yield env.timeout(draw(arrival_rate))
            env.process(job(draw(service_rate)))

    env.process(source())
    env.run()
    return statistics.fmean(sojourns)


def race(ours: Work, peer: Work, *, rounds: int = ROUNDS) -> list[str]:
    """Return both median rates, and the median and range of their ratio."""

    def rate(work: Work) -> float:
        began = time.perf_counter()
        return work() / (time.perf_counter() - began)

    ours(), peer()  # compiles, and warms the caches
    rates = np.array([(rate(ours), rate(peer)) for _ in range(rounds)])
    low, ratio, high = np.percentile(rates[:, 0] / rates[:, 1], [0, 50, 100])
    medians = [f"{median:,.0f}" for median in np.median(rates, axis=0)]
    return [*medians, f"{ratio:.3g} ({low:.3g} to {high:.3g})"]


def race_simpy() -> tuple[list[str], str]:
    """Race SimPy, and make sure that both simulate the same system."""
    ours: list[float] = []
    theirs: list[float] = []

    def our_work() -> int:
        ours.append(evaluate_lwl(OUR_JOBS, seed=len(ours)).mean_sojourn)
        return OUR_JOBS

    def their_work() -> int:
        theirs.append(simpy_lwl(SIMPY_JOBS, seed=len(theirs)))
        return SIMPY_JOBS

    cells = race(our_work, their_work)
    mean, peer_mean = statistics.fmean(ours), statistics.fmean(theirs)
    error = statistics.stdev(theirs) / len(theirs) ** 0.5
    summary = f"Mean sojourn time: {mean:.3f} here, {peer_mean:.3f} in SimPy (s.e. {error:.3f})."
    if abs(mean - peer_mean) > 4 * error:
        sys.exit(f"{summary} They disagree, so their speeds cannot be compared.")
    return cells, summary


def peak_megabytes(jobs: int) -> float:
    """Evaluate, and return the most memory that this process has held."""
    evaluate_lwl(jobs, threads=None)
    return _peak_megabytes()


def peak_megabytes_on(servers: int) -> float:
    """Evaluate jsq:d=2 on so many servers, and return the same."""
    two_choices(servers)()
    return _peak_megabytes()


def _peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a process that has done nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main(folder: Path) -> None:
    """Print the figures. The folder is for job logs."""
    console = Console(width=120, highlight=False)
    # First, since a new process inherits its parent's peak. The first call may have to compile.
    first, few, many = (in_new_process(peak_megabytes, n) for n in (1000, 10**6, MEMORY_JOBS))
    _, large_farm = (in_new_process(peak_megabytes_on, servers) for servers in (FEW, MANY))
    tiny, log, long_log = paths = [folder / f"{rows}.csv" for rows in LOG_ROWS]
    for path, rows in zip(paths, LOG_ROWS, strict=True):
        in_new_process(write_log, path, rows)
    for_log, for_long_log = (in_new_process(megabytes_to_read, (tiny, each)) for each in paths[1:])
    few_cells, many_cells = (in_new_process(peak_megabytes_of_sweep, cells) for cells in CELLS)

    table = Table("work", "peer", "ours per s", "peer's per s", "ratio (range)", box=None)
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        cells = race(sweeping(set(cores[-2:])), sweeping(set(cores[-1:])))
        table.add_row("sweep on two cores, jobs", "on one", *cells)
        os.sched_setaffinity(0, cores[-1:])
    names = ("Dispatch-v0", "CartPole-v1")
    table.add_row(f"{NUM_ENVS:,} envs, steps", "vector CartPole", *race(*map(vector_steps, names)))
    table.add_row("one env, steps", "CartPole", *race(*map(single_steps, names)))
    cells, agreement = race_simpy()
    table.add_row("evaluate lwl, jobs", "SimPy", *cells)
    for discipline in ("fcfs", "lcfs", "ps", "spt", "srpt", "sptp"):
        cells = race(with_fpi(discipline), simpy_jobs)
        table.add_row(f"evaluate fpi under {discipline}, jobs", "SimPy under fcfs", *cells)
    cells = race(two_choices(MANY), two_choices(FEW))
    table.add_row(f"evaluate jsq:d=2 on {MANY:,} servers, jobs", f"the same on {FEW}", *cells)
    table.add_row(
        "load a million-row CSV, rows", "pandas", *race(reading(log), reading_with_pandas(log))
    )
    table.add_row(
        "load ten million rows", "a million", *race(reading(long_log), reading(log), rounds=5)
    )
    console.print(f"{platform.machine()}, Python {platform.python_version()}, {ROUNDS} rounds")
    console.print(table, agreement)
    console.print(
        f"Peak memory: {many:.0f} MB for {MEMORY_JOBS:,} jobs, {many / few:.2f} times that for a "
        f"million ({first:.0f} MB in the first run, which compiles if it must). "
        f"{large_farm:.0f} MB on {MANY:,} servers. "
        f"Loading a million rows takes {for_log:.0f} MB, and ten million "
        f"{for_long_log / for_log:.1f} times that. "
        f"A sweep peaks at {few_cells:.0f} MB with {CELLS[0]:,} cells, and at {many_cells:.0f} MB "
        f"with {CELLS[1]:,}."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
