"""The arrival-aware policy, for a dispatcher that sees nothing but the arrival times.

It is from Konovalov and Razumchik, "Minimizing Mean Response Time in Batch-Arrival Non-Observable
Systems with Single-Server FIFO Queues Operating in Parallel".
"""

import math
from typing import Literal

import numpy as np

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.memory import LATEST_WORDS, is_new, latest_in
from dispatch_baselines.common.scores import as_time, better, size_blind_score, worst_score
from dispatch_baselines.common.specs import as_list
from dispatch_baselines.tuning.parameters import tuned_definition, tuned_number
from dispatch_env import InputError, NotApplicableError, Workload
from dispatch_env.engine.api import (
    SAMPLED_PATH_WORDS,
    Farm,
    Record,
    Rule,
    RuleData,
    cores,
    inline,
    is_unreliable,
    own_now,
    rule,
    sampled_uptime,
    section,
    speed,
)
from dispatch_env.information import Needs, require
from dispatch_env.scenario.distributions import Floats


class _Settings(Record):
    c: float
    samples: bool
    observes: bool


class _Guess(Record):
    """What the policy takes a server's backlog to be."""

    backlog: float
    clock: float  # as of when


_SETTINGS, _GUESS = _Settings.dtype, _Guess.dtype
_GUESS_WORDS = _GUESS.itemsize // 8


def aa(
    workload: Workload,
    *,
    c: float = math.nan,
    breakdowns: Literal["ignore", "sample", "observe"] = "ignore",
) -> PolicyDefinition:
    """Arrival-aware: the soonest done, if each decision brought the work c=3.9. Tuned if not given.

    It keeps a backlog u for each server, which falls at rate 1, and takes the least u + c / speed.
    With breakdowns=observe, u stands still while the server is down. With breakdowns=sample, it
    does in down periods that the policy draws for itself.
    """
    scenario = workload.scenario
    if c == 0:
        raise InputError("with c=0 every job would go to one server. Make it positive.")
    if breakdowns != "ignore" and not scenario.has_breakdowns:
        raise NotApplicableError("no server of this farm breaks down. Leave out breakdowns.")
    needs = Needs.BREAKDOWNS if breakdowns == "observe" else Needs.NOTHING
    require("it", needs, scenario)
    variant = {"samples": breakdowns == "sample", "observes": breakdowns == "observe"}
    words = scenario.num_servers * (_GUESS_WORDS + SAMPLED_PATH_WORDS * variant["samples"])

    def with_work(work: Floats) -> Rule:
        settings = _Settings.array([variant | {"c": work[0]}])
        return Rule(_choose, (settings,), memory_size=LATEST_WORDS + words, remembers=True)

    if not math.isnan(c):
        return PolicyDefinition(with_work(np.array([c])), needs=needs)
    jobs = scenario.arrivals.mean_batch if scenario.arrivals.keeps_batches_whole else 1.0
    best = tuned_number(workload, with_work, jobs * scenario.mean_size)
    spec = f"aa:c={as_list(best)}" + f",breakdowns={breakdowns}" * (breakdowns != "ignore")
    return tuned_definition(with_work(best), spec, needs)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    settings, latest = section(data, 0, _SETTINGS)[0], latest_in(data)[0]
    guesses = data.memory[LATEST_WORDS:][: _GUESS_WORDS * len(farm.servers)].view(_GUESS)
    if is_new(farm, latest):
        best = worst_score()
        for server in range(len(guesses)):
            guess, clock = guesses[server], _clock(farm, data, settings, server)
            guess.backlog, guess.clock = max(guess.backlog - (clock - guess.clock), 0.0), clock
            after = guess.backlog + settings.c / (speed(farm, server) * cores(farm, server))
            best = better(best, as_time(farm, size_blind_score(farm, server, after)))
        latest.server, guesses[best.server].backlog = best.server, best.value
    return int(latest.server)


@inline
def _clock(farm: Farm, data: RuleData, settings: _Settings, server: int) -> float:
    if is_unreliable(farm, server) and settings.samples:
        paths = data.memory[LATEST_WORDS + _GUESS_WORDS * len(farm.servers) :]
        return sampled_uptime(farm, server, paths)
    return own_now(farm, server) if settings.observes else farm.job.arrival
