"""The specs `python:` and `sb3:`, their bad input, and what must never run a user's code."""

import json
import pickle
import shutil
import sys
import zipfile
from pathlib import Path

import cloudpickle
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import VecNormalize

from commands import rows, run
from dispatch_agents import load_agent, load_policy
from dispatch_env import InputError, Workload, load_scenario
from dispatch_experiments import learning_figure, sweep
from models import FARM, TRACE, live_servers, native, scored_servers, trained

MINE = """\
from __future__ import annotations
from dataclasses import dataclass

from dispatch_baselines import make_policy
from dispatch_env import ObservationPolicy
from beside_it import COLUMNS

print("loading")

@dataclass
class Unused:
    field: int

def Least(rows):
    return rows[:, :COLUMNS].argmin(axis=1)

def first(rows):
    return [0] * len(rows)

def raises(rows):
    return {}["missing"]

def nothing(rows):
    pass

def single(rows):
    return 0

def beyond(rows):
    return [2] * len(rows)

def floats(rows):
    return rows[:, 0]

def exits(rows):
    raise SystemExit

def uncompiled(farm, parameters, memory):
    return 0

sorting = ObservationPolicy(first, sort_servers=True)
baseline = make_policy("lwl", "two-servers")
number = 3
"""
SHORT = "--jobs 640 --warmup 0"


@pytest.fixture(autouse=True)
def _imports_undone(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    for name in ("beside_it", "mine"):
        sys.modules.pop(name, None)


@pytest.fixture
def mine(here):
    Path("mine.py").write_text(MINE)
    Path("beside_it.py").write_text("COLUMNS = 2")


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    """A folder with a normalised model, and the servers that the live one picks."""
    folder, model = tmp_path_factory.mktemp("model"), trained(VecNormalize(native()))
    model.save(folder / "model")
    model.get_env().save(folder / "vecnormalize.pkl")
    return folder, live_servers(model)


@pytest.fixture
def expected(kept, here):
    shutil.copytree(kept[0], here, dirs_exist_ok=True)
    return kept[1]


def refusal(spec, scenario=FARM):
    said = run(f"compare {scenario} --policy '{spec}' {SHORT}", status=2).stderr
    assert "Traceback" not in said
    return said


def test_functions_and_policies_in_a_file_or_module_cost_what_their_baseline_does(mine):
    specs = ["mine.py:Least", "mine:Least", "mine.py:sorting", "./mine.py:baseline"]
    specs = [f"python:{spec}" for spec in (*specs, "mine.py:first,sort_servers=true")]
    found = rows(f"{FARM} {SHORT} --policy lwl --policy " + " --policy ".join(specs))
    assert {row["policy"] for row in found} == {"lwl", *specs}
    costs = [row["cost_per_job"] for row in found]
    assert costs == pytest.approx([costs[0]] * 6, rel=1e-12)


def test_a_files_function_travels_without_its_file(mine):
    policy = load_policy("python:mine.py:Least", FARM)
    Path("mine.py").unlink()
    assert scored_servers(pickle.loads(cloudpickle.dumps(policy))) == scored_servers("lwl")


@pytest.mark.parametrize(
    ("spec", "cause", "cure"),
    [
        ("mine.py:raises", "KeyError at line 21 of mine.py ('missing')", "Mend"),
        ("mine.py:exits", "SystemExit at line 36", "Mend"),
        ("mine.py:nothing", "returned None", "return a server for each"),
        ("mine.py:single", "returned 0", "return a server for each"),
        ("mine.py:beyond", "action 2 is out of range", "from 0 to 1"),
        ("mine.py:floats", "not float32", "must be integers"),
        ("mine.py:frist", "unknown name 'frist'", "Did you mean 'first'?"),
        ("mine.py:number", "number is 3", "Name a function"),
        ("mine.py:Unused", "is a class", "instance"),
        ("mine.py:uncompiled", "takes a farm", "compile_policy(uncompiled)"),
        ("mine.py:sorting,sort_servers=true", "its own settings", "Remove sort_servers"),
        ("mine.py:first,sort_servers=2", "value for sort_servers '2'", "true, false"),
        ("mine.py:first,sort=true", "unknown option 'sort'", "sort_servers"),
        ("mine.py:first,deterministic=false", "is for a model", "Leave it out"),
        ("mine.py", "must name a file or module", "python:mine.py:name"),
        ("", "must name a file or module", "python:mine.py:name"),
        ("gone.py:first", "No such file", "Check the path"),
        ("~no-such-user/a.py:first", "No such file", "Check the path"),
        ("mine.py:first,observation=", "has no value", "Give one"),
        ("gone.away:first", "no module gone.away", "Check its name"),
    ],
)
def test_a_bad_function_is_bad_input(mine, spec, cause, cure):
    said = refusal(f"python:{spec}").partition("Error: ")[2]
    assert said.startswith(f"python:{spec}")
    assert cause in said
    assert cure in said


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def f(:", "SyntaxError"),
        ("\nimport not_installed", "ModuleNotFoundError at line 2 of bad.py"),
        ("raise SystemExit(0)", "__main__"),
        ("", "nor any other function"),
    ],
)
def test_a_file_that_fails_to_load_is_bad_input(here, code, message):
    Path("bad.py").write_text(code)
    assert message in refusal("python:bad.py:f")


def test_a_compiled_policy_that_picks_no_server_is_bad_input(here):
    code = "import dispatch_env\npolicy = dispatch_env.compile_policy(lambda farm, p, memory: 2)"
    Path("fast.py").write_text(code)
    assert "a server that does not exist" in refusal("python:fast.py:policy")


def test_simulate_takes_both_and_writes_nothing_for_a_function_that_raises(mine, expected):
    run(f"simulate {FARM} --policy python:mine.py:raises --records jobs.csv", status=2)
    assert not Path("jobs.csv").exists()
    for spec in ("python:mine.py:Least", "sb3:model.zip"):
        line = f"simulate {FARM} --policy {spec} --records jobs.csv --jobs 20 --overwrite"
        assert "Wrote 20 jobs" in run(line).stdout


def test_a_file_without_its_prefix_is_told_what_to_write(mine, expected):
    assert "write sb3:model.zip" in refusal("model.zip")
    assert "write sb3:runs/gone.zip" in refusal("runs/gone.zip")
    assert "write python:mine.py:NAME" in refusal("mine.py")
    assert "write python:mine.py:first," in refusal("mine.py:first")
    assert "needs a baseline" in run(f"power {FARM} --policy sb3:model.zip", status=2).stderr


@pytest.mark.parametrize(
    ("model", "statistics"),
    [
        ("ppo/Dispatch-v0_1/Dispatch-v0.zip", "ppo/Dispatch-v0_1/Dispatch-v0/vecnormalize.pkl"),
        ("ppo/Dispatch-v0_1/best_model.zip", "ppo/Dispatch-v0_1/Dispatch-v0/vecnormalize.pkl"),
        ("lr=1,seed=2/My Model.zip", "lr=1,seed=2/vec_normalize.pkl"),
        ("runs/a.zip", "runs/a_vecnormalize.pkl"),
    ],
)
def test_the_statistics_are_found_beside_the_model(expected, model, statistics):
    Path(statistics).parent.mkdir(parents=True)
    Path("model.zip").rename(model)
    Path("vecnormalize.pkl").rename(statistics)
    assert scored_servers(f"sb3:{model}") == expected
    assert scored_servers(f"sb3:{model}, Deterministic=True,normalize={statistics}") == expected


def test_a_checkpoint_gets_its_own_statistics_and_later_ones_are_noted(here):
    def notes(spec):
        return load_policy(spec, FARM).notes(Workload(load_scenario(FARM), TRACE))

    env = VecNormalize(native())
    model = PPO("MlpPolicy", env, n_steps=16, batch_size=32, n_epochs=1)
    model.learn(32, CheckpointCallback(8, ".", save_vecnormalize=True))
    env.save("vecnormalize.pkl")
    assert notes("sb3:rl_model_16_steps.zip") == []
    Path("rl_model_vecnormalize_16_steps.pkl").unlink()
    assert "saved at another step" in notes("sb3:rl_model_16_steps.zip")[0]


def test_statistics_are_left_alone_beside_a_model_that_was_trained_without(expected):
    model = trained(native())
    model.save("plain")
    Path("vecnormalize.pkl").write_text("never opened")
    assert scored_servers("sb3:plain.zip") == live_servers(model)


def test_a_bad_model_file_is_bad_input(expected):
    whole = Path("model.zip").read_bytes()
    Path("cut.zip").write_bytes(whole[: len(whole) // 2])
    Path("flipped.zip").write_bytes(whole[:2000] + bytes(100) + whole[2100:])
    with zipfile.ZipFile("nested.zip", "w") as archive:
        archive.write("model.zip")
    PPO("MlpPolicy", "Pendulum-v1").save("pendulum")
    assert "No such file or directory. Check the path" in refusal("sb3:gone.zip")
    assert "names no file" in refusal("sb3:")
    assert "is a folder. Name a model's file: cut.zip" in refusal("sb3:.")
    assert "cut.zip is damaged" in refusal("sb3:cut.zip")
    assert "flipped.zip cannot be loaded" in refusal("sb3:flipped.zip")
    assert "holds no Stable-Baselines3 model" in refusal("sb3:nested.zip")
    assert "not a choice of server" in refusal("sb3:pendulum.zip")
    assert "Choose from: scaled, raw" in refusal("sb3:model.zip,observation=log")
    assert "given twice" in refusal("sb3:model.zip,sort_servers=true,sort-servers=false")


def test_a_bad_file_of_statistics_is_bad_input(expected):
    Path("vecnormalize.pkl").write_bytes(Path("vecnormalize.pkl").read_bytes()[:200])
    assert "vecnormalize.pkl cannot be loaded" in refusal("sb3:model.zip")
    Path("vecnormalize.pkl").write_bytes(pickle.dumps({}))
    assert "not a VecNormalize" in refusal("sb3:model.zip")
    VecNormalize(native(sort_servers=True)).save("vecnormalize.pkl")
    assert "from another env" in refusal("sb3:model.zip")
    VecNormalize(native()).save("vecnormalize.pkl")
    assert "is new" in refusal("sb3:model.zip")
    Path("vecnormalize.pkl").unlink()
    assert "env.save('vecnormalize.pkl')" in refusal("sb3:model.zip")


def test_a_model_for_another_farm_is_refused_before_anything_runs(expected):
    assert "Use the farm and the settings" in refusal("sb3:model.zip", "setup-delay")
    run(f"compare {FARM} --policy sb3:model.zip --vary setup=0/1/0.0 --out out", status=2)
    assert not Path("out").exists()
    (row,) = rows(f"slow-server --policy sb3:model.zip {SHORT}")
    assert "trained on other servers than these." in row["notes"]


def test_a_changed_file_is_another_experiment(mine, expected):
    line = f"compare {FARM} {SHORT} --policy"
    for spec, out in (("python:mine.py:Least", "a"), ("sb3:model.zip", "b")):
        run(f"{line} {spec} --out {out}")
        assert "0 of 1 cells" in run(f"{line} {spec} --out {out}").stderr
    Path("mine.py").write_text(MINE.replace("argmin", "argmax"))
    statistics = VecNormalize.load("vecnormalize.pkl", native())
    statistics.obs_rms.mean += 1
    statistics.save("vecnormalize.pkl")
    for spec, out in (("python:mine.py:Least", "a"), ("sb3:model.zip", "b")):
        assert "in its policies" in run(f"{line} {spec} --out {out}", status=2).stderr


def test_no_scenario_agent_folder_or_stored_sweep_runs_a_users_code(here, agent_folder):
    spec = "python:marks.py:first"
    Path("marks.py").write_text("open('ran', 'w').close()\nfirst = lambda rows: [0] * len(rows)")
    sweep(FARM, [spec, "lwl"], jobs=64, warmup=0, out="stored")
    Path("ran").unlink()  # so naming it does run it

    run(f"compare {FARM} --policy lwl --jobs 64 --warmup 0 --out stored", status=2)
    run(f"compare {FARM} --policy ./stored", status=2)
    run("compare stored/experiment.json", status=2)
    run(f"compare {FARM} --policy lwl --jobs 64 --out stored --overwrite")

    farm = "[arrivals]\nload = 0.5\n[[jobs]]\nsize = { dist = 'exponential' }\n[[servers]]\n"
    Path("farm.toml").write_text(f"description = '{spec}'\n{farm}")
    run("compare farm.toml --policy lwl --jobs 64")
    Path("farm.toml").write_text(f"policy = '{spec}'\n{farm}")
    run("compare farm.toml --policy lwl --jobs 64", status=2)

    shutil.copytree(agent_folder, "agent")
    manifest = json.loads(Path("agent/agent.json").read_text())
    manifest["training"]["start"] = spec
    Path("agent/agent.json").write_text(json.dumps(manifest))
    shutil.copy("marks.py", "agent/__init__.py")
    assert load_agent("agent").training["start"] == spec
    run("compare setup-delay --policy agent --jobs 64")
    with pytest.raises(InputError):
        learning_figure(["agent"], baselines=[spec])
    Path("agent").rename(spec)  # as a shell's * would pass it
    assert type(load_policy(spec, "setup-delay")).__name__ == "Agent"

    run(f"compare {FARM} --policy fpi:base={spec}", status=2)
    assert not Path("ran").exists()
