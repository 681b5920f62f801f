"""A short `compare` with the default baselines, on scenarios that are large in one way each."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.memory import in_new_process, megabytes
from dispatch_env import load_scenario
from dispatch_env.scenario.writing import as_toml

_Tables = dict[str, list[dict[str, Any]]]


def _classes(count: int) -> _Tables:
    sizes = [{"dist": "exponential", "mean": 1 + n / count} for n in range(count)]
    jobs = [{"size": size, "holding_cost": 1 + n % 5} for n, size in enumerate(sizes)]
    return {"jobs": jobs, "servers": [{"count": 4}]}


_SHAPES: dict[str, tuple[int, Callable[[int], _Tables]]] = {
    "job classes on four servers": (800, _classes),
    "servers of distinct speeds": (
        2000,
        lambda count: {"servers": [{"speed": 1 + n / count} for n in range(count)]},
    ),
    "identical servers": (100_000, lambda count: {"servers": [{"count": count}]}),
    "cores in each of two servers": (20_000, lambda n: {"servers": [{"count": 2, "cores": n}]}),
}


def rows(folder: Path) -> Iterator[list[str]]:
    """Yield the time and the peak memory of each, and how many times those of a tenth they are."""
    for name, (count, tables_of) in _SHAPES.items():
        runs = []
        for size in (count // 10, count // 10, count):  # the first compiles
            tables = {"arrivals": {"load": 0.7}, "jobs": [{"size": {"dist": "exponential"}}]}
            text = as_toml(load_scenario(tables | tables_of(size)))
            (path := folder / "large.toml").write_text(text, "utf-8")
            runs.append(in_new_process(_compare, path))
        (short, small), (seconds, peak) = runs[1:]
        yield [
            f"{count:,} {name}",
            f"{seconds:.3g} s (× {seconds / short:.2g}), {peak:,.0f} MB (× {peak / small:.2g})",
            "60 s and 2,000 MB (× 12)",
        ]


def _compare(path: Path) -> tuple[float, float]:
    command = [sys.executable, "-m", "dispatch_cli", "compare", str(path), "--jobs", "1e4"]
    began = time.perf_counter()
    subprocess.run(command, capture_output=True, check=True)
    return time.perf_counter() - began, megabytes(resource.RUSAGE_CHILDREN)
