"""The default baselines hold the one that an expert would find, on farms that nobody tuned for."""

import pytest

from dispatch_baselines import default_policies, make_policy
from dispatch_baselines.defaults import default_specs
from dispatch_baselines.tuning import trials
from dispatch_env import compare, evaluate, load_scenario
from dispatch_env.evaluation import measure
from dispatch_env.evaluation.ranking import paired_with
from farms import COUNTS, farm, standard_error
from random_farms import best_of, exhaustive_best, random_farm, shuffled

PARETO = {"dist": "pareto", "shape": 1.5, "low": 0.3442, "high": 344.2}
SLEEPY = {"setup": 200, "idle_timeout": 60, "running_cost": 5, "idle_cost": 3.5}
LONG_SETUP = farm(SLEEPY | {"count": 10}, load=0.3)
GPU = {
    "arrivals": {"rate": 3.0},
    "jobs": [
        {
            "size": {"dist": "lognormal", "mean": 2.0, "scv": 0.25},
            "holding_cost": 0,
            "deadlines": [{"sojourn": 10.0, "cost": 10000}],
        }
    ],
    "servers": [
        {"count": 20, "setup": 90, "running_cost": 300, "idle_cost": 120, "idle_timeout": 60}
    ],
}


def specs_of(scenario):
    return default_specs(load_scenario(scenario), lambda reason: None)


def best_default(scenario, jobs=200_000):
    return compare(scenario, default_policies(scenario), jobs=jobs)[0]


def test_one_farm_has_one_best_baseline_whichever_server_is_listed_first():
    fast, slow = {"speed": 1.0}, {"speed": 0.25}
    first, second = (
        best_default(farm(*each, size=PARETO)) for each in [(fast, slow), (slow, fast)]
    )
    assert first.cost_per_job == pytest.approx(second.cost_per_job, rel=1e-9)


def test_servers_of_one_speed_are_used_best_value_first_however_they_are_listed():
    cheap, costly = {"count": 2, "running_cost": 1.0}, {"count": 2, "running_cost": 4.0}
    farms = [farm(cheap, costly, load=0.4), farm(costly, cheap, load=0.4)]
    assert all("lwl:servers=best" in specs_of(each) for each in farms)
    costs = [evaluate(f, make_policy("lwl:servers=4", f), jobs=10_000).cost_per_job for f in farms]
    assert costs[0] == pytest.approx(costs[1], rel=1e-9)


def defaults_from_lwl(scenario):
    """Return just those defaults, since the others take far longer to tune."""
    return [make_policy(spec, scenario) for spec in specs_of(scenario) if spec.startswith("lwl")]


@pytest.mark.parametrize(
    "defaults", [defaults_from_lwl, pytest.param(default_policies, marks=pytest.mark.slow)]
)
def test_with_a_long_setup_the_defaults_do_as_well_as_lwl_on_any_number_of_servers(defaults):
    on_each = [make_policy(f"lwl:servers={count}", LONG_SETUP) for count in range(4, 11)]
    expert = compare(LONG_SETUP, on_each, jobs=200_000)[0]
    assert expert.cost_per_job == pytest.approx(7.68, abs=4 * standard_error(expert))
    best = compare(LONG_SETUP, defaults(LONG_SETUP), jobs=200_000)[0]
    assert best.cost_per_job <= expert.cost_per_job


def test_with_a_long_setup_sita_opt_leaves_most_servers_unused():
    result = evaluate(LONG_SETUP, make_policy("sita-opt", LONG_SETUP), jobs=1000)
    assert result.exact_cost <= 8.88
    assert "it leaves 6 of the 10 servers unused." in result.notes


def test_on_twenty_costly_servers_the_defaults_beat_fpi_on_the_best_random_split():
    specs = ["lwl:servers=best", "fpi:base=rnd-opt"]
    assert {*specs, "pack", "dice:servers=best", "sita-opt"} <= set(specs_of(GPU))
    fewer, improved = (evaluate(GPU, make_policy(spec, GPU), jobs=200_000) for spec in specs)
    assert improved.cost_per_job == pytest.approx(883, abs=4 * standard_error(improved))
    assert fewer.cost_per_job < 883


@pytest.mark.parametrize(
    ("scenario", "tuned"),
    [
        ("two-servers", ["fpi:base=best", "lookahead:base=best"]),
        (farm({}), []),
        (
            farm(SLEEPY | {"count": 4}, load=0.3, dispatcher=COUNTS),
            [
                "sed:servers=best",
                "pack",
                "pack:servers=best",
                *(f"{name}:base=best,servers=best" for name in ("fpi", "lookahead")),
            ],
        ),
        (
            farm(SLEEPY | {"count": 500}, load=0.3),
            ["lwl:servers=best", "pack", "pack:servers=best"],
        ),
    ],
)
def test_a_family_is_tuned_once_and_only_in_what_could_matter(scenario, tuned):
    assert [spec for spec in specs_of(scenario) if "best" in spec or spec == "pack"] == tuned


def test_tuning_never_draws_the_jobs_that_evaluate_does(monkeypatch):
    purposes = set()

    def spy(*arguments):
        purposes.add(arguments[3][1])
        return measure.measure(*arguments)

    monkeypatch.setattr(trials, "measure", spy)
    make_policy("dice:servers=best", farm(SLEEPY | {"count": 3}, load=0.3))
    assert purposes == {"tune"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(50))
def test_on_a_random_farm_the_best_default_is_within_2_percent_in_any_order(seed):
    listed = random_farm(seed)
    other = shuffled(listed, seed)
    ours, reordered = (evaluate(f, best_of(f, default_policies(f))) for f in (listed, other))
    best = evaluate(listed, exhaustive_best(listed))
    for result, rival in [(ours, reordered), (reordered, ours), (ours, best)]:
        paired = paired_with(rival, result)
        assert paired.difference - paired.difference_ci95 < 0.02 * rival.cost_per_job
