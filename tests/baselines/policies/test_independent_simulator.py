"""Costs per job beside those of an independent simulator.

Half a percent takes tens of millions of jobs to resolve. So most of those checks are slow, and each
of their figures also has a quick check, within the noise of a shorter run.
"""

import math

import pytest

from dispatch_baselines import make_policy
from dispatch_env import evaluate
from farms import assert_costs, standard_error

SPECS = (
    "lwl",
    "myopic",
    "sita-e",
    "fpi",
    "fpi:base=sita-e",
    "fpi:base=sita-e,switch=true",
    "lookahead",
    "lookahead:base=sita-e",
    "lookahead:base=sita-e,switch=true",
)
# From 40 million jobs each. Their standard error of about 0.1%, and ours, are well within 0.5%.
TWO_SERVERS = {
    "two-servers": (2.777, 2.777, 3.683, 2.777, 2.740, 2.627, 2.800, 2.506, 2.446),
    "setup-delay": (4.501, 4.742, 5.158, 4.425, 4.387, 4.290, 4.425, 4.292, 4.262),
    "slow-server": (2.599, 2.576, 3.444, 2.560, 2.667, None, 2.573, 2.492, None),
    "fixed-size": (3.101, 3.453, None, 3.106, None, None, 2.998, None, None),
}
# From 10 million jobs each.
PARETO = {
    "heavy-tail": (3.74, None, None, None, 2.32, 2.24, None, None, None),
    "ten-servers": (6.03, 6.60, None, None, 4.18, None, None, None, None),
}
# These are checked on 20 million jobs.
PS_DICE_AND_CARD = [
    ("ps-slow-server", "lwl", 3.439),
    ("ps-slow-server", "lwl:beta=0.2", 3.313),
    ("ps-slow-server", "fpi", 3.481),
    ("ps-slow-server", "lwl:beta=1", 4.235),
    ("two-servers", "dice:thresholds=4", 2.475),
    ("two-servers", "card:f=1", 2.54),
]
ALWAYS_IN_FULL = {
    ("setup-delay", "lwl"),
    ("setup-delay", "fpi:base=sita-e,switch=true"),
    ("slow-server", "lookahead:base=sita-e"),
    ("ps-slow-server", "lwl"),
}


def cases(table):
    rows = ((name, zip(SPECS, costs, strict=True)) for name, costs in table.items())
    return [(name, spec, cost) for name, row in rows for spec, cost in row if cost]


def measure(name, spec, jobs):
    return evaluate(name, make_policy(spec, name), jobs=jobs)


def mostly_slow(rows):
    return [
        row if row[:2] in ALWAYS_IN_FULL else pytest.param(*row, marks=pytest.mark.slow)
        for row in rows
    ]


@pytest.mark.parametrize(("name", "spec", "cost"), cases(TWO_SERVERS) + PS_DICE_AND_CARD)
def test_costs_reproduce_within_the_noise_of_a_short_run(name, spec, cost):
    result = measure(name, spec, 4_000_000)
    assert standard_error(result) < 0.006 * cost  # or it would prove little
    assert_costs(result, cost)


@pytest.mark.parametrize(("name", "spec", "cost"), mostly_slow(cases(TWO_SERVERS)))
def test_two_server_costs_reproduce_within_half_a_percent(name, spec, cost):
    assert measure(name, spec, 40_000_000).cost_per_job == pytest.approx(cost, rel=0.005)


@pytest.mark.parametrize("share", [0.25, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("name", "spec", "cost"), cases(PARETO))
def test_heavy_tailed_costs_reproduce_within_the_noise(name, spec, cost, share):
    result = measure(name, spec, int(share * 10_000_000))
    assert abs(result.cost_per_job - cost) < 3 * math.sqrt(1 + share) * standard_error(result)


@pytest.mark.parametrize(("spec", "cost"), [("fpi", 0.0483), ("lwl", 0.0933), ("dead:k=1", 0.0366)])
def test_deadline_costs_reproduce_within_three_percent(spec, cost):
    assert measure("deadline", spec, 20_000_000).cost_per_job == pytest.approx(cost, rel=0.03)


@pytest.mark.parametrize(("name", "spec", "cost"), mostly_slow(PS_DICE_AND_CARD))
def test_ps_dice_and_card_reproduce_within_half_a_percent(name, spec, cost):
    assert measure(name, spec, 20_000_000).cost_per_job == pytest.approx(cost, rel=0.005)


@pytest.mark.parametrize(
    ("spec", "cost"), [("card:f=2", 2.18), ("dice:thresholds=2.03/4.54/21.1", 1.95)]
)
def test_dice_and_card_reproduce_under_heavy_tails_within_the_noise(spec, cost):
    result = measure("heavy-tail", spec, 10_000_000)
    assert abs(result.cost_per_job - cost) < 3 * math.sqrt(2) * standard_error(result)


def test_a_random_split_misses_deadlines_as_erlangs_formula_says():
    def m_d_1_tail(services):
        terms = (0.8 * (n - services) for n in range(services))
        return 1 - 0.2 * sum(z**n * math.exp(-z) / math.factorial(n) for n, z in enumerate(terms))

    result = measure("deadline", "rnd", 20_000_000)
    assert result.exact_cost == pytest.approx(0.8 * m_d_1_tail(4) + 0.2 * m_d_1_tail(1))
    assert_costs(result, result.exact_cost)
