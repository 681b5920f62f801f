"""Timing two pieces of work in turn, so that their ratio holds where a machine's speed does not."""

import contextlib
import math
import os
import statistics
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

ROUNDS = 11
_STANDARD_ERRORS = 4


class Done(NamedTuple):
    """How many steps, jobs or rows some work took, and its mean sojourn time if it has one."""

    amount: int
    mean_sojourn: float = math.nan


Work = Callable[[int], Done]  # from a seed


class Race(NamedTuple):
    """Two pieces of work, and the least ratio of their speeds that is aimed at."""

    name: str
    ours: Work
    peer_name: str
    peer: Work
    target: float | None = None
    is_same_system: bool = False
    cores: int = 1
    rounds: int = ROUNDS


class DisagreementError(Exception):
    """Two simulators give different results, so their speeds cannot be compared."""


def run(race: Race) -> list[str]:
    """Return both median rates, their ratio, the target, and any mean sojourn times."""
    with on_cores(race.cores):
        race.ours(0), race.peer(0)  # compiles, and warms the caches
        seeds = range(1, race.rounds + 1)
        ours, peer = zip(
            *((_timed(race.ours, s), _timed(race.peer, s)) for s in seeds), strict=True
        )
    rates = [[rate for rate, _ in side] for side in (ours, peer)]
    ratios = [own / other for own, other in zip(*rates, strict=True)]
    verdict = "" if race.target is None else f"{race.target:.3g}"
    verdict += ", missed" * (statistics.median(ratios) < (race.target or 0))
    means = [[mean for _, mean in side] for side in (ours, peer)]
    agreement = _agreement(race.peer_name, *means) if race.is_same_system else ""
    medians = [f"{statistics.median(side):,.0f}" for side in rates]
    return [race.name, race.peer_name, *medians, spread(ratios), verdict, agreement]


def spread(values: list[float]) -> str:
    """Return the median and the range."""
    return f"{statistics.median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


@contextlib.contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Keep this thread, and those that it starts, to so many cores, where the system can."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[-count:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def _timed(work: Work, seed: int) -> tuple[float, float]:
    began = time.perf_counter()
    done = work(seed)
    return done.amount / (time.perf_counter() - began), done.mean_sojourn


def _agreement(name: str, ours: list[float], peer: list[float]) -> str:
    error = math.sqrt((statistics.variance(ours) + statistics.variance(peer)) / len(ours))
    own, other = statistics.fmean(ours), statistics.fmean(peer)
    summary = f"{own:.3f} and {other:.3f} (s.e. {error:.3f})"
    if not abs(own - other) <= _STANDARD_ERRORS * error:
        raise DisagreementError(f"our mean sojourn time and that of {name} are {summary}.")
    return summary
