import csv
import math

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray

from dispatch_agents import load_agent, train
from dispatch_agents.methods.search import SearchMethod
from dispatch_agents.training.loop import TrainingLoop
from dispatch_baselines import make_policy
from dispatch_env import (
    DispatchEnv,
    InputError,
    NotApplicableError,
    Policy,
    compare,
    evaluate,
    load_scenario,
)
from dispatch_env.engine.simulation import Simulation
from failures import KilledError, failing_at
from farms import MIXED, everything, farm, random_trace

METHODS = ["ppo", "dqn", "search", "value"]
ROLLOUT = {"ppo": 32_768, "dqn": 32_768, "search": 72_000, "value": 32_768}  # on two-servers


def weights(agent):
    layers = agent._data.network.layers
    return np.concatenate([array.ravel() for layer in layers for array in layer])


def curve(folder):
    with (folder / "learning-curve.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def without_times(rows):
    return [row | {"seconds": None} for row in rows]


@pytest.mark.parametrize("method", METHODS)
def test_the_same_seed_and_steps_give_the_same_agent_even_after_a_kill(method, here):
    arguments = {"steps": 3 * ROLLOUT[method], "seed": 1}
    whole = train("two-servers", method, out="whole", threads=1, **arguments)
    with pytest.raises(KilledError):
        train("two-servers", method, out="cut", on_progress=failing_at(2, KilledError), **arguments)
    assert not (here / "cut" / "agent.json").exists()

    reports = []
    resumed = train(
        "two-servers", method, out="cut", resume=True, on_progress=reports.append, **arguments
    )
    assert reports[0].steps > ROLLOUT[method]
    np.testing.assert_array_equal(weights(resumed), weights(whole))
    assert without_times(curve(here / "cut")) == without_times(curve(here / "whole"))
    assert len({row["validation_cost"] for row in curve(here / "cut")}) > 1
    files = {path.name for path in (here / "cut").iterdir()}
    assert files == {"agent.json", "weights.npz", "learning-curve.csv"}


@pytest.mark.parametrize("method", METHODS)
def test_no_two_uses_of_jobs_share_a_stream(method, monkeypatch):
    seed_lane, owners, phase = Simulation.seed, {}, [""]

    def record(self, lane, generator):
        seed_lane(self, lane, generator)
        owners.setdefault(self.source.streams[lane].tobytes(), set()).add((seed, phase[0]))

    def validate(self, validate=TrainingLoop._validate):
        phase[0] = "validation"
        validate(self)
        phase[0] = "training"

    monkeypatch.setattr(Simulation, "seed", record)
    monkeypatch.setattr(TrainingLoop, "_validate", validate)
    for seed in (0, 1):
        phase[0] = "training"
        agent = train("two-servers", method, steps=1, seed=seed)
        phase[0] = "test"
        evaluate("two-servers", agent, jobs=32, seed=seed)
    assert len(set.union(*owners.values())) == 6
    assert all(len(uses) == 1 for uses in owners.values())


@pytest.mark.parametrize(
    ("method", "steps"), [("ppo", 4e5), ("dqn", 4e5), ("search", 4e6), ("value", 3e5)]
)
def test_a_few_seconds_of_learning_beat_least_work_left(method, steps):
    policies = [train("two-servers", method, steps=steps), make_policy("lwl", "two-servers")]
    learned, lwl = compare("two-servers", policies, jobs=200_000)
    assert (learned.policy, learned.stable) == (method, True)
    assert lwl.difference - lwl.difference_ci95 > 0.03 * lwl.cost_per_job


def test_the_best_policy_on_validation_is_kept_rather_than_the_last(here, monkeypatch):
    improve, networks = SearchMethod.improve, []

    def go_astray(self, done):
        networks.append(self.network())
        spent = improve(self, done)
        self._strategy.mean = np.random.default_rng(0).normal(0, 30, self._strategy.N)
        return spent

    monkeypatch.setattr(SearchMethod, "improve", go_astray)
    agent = train("two-servers", "search", steps=1, out="agent")
    first, last = curve(here / "agent")
    assert float(last["validation_cost"]) > float(first["validation_cost"])
    assert agent.training["validation"]["cost_per_job"] == float(first["validation_cost"])
    assert first["best_cost"] == last["best_cost"] == first["validation_cost"]
    np.testing.assert_array_equal(agent._data.network.layers[1][0], networks[0].layers[1][0])


@pytest.mark.parametrize("method", ["ppo", "dqn", "search"])
def test_a_scorer_that_starts_from_a_baseline_is_as_good_before_it_has_learned(method, here):
    spec = "dice:thresholds=4"
    agent = train("two-servers", method, steps=1, start=spec, out="dice")
    train("two-servers", "search", steps=1, out="plain")
    dice, plain = (float(curve(here / name)[0]["validation_cost"]) for name in ("dice", "plain"))
    assert dice / plain == pytest.approx(2.475 / 2.777, abs=0.02)  # Dice and least-work-left
    assert agent.training["start"] == spec


class LongJobsWait(Policy):
    def choose(self, state):
        backlogs = state["backlog"]
        return np.where(state["size"] > 2, backlogs.argmax(axis=1), backlogs.argmin(axis=1))


def test_an_instance_of_a_users_subclass_of_policy_can_be_the_start(monkeypatch):
    monkeypatch.setattr(SearchMethod, "improve", lambda *_: (1, 1.0))  # so it only imitates
    scenario = load_scenario("two-servers").at_load(0.5)
    agent = train(scenario, "search", steps=1, start=LongJobsWait())
    assert agent.training["start"] == "LongJobsWait"
    env = DispatchEnv(scenario)
    for size, server in ((1.0, 0), (3.0, 1)):  # without a start, both would go to server 0
        env.reset(options={"backlogs": [0.5, 2.0], "size": size})
        assert agent.act(env) == server


def test_the_best_baseline_is_the_default_start_on_a_trace_and_can_be_asked_for():
    trace = random_trace(2000).at_load(0.8, "two-servers")
    on_trace = train("two-servers", "value", steps=1, trace=trace).training["start"]
    assert on_trace.startswith(("lookahead", "fpi", "dice"))
    assert train("deadline", "search", steps=1, start="best").training["start"] in (
        "dead",
        "lookahead",  # the two are within 2% of each other
    )


def test_progress_is_reported_until_the_seconds_are_spent():
    reports = []
    agent = train("deadline", seconds=1.0, on_progress=reports.append)
    assert [report.done for report in reports] == sorted(report.done for report in reports)
    assert (reports[-1].done, reports[-1].steps) == (1, agent.training["steps"])
    assert reports[-1].seconds >= 1
    assert 0 < reports[-1].cost_per_job < 1
    assert 0 < reports[-1].best_cost < 1


def test_the_last_report_says_done_even_if_the_time_runs_out_in_a_validation(monkeypatch):
    reports, validate = [], TrainingLoop._validate

    def take_all_the_time(self):
        validate(self)
        self._budget._started -= 1000 * (len(self.curve) > 1)

    monkeypatch.setattr(TrainingLoop, "_validate", take_all_the_time)
    monkeypatch.setattr(SearchMethod, "default_steps", lambda task: 1)  # so that stages are short
    train("two-servers", "search", seconds=1000, on_progress=reports.append)
    assert reports[-2].done < reports[-1].done == 1


def test_an_interruption_keeps_the_agent_so_far_and_can_be_resumed(here):
    arguments = {"steps": 2 * ROLLOUT["ppo"], "out": "agent"}
    train("two-servers", on_progress=failing_at(1, KeyboardInterrupt), **arguments)
    saved = load_agent("agent")
    assert (saved.training["interrupted"], saved.training["steps"]) == (True, ROLLOUT["ppo"])
    assert "interrupted" in evaluate("two-servers", saved, jobs=100).notes[0]

    train("two-servers", resume=True, **arguments)
    saved = load_agent("agent")
    assert (saved.training["interrupted"], saved.training["steps"]) == (False, 2 * ROLLOUT["ppo"])
    again = train("two-servers", resume=True, on_progress=pytest.fail, **arguments)
    assert again.training == saved.training


@pytest.fixture
def unfinished(here):
    with pytest.raises(KilledError):
        train("two-servers", "search", out="run", on_progress=failing_at(1, KilledError))
    return here / "run"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"resume": False}, "unfinished run. Pass --resume"),
        ({"seed": 1}, r"differs in its seed \(0, not 1\)"),
        ({"steps": 5}, "differs in its budget"),
        ({"agent": "value"}, "differs in its agent"),
        ({"start": "lwl"}, "differs in its start"),
        ({"scenario": "slow-server"}, "differs in its scenario"),
    ],
)
def test_an_unfinished_run_is_neither_lost_nor_mixed_with_another(unfinished, arguments, message):
    before = {path: path.read_bytes() for path in unfinished.iterdir()}
    with pytest.raises(InputError, match=message):
        train(
            **{"scenario": "two-servers", "agent": "search", "resume": True} | arguments, out="run"
        )
    assert {path: path.read_bytes() for path in unfinished.iterdir()} == before


def test_resuming_where_there_is_no_run_replaces_nothing(here):
    (here / "weights.npz").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        train("two-servers", "search", out=here, steps=1, resume=True)


def test_a_run_that_was_interrupted_before_its_first_checkpoint_begins_again(here, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(TrainingLoop, "_end_stage", lambda _: failing_at(1, KeyboardInterrupt)(None))
        assert train("two-servers", "search", out=here, steps=1).training["steps"] == 0
    assert train("two-servers", "search", out=here, steps=1, resume=True).training["steps"] > 0


def test_a_damaged_checkpoint_is_refused_and_can_be_overwritten(unfinished):
    path = unfinished / "checkpoint.npz"
    content = path.read_bytes()
    middle = content.index(b"format_version")
    for damaged in (content[:-100], b"", content[:middle] + b"F" + content[middle + 1 :]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"checkpoint.npz is damaged.*--overwrite"):
            train("two-servers", "search", out="run", resume=True)
    train("two-servers", "search", out="run", steps=1, overwrite=True)
    assert not path.exists()


def test_tensorboard_gets_the_learning_curve(here):
    train("two-servers", "search", steps=200_000, out="agent", tensorboard=True)
    events = EventAccumulator("agent/tensorboard").Reload().Tensors("validation_cost")
    logged = {event.step: make_ndarray(event.tensor_proto).item() for event in events}
    rows = curve(here / "agent")
    assert logged == pytest.approx({int(r["steps"]): float(r["validation_cost"]) for r in rows})


def test_an_agent_says_when_it_is_tested_on_its_training_trace(tmp_path):
    trace = random_trace(2000)
    train("two-servers", trace=trace.span(0, 0.5), steps=1, start="lwl", out=tmp_path)
    first, second = (
        evaluate("two-servers", load_agent(tmp_path), trace=trace.span(*span)).notes
        for span in ((0, 0.5), (0.5, 1))
    )
    assert ("trained on the replayed jobs" in first[0], second) == (True, ())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agent": "pop"}, "unknown agent 'pop'"),
        ({"steps": 0}, "at least 1"),
        ({"seconds": math.nan}, "finite number"),
        ({"steps": 10, "seconds": 10}, "not both"),
        ({"seed": -1}, "seed must be"),
        ({"threads": 0}, "threads must be"),
        ({"start": "lvl"}, "Did you mean 'lwl'"),
        ({"start": "pooled"}, "reference system"),
        ({"resume": True, "overwrite": True}, "not both"),
        ({"resume": True, "out": None}, "need a folder"),
        ({"trace": random_trace(3)}, "too few"),
        ({"scenario": farm({"count": 10_001})}, "Train on at most 10,000"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        train(**{"scenario": "two-servers", "out": tmp_path / "agent"} | arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:the farm is overloaded")
@pytest.mark.parametrize(
    ("scenario", "message"),
    [(farm({"count": 33}), "at most 32"), (farm({"count": 2}, load=1.2), "needs a stable farm")],
)
def test_value_says_why_it_cannot_before_it_starts(tmp_path, scenario, message):
    with pytest.raises(NotApplicableError, match=f"^value: .*{message}"):
        train(scenario, "value", out=tmp_path / "agent")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "scenario",
    [MIXED, everything("srpt"), "loss-system", farm()],
    ids=["mixed", "everything", "counts", "one-server"],
)
def test_an_agent_trains_saves_and_acts_on_farms_of_any_kind(scenario, method, here):
    agent = train(scenario, method, steps=1, out="agent")
    loaded = load_agent("agent")
    assert (loaded.kind, loaded.scenario) == (method, load_scenario(scenario))
    found, expected = (evaluate(scenario, each, jobs=2000, warmup=10) for each in (loaded, agent))
    assert found.samples == expected.samples
    assert math.isfinite(float(curve(here / "agent")[-1]["validation_cost"]))
