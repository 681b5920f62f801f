"""The cases in which theory has no exact value function or cost rate, and the nearest stands in."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_baselines.theory.sharing import nearest_model
from dispatch_env import JobClass
from dispatch_env.scenario.amounts import is_random, mean_of


class Approximation(NamedTuple):
    """A reason why a value function is approximate."""

    reason: str
    affects_rate: bool = True  # whether the mean cost rate is approximate too


def _classes(arrivals: ServerArrivals) -> list[JobClass]:
    return [arrivals.scenario.jobs[index] for index in arrivals.classes]


def of_size_aware(arrivals: ServerArrivals, is_coarse: bool) -> Iterator[Approximation]:
    """Yield the reasons why a server's size-aware value function is approximate."""
    server, jobs = arrivals.server, _classes(arrivals)
    pays_holding = arrivals.mean_holding_cost > 0
    name, has_setup = server.discipline.upper(), mean_of(server.setup) > 0
    if server.discipline == "fcfs" and math.isinf(arrivals.scv):
        yield Approximation(
            "its theory needs a finite second moment, without which the base policy's mean wait "
            "is infinite."
        )
    if is_coarse:
        yield Approximation("the longest deadline makes its table too coarse. Shorten it.")
    if server.discipline != "fcfs" and any(job.has_time_costs for job in jobs):
        yield Approximation(
            f"no theory covers deadlines, W or squares under {name}, so FCFS stands in."
        )
    if server.discipline in ("spt", "srpt", "sptp") and has_setup and pays_holding:
        yield Approximation(
            f"the theory of {name} has no setup, so that counts as a job ahead of all."
        )
    is_solved = arrivals.is_fixed or arrivals.is_memoryless
    if server.discipline == "ps" and not is_solved and pays_holding:
        yield Approximation(
            f"no theory covers PS with these jobs, so {nearest_model(arrivals)} stands in.",
            has_setup,
        )
    is_curved = server.squared_backlog_cost or any(j.has_squared_costs or j.deadlines for j in jobs)
    if is_random(server.setup) and is_curved:
        yield Approximation(
            "for deadlines and squares, it takes a random setup to last its mean.", False
        )


def of_number_aware(arrivals: ServerArrivals) -> Iterator[Approximation]:
    """Yield the reasons why a server's number-aware value function is approximate."""
    server, jobs = arrivals.server, _classes(arrivals)
    charges = any(job.has_time_costs for job in jobs)
    is_loss_system = server.capacity == server.cores
    if not arrivals.is_memoryless:
        # Erlang's loss system is insensitive to the distribution of sizes.
        depends = charges or server.backlog_cost or server.squared_backlog_cost
        yield Approximation(
            "its theory of counts needs one exponential service time at each server.",
            bool(depends or not is_loss_system),
        )
    if mean_of(server.setup) or server.idle_timeout:
        yield Approximation(
            "no theory of counts covers setups or timeouts, so that of M/G/1 stands in."
        )
    if is_loss_system and not charges:
        return
    if server.discipline in ("spt", "srpt", "sptp"):
        yield Approximation(
            f"no theory of counts covers {server.discipline.upper()}, so FCFS stands in."
        )
    elif server.discipline != "fcfs":
        costs = {job.holding_cost for job in jobs}
        varied = len(costs) > 1 or is_random(costs.pop())
        if charges or (varied and (server.cores > 1 or server.capacity)):
            name = server.discipline.upper()
            yield Approximation(f"no theory of counts covers these costs under {name}.", charges)
    elif server.cores > 1 and any(d.sojourn for job in jobs for d in job.deadlines):
        yield Approximation("with several cores, it takes a sojourn time to be gamma-distributed.")
