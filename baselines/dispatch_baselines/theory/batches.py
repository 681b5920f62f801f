"""What batches add to the cost of a random split: the M^X/G/1 queue under FCFS.

A job comes with f = E[B(B − 1)] / E[B] others on average, and half of them are ahead of it. That
adds f·E[S] / 2(1 − ρ) to its wait, which gives Konovalov and Razumchik's (1). Where batches are
split, each of the others is at the same server with that server's probability p, so f becomes p·f.
"""

from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_baselines.theory.splits import Streams, Substream
from dispatch_env import Exponential, Scenario
from dispatch_env.scenario.amounts import mean_of


def batch_cost_rate(arrivals: ServerArrivals) -> float:
    """Return what batches add to the cost rate of a server that gets a random share of them."""
    process = arrivals.scenario.arrivals
    if process.mean_batch == 1 or arrivals.server.capacity:
        return 0.0
    mean, square = process.batch_moments
    share = sum(each.share for each in arrivals.sent) if process.split else 1
    held_up = arrivals.holding_rate(0) * ((square / mean - 1) * share)
    return float(held_up * arrivals.mean_service / (2 * (1 - arrivals.load)))


def has_formulas(scenario: Scenario) -> bool:
    """Return whether the theory of random splits has a scenario's arrivals and reliability."""
    if scenario.arrivals.varies or scenario.num_managed:
        return False
    if scenario.has_breakdowns or not isinstance(scenario.arrivals.gaps, Exponential):
        return False
    return scenario.arrivals.mean_batch == 1 or not (
        any(job.has_time_costs for job in scenario.jobs)
        or any(
            (kind.discipline, kind.cores, kind.capacity) != ("fcfs", 1, None)
            or (mean_of(kind.setup) + kind.idle_timeout + kind.switch_cost + kind.dedicated_rate)
            or (kind.backlog_cost + kind.squared_backlog_cost)
            for kind in (table.canonical for table in scenario.servers)
        )
    )


def is_random_share(streams: Streams) -> bool:
    """Return whether a server gets its jobs whatever their sizes and classes."""
    return all(stream == Substream(stream.share) for stream in streams)
