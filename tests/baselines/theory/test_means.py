"""Mean-value results and the best static policies, beside closed forms and simulation."""

import math

import numpy as np
import pytest
from scipy import optimize

from dispatch_baselines import (
    break_even_running_cost,
    exact_cost,
    make_policy,
    mean_running_cost,
    mean_sojourn,
    setup_penalty,
)
from dispatch_env import Exponential, Fixed, Gamma, NotApplicableError, evaluate, load_scenario
from farms import DISCIPLINES, SIZES, assert_costs, farm, random_trace

RATE, SIZE, SETUP = 0.5, Gamma(mean=1.2, scv=3.0), Gamma(mean=2.0, scv=0.5)
LOAD, PENALTY = 0.6, (2 + RATE / 2 * 6) / (1 + RATE * 2)


@pytest.mark.parametrize(
    ("discipline", "size", "expected"),
    [
        ("fcfs", SIZE, RATE * 5.76 / (2 * (1 - LOAD)) + 1.2 + PENALTY),
        ("lcfs", SIZE, 1.2 / (1 - LOAD) + PENALTY),
        ("ps", Fixed(value=1.2), 1.2 / (1 - LOAD) + (1 + LOAD) * PENALTY),
        ("ps", Exponential(mean=1.2), 1.2 / (1 - LOAD) + PENALTY),
    ],
    ids=["Theorem 7", "Theorem 8", "Theorem 9", "Corollary 10"],
)
def test_the_mean_sojourn_with_setup_equals_the_theorem_and_the_simulation(
    discipline, size, expected
):
    assert mean_sojourn(RATE, discipline=discipline, size=size, setup=SETUP) == pytest.approx(
        expected
    )
    scenario = farm({"discipline": discipline, "setup": SETUP}, size=size, load=LOAD)
    assert_costs(evaluate(scenario, make_policy("rr", scenario), jobs=2_000_000), expected)


def test_theorems_12_and_13_and_corollary_11():
    assert setup_penalty(RATE, SETUP) == pytest.approx(PENALTY)
    assert mean_running_cost(RATE, 3.0, size=SIZE, setup=SETUP) == pytest.approx(3 * RATE * 3.2 / 2)
    assert mean_sojourn(RATE, discipline="ps", size=SIZE) == pytest.approx(1.2 / (1 - LOAD))
    with pytest.raises(NotApplicableError, match="no exact result"):
        mean_sojourn(RATE, discipline="ps", size=SIZE, setup=SETUP)


@pytest.mark.parametrize(("discipline", "factor"), [("fcfs", 1), ("lcfs", 1), ("ps", 1 + LOAD)])
def test_at_the_break_even_running_cost_switching_off_changes_nothing(discipline, factor):
    queue = {"discipline": discipline, "size": Fixed(value=1.2), "setup": SETUP}
    cost = break_even_running_cost(RATE, **queue)
    assert cost == pytest.approx(factor * (2 * RATE * 2 + RATE**2 * 6) / (2 * (1 - LOAD)))
    size, always_on = queue.pop("size"), {"power": "never-off", "running_cost": cost}
    expected = exact_cost(farm(queue | always_on, size=size, load=LOAD))
    scenario = farm(queue | {"running_cost": cost}, size=size, load=LOAD)
    assert_costs(evaluate(scenario, make_policy("rr", scenario)), expected)


@pytest.mark.parametrize("holding_cost", [1.0, "slowdown"])
@pytest.mark.parametrize("size", [SIZES[i] for i in (1, 3, 6, 11, 12)], ids=lambda s: s["dist"])
@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_the_exact_cost_agrees_with_simulation(discipline, size, holding_cost):
    scenario = farm({"discipline": discipline, "speed": 0.8}, size=size, holding_cost=holding_cost)
    result = evaluate(scenario, make_policy("rnd", scenario), jobs=500_000)
    assert_costs(result, result.exact_cost)


def test_erlangs_loss_formula_holds_for_any_sizes_and_above_a_load_of_1():
    scenario = farm({"cores": 2, "capacity": 2}, size=SIZES[3], load=1.5, holding_cost=0)
    result = evaluate(scenario, make_policy("rnd", scenario))
    assert result.exact_cost == pytest.approx(4.5 / (1 + 3 + 4.5))
    assert result.stable
    assert result.blocked == result.blocking_cost
    assert_costs(result, result.exact_cost)


def test_there_is_no_exact_cost_where_theory_has_none():
    bursty, unsolved = farm(gaps=SIZES[10]), farm({"discipline": "ps", "setup": 1}, size=SIZES[3])
    assert [exact_cost(bursty), exact_cost(unsolved), exact_cost("slow-server", "rnd:p=0/1")] == [
        None
    ] * 3
    assert evaluate("two-servers", make_policy("lwl", "two-servers"), jobs=100).exact_cost is None
    assert (
        evaluate("two-servers", make_policy("rnd", "two-servers"), trace=random_trace()).exact_cost
        is None
    )


def parameters_of(spec, scenario):
    return np.array(make_policy(spec, scenario).spec.partition("=")[2].split("/"), dtype=float)


@pytest.mark.parametrize("load", [0.2, 0.5, 0.72, 0.995])
def test_rnd_opt_under_ps_equals_the_papers_closed_form(load):
    scenario = load_scenario("ps-slow-server").at_load(load)
    rate = scenario.arrival_rate
    best = min((2 - 1 + rate * 4) / (rate * 2 * 3), 1)
    assert parameters_of("rnd-opt", scenario) == pytest.approx([best, 1 - best], abs=1e-6)


@pytest.mark.parametrize(
    "scenario",
    [
        load_scenario("deadline"),
        farm({}, {"speed": 0.5}, size=SIZES[3], holding_cost="slowdown"),
        farm({"discipline": "srpt"}, {"discipline": "lcfs", "dedicated_rate": 0.3}),
        farm({"capacity": 3}, {"cores": 2, "capacity": 2}, load=1.2, blocking_cost=5),
        *(farm({"count": 2, "setup": 2, "running_cost": 5}, load=load) for load in (0.1, 0.3, 0.8)),
    ],
    ids=["deadline", "slowdown", "mixed", "losses", "energy, low", "energy", "energy, high"],
)
def test_no_split_on_a_grid_beats_rnd_opt(scenario):
    grid = [exact_cost(scenario, f"rnd:p={p}/{1 - p}") for p in np.linspace(0, 1, 101)]
    least = min(cost for cost in grid if cost is not None)
    assert least * 0.99 < exact_cost(scenario, "rnd-opt") <= least * (1 + 1e-6)


def test_rnd_opt_leaves_part_of_a_large_farm_off():
    scenario = farm({"count": 200, "setup": 2, "running_cost": 5}, load=0.1)

    def cost_with(used):
        return exact_cost(farm({"setup": 2, "running_cost": 5}, load=20 / used))

    shares = parameters_of("rnd-opt", scenario)
    assert np.count_nonzero(shares) == min(range(21, 201), key=cost_with) < 200


def test_sita_opt_equals_the_least_of_pollaczek_khinchine_over_the_cut():
    scenario = farm({"count": 2}, size=SIZES[3])
    size, rate = scenario.jobs[0].size, scenario.arrival_rate

    def mean_wait(cut):
        short = np.array([size.partial_moment(order, cut) for order in range(3)])
        parts = (short, [size.moment(order) for order in range(3)] - short)
        waits = (p * rate * square / (2 * (1 - rate * mean)) for p, mean, square in parts)
        return sum(waits) if max(part[1] for part in parts) * rate < 1 else 1e6

    best = optimize.minimize_scalar(mean_wait, bounds=(0.8, 3), options={"xatol": 1e-8})
    assert parameters_of("sita-opt", scenario) == pytest.approx([best.x], rel=1e-3)
    assert exact_cost(scenario, "sita-opt") == pytest.approx(best.fun + scenario.mean_size)


@pytest.mark.parametrize("name", ["heavy-tail", "ten-servers"])
def test_no_single_cut_of_sita_opt_can_be_moved_for_the_better(name):
    cuts, least = parameters_of("sita-opt", name), exact_cost(name, "sita-opt")
    assert least < exact_cost(name, "sita-e")
    for moved in cuts * (1 + np.vstack([np.eye(len(cuts)), -np.eye(len(cuts))]) / 200):
        spec = "sita:cuts=" + "/".join(map(str, np.sort(moved)))
        assert (exact_cost(name, spec) or math.inf) > least * (1 - 1e-5)
