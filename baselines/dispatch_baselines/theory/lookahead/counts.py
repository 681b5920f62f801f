"""The lookahead values of a server whose value function counts jobs.

They have the form of `lookahead.holding`. Until the next job comes the count only falls, at
the rate μ(n), so f(n) = E[g(N(τ))] solves (λ + μ(n))·f(n) = λ·g(n) + μ(n)·f(n − 1).
"""

import math

import numpy as np

from dispatch_baselines.theory.holding import as_numbers
from dispatch_baselines.theory.lookahead.next_job import AllJobs, fading_sums
from dispatch_baselines.theory.lookahead.values import Lookahead
from dispatch_baselines.theory.number_aware import NumberAwareValue
from dispatch_env.engine.api import Array, Record, inline
from dispatch_env.scenario.distributions import Floats


class _Header(Record):
    rows: int
    base_share: float  # the base's rate of jobs here, over the dispatcher's
    waking_cost: float  # what being off already adds to the next job's, at an empty server


class _Row(Record):
    """What can be expected of the admission costs when the next job comes, for one count now."""

    of_base: float
    of_next: float
    per_excess: float  # for each unit by which the holding costs there are above their mean


_HEADER, _ROW = _Header.dtype, _Row.dtype
_HEADER_WORDS, _ROW_WORDS = _HEADER.itemsize // 8, _ROW.itemsize // 8


@inline
def of_count(table: Array, jobs: int, excess: float, is_off: bool) -> Lookahead:
    """Return the values of a server whose jobs' holding costs are `excess` above their mean."""
    header = table[:_HEADER_WORDS].view(_HEADER)[0]
    rows = table[_HEADER_WORDS : _HEADER_WORDS + header.rows * _ROW_WORDS].view(_ROW)
    row = min(jobs, header.rows - 2)  # beyond the table, they go on in a straight line
    here, above, beyond = rows[row], rows[row + 1], jobs - row
    shared = excess * here.per_excess + is_off * header.waking_cost
    spared = -header.base_share * (here.of_base + beyond * (above.of_base - here.of_base) + shared)
    added = here.of_next + beyond * (above.of_next - here.of_next) + shared
    return Lookahead(spared, spared + added)


def count_terms(function: NumberAwareValue, jobs: AllJobs) -> tuple[dict[str, float], Floats]:
    """Return the fields of a server's `NextJob`, and the table that `of_count` reads."""
    arrivals, chain, rate = function._arrivals, function._chain, jobs.arrival_rate
    server, header, classes = arrivals.server, chain.header, arrivals.scenario.jobs
    counts = np.arange(header.columns)
    costs = chain.admission_costs.copy()
    dearer = jobs.mean_holding_cost - header.mean_holding_cost
    sojourn = header.first_sojourn + header.sojourn_per_job * (counts + 1 - server.cores).clip(0)
    correction = dearer * sojourn * arrivals.scenario.sees_holding_costs
    if server.capacity:
        costs[:, -1], correction[-1] = [job.blocking_cost for job in classes], 0.0
    of_base, of_next = (
        np.array([each.rate(only=c) / each.arrival_rate for c in range(len(classes))]) @ costs
        for each in (arrivals, jobs)
    )
    found = np.column_stack([of_base, of_next + correction, counts * header.delay_to_others])
    idle, switches_off = found[0, 1], math.exp(-rate * server.idle_timeout)
    found[0, :2] += switches_off * header.waking_cost

    leaving = np.minimum(counts, server.cores) / arrivals.mean_service
    comes_first = rate / (rate + leaving)
    rows = fading_sums(1 - comes_first, comes_first[:, None] * found)
    rows[:, 2] /= counts.clip(1)  # each job is taken to be as likely to stay as any other
    first = {
        "rows": len(rows),
        "base_share": arrivals.arrival_rate / rate,
        "waking_cost": (1 - switches_off) * header.waking_cost,
    }
    fields = {"arrival_rate": rate, "when_idle": idle, "when_off": idle + header.waking_cost}
    return fields, as_numbers(_Header.array([first]), rows)
