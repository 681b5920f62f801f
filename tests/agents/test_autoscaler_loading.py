import json
import pickle
import shutil

import pytest

from dispatch_agents import AutoscalerAgent, load_agent, load_autoscaler, load_policy
from dispatch_agents.shipped import pretrained_names, shipped_for
from dispatch_baselines import make_policy
from dispatch_env import InputError, NotApplicableError, evaluate, load_scenario, simulate
from scaled_farms import SMALL

LWL = make_policy("lwl", SMALL)
STORED_COST = 4.2350  # what the stored autoscaler cost when it was trained
MINE = """
from dispatch_env import Autoscaler, Policy, compile_autoscaler

def six(metrics):
    return 6

class Six(Autoscaler):
    def choose(self, metrics):
        return 6

class Sized(Autoscaler):
    def __init__(self, size): ...

class First(Policy): ...

def raw(metrics, parameters, memory):
    return 6

def broken(metrics):
    return 1 // metrics.intervals

def too_many(metrics):
    return 11

instance, compiled, number = Six(), compile_autoscaler(raw), 6
"""


@pytest.fixture
def mine(here, monkeypatch):
    monkeypatch.syspath_prepend(here)  # so that the path is as it was afterwards
    (here / "mine.py").write_text(MINE)
    (here / "bad.py").write_text("import math\nmath.sqrt(-1)\n")


@pytest.fixture
def saved(root, here):
    """An autoscaler that was briefly trained on SMALL. Every later release must load it."""
    shutil.copytree(root / "tests" / "agents" / "format-2-scaler", "saved")
    return here / "saved"


def jobs_under(autoscaler):
    return simulate(SMALL, LWL, autoscaler=autoscaler, jobs=2000).tolist()


@pytest.mark.parametrize("name", ["six", "Six", "instance", "compiled"])
def test_a_file_may_hold_a_function_an_autoscaler_or_a_subclass(mine, name):
    autoscaler = load_autoscaler(f"python:mine.py:{name}", SMALL)
    assert autoscaler.name == f"python:mine.py:{name}"
    assert jobs_under(autoscaler) == jobs_under("fixed:n=6")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("python:mine.py:sixx", "six"),
        ("python:mine.py:number", "Name a function of the metrics"),
        ("python:mine.py:Sized", "cannot be made without arguments"),
        ("python:mine.py:First", "no autoscaler. Pass it as --policy"),
        ("python:mine.py:raw", r"compile_autoscaler\(raw\)"),
        ("python:mine.py:six,n=3", "has no options"),
        ("python:mine.py:broken", "broken: it raised ZeroDivisionError at line 20 of mine.py"),
        ("python:mine.py:too_many", "python:mine.py:too_many returned 11"),
        ("python:bad.py:six", "raised ValueError at line 2 of bad.py"),
        ("python:absent.py:six", "absent.py"),
        ("mine.py:six", "For an autoscaler in a Python file write python:mine.py:six"),
        ("sb3:model.zip", r"ObservationAutoscaler\(.*python:FILE.py"),
        ("model.zip", "ObservationAutoscaler"),
        ("./absent", "no such folder"),
        ("pretrained:n=2", "has no options"),
        ("pretrained", "only for bursty-cycle, daily-cycle"),
        ("lwl", "autoscaler"),
    ],
)
def test_a_wrong_spec_is_refused_with_the_cure(mine, spec, message):
    with pytest.raises(InputError, match=message):
        jobs_under(load_autoscaler(spec, SMALL))


def test_neither_kind_of_agent_passes_for_the_other(mine, saved, root, agent_folder):
    for load in (load_agent, lambda spec: load_policy(spec, SMALL)):
        with pytest.raises(InputError, match=r"holds an autoscaler.*--autoscaler"):
            load("saved")
    with pytest.raises(InputError, match=r"no policy. Pass it as --autoscaler"):
        load_policy("python:mine.py:Six", SMALL)
    for folder in (agent_folder, root / "tests" / "baselines" / "optimum-2"):
        with pytest.raises(InputError, match=r"not an autoscaler. Pass it as --policy"):
            load_autoscaler(str(folder), SMALL)


def test_a_stored_autoscaler_acts_as_it_did_also_once_it_is_copied(saved):
    agent = load_autoscaler("saved", SMALL)
    agent.save("hpa")
    assert not isinstance(load_autoscaler("hpa:target=0.5,window=9", SMALL), AutoscalerAgent)
    for each in (agent, load_autoscaler("./hpa", SMALL), pickle.loads(pickle.dumps(agent))):
        result = evaluate(SMALL, LWL, autoscaler=each, jobs=20_000)
        assert result.cost_per_job == pytest.approx(STORED_COST, rel=1e-3)


def test_another_farm_is_refused_or_noted(saved):
    with pytest.raises(NotApplicableError, match="trained for 10 managed servers"):
        load_autoscaler("saved", "daily-cycle")
    with pytest.raises(NotApplicableError, match="needs servers to scale"):
        load_autoscaler("saved", "two-servers")
    other = SMALL | {"arrivals": {"rate": 3}, "autoscaler": {"interval": 9}}
    assert load_autoscaler("saved", other).notes(load_scenario(other), None) == [
        "trained to decide at intervals of 4.",
        "it reads the clock as a cycle of 600, which these jobs may not follow.",
    ]


@pytest.mark.parametrize(
    "damage",
    [
        lambda network: network.pop("constants"),
        lambda network: network.update(form="scorer"),
        lambda network: network["constants"].update(reaction=0),
        lambda network: network["constants"]["bursts"].update(gap=1e-30),
        lambda network: network["inputs"].pop(),
        lambda network: network["inputs"].__setitem__(0, "foreseen_rate"),
    ],
)
def test_a_damaged_autoscaler_is_refused(saved, damage):
    manifest = json.loads((saved / "agent.json").read_text())
    damage(manifest["network"])
    (saved / "agent.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="Copy the whole folder again"):
        load_autoscaler("saved", SMALL)


@pytest.mark.parametrize("name", ["bursty-cycle", "daily-cycle"])
def test_each_cycle_has_its_own_shipped_autoscaler_and_no_dispatcher(name):
    scenario = load_scenario(name)
    assert load_autoscaler("pretrained", scenario.at_load(0.2)).scenario == scenario
    assert (shipped_for(scenario), name in pretrained_names()) == (None, False)
    with pytest.raises(NotApplicableError, match=r"is an autoscaler.*--autoscaler pretrained"):
        load_policy("pretrained", name)
