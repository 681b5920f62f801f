import csv
import shutil
import time

import numpy as np
import pytest

from dispatch_agents import load_autoscaler, train
from dispatch_agents.methods.autoscaler_search import AutoscalerSearchMethod
from dispatch_agents.training import set_up
from dispatch_agents.training.phases import spread_evenly, times_of_jobs
from dispatch_agents.training.scaling_task import ScalingTask
from dispatch_baselines import make_autoscaler, make_policy
from dispatch_env import (
    InputError,
    Profile,
    Trace,
    compare,
    evaluate,
    load_scenario,
    simulate,
)
from dispatch_env.engine.simulation import Simulation
from dispatch_env.evaluation.ranking import slo_excess
from dispatch_env.workload import load_workload
from dispatch_experiments import learning_figure
from failures import KilledError, failing_at
from scaled_farms import SMALL, STAFFING

LWL = make_policy("lwl", SMALL)
HPA = "hpa:target=0.7,window=40"


def learned(method="search", scenario=SMALL, **arguments):
    arguments = {"autoscaler": STAFFING, "steps": 1} | arguments
    return train(scenario, method, learn="autoscaler", **arguments)


def jobs_under(autoscaler, scenario=SMALL):
    policy = make_policy("jsq", scenario)
    return simulate(scenario, policy, autoscaler=autoscaler, jobs=20_000).tolist()


def curve(folder):
    with (folder / "learning-curve.csv").open(newline="") as file:
        return [row | {"seconds": None} for row in csv.DictReader(file)]


def against(agent, start, **arguments):
    results = compare(SMALL, [LWL], autoscaler=[agent, start], jobs=400_000, **arguments)
    ours, theirs = sorted(results, key=lambda result: result.autoscaler != agent.name)
    return ours, theirs, results[1].difference_ci95


@pytest.fixture
def astray(monkeypatch):
    """Makes the search end at weights that hold far too many servers."""

    def improve(self, done):
        self._centres = [np.ones(self._strategy.N)]
        return 1, 1.0

    monkeypatch.setattr(AutoscalerSearchMethod, "improve", improve)


@pytest.mark.parametrize("sees", ["sizes", "counts"])
@pytest.mark.parametrize("start", [STAFFING, HPA, "fixed:n=7", "knative:target=1,window=40"])
def test_if_nothing_beats_the_start_the_saved_agent_is_exactly_that(astray, here, start, sees):
    kinds = [SMALL["servers"][0] | {"count": 5, "speed": speed} for speed in (1.5, 0.7)]
    farm = SMALL | {"dispatcher": {"sees": sees}, "servers": [{"speed": 1.0}, *kinds]}
    learned(scenario=farm, autoscaler=start, out="agent")
    agent = load_autoscaler("agent", farm)
    assert jobs_under(agent, farm) == jobs_under(start, farm)
    assert agent.training["validation"]["improved"] is False
    assert agent.notes(load_scenario(farm), None) == [f"its training did not improve on {start}."]


@pytest.mark.parametrize(("method", "steps"), [("search", 5e6), ("ppo", 3e6)])
def test_a_few_seconds_of_learning_beat_an_untuned_rule(method, steps):
    start = "staffing:beta=0.3,window=80,share=0.02,hysteresis=1"
    ours, theirs, noise = against(learned(method, steps=steps, autoscaler=start), start)
    assert ours.stable
    assert theirs.cost_per_job - ours.cost_per_job - noise > 0.02 * theirs.cost_per_job


def test_an_slo_that_the_start_misses_is_met_with_a_margin_at_a_price():
    agent = learned(steps=4e6, slo="p99=5.4")
    ours, theirs, _ = against(agent, STAFFING, slo="p99=5.4")
    assert (ours.meets_slo, theirs.meets_slo) == (True, False)
    assert (agent.training["slo"], agent.training["validation"]["meets_slo"]) == ("p99=5.4", True)
    assert slo_excess(ours) == 0


def test_an_slo_that_cannot_be_met_is_reported():
    agent = learned(slo="p99=1")
    assert agent.training["validation"]["meets_slo"] is False
    assert "did not keep to p99=1" in agent.notes(load_scenario(SMALL), None)[0]


def test_a_users_function_is_imitated(astray):
    def two_spare(metrics):
        return min(int(metrics.rate_16) + 3, metrics.servers)

    agent = learned(autoscaler=two_spare)
    ours, theirs, _ = against(agent, two_spare)
    assert agent.training["start"] == "two_spare"
    assert ours.servers_on == pytest.approx(theirs.servers_on, rel=0.1)
    assert ours.cost_per_job < 1.1 * theirs.cost_per_job


def test_a_trained_autoscaler_is_carried_on_exactly(astray, root):
    folder = root / "tests" / "agents" / "format-2-scaler"
    assert jobs_under(learned(autoscaler=folder)) == jobs_under(folder)


@pytest.mark.parametrize(("method", "steps"), [("search", 1e6), ("ppo", 5e5)])
def test_the_same_seed_and_steps_give_the_same_agent_even_after_a_kill(method, steps, here):
    arguments = {"steps": steps, "seed": 1, "slo": "p99=9"}
    whole = learned(method, out="whole", threads=1, **arguments)
    with pytest.raises(KilledError):
        learned(method, out="cut", on_progress=failing_at(2, KilledError), **arguments)
    for other in ({"slo": "p99=8"}, {"autoscaler": HPA}, {"policy": "jsq"}):
        with pytest.raises(InputError, match=f"differs in its {next(iter(other))}"):
            learned(method, out="cut", resume=True, **arguments | other)
    with pytest.raises(InputError, match=r"differs in its learn \(autoscaler, not dispatcher"):
        train(SMALL, method, out="cut", resume=True, **arguments)
    resumed = learned(method, out="cut", resume=True, **arguments)
    assert jobs_under(resumed) == jobs_under(whole)
    assert curve(here / "cut") == curve(here / "whole")
    assert len({row["validation_cost"] for row in curve(here / "cut")}) > 2
    again = learned(method, out="cut", resume=True, on_progress=pytest.fail, **arguments)
    assert again.training == resumed.training


def test_the_best_tuned_rule_is_the_start_and_its_tuning_counts_once(here, monkeypatch):
    tuned = {"fixed": "fixed:n=10", "staffing": "staffing:beta=9,window=9,share=1,hysteresis=9"}
    tuned |= {"hpa": HPA, "knative": "knative:target=0.1,window=40"}

    def tune(name, scenario, **_):
        time.sleep(0.1)
        return make_autoscaler(tuned.pop(name), scenario)

    monkeypatch.setattr(set_up, "load_autoscaler", tune)
    arguments = {"autoscaler": None, "steps": 5e5, "out": "agent"}
    agent = learned(on_progress=failing_at(1, KeyboardInterrupt), **arguments)
    assert (agent.training["start"], agent.training["interrupted"], tuned) == (HPA, True, {})
    with (here / "agent" / "learning-curve.csv").open() as file:
        assert float(next(csv.DictReader(file))["seconds"]) >= 0.4
    resumed = learned(resume=True, **arguments)
    assert (resumed.training["start"], resumed.training["interrupted"]) == (HPA, False)


def test_training_never_draws_the_jobs_of_evaluate(monkeypatch):
    seed_lane, streams = Simulation.seed, []

    def record(self, lane, generator):
        seed_lane(self, lane, generator)
        streams.append(self.source.streams[lane].tobytes())

    monkeypatch.setattr(Simulation, "seed", record)
    agent = learned()
    trained, streams[:] = set(streams), []
    evaluate(SMALL, LWL, autoscaler=agent, jobs=100_000)
    assert trained
    assert streams
    assert not trained & set(streams)


@pytest.mark.parametrize("method", ["search", "ppo"])
def test_on_a_trace_it_is_no_worse_than_its_start_and_ignores_the_profile(method, here):
    jobs = simulate(SMALL, LWL, jobs=6000)
    trace = Trace(jobs["arrival"], jobs["size"])
    agent = learned(method, trace=trace, steps=1e6, out="agent")
    ours, theirs = (evaluate(SMALL, LWL, autoscaler=a, trace=trace) for a in (agent, STAFFING))
    assert ours.cost_per_job <= theirs.cost_per_job
    assert "trained on the replayed jobs" in ours.notes[0]
    assert "phase_sin" not in agent._network.inputs
    level = learning_figure(["agent"], [STAFFING], trace=trace).axes[0].lines[-1].get_ydata()[0]
    assert level == float(curve(here / "agent")[0]["validation_cost"])


def test_short_trials_cover_a_long_cycle_without_bias():
    farm = SMALL | {"arrivals": {"rate": 3, "profile": {"period": 20_000, "levels": [1, 0, 5]}}}
    task, fixed = ScalingTask(load_workload(farm), 0, policy=LWL), "fixed:n=10"
    exact = evaluate(farm, LWL, autoscaler=fixed, jobs=240_000).cost_per_job
    costs = [task.trial(str(n), 24_000)[0](make_autoscaler(fixed, farm)).cost for n in range(30)]
    assert abs(np.mean(costs) - exact) < 4 * np.std(costs) / np.sqrt(len(costs))


def test_the_times_of_jobs_follow_the_profile():
    shares = spread_evenly(600, np.random.default_rng(0))
    times = times_of_jobs(Profile(period=3, levels=(1, 0, 5)), shares)
    assert np.histogram(times, range(4))[0].tolist() == [100, 0, 500]
    times = times_of_jobs(Profile(period=1, swing=0.8), shares)
    np.testing.assert_allclose(
        times - 0.8 * np.sin(2 * np.pi * times) / 2 / np.pi, shares, atol=1e-4
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "dqn"}, "learns only dispatchers. For an autoscaler use ppo or search"),
        ({"method": "value"}, "learns only dispatchers"),
        ({"scenario": "two-servers"}, "needs servers to scale"),
        ({"start": "lwl"}, "as --autoscaler"),
        ({"autoscaler": "foresight"}, "is a reference"),
        ({"autoscaler": "hpaa"}, "hpa"),
        ({"autoscaler": "fixed:n=11"}, "out of range"),
        ({"slo": "fast"}, "cannot be read"),
        ({"policy": lambda observations: 0}, "cannot be a Python function"),
        ({"policy": "sita-e"}, "managed"),
        ({"trace": {"arrival": [0.0] * 9, "size": [1.0] * 9}}, "all arrive at once"),
    ],
)
def test_bad_arguments_are_refused_and_nothing_is_written(here, arguments, message):
    with pytest.raises(InputError, match=message):
        learned(out="agent", **arguments)
    assert not list(here.iterdir())


def test_a_learning_curve_is_drawn_beside_an_autoscaler_but_runs_no_code(here, root):
    shutil.copytree(root / "tests" / "agents" / "format-2-scaler", "agent")
    level = learning_figure(["agent"], [STAFFING]).axes[0].lines[-1].get_ydata()[0]
    assert level == pytest.approx(float(curve(here / "agent")[0]["validation_cost"]))
    manifest = here / "agent" / "agent.json"
    manifest.write_text(manifest.read_text().replace('"lwl"', '"python:mine.py:policy"'))
    with pytest.raises(InputError, match="not trained under a baseline"):
        learning_figure(["agent"], [STAFFING])
