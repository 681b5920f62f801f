"""The networks for estimates and for old views."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats

from dispatch_agents.networks.dense import Layer, new_layers
from dispatch_agents.networks.scorer import SHARPNESS
from dispatch_agents.training.scorer_builder import scorer_template
from dispatch_agents.training.task import Task
from dispatch_env import Workload
from farms import farm
from rollouts import make_vec

SPEEDS = np.array([2.0, 2.0, 0.5, 0.5, 0.5, 0.5])  # their mean is 1, and so is the unit of time
KINDS = {"count": 2, "speed": 2.0}, {"count": 4, "speed": 0.5}
LOAD, REFRESH, NOISE = 0.7, 3.0, {"dist": "lognormal", "mean": 5.0, "scv": 1.0}
OLD_COUNTS = farm(*KINDS, load=LOAD, dispatcher={"sees": "counts", "refresh": REFRESH})


def network_for(scenario):
    """Return the network that a training would make, with random weights."""
    template, random = scorer_template(Task(Workload(scenario), 0)), np.random.default_rng(0)
    first, last = new_layers((len(template.inputs), 8, 1), random)
    layers = first, Layer(random.normal(0, 0.3, last.weights.shape), last.biases)
    return replace(template, layers=tuple(Layer(*map(np.float32, each)) for each in layers))


def ask(network, envs, owner="test"):
    """Return each env's choice, and its inputs by name as plain quantities."""
    simulation, rule = envs.unwrapped._episodes.simulation, network.rule()
    chosen, inputs = (
        simulation.decide(owner, rule),
        network.inputs_in(simulation.memory(owner, rule)),
    )
    return chosen, dict(zip(network.inputs, np.moveaxis(2.0**inputs - 1, -1, 0), strict=True))


def states(scenario, steps=40, lanes=10):
    envs, random = make_vec(scenario, lanes, observation="raw"), np.random.default_rng(0)
    observations, _ = envs.reset(seed=0)
    for _ in range(steps):
        yield envs, observations.astype(float)
        observations, *_ = envs.step(random.choice(6, lanes, p=SPEEDS / 6))


def plain_sampler_inputs(jobs, age):
    work, levels = jobs / SPEEDS, (jobs + 0.5) / SPEEDS

    def water_after(time):
        def excess(level):
            return SPEEDS @ np.maximum(level - levels, 0) - LOAD * time * SPEEDS.sum()

        return optimize.brentq(excess, levels.min(), levels.max() + time)

    water, slowness = water_after(age), (2 / SPEEDS) ** (np.log(2) / SHARPNESS)
    return {
        "prior": (1 + 16 * np.maximum(levels - water, 0)) * slowness - 1,
        "depth": 4 * np.maximum(water - levels, 0),
        "final_depth": 4 * np.maximum(water_after(REFRESH) - levels, 0),
        "after": work + 1 / SPEEDS,
        "drained": np.maximum(work - age, 0),
        "rank": (levels < levels[:, None]) @ SPEEDS / 6,
        "speed": SPEEDS,
        "water": water,
        "flooded": SPEEDS @ (levels <= water) / 6,
        "mean_work": work @ SPEEDS / 6,
        "jobs": jobs,
        "age": age / REFRESH,
    }


def test_a_sampler_sees_what_the_manual_says():
    network = network_for(OLD_COUNTS)
    for envs, observations in states(OLD_COUNTS):
        found = ask(network, envs)[1]
        for lane, observation in enumerate(observations):
            expected = plain_sampler_inputs(observation[:6], observation[-1])
            assert tuple(expected) == network.inputs
            for name, value in expected.items():
                np.testing.assert_allclose(found[name][lane], value, 1e-4, 1e-4, err_msg=name)


def test_a_sampler_draws_each_server_with_the_odds_of_its_score():
    network, envs = network_for(OLD_COUNTS), make_vec(OLD_COUNTS, 4000)
    envs.reset(seed=0, options={"queues": [[1.0] * jobs for jobs in (1, 2, 0, 0, 1, 0)]})
    chosen, found = ask(network, envs)
    inputs, (first, last) = np.log2(1 + np.stack(list(found.values()), -1)), network.layers
    outputs = np.maximum(inputs @ first.weights + first.biases, 0) @ last.weights
    chances = special.softmax(-SHARPNESS * (inputs[..., 0] + outputs[..., 0]), axis=1).mean(axis=0)
    assert (4000 * chances > 5).sum() >= 5
    for server, chance in enumerate(chances):
        assert stats.binomtest(int((chosen == server).sum()), 4000, chance).pvalue > 1e-3


@pytest.mark.parametrize("sees", ["counts", "sizes", "estimates"])
@pytest.mark.parametrize("run_with", [{}, {"remembers": True}], ids=["forgets", "remembers"])
def test_a_sampler_decides_as_one_that_has_seen_no_earlier_job(sees, run_with):
    dispatcher = {"sees": sees, "refresh": REFRESH}
    trained, run = (
        farm(*KINDS, dispatcher=dispatcher | more, estimate_factor=NOISE) for more in ({}, run_with)
    )
    network = network_for(trained)
    for step, (envs, _) in enumerate(states(run)):
        np.testing.assert_equal(ask(network, envs), ask(network, envs, f"newcomer {step}"))


@pytest.mark.parametrize("view", [{}, {"refresh": REFRESH}], ids=["scorer", "sampler"])
def test_a_network_takes_a_constant_bias_out_of_what_it_computes(view):
    biased, exact = (
        farm(*KINDS, dispatcher={"sees": "estimates", **view}, estimate_factor=factor)
        for factor in (4.0, 1.0)
    )
    networks = network_for(biased), network_for(exact)
    # A report has only totals, from which the service received cannot be told apart.
    names = (
        ["corrected_size"] if view else ["prior", "after", "corrected_backlog", "corrected_size"]
    )
    for (one, _), (other, seen) in zip(states(biased), states(exact), strict=True):
        found, expected = ask(networks[0], one)[1], ask(networks[1], other)[1]
        np.testing.assert_allclose(expected["backlog"], seen[:, :6], 1e-4, 1e-4)
        for name in names:
            np.testing.assert_allclose(found[name], expected[name], 1e-4, 1e-4, err_msg=name)
    assert (found["backlog"] > expected["backlog"] + 0.1).any()  # which is left as it is shown


@pytest.mark.parametrize("view", [{}, {"refresh": REFRESH}], ids=["scorer", "sampler"])
def test_no_input_tells_the_true_size_of_the_job(view):
    scenario = farm(*KINDS, dispatcher={"sees": "estimates", **view}, estimate_factor=NOISE)
    network, answers = network_for(scenario), []
    for size, estimate in (0.5, 3.0), (9.0, 3.0), (9.0, 6.0):
        envs = make_vec(scenario, 20)
        envs.reset(seed=0, options={"backlogs": [1.0] * 6, "size": size, "estimate": estimate})
        answers.append(ask(network, envs))
    np.testing.assert_equal(answers[0], answers[1])
    assert (answers[2][1]["corrected_size"] > answers[1][1]["corrected_size"]).all()
