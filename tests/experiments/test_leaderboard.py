import json
import re
import statistics

import pytest

from commands import run
from dispatch_agents import load_agent
from dispatch_env import InputError
from dispatch_experiments import make_leaderboard
from dispatch_experiments.leaderboard import SCENARIOS
from dispatch_experiments.leaderboard.task import plan_tasks

FARM = """
[arrivals]
load = 0.5
[[jobs]]
size = { dist = "fixed", value = 1.0 }
[[servers]]
[[servers]]
speed = 0.5
"""
CYCLES = ["daily-cycle", "bursty-cycle"]
LINE = "leaderboard 'my|farm.toml' --out board --steps 1 --jobs 20000 --workers"


class KilledError(Exception):
    pass


def stop_after_dqn(done, what):
    if what.endswith("dqn-0"):
        raise KilledError


def ages(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("*-?/agent.json")}


@pytest.fixture
def folder(here):
    (here / "my|farm.toml").write_text(FARM)
    return here / "board" / "my|farm"


def test_a_leaderboard_carries_on_where_it_was_stopped_and_shows_what_was_measured(folder):
    with pytest.raises(KilledError):
        make_leaderboard("board", ["my|farm.toml"], steps=1, workers=1, on_progress=stop_after_dqn)
    before = ages(folder)
    page = run(f"{LINE} 1").stdout
    assert len(before) == 2
    assert before.items() < ages(folder).items()
    assert (folder.parent / "leaderboard.md").read_text("utf-8") == page
    assert "| my\\|farm |" in page

    rows = json.loads((folder / "results.json").read_text())["results"]
    costs = {row["policy"]: row["cost_per_job"] for row in rows}
    winner = load_agent(folder / "winner")
    assert f"best method is `{winner.kind}`, and its best seed is {winner.training['seed']}" in page
    for method in ("ppo", "dqn", "search", "value"):
        own = sorted(cost for name, cost in costs.items() if name.startswith(f"{method}-"))
        assert len(own) == (3 if method in ("ppo", winner.kind) else 1)
        cells = re.search(rf"\| \*\*`{method}`\*\* \|(.*)\|", page)[1].split("|")
        cost, gap, spread, _ = map(str.strip, cells)
        assert cost.startswith(f"{statistics.median(own):.3f} ±")
        assert gap.startswith(f"{100 * (statistics.median(own) / costs['optimum'] - 1):+.2f} ±")
        assert spread == (f"{own[0]:.3f} to {own[-1]:.3f}" if len(own) > 1 else "")
    assert all(f"| `{name}`" in page for name in ("optimum", "lwl", "fpi", "lookahead"))

    before = ages(folder), (folder / "results.json").stat().st_mtime_ns
    assert run(f"{LINE} 1").stdout == page
    assert (ages(folder), (folder / "results.json").stat().st_mtime_ns) == before
    assert "differs in its budget" in run(f"{LINE} 1 --steps 2", status=2).stderr


@pytest.mark.slow
def test_two_workers_give_the_same_figures_as_one(folder):
    pages = [run(f"{LINE} {workers} --out board-{workers}").stdout for workers in (1, 2)]
    first, second = (re.sub(r"\d+ s", "", page) for page in pages)
    assert first == second


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenarios": "deadline"}, "must be a list"),
        ({"scenarios": ["deadline", "deadline"]}, "the same name"),
        ({"scenarios": ["deadline", "dedline"]}, "Did you mean"),
        ({"steps": 1, "seconds": 1}, "not both"),
        ({"jobs": 0}, "jobs must be"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(here, arguments, message):
    with pytest.raises(InputError, match=message):
        make_leaderboard("board", **arguments)
    assert not list(here.iterdir())


def test_a_scenario_files_name_cannot_lead_out_of_the_leaderboards_folder(here):
    (here / "...toml").write_text(FARM)
    (task,) = plan_tasks(here / "board", ["...toml"], None, None, None)
    assert task.folder.resolve().parent == here / "board"


def test_only_the_sets_own_scenarios_are_scored_and_get_its_autoscalers(here):
    (here / "deadline.toml").write_text(FARM)
    tasks = plan_tasks(here, [*SCENARIOS], None, None, None)
    assert [task.is_scored for task in tasks] == [True] * 20
    assert [task.folder.name for task in tasks if task.autoscaler] == CYCLES
    assert not plan_tasks(here, ["deadline.toml"], None, None, None)[0].is_scored


@pytest.mark.slow
def test_the_page_opens_with_the_scores_that_the_command_gives(here):
    names = ["ps-slow-server", "daily-cycle"]
    page = run(f"leaderboard {' '.join(names)} --out board --steps 1 --jobs 20000 --workers 1")
    opening = page.stdout.partition("## Costs")[0]
    for method, served in {"ppo": names, "search": names, "dqn": names[:1]}.items():
        flags = "".join(f" --scenario {name}" for name in served)
        said = run(f"score --policy board/{{scenario}}/{method}-{{seed}} --jobs 20000 {flags}")
        score, scope = re.search(r" scores (.*) on (.*)", said.stdout).groups()
        assert f"partial: {len(served)} of 20" in scope
        assert f"| `{method}` | {score} | {scope} |" in opening
    trained_under = load_agent("board/daily-cycle/winner").training["autoscaler"]
    assert f"runs under the autoscaler `{trained_under}`" in page.stdout
