import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from dispatch_agents import load_agent, load_policy
from dispatch_env import InputError, NotApplicableError, Trace, evaluate, load_scenario, simulate
from farms import farm, policy_notes, random_trace
from rollouts import make_vec


@pytest.fixture
def folder(agent_folder, tmp_path):
    return Path(shutil.copytree(agent_folder, tmp_path / "agent"))


def edit_manifest(folder, change):
    manifest = json.loads((folder / "agent.json").read_text())
    change(manifest)
    (folder / "agent.json").write_text(json.dumps(manifest))


def replace_weights(folder, **arrays):
    """Replace some arrays, and keep the checksum right."""
    with np.load(folder / "weights.npz") as old:
        arrays = dict(old) | arrays
    np.savez(folder / "weights.npz", **arrays)
    checksum = hashlib.sha256((folder / "weights.npz").read_bytes()).hexdigest()
    edit_manifest(folder, lambda manifest: manifest["network"].update(sha256=checksum))


def test_an_agent_of_format_1_acts_as_its_arrays_say(agent_folder):
    envs = make_vec("setup-delay", 500, sort_servers=True)
    agent, (observations, _) = load_agent(agent_folder), envs.reset(seed=0)
    with np.load(agent_folder / "weights.npz") as arrays:
        layers = [(arrays[f"weights_{n}"], arrays[f"biases_{n}"]) for n in range(3)]
    for _ in range(20):
        outputs = observations
        for weights, biases in layers:
            outputs = np.maximum(outputs, 0) @ weights + biases
        clear = np.abs(outputs[:, 0] - outputs[:, 1]) > 1e-4
        actions = agent.act(envs)
        np.testing.assert_array_equal(actions[clear], outputs.argmax(axis=1)[clear])
        observations, *_ = envs.step(actions)
    assert 0.05 < actions.mean() < 0.95
    assert (agent.kind, agent.scenario.servers) == ("ppo", load_scenario("setup-delay").servers)


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("format-1", 4.30524812146),
        ("format-2-scorer", 4.56168580436),
        ("format-2-valuer", 2.79061048992),
    ],
)
def test_an_agent_of_each_format_acts_as_it_did_when_it_was_saved(root, tmp_path, name, cost):
    agent = load_agent(root / "tests" / "agents" / name)
    agent.save(tmp_path)
    for each in (agent, load_agent(tmp_path)):
        result = evaluate(agent.scenario, each, jobs=3200, warmup=0)
        assert result.cost_per_job == pytest.approx(cost, rel=1e-9)


def test_saving_keeps_everything_and_never_overwrites_silently(agent_folder, tmp_path):
    agent = load_agent(agent_folder)
    agent.save(tmp_path / "copy")
    copy = load_agent(tmp_path / "copy")
    assert (copy.scenario, copy.settings, copy.training) == (
        agent.scenario,
        agent.settings,
        agent.training,
    )
    first, second = (evaluate("setup-delay", each, jobs=5000).samples for each in (agent, copy))
    assert first == second
    with pytest.raises(InputError, match="already exists"):
        agent.save(tmp_path / "copy")


def test_it_runs_at_any_load_and_on_any_trace_with_its_own_scaling(agent_folder):
    agent, scenario, trace = load_agent(agent_folder), load_scenario("setup-delay"), random_trace()
    assert policy_notes(evaluate(scenario.at_load(0.3), agent, jobs=1000)) == ()
    longer = Trace([*trace.arrivals, 1e7], [*trace.sizes, 1e6])  # it changes the mean size
    short, long = (simulate(scenario, agent, trace=each) for each in (trace, longer))
    assert short["server"].tolist() == long["server"][:-1].tolist()
    assert "trained on jobs of mean size 1" in evaluate(scenario, agent, trace=longer).notes[0]


def test_it_runs_on_other_servers_of_the_same_layout_and_says_so(agent_folder):
    other = farm({"setup": 1.0}, {"setup": 1.0, "speed": 0.9})
    assert policy_notes(evaluate(other, load_agent(agent_folder), jobs=1000)) == (
        "trained on other servers than these.",
    )


@pytest.mark.parametrize("scenario", ["two-servers", "heavy-tail"])  # the latter has 5 features too
def test_another_layout_is_refused(agent_folder, scenario):
    with pytest.raises(NotApplicableError, match=r"2 servers and 5 features .* Train an agent"):
        evaluate(scenario, load_agent(agent_folder))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_loading_never_unpickles(folder, tmp_path):
    replace_weights(folder, biases_0=np.array([Trap(tmp_path / "sprung")]))
    with pytest.raises(InputError, match="plain arrays"):
        load_agent(folder)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "no such folder"),
        (lambda f: (f / "agent.json").unlink(), "has no agent.json"),
        (lambda f: (f / "agent.json").write_text('{"format_ver'), "is damaged"),
        (lambda f: (f / "agent.json").write_text("[]"), "no format_version"),
        (lambda f: edit_manifest(f, lambda m: m.update(format_version=99)), "Upgrade"),
        (lambda f: edit_manifest(f, lambda m: m.pop("network")), "network: missing"),
        (
            lambda f: edit_manifest(f, lambda m: m["scenario"]["servers"][0].update(count=9)),
            "do not fit",
        ),
        (lambda f: (f / "weights.npz").unlink(), "No such file"),
        (lambda f: (f / "weights.npz").write_bytes(b"PK"), "checksum"),
        (lambda f: replace_weights(f, weights_1=np.zeros((3, 3), "f")), "do not fit"),
        (lambda f: replace_weights(f, biases_2=np.full(2, np.nan, "f")), "do not fit"),
    ],
)
def test_a_damaged_or_newer_agent_is_refused(folder, damage, message):
    damage(folder)
    with pytest.raises(InputError, match=message):
        load_agent(folder)


@pytest.mark.parametrize("name", ["format-2-scorer", "format-2-valuer"])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: edit_manifest(f, lambda m: m["network"].update(form="tree")), "network.form"),
        (lambda f: edit_manifest(f, lambda m: m["network"].update(cost_unit=0)), "cost_unit"),
        (lambda f: edit_manifest(f, lambda m: m["network"].update(layers=9)), "has no 'weights_"),
        (lambda f: edit_manifest(f, lambda m: m["network"].update(layers=1)), "do not fit"),
        (lambda f: edit_manifest(f, lambda m: m["network"]["inputs"].reverse()), "do not fit"),
        (lambda f: edit_manifest(f, lambda m: m["network"]["inputs"].pop()), "do not fit"),
        (lambda f: edit_manifest(f, lambda m: m["observation"].update(form="raw")), "do not fit"),
        (
            lambda f: (f / "weights.npz").write_bytes((f / "weights.npz").read_bytes()[:-9]),
            "damaged",
        ),
        (lambda f: (f / "optimum.json").touch(), "both an agent and an optimum"),
    ],
)
def test_a_damaged_agent_of_format_2_is_refused(root, tmp_path, name, damage, message):
    copy = Path(shutil.copytree(root / "tests" / "agents" / name, tmp_path / "agent"))
    scenario = load_agent(copy).scenario
    damage(copy)
    with pytest.raises(InputError, match=message):
        load_policy(str(copy), scenario)


def test_a_baselines_name_wins_over_a_folder(agent_folder, here):
    for name in ("lwl", "mine"):
        shutil.copytree(agent_folder, here / name)
    kinds = [type(load_policy(spec, "setup-delay")).__name__ for spec in ("lwl", "./lwl", "mine")]
    assert kinds == ["Baseline", "Agent", "Agent"]
