"""Peak memory, each figure from a process that has done nothing else."""

import multiprocessing
import resource
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks import logs, work
from dispatch_env import DispatchVectorEnv
from dispatch_experiments import sweep


def rows(folder: Path) -> Iterator[list[str]]:
    """Yield the peaks at three sizes. The first is tiny, and shows what is there regardless."""
    plain, sacct = (
        [in_new_process(write, folder, length) for length in (10, 10**6, 10**7)]
        for write in (logs.log_of, logs.sacct_log_of)
    )
    cases: dict[str, tuple[Callable[[Any], object], list[Any]]] = {
        "10³, 10⁷ and 10⁸ jobs": (_jobs, [10**3, 10**7, 10**8]),
        "10, 10⁴ and 10⁵ envs": (_envs, [10, 10**4, 10**5]),
        "10, 10³ and 10⁴ servers, jsq:d=2": (_servers, [10, 10**3, 10**4]),
        "10, 100 and 1,000 cells of a sweep": (_cells, [10, 100, 1000]),
        "10, 10⁶ and 10⁷ rows of CSV": (logs.load, plain),
        "10, 10⁶ and 10⁷ rows of sacct": (logs.load, sacct),
    }
    for name, (function, sizes) in cases.items():
        in_new_process(_peak, function, sizes[0])  # compiles, if it must
        peaks = [in_new_process(_peak, function, size) for size in sizes]
        yield [name, ", ".join(f"{peak:,.0f}" for peak in peaks) + " MB"]


def _jobs(jobs: int) -> None:
    work.evaluation("two-servers", "lwl", jobs)(0)


def _envs(num_envs: int) -> None:
    envs = DispatchVectorEnv(num_envs)
    envs.reset(seed=0)
    for _ in range(200):
        envs.step(envs.action_space.sample())


def _servers(count: int) -> None:
    work.evaluation(work.farm(count=count), "jsq:d=2", 10**6, warmup=10**5)(0)


def _cells(count: int) -> None:
    sweep("two-servers", "lwl", seeds=range(count), jobs=1000, warmup=0)


def _peak(function: Callable[[Any], object], size: Any) -> float:
    function(size)
    return megabytes(resource.RUSAGE_SELF)


def megabytes(who: int) -> float:
    """Return the peak memory of this process, or of its largest child."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(who).ru_maxrss * unit / 1e6


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a process that has done nothing else. It inherits this one's peak."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
