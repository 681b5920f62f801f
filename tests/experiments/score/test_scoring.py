import csv
import json
import shutil

import pytest

from commands import run
from dispatch_agents import load_policy
from dispatch_baselines import make_policy
from dispatch_env import InputError, evaluate
from dispatch_experiments import score_figure, score_policy
from dispatch_experiments.score import scoring
from dispatch_experiments.score.sets import SETS
from dispatch_experiments.sweeps import local

PAIR = ["two-servers", "fixed-size"]
FLAGS = "--scenario two-servers --scenario fixed-size --jobs 3200"
YARDSTICKS = SETS[1].yardsticks


class KilledError(Exception):
    pass


@pytest.fixture
def made(monkeypatch):
    """The cells that have been run."""
    cells, run_cell = [], local.run_cell
    monkeypatch.setattr(local, "run_cell", lambda *x: cells.append(x[0]) or run_cell(*x))
    return cells


@pytest.fixture
def models(here):
    for name in PAIR:
        for seed in range(3):
            load_policy("pretrained", name).save(f"models/{name}-{seed}")
    return "models/{scenario}-{seed}"


def runs_of(report):
    return [run for each in report["scenarios"] for run in each["runs"]]


def test_a_run_scores_the_stored_cost_over_its_own_and_0_if_it_is_unstable(made):
    report = score_policy("rr", scenarios=PAIR)
    assert {cell.policy for cell in made} == {"rr"}
    rr, stored = make_policy("rr", "two-servers"), YARDSTICKS["two-servers"].costs
    costs = [evaluate("two-servers", rr, seed=3000 + seed).cost_per_job for seed in range(3)]
    scores = [round(best / own, 6) for best, own in zip(stored, costs, strict=True)]
    assert [run["score"] for run in runs_of(report)] == [*scores, 0, 0, 0]
    assert report["score"] == pytest.approx(sum(sorted(scores)[:2]) / 4)
    assert report["profile"][0]["share"] == 0.5
    assert (report["partial"], report["standard"], len(report["left_out"])) == (True, False, 18)


def test_on_other_jobs_the_yardstick_is_run_too_and_scores_1_against_itself(made):
    baseline = YARDSTICKS["fixed-size"].baseline
    report = score_policy(baseline, scenarios="Fixed size", jobs=3200, seeds=4)
    assert (report["score"], report["interval"], len(made)) == (1, [1, 1], 4)
    assert len({run["baseline_cost"] for run in runs_of(report)}) == 4


def test_a_tie_with_a_stored_cost_is_not_counted_as_a_win():
    report = score_policy("lwl", scenarios="daily-cycle")
    assert [run["score"] for run in runs_of(report)] == [1, 1, 1]
    assert [x["share"] for x in report["profile"] if x["above"] in (0.99, 1)] == [1, 0]


def test_a_score_is_standard_only_with_all_the_scenarios_seeds_and_jobs_of_its_set(monkeypatch):
    small = SETS[1]._replace(version=2, yardsticks={"fixed-size": YARDSTICKS["fixed-size"]})
    monkeypatch.setitem(SETS, 2, small)
    for more, is_standard in [({}, True), ({"seeds": 1}, False), ({"jobs": 3200}, False)]:
        report = score_policy("lwl", version=2, **more)
        assert (report["set"], report["partial"], report["standard"]) == (2, False, is_standard)


def test_what_a_policy_cannot_serve_is_said_before_any_run_and_left_out(monkeypatch):
    def stop(cells, *_):
        raise KilledError({(cell.policy, cell.autoscaler) for cell in cells})

    monkeypatch.setattr(scoring, "run_cells", stop)
    said = []
    with pytest.raises(KilledError) as stopped:
        score_policy("lwl", on_skip=said.append)
    blind = ["unobservable", "fast-and-slow", "loss-system", "old-counts"]
    assert [reason.partition(": lwl: it needs")[0] for reason in said] == blind
    autoscalers = {None, *(YARDSTICKS[f"{x}-cycle"].autoscaler for x in ("daily", "bursty"))}
    assert stopped.value.args[0] == {("lwl", each) for each in autoscalers}


def test_an_agent_of_one_farm_is_scored_wherever_it_fits(agent_folder):
    report = score_policy(agent_folder, seeds=1, jobs=3200)
    assert "setup-delay" in [each["scenario"] for each in report["scenarios"]]
    assert "another observation or action layout" in report["left_out"]["ten-servers"]
    assert report["partial"]


def test_each_run_gets_the_model_of_its_scenario_and_seed(models):
    load_policy("pretrained", "slow-server").save("models/two-servers-1", overwrite=True)
    own, shipped = (
        runs_of(score_policy(spec, scenarios=PAIR, jobs=3200)) for spec in (models, "pretrained")
    )
    assert [run["policy"] for run in own] == [f"models/{x}-{n}" for x in PAIR for n in range(3)]
    differ = [a["score"] != b["score"] for a, b in zip(own, shipped, strict=True)]
    assert differ == [False, True, False, False, False, False]


def test_a_function_scores_the_same_from_its_file_as_in_python_and_as_the_rule_it_copies(here):
    code = "def least(observations):\n    return observations[:, :2].argmin(axis=1)\n"
    (here / "mine.py").write_text(code)
    exec(code, names := {})
    policies = ["python:mine.py:least", names["least"], "lwl"]
    scores = [score_policy(x, scenarios="two-servers", jobs=320, seeds=1) for x in policies]
    assert [each["score"] for each in scores] == pytest.approx([scores[2]["score"]] * 3)


def test_a_stopped_score_carries_on_and_a_changed_model_is_noticed(models, made, here):
    def stop(done, _):
        if len(list(here.glob("out/cells/*.json"))) >= 5:
            raise KilledError

    with pytest.raises(KilledError):
        score_policy(models, scenarios=PAIR, jobs=3200, out="out", workers=1, on_progress=stop)
    made.clear()
    line = f"score --policy {models} {FLAGS} --out out"
    report = json.loads(run(f"{line} --json").stdout)
    assert len(made) == 12 - 5
    assert report == json.loads((here / "out" / "score.json").read_text())
    assert report == score_policy(models, scenarios=PAIR[::-1], jobs=3200, workers=2)
    with (here / "out" / "runs.csv").open() as file:
        scores = [float(row["score"]) for row in csv.DictReader(file)]
    assert scores == [run["score"] for run in runs_of(report)]
    assert (here / "out" / "score.png").stat().st_size > 10_000

    load_policy("pretrained", "slow-server").save("models/two-servers-1", overwrite=True)
    assert "a different experiment (in its models)" in run(line, status=2).stderr


def test_the_command_prints_the_score_as_partial_with_its_table_and_profile():
    report = score_policy("rr", scenarios=PAIR, jobs=3200)
    lines = run(f"score --policy rr {FLAGS}").stdout.splitlines()
    assert lines[0] == (
        "rr scores {:.4f} ({:.4f} to {:.4f}) on set 1, partial: 2 of 20 scenarios, 3,200 jobs "
        "instead of 1,000,000".format(report["score"], *report["interval"])
    )
    rows = {line.split()[0]: line.split()[1:] for line in lines if line.strip()}
    assert rows["two-servers"][0] == f"{report['scenarios'][0]['score']:.3f}"
    assert rows["fixed-size"][:6] == ["0.000", "0.000", "to", "0.000", "3", "unstable"]
    assert rows["share"][2] == "50%"


def test_the_picture_draws_each_profile_and_every_run():
    reports = [score_policy(spec, scenarios=PAIR, jobs=3200) for spec in ("lwl", "rr")]
    profile, by_scenario = score_figure(*reports).axes
    for line, report in zip(profile.lines, reports, strict=False):
        assert list(line.get_ydata()) == [point["share"] for point in report["profile"]]
    drawn = [x for line in by_scenario.lines[:-1] for x in line.get_xdata()]
    assert drawn == [run["score"] for report in reports for run in runs_of(report)]
    with pytest.raises(InputError, match="what score_policy returns"):
        score_figure(reports)


@pytest.mark.parametrize(
    ("flags", "cause", "cure"),
    [
        ("--policy models/{scenario}-{seed}", "run on setup-delay,", ": --scenario two-servers"),
        (f"--policy models/{{scenario}}-{{seed}} {FLAGS}", "fixed-size-2", "--scenario two-s"),
        ("--policy models/fixed-size-{seed}", "models/fixed-size-2", "train"),
        ("--policy sb3:{scenario}.zip", "two-servers.zip", "Check"),
        ("--policy python:mine.py:f", "mine.py", "Check"),
        ("--policy lwl --scenario unobservable", "sees nothing", "aa"),
        ("--policy pooled --scenario two-servers", "is a reference", "Name"),
        ("--policy lwll", "unknown policy", "Did you mean 'lwl'"),
        ("--policy baselines", "one policy", "such as lwl"),
        ("--policy lwl --scenario slowdown", "unknown scenario", "Choose from: two-servers"),
        ("--policy lwl --set 2", "no set 2", "Choose from: 1"),
        ("--policy lwl --seeds 0", "seeds", "at least 1"),
        ("--policy lwl --seeds 101", "seeds", "limit of 100"),
        ("--policy lwl --jobs 0", "jobs", "at least 1"),
        ("--policy lwl --workers 0", "workers", "at least 1"),
    ],
)
def test_bad_input_is_refused_before_any_run(models, made, here, flags, cause, cure):
    shutil.rmtree("models/fixed-size-2")
    said = run(f"score {flags} --out out", status=2).stderr
    assert cause in said
    assert cure in said
    assert (made, [path.name for path in here.iterdir()]) == ([], ["models"])


def test_a_run_that_is_too_short_to_cost_anything_has_no_score():
    with pytest.raises(InputError, match=r"deadline cost anything.*more jobs"):
        score_policy("lwl", scenarios="deadline", jobs=1)
