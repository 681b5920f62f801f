import csv
import json
import re
import shutil

import matplotlib.image
import pytest

from commands import rows, run
from dispatch_baselines import exact_cost, make_policy, policy_names
from dispatch_env import compare, evaluate, load_scenario, scenario_names
from dispatch_experiments import comparison_figure, save_comparison
from farms import random_trace

FIELDS = {
    "policy",
    "load",
    "jobs",
    "cost_per_job",
    "ci95",
    "cost_rate",
    "mean_sojourn",
    "std_sojourn",
    "p99_sojourn",
    "stable",
}


def test_list_shows_every_scenario_and_policy():
    first_words = {line.split(" ")[0] for line in run("list").stdout.splitlines()}
    assert first_words >= {*scenario_names(), *policy_names()}


def test_json_has_a_ranked_row_for_each_policy_and_load_with_the_librarys_figures():
    found = rows("two-servers --policy RND --policy lwl --load 0.5 --load 0.9 --jobs 5000 --seed 3")
    assert [(row["policy"], row["load"]) for row in found] == [
        ("lwl", 0.5),
        ("RND", 0.5),
        ("lwl", 0.9),
        ("RND", 0.9),
    ]
    assert all(row.keys() >= FIELDS for row in found)
    scenario = load_scenario("two-servers").at_load(0.9)
    expected = evaluate(scenario, make_policy("lwl", scenario), jobs=5000, seed=3)
    assert found[2]["cost_per_job"] == expected.cost_per_job


def test_the_table_has_intervals_differences_kinds_of_cost_and_notes():
    best, second = rows("setup-delay --policy rr --policy lwl --jobs 9000")
    table = " ".join(run("compare setup-delay --policy rr --policy lwl --jobs 9000").stdout.split())
    assert (
        f"1 lwl {best['cost_per_job']:.3f} ± {best['ci95']:.3f} best {best['holding_cost']:.3f}"
        in table
    )
    assert f"{second['difference']:+.3f} ± {second['difference_ci95']:.3f}" in table
    result = run("compare deadline --jobs 9000")
    [number] = re.findall(r" rr \(unstable, (\d+)\)", result.stdout)
    assert re.search(rf"^\({number}\) .*server 1", result.stdout, re.MULTILINE)
    assert "Left out sita-e: all jobs have one size" in result.stderr


def test_counts_may_be_written_with_an_exponent():
    [row] = rows("two-servers --policy rr --jobs 2e3 --warmup 1e2")
    assert (row["jobs"], row["warmup"]) == (2000, 100)
    assert "not a whole number" in run("compare two-servers --jobs 1.5", status=2).stderr


def test_an_agent_joins_all_the_baselines(agent_folder):
    names = [
        row["policy"]
        for row in rows(
            f"setup-delay --policy {agent_folder} --policy baselines --policy lwl --jobs 100"
        )
    ]
    assert len(names) == len(set(names)) == 22
    assert str(agent_folder) in names


def test_an_overloaded_farm_runs_with_one_warning():
    result = run("compare two-servers --load 1.2 --jobs 1000 --json")
    assert result.stderr.count("Warning: the farm is overloaded") == 1
    assert "Left out fpi: its theory needs a stable farm" in result.stderr
    assert not any(row["stable"] for row in json.loads(result.stdout)["results"])


def test_out_writes_json_csv_and_a_picture_and_never_overwrites_silently(here):
    line = "compare setup-delay --policy lwl --policy rnd --jobs 1000 --json --out out"
    printed = json.loads(run(line).stdout)
    assert json.loads((here / "out/results.json").read_text()) == printed
    assert printed["format_version"] == 1
    assert load_scenario(printed["scenario"]) == load_scenario("setup-delay")
    with (here / "out/results.csv").open() as file:
        costs = [float(row["cost_per_job"]) for row in csv.DictReader(file)]
    assert costs == [row["cost_per_job"] for row in printed["results"]]
    assert matplotlib.image.imread(here / "out/comparison.png").std() > 0.05

    assert "already exists" in run(f"{line} --seed 1", status=2).stderr
    assert json.loads((here / "out/results.json").read_text()) == printed
    run(f"{line} --seed 1 --overwrite")
    assert json.loads((here / "out/results.json").read_text()) != printed


def test_the_picture_is_labelled_and_draws_the_stable_policies_costs(tmp_path):
    policies = [make_policy(spec, "slow-server") for spec in ("rr", "lwl", "rnd")]
    results = compare("slow-server", policies, jobs=200_000)
    costs, differences = comparison_figure(results, "A title").axes
    assert [label.get_text() for label in costs.get_yticklabels()] == [
        "lwl",
        "rnd",
        "rr (unstable)",
    ]
    assert [bar.get_width() for bar in costs.patches] == [r.cost_per_job for r in results[:2]]
    assert "Cost per job" in costs.get_xlabel()
    assert "paired" in differences.get_xlabel()
    save_comparison(results, load_scenario("slow-server"), tmp_path)
    assert len(list(tmp_path.iterdir())) == 3


def test_a_users_text_stays_text(agent_folder, here):
    name = "=[bold]$\\nope$:smile:\x1b[2J"
    shutil.copytree(agent_folder, here / name)
    printed = run(f"compare setup-delay --policy '{name}' --jobs 100 --out out").output
    assert "=[bold]$\\nope$:smile:\\x1b[2J" in printed
    assert "\x1b" not in printed
    assert (here / "out/results.csv").read_text().splitlines()[1].startswith("'=[bold]")
    assert json.loads((here / "out/results.json").read_text())["results"][0]["policy"] == name


def test_a_trace_is_cut_rescaled_and_fitted_as_the_flags_say(here):
    trace = random_trace(1000)
    pairs = zip(trace.arrivals.tolist(), trace.sizes.tolist(), strict=True)
    (here / "jobs.csv").write_text("when,work\n" + "".join(f"{t},{x}\n" for t, x in pairs))
    line = (
        "two-servers --policy fpi:base=sita-e --trace jobs.csv --time when --size work --load 0.6"
    )
    [row] = rows(f"{line} --span 0.5:1 --fit-span 0:0.5")
    fit, test = (trace.span(*span).at_load(0.6, "two-servers") for span in ((0, 0.5), (0.5, 1)))
    policy = make_policy("fpi:base=sita-e", "two-servers", trace=fit)
    assert row["cost_per_job"] == evaluate("two-servers", policy, trace=test).cost_per_job
    assert (row["jobs"], row["load"], len(row["notes"])) == (500, pytest.approx(0.6), 1)
    assert "fitted on the replayed jobs" in rows(line)[0]["notes"][1]


def test_the_table_shows_exact_costs_and_unranked_reference_rows(here):
    line = "compare two-srpt --policy pooled --policy shared-srpt --policy rnd --policy fpi --out c"
    table = [row.split() for row in run(f"{line} --jobs 20000").stdout.splitlines()[4:8]]
    assert [row[:2] for row in table] == [
        ["1", "fpi"],
        ["2", "rnd"],
        ["ref", "pooled"],
        ["ref", "shared-srpt"],
    ]
    assert f"{exact_cost('two-srpt'):.3f}" in table[1]
    saved = json.loads((here / "c" / "results.json").read_text())["results"]
    assert [(row["reference"], row["exact_cost"] is None) for row in saved] == [
        (False, True),
        (False, False),
        (True, False),
        (True, True),
    ]


def test_the_table_shows_the_share_of_lost_jobs():
    assert " lost " in run("compare loss-system --policy fpi --jobs 5000").stdout
