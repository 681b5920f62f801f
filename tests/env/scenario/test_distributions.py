import math

import numpy as np
import pytest
from scipy import stats

from dispatch_baselines import make_policy
from dispatch_env import simulate
from farms import SIZES, farm

each_distribution = pytest.mark.parametrize("table", SIZES, ids=lambda table: table["dist"])


def in_scipy(table):
    """Return the same distribution as SciPy has it, as weighted parts."""
    t = table
    match t["dist"]:
        case "exponential":
            one = stats.expon(scale=t["mean"])
        case "fixed":
            one = stats.rv_discrete(values=([t["value"]], [1]))
        case "uniform":
            one = stats.uniform(t["low"], t["high"] - t["low"])
        case "pareto" if "high" in t:
            one = stats.truncpareto(t["shape"], t["high"] / t["low"], scale=t["low"])
        case "pareto":
            one = stats.pareto(t["shape"], scale=t["low"])
        case "weibull":
            one = stats.weibull_min(t["shape"], scale=t["mean"] / math.gamma(1 + 1 / t["shape"]))
        case "lognormal":
            variance = math.log(1 + t["scv"])
            one = stats.lognorm(math.sqrt(variance), scale=t["mean"] * math.exp(-variance / 2))
        case "gamma":
            one = stats.gamma(1 / t["scv"], scale=t["mean"] * t["scv"])
        case "geometric":
            values = np.arange(1, 200)
            weights = stats.geom(1 / t["mean"]).pmf(values)
            one = stats.rv_discrete(values=(values, weights / weights.sum()))
        case "discrete":
            one = stats.rv_discrete(
                values=(t["values"], np.divide(t["weights"], sum(t["weights"])))
            )
        case "hyperexponential":
            p = (1 + math.sqrt((t["scv"] - 1) / (t["scv"] + 1))) / 2
            return [(q, stats.expon(scale=t["mean"] / (2 * q))) for q in (p, 1 - p)]
    return [(1.0, one)]


def scipy_moment(table, order, limit):
    total = 0.0
    for weight, part in in_scipy(table):
        if hasattr(part, "xk"):
            total += weight * np.sum(part.pk * (1.0 * part.xk) ** order * (part.xk <= limit))
        elif limit > part.support()[0]:
            total += weight * part.expect(lambda x: x**order, ub=min(limit, part.support()[1]))
    return total


@each_distribution
def test_partial_moments_equal_scipys_integrals(table):
    sizes = farm(size=table).jobs[0].size
    for order in (0, 1, 2, -1) if math.isfinite(sizes.moment(-1)) else (0, 1, 2):
        for limit in (0.0, 0.3, 1.0, 2.5, math.inf):
            expected = scipy_moment(table, order, limit)
            assert sizes.partial_moment(order, limit) == pytest.approx(expected, rel=1e-6, abs=1e-9)


@each_distribution
def test_the_mean_and_scv_are_those_asked_for(table):
    sizes = farm(size=table).jobs[0].size
    mean = sizes.moment(1)
    assert mean == pytest.approx(table.get("mean", scipy_moment(table, 1, math.inf)))
    if "scv" in table:
        assert sizes.moment(2) / mean**2 - 1 == pytest.approx(table["scv"])


@each_distribution
def test_drawn_sizes_and_gaps_follow_the_distribution(table):
    scenario, jobs = farm(size=table, gaps=table, load=0.5), 200_000
    records = simulate(scenario, make_policy("rr", scenario), jobs=jobs)
    bound = math.sqrt(math.log(2 / 1e-4) / (2 * jobs))  # Dvoretzky-Kiefer-Wolfowitz, at 0.01%
    for draws in (records["size"], np.diff(records["arrival"]) * 0.5):
        points = np.quantile(draws, np.linspace(0.01, 0.99, 99)) + 1e-7
        expected = sum(weight * part.cdf(points) for weight, part in in_scipy(table))
        found = np.searchsorted(np.sort(draws), points) / len(draws)
        assert np.abs(found - expected).max() < bound


def test_moments_that_do_not_exist_are_infinite():
    assert farm(size={"dist": "pareto", "shape": 2, "low": 1}).size_moment(2) == math.inf
    assert farm().size_moment(-1) == math.inf
