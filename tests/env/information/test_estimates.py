"""How estimates are drawn, and that they change nothing else."""

import numpy as np
import pytest
from scipy import stats

from dispatch_baselines import make_policy
from dispatch_env import Trace, load_scenario, simulate
from farms import DISCIPLINES, EXPONENTIAL, MIXED, everything, farm, random_trace
from imperfect_farms import BY_SIZE, LOGNORMAL
from rollouts import make, play

ESTIMATES = {"sees": "estimates"}
FARMS = {"plain": load_scenario(MIXED)} | {name: everything(name) for name in DISCIPLINES}


def with_estimates(scenario, factor):
    """Return the scenario, with its dispatcher and its servers going by estimates."""
    tables = scenario.model_dump() | {"dispatcher": ESTIMATES}
    for job in tables["jobs"]:
        job["estimate_factor"] = factor
    for server in tables["servers"]:
        server["ranks_by"] = "estimates" if server["discipline"] in BY_SIZE else "sizes"
    return load_scenario(tables)


def run(scenario, spec, jobs=1000, **arguments):
    return simulate(scenario, make_policy(spec, scenario), jobs=jobs, **arguments)


@pytest.mark.parametrize("spec", ["lwl", "myopic"])
@pytest.mark.parametrize("name", FARMS)
def test_a_factor_of_1_gives_the_run_of_a_dispatcher_that_sees_sizes(name, spec):
    exact, estimated = run(FARMS[name], spec), run(with_estimates(FARMS[name], 1.0), spec)
    np.testing.assert_array_equal(estimated["estimate"], exact["size"])
    for field in exact.dtype.names:
        np.testing.assert_allclose(estimated[field], exact[field], rtol=1e-12, err_msg=field)


@pytest.mark.parametrize("name", FARMS)
def test_and_its_observations_and_rewards(name):
    outputs, names = [], make(FARMS[name]).unwrapped.observation_names
    for scenario in (FARMS[name], with_estimates(FARMS[name], 1.0)):
        env = make(scenario)
        env.reset(seed=0)
        shared = [env.unwrapped.observation_names.index(each) for each in names]
        outputs.append([[*seen[shared], reward] for seen, reward, *_ in play(env, 200)])
    np.testing.assert_allclose(*outputs, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", ["plain", "srpt"])
def test_estimates_change_no_other_draw_and_are_the_same_under_every_policy(name):
    scenario = with_estimates(FARMS[name], LOGNORMAL)
    exact, first, second = run(FARMS[name], "rnd"), run(scenario, "rnd"), run(scenario, "lwl")
    for field in ("arrival", "size", "job_class", "holding_cost"):
        np.testing.assert_array_equal(first[field], exact[field])
        np.testing.assert_array_equal(second[field], exact[field])
    np.testing.assert_array_equal(first["server"], exact["server"])
    np.testing.assert_array_equal(first["estimate"], second["estimate"])
    assert np.all(first["estimate"] != first["size"])
    assert "estimate" not in exact.dtype.names


def test_each_class_draws_its_own_factors_whatever_the_size_and_the_policys_coin():
    factors = [EXPONENTIAL | {"mean": 3.0}, 0.5, None]
    tables = farm({"count": 2}, dispatcher=ESTIMATES).model_dump()
    tables["jobs"] = [{"size": EXPONENTIAL, "estimate_factor": factor} for factor in factors]
    records = run(load_scenario(tables), "rnd", jobs=30_000)
    drawn, halved, exact = (records[records["job_class"] == number] for number in range(3))
    np.testing.assert_array_equal(halved["estimate"], halved["size"] / 2)
    np.testing.assert_array_equal(exact["estimate"], exact["size"])
    ratios = drawn["estimate"] / drawn["size"]
    assert stats.kstest(ratios, "expon", (0, 3)).pvalue > 1e-3
    for other in (drawn["size"], drawn["server"], np.roll(ratios, 1)):
        assert abs(np.corrcoef(ratios, other)[0, 1]) < 4 / np.sqrt(len(ratios))


def test_a_traces_own_estimates_replace_the_factor():
    jobs, estimates = random_trace(mean_gap=0.4), random_trace(seed=1).sizes
    trace = Trace(jobs.arrivals, jobs.sizes, estimates=estimates)
    records = run("estimated-sizes", "lwl", jobs=None, trace=trace)
    np.testing.assert_array_equal(records["estimate"], estimates)


@pytest.mark.filterwarnings("ignore:the farm is overloaded")
@pytest.mark.parametrize("discipline", BY_SIZE)
def test_a_job_that_has_outrun_its_estimate_is_not_preempted(discipline):
    scenario = farm({"discipline": discipline, "ranks_by": "estimates"})
    sizes = np.pi * np.array([2, 0.3, 0.7])  # no round numbers, which would allow for ties
    trace = Trace(np.sqrt([0, 2, 7]), sizes, estimates=np.sqrt([1.1, 0.03, 0.02]))
    records = simulate(scenario, lambda rows: np.zeros(len(rows), int), trace=trace)
    assert records["departure"] == pytest.approx(np.pi * np.array([2, 3, 2.7]))
