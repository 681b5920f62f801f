import json
import shutil

import numpy as np
import pytest

from dispatch_baselines import default_policies, load_optimum, make_policy, mean_sojourn, solve
from dispatch_baselines.optimum.grid import Grid
from dispatch_baselines.optimum.iteration import iterate
from dispatch_baselines.optimum.refinement import optimal_control
from dispatch_baselines.optimum.states import StateSpace
from dispatch_env import (
    InputError,
    NotApplicableError,
    compare,
    evaluate,
    load_scenario,
    saved_policy,
    simulate,
)
from farms import COUNTS, SIZES, farm, random_trace, standard_error

# From an independent value iteration and simulator, with the relative standard error of each.
OPTIMA = {
    "two-servers": (2.402, 0.001),
    "setup-delay": (4.237, 0.001),
    "slow-server": (2.378, 0.001),
    "fixed-size": (2.993, 0.001),
    "deadline": (0.0357, 0.01),
}
THREE_SERVERS = 1.8237
TWO = {"dist": "discrete", "values": [0.5, 1.5], "weights": [1, 1]}

# Everything that `solve` covers, at once.
RICH = load_scenario(
    {
        "arrivals": {"load": 0.6},
        "jobs": [
            {"size": TWO, "holding_cost": TWO, "deadlines": [{"wait": 1.0, "cost": TWO}]},
            {"size": {"dist": "fixed", "value": 0.5}, "holding_cost": "slowdown", "wait_cost": 0.3},
            {"size": TWO, "squared_sojourn_cost": 0.05, "deadlines": [{"sojourn": 2.5}]},
        ],
        "servers": [
            {"setup": 1.0, "idle_timeout": 0.7, "running_cost": 1.0, "idle_cost": 0.4}
            | {"switch_cost": 0.5, "size_factor": [1.0, 2.0, TWO]},
            {"speed": 0.5, "power": "never-off", "running_cost": 0.3, "dedicated_rate": 0.1}
            | {"backlog_cost": 0.1},
        ],
    }
)


def extrapolated(report):
    """The grids' error falls with the square of the step."""
    return report["finer_grid_cost"] + (report["finer_grid_cost"] - report["grid_cost"]) / 3


@pytest.fixture(scope="module")
def optimum():
    return solve("fixed-size", step=0.25, jobs=100_000)


def check_against_reference(name, **settings):
    found, (expected, error) = solve(name, **settings), OPTIMA[name]
    report = found.report
    assert abs(extrapolated(report) - expected) < 4 * error * expected
    assert abs(report["cost_per_job"] - expected) < 4 * np.hypot(
        report["ci95"] / 2, error * expected
    )
    assert report["stable"]
    return found


@pytest.mark.parametrize("name", OPTIMA)
def test_on_a_coarse_grid_the_optimum_agrees_with_an_independent_one(name):
    check_against_reference(name, step=0.25, jobs=1_000_000)


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMA)
def test_on_the_default_grid_it_agrees_too_and_hardly_moves_on_a_finer_one(name):
    report = check_against_reference(name).report
    assert abs(report["finer_change"]) < OPTIMA[name][1] * report["cost_per_job"]


def test_where_one_server_is_too_dear_to_use_it_is_the_formula_for_the_other():
    servers = [{"setup": 2.0}, {"switch_cost": 1e6}]
    scenario = {"arrivals": {"rate": 0.3}, "jobs": [{"size": SIZES[1]}], "servers": servers}
    report = solve(scenario, step=0.25, jobs=1000).report
    expected = mean_sojourn(0.3, size=SIZES[1], setup=2.0)
    assert extrapolated(report) == pytest.approx(expected, rel=1e-3)


def test_with_every_feature_its_own_cost_is_the_simulated_one_and_no_baseline_is_cheaper():
    found = solve(RICH, step=0.25, jobs=1000)
    rivals = [make_policy(spec, RICH) for spec in ("lwl", "myopic", "fpi", "dead")]
    best, *others = compare(RICH, [*rivals, found], jobs=1_000_000)
    assert best.policy == "optimum"
    assert all(other.gap > other.gap_ci95 for other in others)
    grid_error = abs(found.report["grid_cost"] - found.report["finer_grid_cost"])
    error = abs(found.report["finer_grid_cost"] - best.cost_per_job)
    assert error < grid_error + 4 * standard_error(best) < 0.02 * best.cost_per_job


@pytest.mark.slow
def test_under_heavy_tails_no_baseline_is_cheaper():
    scenario = farm({"count": 2}, size=load_scenario("heavy-tail").jobs[0].size, load=0.8)
    best, second, *_ = compare(scenario, [*default_policies(scenario), solve(scenario)], jobs=10**7)
    assert best.policy == "optimum"
    assert second.gap > second.gap_ci95


@pytest.mark.filterwarnings("ignore:the farm is overloaded")
def test_beyond_the_grid_no_server_becomes_a_dump(optimum):
    records = simulate("fixed-size", optimum, trace=random_trace(2000, mean_gap=1e-3))
    ends = [records["departure"][records["server"] == server].max() for server in (0, 1)]
    assert min(ends) > 5 * max(optimum.report["largest_backlogs"])
    assert ends[0] == pytest.approx(ends[1], rel=0.25)


def test_compare_gives_each_rows_gap_to_it_on_its_own_scenario_alone(optimum):
    lwl = make_policy("lwl", "fixed-size")
    best, other = compare("fixed-size", [lwl, optimum], jobs=100_000)
    assert (best.gap, best.gap_ci95, best.notes) == (0, 0, ())
    assert other.gap == pytest.approx(other.cost_per_job / best.cost_per_job - 1)
    assert other.gap_ci95 == pytest.approx(other.difference_ci95 / best.cost_per_job)

    elsewhere = [{"scenario": load_scenario("fixed-size").at_load(0.5)}, {"scenario": "deadline"}]
    for settings in [*elsewhere, {"scenario": "fixed-size", "trace": random_trace(mean_gap=1)}]:
        results = compare(policies=[lwl, optimum], **settings)
        assert [result.gap for result in results] == [None, None]
        assert any("not the optimum here" in note for result in results for note in result.notes)
    with pytest.raises(NotApplicableError, match="solved for 2 servers"):
        evaluate("heavy-tail", optimum)


@pytest.fixture
def folder(optimum, tmp_path):
    optimum.save(tmp_path / "optimum")
    return tmp_path / "optimum"


def test_a_saved_optimum_keeps_everything(optimum, folder):
    loaded = load_optimum(folder)
    assert (loaded.scenario, loaded.report) == (optimum.scenario, optimum.report)
    first, second = (evaluate("fixed-size", each, jobs=5000).samples for each in (optimum, loaded))
    assert first == second
    with pytest.raises(InputError, match="already exists"):
        solve("fixed-size", out=folder, on_progress=pytest.fail)


def test_an_optimum_of_format_1_acts_as_it_did(root):
    old = load_optimum(root / "tests" / "baselines" / "optimum-1")
    assert evaluate("fixed-size", old, jobs=10_000).cost_per_job == pytest.approx(
        3.00406256179, rel=1e-9
    )


def test_an_optimum_of_format_2_acts_as_it_did(root):
    old = load_optimum(root / "tests" / "baselines" / "optimum-2")
    cost = evaluate("three-servers", old, jobs=10_000).cost_per_job
    assert cost == pytest.approx(1.98959554532, rel=1e-9)


def edit(folder, **changes):
    manifest = json.loads((folder / "optimum.json").read_text())
    (folder / "optimum.json").write_text(json.dumps(manifest | changes))


def replace_arrays(folder, **arrays):
    with np.load(folder / "values.npz") as old:
        arrays = dict(old) | arrays
    edit(folder, sha256=saved_policy.write_arrays(folder / "values.npz", arrays))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "not a saved optimum"),
        (lambda f: (f / "optimum.json").write_text("{"), "is damaged"),
        (lambda f: edit(f, format_version=3), "Upgrade"),
        (lambda f: edit(f, report={}), "missing"),
        (lambda f: (f / "values.npz").write_bytes(b"PK"), "checksum"),
        (lambda f: replace_arrays(f, values=np.zeros((2, 2))), "values on a grid"),
        (lambda f: replace_arrays(f, slopes=np.array([1, np.nan])), "values on a grid"),
        (lambda f: replace_arrays(f, states_0=np.array("text")), "values on a grid"),
    ],
)
def test_a_damaged_or_newer_optimum_is_refused(folder, damage, message):
    damage(folder)
    with pytest.raises(InputError, match=message):
        load_optimum(folder)


@pytest.mark.parametrize(
    ("scenario", "settings", "message"),
    [
        ("ten-servers", {}, r"at most 4 servers.*these 10 would need about \S+ GB.* years"),
        (
            farm({"count": 2}, {"speed": 2}, {"speed": 3}),
            {},
            r"about \d+ GB.*about \S+ (hours|min)",
        ),
        (farm({"count": 10**6}), {}, r"would need over 1e\+91 GB"),
        ("two-servers", {"step": 1e-3}, r"would need about [\d.,]+ GB.*Give a step above 0.001"),
        ("two-servers", {"step": 1e-300}, "would need over"),
        ("two-servers", {"step": 0}, "step must be"),
        (farm(), {}, "nothing to decide"),
        ("two-srpt", {}, "needs FCFS"),
        (farm({"count": 2}, gaps=SIZES[1]), {}, "needs Poisson"),
        (farm({"count": 2}, dispatcher=COUNTS), {}, "sees sizes"),
        (farm({"count": 2, "cores": 2}), {}, "one core"),
        (farm({"count": 2, "capacity": 5}), {}, "without a capacity"),
        (farm({"count": 2, "setup": TWO}), {}, "not random"),
        (farm({"count": 2}, load=1.0), {}, "load below 1"),
    ],
)
def test_what_it_cannot_solve_is_refused_at_once(tmp_path, scenario, settings, message):
    with pytest.raises(InputError, match=message):
        solve(scenario, out=tmp_path / "optimum", on_progress=pytest.fail, **settings)
    assert not list(tmp_path.iterdir())


def test_three_servers_agree_with_an_independent_optimum_and_are_saved_in_format_2(tmp_path):
    report = solve("three-servers", step=1.0, jobs=4_000_000, out=tmp_path).report
    error = np.hypot(report["ci95"] / 2, 0.001 * THREE_SERVERS)
    assert abs(report["cost_per_job"] + report["finer_change"] - THREE_SERVERS) < 4 * error
    loaded = load_optimum(tmp_path)
    assert loaded.report == report
    assert len(report["states"]) == 3
    assert json.loads((tmp_path / "optimum.json").read_text())["format_version"] == 2
    best, lwl = compare("three-servers", [make_policy("lwl", "three-servers"), loaded], jobs=10**5)
    assert (best.gap, lwl.gap > lwl.gap_ci95) == (0, True)


@pytest.mark.parametrize(
    "servers",
    [
        [{"count": 4, "setup": 1.0, "running_cost": 1.0}],
        [{"idle_timeout": 1.0, "setup": 1.0}, {"speed": 2.0}, {"idle_timeout": 1.0, "setup": 1.0}],
    ],
)
def test_swapping_identical_servers_changes_no_value(servers):
    scenario = farm(*servers, load=0.4, size=TWO)
    axes = list(map(Grid.of(scenario, 2.0, 4).states, scenario.each_server))
    jobs, swapping, _ = optimal_control(scenario)(axes, 4)
    whole = StateSpace(axes, [[server] for server in range(len(axes))])
    assert len(swapping.points) < 0.6 * len(whole.points)
    (first, cost), (second, same) = (iterate(jobs, s, None, None, id) for s in (swapping, whole))
    assert cost == pytest.approx(same, rel=1e-3)
    np.testing.assert_allclose(first.table, second.table, rtol=1e-2, atol=1e-3)


def test_where_two_of_three_unlike_servers_are_too_dear_it_is_the_formula_for_the_third():
    servers = [{"switch_cost": 1e6}, {"setup": 2.0}, {"switch_cost": 2e6, "speed": 0.5}]
    scenario = {"arrivals": {"rate": 0.3}, "jobs": [{"size": SIZES[1]}], "servers": servers}
    report = solve(scenario, step=0.5, jobs=1000).report
    expected = mean_sojourn(0.3, size=SIZES[1], setup=2.0)
    assert extrapolated(report) == pytest.approx(expected, rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["three-servers", "three-setup-delay"])
def test_no_baseline_beats_the_optimum_of_three_servers(name):
    found = solve(name)
    best, second, *_ = compare(name, [*default_policies(name), found], jobs=10**7)
    assert (best.policy, second.gap > second.gap_ci95) == ("optimum", True)
    if name == "three-servers":
        assert found.report["cost_per_job"] == pytest.approx(THREE_SERVERS, rel=0.003)


def test_progress_rises_towards_1():
    shares = []
    solve("deadline", step=0.25, jobs=100, on_progress=shares.append)
    assert shares == sorted(shares)
    assert 0 <= shares[0] < 0.5 < shares[-1] <= 1
