"""The block bootstrap, which makes any number of jobs out of a trace and keeps its bursts."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from dispatch_env import InputError, Trace
from dispatch_env.engine.api import Array
from dispatch_env.traces.trace import part_of

_PARTS, _HELD_OUT_EVERY = 32, 4
BLOCK = 500  # jobs that stay together, by default
_MIXED = 0.5  # the share of the blocks that take their sizes from elsewhere
_LOAD_SPREAD = 0.25  # the deviation of the logarithm of a block's stretch in time


@dataclass(frozen=True)
class BlockBootstrap:
    """Some rows of a trace to resample from, and the interarrival time before each."""

    trace: Trace
    rows: Array
    gaps: Array
    time_per_work: float  # in the whole trace

    @classmethod
    def split(cls, trace: Trace) -> tuple[Self, Self]:
        """Return the jobs to train on, and those to validate on.

        Of 32 equal parts, every fourth is held out for validation. Parts from all over the trace
        represent it better than its last quarter would.
        """
        if len(trace) < _HELD_OUT_EVERY:
            raise InputError(
                f"{trace.name}: {len(trace)} jobs are too few to train on some and validate on "
                "others. Give a longer trace or span."
            )
        gaps = np.diff(trace.arrivals, prepend=-trace.duration / (len(trace) - 1))
        parts = np.arange(len(trace)) * min(_PARTS, len(trace)) // len(trace)
        held_out = parts % _HELD_OUT_EVERY == 1
        pace = float(gaps.sum() / trace.sizes.sum())
        first, second = (
            cls(trace, np.flatnonzero(kept), gaps[kept], pace) for kept in (~held_out, held_out)
        )
        return first, second

    def resample(self, jobs: int, seed: int, perturbation: float, block: int = BLOCK) -> Trace:
        """Return at least so many jobs, in random blocks, at the load of the whole trace.

        A short trace has few bursts, which an agent could learn by heart. So each block is played a
        little faster or slower, and some blocks take their sizes from elsewhere in the trace.
        `perturbation`, from 0 to 1, sets the strength of both.
        """
        random, length = np.random.default_rng(seed), min(block, len(self.rows))
        blocks = (math.ceil(jobs / length), 1)
        starts = random.integers(len(self.rows), size=(2, *blocks))
        starts[1] = np.where(random.random(blocks) < perturbation * _MIXED, starts[1], starts[0])
        for_gaps, for_sizes = (starts + np.arange(length)) % len(self.rows)
        gaps = self.gaps[for_gaps] * random.lognormal(0.0, perturbation * _LOAD_SPREAD, blocks)
        arrivals, rows = np.cumsum(gaps), self.rows[for_sizes].ravel()
        sizes = self.trace.sizes[rows]
        if not arrivals[-1]:  # these jobs came in one batch, unlike the others
            arrivals = np.cumsum(sizes)
        return part_of(self.trace, rows, arrivals * self.time_per_work * sizes.sum() / arrivals[-1])
