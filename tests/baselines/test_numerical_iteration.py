import json
import shutil

import numpy as np
import pytest

from dispatch_baselines import improve, load_improved, make_policy, solve, value_functions
from dispatch_env import (
    DispatchVectorEnv,
    InputError,
    NotApplicableError,
    Policy,
    compare,
    estimate_value,
    evaluate,
    load_scenario,
    saved_policy,
)
from farms import COUNTS, SIZES, farm, random_trace

# Each round's cost on two-servers, from an independent policy iteration.
ROUNDS = {
    "lwl": (2.777, 2.417, 2.402),
    "rnd": (5.0, 2.777, 2.417, 2.402),
    "sita-e": (3.683, 2.737, 2.460, 2.410, 2.403),
}
# Speeds, setups, running costs, classes and a deadline.
RICH = load_scenario(
    {
        "arrivals": {"load": 0.5},
        "jobs": [
            {"size": SIZES[2], "deadlines": [{"wait": 2.0, "cost": 3.0}]},
            {"size": SIZES[8], "holding_cost": 2.0},
        ],
        "servers": [
            {"setup": 1.0, "running_cost": 1.0},
            {"speed": 0.6, "power": "never-off", "running_cost": 0.3},
        ],
    }
)
QUICK = {"step": 1.0, "jobs": 100_000}


def costs(policy):
    return [each["cost_per_job"] for each in policy.rounds]


@pytest.fixture(scope="module")
def from_rnd():
    return improve("two-servers", "rnd", rounds=3, step=0.25, jobs=2_000_000)


def test_the_rounds_agree_with_an_independent_policy_iteration(from_rnd):
    for found, expected in zip(from_rnd.rounds, ROUNDS["rnd"], strict=True):
        assert abs(found["cost_per_job"] - expected) < 4 * np.hypot(
            found["ci95"] / 2, expected / 1000
        )
    assert (from_rnd.report["method"], from_rnd.values.is_exact) == ("grid", True)
    first, *_, last = from_rnd.rounds
    assert first["gap"] == pytest.approx(5 / 2.402 - 1, abs=2 * first["gap_ci95"])
    assert abs(last["gap"]) < 0.003


@pytest.mark.slow
@pytest.mark.parametrize("start", ROUNDS)
def test_on_the_default_grid_they_agree_within_half_a_percent(start):
    policy = improve("two-servers", start, len(ROUNDS[start]) - 1, jobs=40_000_000)
    assert costs(policy) == pytest.approx(ROUNDS[start], rel=0.005)


@pytest.mark.parametrize(("scenario", "base"), [(RICH, "rnd"), ("setup-delay", "sita-e")])
def test_one_round_from_a_static_policy_has_the_formulas_values_and_makes_fpis_decisions(
    scenario, base
):
    policy = improve(scenario, base, jobs=20_000)
    backlogs = np.random.default_rng(0).uniform(0, 6, (2000, 2)) * (
        np.arange(2000)[:, None] % 5 > [0, 1]
    )
    formula = sum(
        v.of_backlog(u) for v, u in zip(value_functions(scenario, base), backlogs.T, strict=True)
    )
    # The grid's interpolation raises the values by about 1%.
    np.testing.assert_allclose(policy.values(backlogs), formula, atol=0.015 * np.ptp(formula))
    envs = DispatchVectorEnv(len(backlogs), scenario)
    envs.reset(seed=0, options={"backlogs": backlogs})
    assert np.mean(policy.act(envs) != make_policy(f"fpi:base={base}", scenario).act(envs)) < 0.01


def test_a_users_policy_has_the_values_that_coupled_simulation_finds():
    class ShortOnesToTheSlow(Policy):
        def choose(self, state):
            backlogs = state["backlog"]
            return (backlogs[:, 1] + 2 * state["size"] < backlogs[:, 0] + 1).astype(int)

    scenario, start = farm({}, {"speed": 0.5}, load=0.6), ShortOnesToTheSlow()
    values = improve(scenario, start, jobs=20_000).values
    assert values.is_exact
    for backlogs in ([3.0, 0.0], [1.0, 4.0]):
        found = estimate_value(scenario, start, backlogs=backlogs, pairs=20_000)
        of_later_jobs = found.value - sum(backlogs)  # each backlog is a job that pays as it waits
        assert (
            abs(values(backlogs) - of_later_jobs) < 4 * found.standard_error + 0.015 * of_later_jobs
        )


def test_three_servers_are_improved_on_the_grid():
    policy = improve("three-servers", "lwl", step=1.0, jobs=500_000)
    start, first = policy.rounds
    assert policy.report["method"] == "grid"
    assert abs(start["cost_per_job"] - 2.0771) < 2 * start["ci95"]  # the M/M/3 queue
    assert first["gap"] < 0.25 * start["gap"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_on_random_farms_three_rounds_from_lwl_reach_the_optimum(seed):
    random = np.random.default_rng(seed)
    servers = [
        {"speed": speed, "setup": random.uniform(0, 3), "running_cost": random.uniform(0, 2)}
        for speed in (1.0, random.uniform(0.25, 0.95))
    ]
    size = SIZES[random.choice([0, 1, 2, 7, 8])]
    scenario = farm(*servers, load=random.uniform(0.3, 0.85), size=size)
    policy = improve(scenario, "lwl", 3, jobs=2_000_000)
    results = compare(scenario, [solve(scenario, jobs=1000), policy], jobs=2_000_000)
    found = next(each for each in results if each.policy == policy.name)
    print(f"gap {found.gap:.4%} ± {found.gap_ci95:.4%} after {len(policy.rounds) - 1} rounds")
    assert abs(found.gap) < 0.003
    assert all(each["change"] <= each["change_ci95"] for each in policy.rounds[1:])


def test_it_stops_when_a_round_gains_nothing_and_keeps_only_a_first_such_round():
    policy = improve("two-servers", "lwl", rounds=10, **QUICK)
    assert 2 <= len(policy.rounds) < 6
    assert policy.report["why_stopped"].startswith(f"round {len(policy.rounds)} gained nothing")
    assert all(each["change"] + each["change_ci95"] < 0 for each in policy.rounds[1:])
    assert len(improve("two-servers", policy, rounds=10, **QUICK).rounds) == 2


@pytest.mark.parametrize(
    ("scenario", "start", "reason"),
    [
        ("heavy-tail", "lwl", "at most 3 servers"),
        ("two-srpt", "lwl", "FCFS"),
        ("two-servers", "rr", "depend on more than the backlogs"),
        ("slow-server", "jsq", "depend on more than the backlogs"),
        (
            farm({"count": 2, "setup": 2.0, "idle_timeout": 1.0, "running_cost": 1.0}),
            "lwl",
            "timeouts",
        ),
    ],
)
def test_where_no_grid_fits_simulation_gives_a_policy_that_is_better_on_other_jobs(
    scenario, start, reason
):
    policy = improve(scenario, start, step=1.0, jobs=500_000)
    assert (policy.report["method"], policy.values.is_exact) == ("simulation", False)
    assert reason in policy.report["why_simulation"]
    best, other = compare(scenario, [make_policy(start, scenario), policy], jobs=300_000)
    assert (best.policy, best.stable) == (f"improved {start}", True)
    assert other.difference > 2 * other.difference_ci95


def test_simulated_values_are_within_a_fifth_of_the_formulas():
    scenario = farm({"count": 2, "idle_timeout": 1.0}, load=0.3)  # a timeout rules out the grid
    values = improve(scenario, "rnd", step=1.0, jobs=1_000_000).values
    backlogs = np.array([[0, 0], [2, 0], [2, 2], [1, 4]])
    assert not values.is_exact
    assert values(backlogs) == pytest.approx((0.3 / 1.4 * backlogs**2).sum(axis=1), rel=0.2)


def test_on_a_trace_it_learns_on_the_first_half_and_measures_on_the_second():
    trace = random_trace(40_000).at_load(0.8, "two-servers")
    policy = improve("two-servers", "rnd", trace=trace, jobs=500_000)
    start, first = policy.rounds
    assert (policy.report["jobs"], policy.report["why_simulation"]) == (
        20_000,
        "the jobs come from a trace",
    )
    replayed = evaluate("two-servers", policy, trace=trace.span(0.5, 1))
    assert replayed.cost_per_job == pytest.approx(first["cost_per_job"])
    assert first["cost_per_job"] < 0.7 * start["cost_per_job"]


def test_a_start_that_simulation_cannot_beat_is_not_replaced(from_rnd, tmp_path):
    scenario = load_scenario("two-servers").model_copy(
        update={"servers": farm({"count": 2, "idle_timeout": 1.0}).servers}
    )
    with pytest.raises(NotApplicableError, match="could not be improved: round 1"):
        improve(scenario, from_rnd, out=tmp_path / "out", **QUICK)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("start", "jobs"), [("lwl", 100_000), ("rr", 300_000)])
def test_a_saved_policy_keeps_every_round_and_the_same_seed_gives_it_again(tmp_path, start, jobs):
    policy, again = (
        improve("two-servers", start, 2, step=1.0, jobs=jobs, out=out) for out in (tmp_path, None)
    )
    loaded = load_improved(tmp_path)
    assert loaded.report == policy.report == again.report
    assert loaded.values([1.0, 3.0]) == policy.values([1.0, 3.0])
    assert loaded.after(1).rounds == policy.rounds[:2]
    first, second = (
        evaluate("two-servers", p.after(1), jobs=5000).samples for p in (policy, loaded)
    )
    assert first == second
    with pytest.raises(InputError, match="already exists"):
        improve("two-servers", start, out=tmp_path, on_progress=pytest.fail)


def test_a_stopped_run_keeps_the_rounds_that_it_has_finished(tmp_path):
    shares = []

    def stop_in_round_2(share, words):
        shares.append(share)
        if words == "round 2":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        improve("two-servers", "rnd", 3, out=tmp_path, on_progress=stop_in_round_2, **QUICK)
    assert len(load_improved(tmp_path).rounds) == 2
    assert shares == sorted(shares)


def test_overwriting_with_fewer_rounds_leaves_no_file_of_the_others(from_rnd, tmp_path):
    from_rnd.save(tmp_path)
    from_rnd.after(1).save(tmp_path, overwrite=True)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["improved.json", "round-1.npz"]


@pytest.mark.parametrize(("name", "cost"), [("grid", 2.42297301448), ("simulation", 2.47058479798)])
def test_a_folder_of_format_1_acts_as_it_did(root, name, cost):
    old = load_improved(root / "tests" / "baselines" / f"improved-1-{name}")
    assert old.report["method"] == name
    assert evaluate("two-servers", old, jobs=10_000).cost_per_job == pytest.approx(cost, rel=1e-9)


def edit(folder, **changes):
    manifest = json.loads((folder / "improved.json").read_text())
    (folder / "improved.json").write_text(json.dumps(manifest | changes))


def replace_arrays(folder, **arrays):
    with np.load(folder / "round-1.npz") as old:
        arrays = dict(old) | arrays
    edit(folder, sha256=[saved_policy.write_arrays(folder / "round-1.npz", arrays)])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "not an improved policy"),
        (lambda f: edit(f, format_version=2), "Upgrade"),
        (lambda f: edit(f, sha256=[]), "a file for each round"),
        (lambda f: (f / "round-1.npz").write_bytes(b"PK"), "checksum"),
        (lambda f: replace_arrays(f, values=np.zeros((2, 2))), "values of this farm"),
        (
            lambda f: edit(f, scenario=farm({"count": 3}).model_dump(exclude_none=True)),
            "of this farm",
        ),
    ],
)
def test_a_damaged_or_newer_folder_is_refused(from_rnd, tmp_path, damage, message):
    from_rnd.after(1).save(tmp_path / "saved")
    damage(tmp_path / "saved")
    with pytest.raises(InputError, match=message):
        load_improved(tmp_path / "saved")


def test_it_refuses_other_farms_and_wrong_backlogs(from_rnd):
    with pytest.raises(NotApplicableError, match="improved for 2 servers"):
        evaluate("heavy-tail", from_rnd)
    assert (
        "improved for other servers than these."
        in evaluate("slow-server", from_rnd, jobs=100).notes
    )
    for backlogs in (1.0, [1.0], [1.0, -1.0], [1.0, np.nan], "text"):
        with pytest.raises(InputError, match="2 finite numbers"):
            from_rnd.values(backlogs)


@pytest.mark.parametrize(
    ("scenario", "start", "settings", "message"),
    [
        ("slow-server", "rnd:p=0.5/0.5", {}, "unstable here.*such as lwl"),
        (farm({"count": 2}, load=1.1), "lwl", {}, "no policy is stable"),
        (farm({"count": 2}, dispatcher=COUNTS), "jsq", {}, "sees the sizes"),
        ("fast-and-slow", "sed:d=2", {}, "all the servers"),
        (farm(), "lwl", {}, "nothing to decide"),
        (farm({"count": 2000}), "lwl", {}, "at most 1,000"),
        ("two-servers", "pooled", {}, "reference system"),
        ("two-servers", "lwl", {"rounds": 0}, "rounds must be"),
        ("two-servers", "lwl", {"trace": random_trace(50)}, "too few"),
    ],
)
def test_what_cannot_be_improved_is_refused_and_nothing_is_written(
    tmp_path, scenario, start, settings, message
):
    with pytest.raises(InputError, match=message):
        improve(scenario, start, out=tmp_path / "out", jobs=10_000, **settings)
    assert not list(tmp_path.iterdir())
