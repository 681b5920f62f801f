"""The deadline value functions, beside the paper's sums in exact arithmetic."""

import functools
import math
from decimal import Decimal, localcontext

import numpy as np
import pytest

from dispatch_baselines import make_policy, value_function
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_baselines.theory.waiting import wait_tail
from dispatch_env import Fixed, evaluate
from farms import assert_costs, farm


@functools.cache
def erlang_sum(rate, slack):
    """Return P(W ≤ slack) / (1 − ρ) for M/D/1 with d = 1: the sum in the paper's (2) and (18)."""
    terms = (rate * (n - slack) for n in range(math.ceil(slack)))
    return sum(z**n * (-z).exp() / math.factorial(n) for n, z in enumerate(terms))


@functools.cache
def theorem_2(rate, limit, backlog):
    """Return v(u) − v(τ), the paper's (16)."""
    value = rate * erlang_sum(rate, limit) * (backlog - limit)
    for i in range(max(math.ceil(limit - backlog), 0)):
        z = rate * (i + backlog - limit)
        value += (-z).exp() * sum(z**j / math.factorial(j) for j in range(i + 1)) - 1
    return value


def m_d_1(rate, limit):
    deadlines = [{"wait": float(limit)}]
    return value_function(float(rate), size=Fixed(), holding_cost=0, deadlines=deadlines)


@pytest.mark.parametrize("limit", ["0.4", "2.5", "4", "30", "100"])
@pytest.mark.parametrize("rate", ["0.2", "0.6", "0.9", "0.99"])
def test_the_m_d_1_form_keeps_nine_digits_where_the_plain_sum_keeps_none(rate, limit):
    rate, limit, value = Decimal(rate), Decimal(limit), m_d_1(rate, limit)
    with localcontext(prec=400):
        missed = 1 - (1 - rate) * erlang_sum(rate, limit)
        assert value.cost_rate == pytest.approx(float(rate * missed), rel=1e-9, abs=0)
        for backlog in (limit * Decimal(share) for share in ("0.13", "0.5", "0.97", "1.5")):
            expected = theorem_2(rate, limit, backlog) - theorem_2(rate, limit, 0)
            assert value.of_backlog(float(backlog)) == pytest.approx(
                float(expected), rel=1e-9, abs=0
            )
            rest = erlang_sum(rate, limit - backlog) if backlog < limit else 0
            expected = 1 + rate * erlang_sum(rate, limit) - rest  # Corollary 3
            admission = value.admission_cost([float(backlog)], 1)
            assert admission == pytest.approx(float(expected), rel=1e-9, abs=0)


@pytest.mark.parametrize("limit", [1, 4, 30, 100])
def test_the_method_for_any_sizes_gives_the_m_d_1_tail_too(limit):
    scenario = farm(size={"dist": "fixed"}, load=0.9)
    tail = wait_tail(ServerArrivals(scenario, scenario.servers[0]), np.linspace(0, limit, 6401))
    assert tail[-1] == pytest.approx(m_d_1(0.9, limit).cost_rate / 0.9, rel=1e-3)


@pytest.mark.parametrize(("setup", "expected"), [(0.0, 2.3479), (1.7, 1.4204)])
def test_the_m_m_1_value_equals_its_closed_form(setup, expected):
    value = value_function(0.6, setup=setup, holding_cost=0, deadlines=[{"wait": 2.5}])
    assert value.of_backlog(4.0) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("size", [{"dist": "fixed"}, {"dist": "discrete", "values": [1, 2]}])
@pytest.mark.parametrize(
    "deadline", [{"wait": 2.0}, {"sojourn": 3.0}, {"wait": 1.0}, {"sojourn": 0.5}]
)
def test_the_cost_rate_is_right_where_a_limit_falls_on_an_atom(deadline, size):
    scenario = farm({"setup": 2.0}, size=size, holding_cost=0, deadlines=[deadline])
    result = evaluate(scenario, make_policy("rnd", scenario))
    if result.ci95:
        assert_costs(result, result.exact_cost)
    else:
        assert result.cost_per_job == pytest.approx(result.exact_cost) == 1
