"""Mean sojourn times under estimates and old counts, beside theory and other simulations."""

import math

import pytest
from scipy import integrate, special

from dispatch_baselines import make_policy
from dispatch_env import evaluate
from farms import COUNTS, EXPONENTIAL, farm, standard_error
from imperfect_farms import LOGNORMAL


def shortest_first_sojourn(load, ranks_by):
    """Return the mean sojourn time of an M/M/1 queue that serves the least rank first.

    A job of rank y waits λE[X²] / 2(1 − ρ(y))², where ρ(y) is the load of the lower ranks. See
    Mitzenmacher, "Scheduling with Predictions and the Price of Misprediction". If the rank is the
    size times an exponential factor, integrating over the size gives Bessel functions.
    """

    def wait_at(y):
        if ranks_by == "sizes":
            density, work_above = math.exp(-y), (1 + y) * math.exp(-y)
        else:
            density, work_above = 2 * special.k0(2 * y**0.5), 2 * y * special.kv(2, 2 * y**0.5)
        return density * load / (1 - load * (1 - work_above)) ** 2

    return 1 + sum(integrate.quad(wait_at, *span)[0] for span in ((0, 1), (1, math.inf)))


def four_servers(scv):
    factor = LOGNORMAL | {"scv": scv}
    return farm({"count": 4}, load=0.8, estimate_factor=factor, dispatcher={"sees": "estimates"})


def one_server(load, ranks_by):
    server = {"discipline": "spt", "ranks_by": ranks_by}
    return farm(server, load=load, estimate_factor=EXPONENTIAL)


def old_counts(refresh):
    return farm({"count": 100}, load=0.9, dispatcher=COUNTS | {"refresh": refresh})


SHORTEST_FIRST = {
    (0.5, "estimates"): 1.7948,
    (0.9, "estimates"): 5.3610,
    (0.5, "sizes"): 1.7127,
    (0.9, "sizes"): 4.1969,
}
LEAST_WORK = {0: 1.7466, 0.25: 1.8394, 1: 1.9399, 4: 2.0347}  # by the factor's scv
OLD_COUNTS = {0.5: (2.81, 2.34, 2.81), 2: (3.25, 3.07, 6.11), 10: (5.11, 6.31, 23.3)}

# Each has a farm, a policy, its mean sojourn time, and the share by which a long run may miss that.
FIGURES = {f"lwl-{scv}": (four_servers(scv), "lwl", mean, 0.01) for scv, mean in LEAST_WORK.items()}
FIGURES["jsq"] = (four_servers(1), "jsq", 1.9546, 0.01)
FIGURES |= {
    f"spt-{load}-{by}": (one_server(load, by), "rr", shortest_first_sojourn(load, by), 0.01)
    for load, by in SHORTEST_FIRST
}
FIGURES |= {
    f"old-{refresh}-{spec}": (old_counts(refresh), spec, mean, 0.02)
    for refresh, means in OLD_COUNTS.items()
    for spec, mean in zip(("jsq:d=2", "jsq:d=3", "jsq"), means, strict=True)
}


@pytest.mark.parametrize(("case", "mean"), SHORTEST_FIRST.items())
def test_mitzenmachers_formula_gives_his_table(case, mean):
    assert shortest_first_sojourn(*case) == pytest.approx(mean, abs=1e-4)


@pytest.mark.parametrize("name", [n for n in FIGURES if n not in ("old-0.5-jsq", "old-10-jsq")])
def test_a_short_run_gives_the_figure_within_its_noise(name):
    scenario, spec, mean, _ = FIGURES[name]
    result = evaluate(scenario, make_policy(spec, scenario), jobs=400_000)
    assert abs(result.cost_per_job - mean) < 4 * standard_error(result)


@pytest.mark.slow
@pytest.mark.parametrize("name", FIGURES)
def test_a_long_run_gives_it_closely(name):
    scenario, spec, mean, tolerance = FIGURES[name]
    result = evaluate(scenario, make_policy(spec, scenario), jobs=20_000_000)
    print(f"{name}: {result.cost_per_job:.4f} ± {result.ci95:.4f}, against {mean:.4f}")
    assert result.ci95 < tolerance * mean
    assert result.cost_per_job == pytest.approx(mean, rel=tolerance)
