from itertools import pairwise

import numba
import numpy as np
import pytest

from dispatch_agents.networks import dense
from dispatch_agents.networks.scorer import Scorer, useful_inputs
from dispatch_agents.networks.value_network import INPUTS, ValueNetwork
from dispatch_env import Workload, load_scenario
from dispatch_env.engine.observation.observer import Observer
from farms import COUNTS, farm, random_trace
from rollouts import make_vec

SPEEDS = np.array([2.0, 0.5, 0.5, 1.0])  # their mean is 1, and so is the unit of time
UNEQUAL = farm(*({"speed": speed} for speed in SPEEDS), deadlines=[{"wait": 1.0, "cost": 3.0}])
COST_UNIT = 2.0


def random_layers(*widths):
    random = np.random.default_rng(0)
    return tuple(
        dense.Layer(*(random.normal(0, 0.3, shape).astype("f") for shape in ((n, m), m)))
        for n, m in pairwise(widths)
    )


def apply(layers, rows):
    for weights, biases in layers[:-1]:
        rows = np.maximum(rows @ weights + biases, 0)
    return rows @ layers[-1].weights + layers[-1].biases


def scorer(scenario, trace=None):
    observer = Observer.of(Workload(scenario, trace), "scaled", False)
    inputs = useful_inputs(Workload(scenario, trace), observer)
    return Scorer(scenario, observer, COST_UNIT, inputs, random_layers(len(inputs), 20, 1))


def ask(network, envs):
    simulation, rule = envs.unwrapped._episodes.simulation, network.rule()
    return simulation.decide("test", rule), simulation.memory("test", rule)


def states(steps=30):
    """Yield envs of `UNEQUAL` under random choices, with their backlogs and sizes."""
    envs, random = make_vec(UNEQUAL, 40, observation="raw"), np.random.default_rng(0)
    observations, _ = envs.reset(seed=0)
    for _ in range(steps):
        yield envs, observations[:, :4].astype(float), observations[:, -1].astype(float)
        observations, *_ = envs.step(random.choice(4, 40, p=SPEEDS / 4))


@numba.njit
def forward(*arguments):
    dense.forward(*arguments)


@pytest.mark.parametrize("widths", [(1, 1), (7, 8, 1), (9, 17, 40, 2), (3, 16, 16, 16, 33)])
@pytest.mark.parametrize("rows", [1, 4, 7])
def test_compiled_layers_equal_matrix_products_and_keep_to_their_scratch_space(widths, rows):
    layers = random_layers(*widths)
    inputs = np.random.default_rng(1).normal(size=(rows, widths[0])).astype("f")
    memory = np.full(dense.scratch_size(layers, rows) + 64, 7, "f")
    forward(*dense.packed(layers), inputs.ravel(), rows, memory[:-64])
    stride = -(-widths[-1] // 16) * 16
    outputs = memory[: rows * stride].reshape(rows, stride)[:, : widths[-1]]
    np.testing.assert_allclose(outputs, apply(layers, inputs), atol=1e-5)
    assert (memory[-64:] == 7).all()


def plain_scorer_inputs(backlogs, size):
    order, rows = sorted(range(4), key=lambda server: (backlogs[server], server)), []
    for server, backlog in enumerate(backlogs):
        rank, service = order.index(server), size / SPEEDS[server]
        neighbour, late = backlogs[order[rank + 1 if rank < 3 else 2]], 3.0 * (backlog >= 1)
        rows.append(
            {
                "prior": backlog + service / 2,
                "after": backlog + service,
                "least_other": np.delete(backlogs, server).min(),
                "neighbour": neighbour,
                "distance": 4 * abs(backlog - neighbour),
                "lead": max(backlog + service - neighbour, 0),
                "rank": SPEEDS[order[:rank]].sum() / 4,
                "speed": SPEEDS[server],
                "cost": (backlog + service + late) / COST_UNIT,
                "late": late / COST_UNIT,
                "mean_work": backlogs @ SPEEDS / 4,
                "backlog": backlog,
                "size": size,
            }
        )
    return rows


def test_a_scorer_sees_what_the_manual_says_and_takes_the_least_score():
    network = scorer(UNEQUAL)
    for envs, backlogs, sizes in states():
        rows = [plain_scorer_inputs(*each) for each in zip(backlogs, sizes, strict=True)]
        assert tuple(rows[0][0]) == network.inputs
        inputs = np.log2(1 + np.array([[list(row.values()) for row in lane] for lane in rows]))
        chosen, memory = ask(network, envs)
        np.testing.assert_allclose(network.inputs_in(memory), inputs, atol=1e-4)
        scores = inputs[..., 0] + apply(network.layers, inputs)[..., 0]
        np.testing.assert_allclose(scores[np.arange(40), chosen], scores.min(axis=1), atol=1e-4)


def plain_value(layers, backlogs, chosen):
    value, busier = 0.0, []
    for server in sorted(range(4), key=lambda s: (backlogs[s], s == chosen, s), reverse=True):
        speed, kind = SPEEDS[busier].sum(), [0, 0.5, 0.5, 1][server]
        next_more = backlogs[busier[-1]] if busier else 0
        mean_more = backlogs[busier] @ SPEEDS[busier] / speed if busier else 0
        row = [backlogs[server], next_more, mean_more, speed, SPEEDS[server], kind, 0, 0, 0]
        exponent, offset = apply(layers, np.log2(1 + np.array(row)))
        value += backlogs[server] * 2**exponent + offset
        busier.append(server)
    return value


def test_a_value_network_takes_the_least_cost_plus_value_afterwards():
    observer, layers = Observer.of(Workload(UNEQUAL), "scaled", False), random_layers(9, 20, 2)
    network = ValueNetwork(UNEQUAL, observer, COST_UNIT, INPUTS, layers)
    for envs, backlogs, sizes in states(10):
        chosen, memory = ask(network, envs)
        for lane, options in enumerate(network.action_values_in(memory)):
            afters = backlogs[lane] + np.diag(sizes[lane] / SPEEDS)
            values = [plain_value(layers, after, server) for server, after in enumerate(afters)]
            costs = (np.diag(afters) + 3 * (backlogs[lane] >= 1)) / COST_UNIT
            np.testing.assert_allclose(options["value"], values, rtol=1e-4, atol=1e-4)
            np.testing.assert_allclose(options["cost"], costs, rtol=1e-5)
            assert chosen[lane] == np.argmin(options["cost"] + options["value"])


def test_the_recent_past_fades_and_counts_each_job_once_however_often_it_is_asked():
    scenario, trace = load_scenario("two-servers"), random_trace(50)
    network, envs = scorer(scenario, trace), make_vec(scenario, 1, trace=trace)
    envs.reset(seed=0, options={"trace_start": 0})
    for job in range(40):
        ask(network, envs)
        seen = dict(
            zip(network.inputs, network.inputs_in(ask(network, envs)[1])[0, 0], strict=True)
        )
        ages = (trace.arrivals[job] - trace.arrivals[: job + 1]) / trace.mean_size
        work = trace.sizes[: job + 1] / trace.mean_size @ np.exp(-ages / 10) / 20
        assert 2 ** seen["recent_arrivals"] - 1 == pytest.approx(np.exp(-ages).sum() / 2, abs=1e-5)
        assert 2 ** seen["recent_work"] - 1 == pytest.approx(work, abs=1e-5)
        envs.step([job % 2])


def test_no_network_sees_sizes_that_the_dispatcher_does_not():
    scenario = farm({"count": 2, "setup": 1.0}, dispatcher=COUNTS, holding_cost="slowdown")
    first = scorer(scenario, random_trace())
    for network in first, ValueNetwork(scenario, first.observer, 1.0, INPUTS, random_layers(9, 2)):
        memories = []
        for size in (0.5, 9.0):
            envs = make_vec(scenario, 1)
            envs.reset(seed=0, options={"queues": [[size, 2 * size], []], "size": size})
            memories.append(ask(network, envs)[1].tobytes())
        assert memories[0] == memories[1]
