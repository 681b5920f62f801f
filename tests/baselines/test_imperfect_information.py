"""The baselines on farms with estimates and old views."""

import numpy as np
import pytest
from scipy import integrate, stats

from dispatch_baselines import fpi_policy, improve, make_policy, solve
from dispatch_baselines.defaults import default_specs
from dispatch_baselines.estimates import as_estimated, calibration_of
from dispatch_env import (
    DispatchEnv,
    InputError,
    InputWarning,
    NotApplicableError,
    Trace,
    Workload,
    compare,
    evaluate,
    load_scenario,
    simulate,
)
from dispatch_env.engine.api import calibrated_size
from farms import farm

ESTIMATES = {"sees": "estimates"}
OLD = {"sees": "counts", "refresh": 4.0}


def estimated(factor, servers=4, **options):
    return farm({"count": servers}, estimate_factor=factor, dispatcher=ESTIMATES, **options)


def noisy(mean=1.0, scv=1.0):
    return {"dist": "lognormal", "mean": mean, "scv": scv}


def servers_of(scenario, spec, jobs=3000):
    return simulate(scenario, make_policy(spec, scenario), jobs=jobs)["server"]


@pytest.mark.parametrize("received", [0.0, 0.5, 1.5])
@pytest.mark.parametrize("estimate", [0.5, 3.0, 12.0])
def test_the_correction_is_the_mean_work_left_by_bayes_rule(estimate, received):
    factor = stats.lognorm(np.sqrt(np.log(2)), scale=3 / np.sqrt(2))

    def weight(size):
        return np.exp(-size) * factor.pdf(estimate / size) / size

    left = integrate.quad(lambda size: (size - received) * weight(size), received, 50)[0]
    expected = left / integrate.quad(weight, received, 50)[0]
    table = calibration_of(Workload(estimated(noisy(mean=3)))).ravel()
    assert calibrated_size(table, 0, estimate, received) == pytest.approx(expected, rel=0.04)


def test_each_class_has_its_own_correction():
    jobs = [{"size": {"dist": "exponential"}, "estimate_factor": factor} for factor in (2, 5)]
    scenario = load_scenario(estimated(1).model_dump() | {"jobs": jobs})
    table = calibration_of(Workload(scenario)).ravel()
    assert [calibrated_size(table, c, 10.0, 1.0) for c in (0, 1)] == pytest.approx([4.0, 1.0])


@pytest.mark.parametrize("spec", ["lwl:correct=true", "fpi:base=sita-e", "sita-e", "card:f=1"])
def test_a_corrected_bias_leaves_the_decisions_of_true_sizes(spec):
    exact = servers_of(farm({"count": 4}), spec.removesuffix(":correct=true"))
    assert np.array_equal(servers_of(estimated(7.0), spec), exact)


@pytest.mark.parametrize("corrected", [False, True])
def test_theory_gets_the_distribution_of_the_estimates_at_the_true_load(corrected):
    scenario = estimated(noisy(mean=3))
    model = as_estimated(scenario, Workload(scenario), corrected)
    assert model.load == pytest.approx(scenario.load)
    assert model.mean_size == pytest.approx(1 if corrected else 3, rel=1e-3)
    if not corrected:  # E[X²]·E[F²], a little of which lies within the bins
        assert model.size_moment(2) == pytest.approx(2 * 18, rel=0.05)


def test_sita_e_gives_each_server_the_same_true_work():
    scenario = estimated(noisy(mean=3, scv=4))
    jobs = simulate(scenario, make_policy("sita-e", scenario), jobs=200_000)
    work = jobs["size"] * (jobs["server"] == np.arange(4)[:, None])
    errors = work.std(axis=1) / np.sqrt(len(jobs))
    assert np.all(abs(work.mean(axis=1) - 1 / 4) < 4 * errors)


def test_a_log_of_few_different_estimates_is_corrected_by_the_fitted_jobs_alone():
    rng = np.random.default_rng(0)
    limits = rng.choice([10.0, 100.0], 4000)
    sizes = np.where(limits == 10, 3.0, 1.0) * rng.uniform(0.5, 1.5, 4000)  # the cautious are short
    trace = Trace(np.cumsum(rng.exponential(1.5, 4000)), sizes, estimates=limits)
    scenario, fitted = farm({"count": 2}, dispatcher=ESTIMATES), trace.span(0, 0.5)
    table = calibration_of(Workload(scenario, fitted)).ravel()
    for limit in (10.0, 100.0):
        mean = fitted.sizes[fitted.estimates == limit].mean()
        assert calibrated_size(table, 0, limit, 0.0) == pytest.approx(mean)
    model = as_estimated(scenario, Workload(scenario, fitted), corrected=True)
    assert model.mean_size == pytest.approx(fitted.mean_size)


def test_correcting_beats_counting_where_raw_estimates_lose():
    scenario = estimated(noisy(scv=4), load=0.8)
    policies = [make_policy(spec, scenario) for spec in ("lwl", "jsq", "lwl:correct=true")]
    results = compare(scenario, policies, jobs=200_000)
    assert [result.policy for result in results] == ["lwl:correct=true", "jsq", "lwl"]
    assert results[1].difference > results[1].difference_ci95


def test_a_tuned_spec_gives_the_same_policy_again():
    scenario = estimated(noisy(mean=3), servers=2)
    for spec in ("sita-opt", "lwl:servers=2,correct=true", "fpi:correct=false"):
        again = make_policy(spec, scenario).spec
        assert np.mean(servers_of(scenario, spec) == servers_of(scenario, again)) > 0.999


def test_fpi_policy_is_fitted_to_the_estimates_as_the_spec_is():
    scenario = estimated(noisy(mean=3))
    chosen = simulate(scenario, fpi_policy(scenario, "sita-e"), jobs=3000)["server"]
    assert np.array_equal(chosen, servers_of(scenario, "fpi:base=sita-e"))


def test_theory_says_where_it_no_longer_holds():
    scenario = estimated(noisy())
    assert "knows the sizes" in " ".join(make_policy("fpi", scenario).notes(Workload(scenario)))
    assert make_policy("sita-e", scenario).exact_cost(scenario) is None
    assert make_policy("rnd", scenario).exact_cost(scenario) == pytest.approx(1 / 0.3)
    ranking = farm({"discipline": "spt", "ranks_by": "estimates"}, estimate_factor=noisy())
    assert make_policy("rnd", ranking).exact_cost(ranking) is None
    old = farm({"count": 2}, dispatcher=OLD)
    assert "never old" in " ".join(make_policy("fpi", old).notes(Workload(old)))


def test_a_row_with_exact_information_is_the_policy_on_the_plain_farm():
    scenario, plain = estimated(noisy(mean=3)), farm({"count": 4})
    informed = make_policy("fpi:base=sita-e,exact=true", scenario)
    row = evaluate(scenario, informed, jobs=10_000)
    same = evaluate(plain, make_policy("fpi:base=sita-e", plain), jobs=10_000)
    assert (row.reference, row.cost_per_job, row.notes) == (True, same.cost_per_job, same.notes)
    env = DispatchEnv(scenario)
    env.reset(seed=0)
    with pytest.raises(NotApplicableError, match="reference row"):
        informed.act(env)


@pytest.mark.parametrize(
    ("spec", "age", "expected"),
    [
        ("li", (0, 4), [3.5 / 8, 2 * 2 / 8, 0.5 / 8]),
        ("li:aggressive=true", (0, 0.75), [1, 0, 0]),
        ("li:aggressive=true", (0.75, 3), [1 / 3, 2 / 3, 0]),
        ("li:aggressive=true", (3, 4), [1 / 4, 2 / 4, 1 / 4]),
    ],
)
def test_li_levels_the_reported_queues(spec, age, expected):
    """Eight jobs bring the delays 0, 1.5 and 3 up to 3.5. The middle server is twice as fast."""
    scenario = farm({}, {"speed": 2}, {}, load=0.5, dispatcher={"refresh": 4.0})
    rng = np.random.default_rng(0)
    times = np.concatenate([np.arange(6) * np.pi / 1000, np.sort(rng.uniform(4, 8, 10_000))])
    with pytest.warns(InputWarning, match="overloaded"):
        env = DispatchEnv(scenario, trace=Trace(times, np.pi * np.where(times < 4, 100.0, 1e-6)))
    env.reset(seed=0, options={"trace_start": 0})
    for server in (1, 1, 1, 2, 2, 2):
        env.step(server)
    policy, chosen = make_policy(spec, scenario), []
    for _ in times[6:]:
        chosen.append(policy.act(env))
        env.step(0)
    ages = times[6:] - 4
    chosen = np.array(chosen)[(age[0] + 1e-6 < ages) & (ages < age[1] - 1e-6)]
    shares = np.bincount(chosen, minlength=3) / len(chosen)
    assert shares == pytest.approx(expected, abs=4 * 0.5 / np.sqrt(len(chosen)))


def test_the_older_the_view_the_fewer_servers_are_asked():
    def tuned(refresh):
        scenario = farm({"count": 30}, load=0.9, dispatcher=OLD | {"refresh": refresh})
        return int(make_policy("jsq:d=best", scenario).spec.partition("=")[2])

    assert tuned(10.0) == 2 < tuned(0.2)


def test_ties_on_one_report_go_to_random_servers_unless_the_dispatcher_remembers():
    never = OLD | {"refresh": 1e9}
    counts = np.bincount(servers_of(farm({"count": 5}, dispatcher=never), "jsq", 10_000))
    assert stats.chisquare(counts).pvalue > 1e-3
    remembering = farm({"count": 5}, dispatcher=never | {"remembers": True})
    assert servers_of(remembering, "jsq", 10).tolist() == [0, 1, 2, 3, 4] * 2


def test_the_defaults_have_the_remedies_and_the_reference_rows():
    def defaults(name):
        return set(default_specs(load_scenario(name), lambda reason: None))

    by_estimates = {"jsq", "sed", "sita-e", "fpi", "lwl:correct=true", "fpi:exact=true"}
    assert by_estimates <= defaults("estimated-sizes")
    assert {"jsq:d=best", "li", "li:aggressive=true", "sed:exact=true"} <= defaults("old-counts")
    assert not any("exact" in spec or "correct" in spec for spec in defaults("two-servers"))


@pytest.mark.parametrize(
    "scenario", [estimated(noisy(), 2), farm({}, {}, dispatcher={"refresh": 1})]
)
def test_solve_and_improve_refuse_what_hides_the_state(scenario):
    with pytest.raises(NotApplicableError, match=r"sees sizes|never old"):
        solve(scenario)
    with pytest.raises(NotApplicableError, match="estimates and an old view hide"):
        improve(scenario, "lwl")


def test_only_a_policy_that_goes_by_sizes_corrects_them():
    with pytest.raises(InputError, match="unknown option 'correct'"):
        make_policy("jsq:correct=true", "estimated-sizes")
