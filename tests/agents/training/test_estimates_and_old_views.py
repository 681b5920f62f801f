"""Training, saving and running agents on farms with estimates and on old views."""

import json

import numpy as np
import pytest

from dispatch_agents import load_agent, load_policy, train
from dispatch_agents.training.task import Task
from dispatch_baselines import make_policy
from dispatch_env import (
    InputError,
    NotApplicableError,
    Trace,
    Workload,
    compare,
    evaluate,
    simulate,
)
from dispatch_env.saved_policy import write_arrays
from farms import farm, random_trace

NOISE = {"dist": "lognormal", "mean": 5.0, "scv": 1.0}
SLOW = pytest.mark.slow


def informed(*servers, **dispatcher):
    servers = servers or ({"count": 2, "speed": 2.0}, {"count": 4})
    return farm(*servers, dispatcher=dispatcher, estimate_factor=NOISE)


ESTIMATES, OLD = informed(sees="estimates"), informed(sees="estimates", refresh=2.0)
REMEMBERS = informed(sees="counts", refresh=2.0, remembers=True)
RANKED = informed({"count": 3, "discipline": "srpt", "ranks_by": "estimates"}, sees="estimates")
QUERIED = informed({"count": 4, "speed": 2.0}, {"count": 8}, refresh=2.0, query={"d": 3})
LIMITED = informed({"count": 6, "capacity": 30, "setup": 0.5}, sees="counts", refresh=1.0)


@pytest.mark.parametrize(
    ("scenario", "method"),
    [
        pytest.param(ESTIMATES, "search", id="estimates-search"),
        pytest.param(ESTIMATES, "value", id="estimates-value"),
        pytest.param(OLD, "search", id="old-search"),
        pytest.param(OLD, "ppo", id="old-ppo"),
        pytest.param(REMEMBERS, "dqn", id="remembers-dqn"),
        pytest.param(ESTIMATES, "ppo", id="estimates-ppo", marks=SLOW),
        pytest.param(ESTIMATES, "dqn", id="estimates-dqn", marks=SLOW),
        pytest.param(REMEMBERS, "search", id="remembers-search", marks=SLOW),
        pytest.param(REMEMBERS, "ppo", id="remembers-ppo", marks=SLOW),
        pytest.param(REMEMBERS, "value", id="remembers-value", marks=SLOW),
        pytest.param(RANKED, "search", id="ranked-search", marks=SLOW),
        pytest.param(QUERIED, "search", id="queried-search", marks=SLOW),
        pytest.param(QUERIED, "ppo", id="queried-ppo", marks=SLOW),
        pytest.param(LIMITED, "search", id="limited-search", marks=SLOW),
    ],
)
def test_an_agent_trains_opens_as_it_was_saved_and_beats_a_random_split(scenario, method, here):
    start = Task(Workload(scenario), 0).simple_policy  # the default would tune every baseline
    trained = train(scenario, method, steps=1, start=start, out="agent")
    random = make_policy("rnd", scenario)
    first, second = (simulate(scenario, each, jobs=2000) for each in (trained, load_agent("agent")))
    np.testing.assert_array_equal(first["server"], second["server"])
    best, other = compare(scenario, [trained, random], jobs=50_000)
    assert best.policy == trained.name
    assert other.difference > other.difference_ci95


@pytest.mark.parametrize("method", ["value", "dqn"])
def test_a_method_that_cannot_learn_a_random_policy_says_so_and_writes_nothing(method, here):
    with pytest.raises(NotApplicableError, match=f"{method}: .*would herd. Use search or ppo"):
        train("old-counts", method, out="agent")
    assert not list(here.rglob("*.*"))


@SLOW
def test_the_default_start_is_the_best_baseline_that_is_no_reference():
    assert train("estimated-sizes", "search", steps=1).training["start"].startswith("dice")


def test_a_reference_with_exact_information_is_no_start():
    with pytest.raises(InputError, match="is a reference"):
        train(ESTIMATES, "search", steps=1, start="lwl:exact=true")


@pytest.mark.parametrize("scenario", [ESTIMATES, OLD], ids=["fresh", "old"])
def test_an_agent_learns_the_bias_of_a_traces_estimates(scenario):
    jobs = random_trace(3000, mean_gap=0.25)
    trace = Trace(jobs.arrivals, jobs.sizes, estimates=20 * jobs.sizes)
    agent = train(scenario, "search", steps=1, trace=trace, start="lwl:correct=true")
    np.testing.assert_allclose(agent._data.network.correction.calibration[..., 1], 1 / 20)


def test_a_resumed_search_averages_the_same_centres(here):
    def stop(progress):
        if progress.done > 0.5:
            raise KeyboardInterrupt

    given = {"steps": 500_000, "start": "li:aggressive=true"}
    train(OLD, "search", out="run", on_progress=stop, **given)
    agents = train(OLD, "search", out="run", resume=True, **given), train(OLD, "search", **given)
    np.testing.assert_equal(*(agent.fingerprint(OLD) for agent in agents))


@pytest.mark.parametrize(
    "damage",
    [
        lambda arrays: arrays.pop("calibration"),
        lambda arrays: arrays.update(calibration=arrays["calibration"][:, :5]),
        lambda arrays: arrays.update(calibration=arrays["calibration"][:0]),
        lambda arrays: arrays.update(calibration=0 * arrays["calibration"]),
        lambda arrays: arrays.update(mean_size=np.array([np.nan])),
    ],
)
def test_an_agent_with_a_damaged_correction_is_refused(damage, here):
    load_policy("pretrained", "estimated-sizes").save("agent")
    arrays, manifest = dict(np.load("agent/weights.npz")), here / "agent/agent.json"
    damage(arrays)
    tables = json.loads(manifest.read_text())
    tables["network"]["sha256"] = write_arrays(here / "agent/weights.npz", arrays)
    manifest.write_text(json.dumps(tables))
    with pytest.raises(InputError, match=r"weights\.npz.*train a new agent"):
        load_agent("agent")


def test_an_agent_notes_a_view_that_is_not_the_one_it_learned():
    agent = train(REMEMBERS, "search", steps=1, start="sed")
    notes = " ".join(evaluate(informed(sees="counts", refresh=3.0), agent, jobs=1000).notes)
    assert "trained with remembers" in notes
    assert "trained with refresh = 2" in notes
    assert "trained with" not in " ".join(evaluate(REMEMBERS, agent, jobs=1000).notes)
