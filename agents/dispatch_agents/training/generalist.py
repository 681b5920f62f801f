"""Training the generalist by an evolution strategy, on fresh random farms in every generation.

On each farm, a few random changes to the weights are tried in both directions on the same jobs.
Each is weighted by how much it lowered the logarithm of the cost, relative to the other changes
there. So every farm counts alike, whatever its costs, and no baseline has to be run. This follows
Salimans et al., "Evolution Strategies as a Scalable Alternative to Reinforcement Learning".
"""

import functools
import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from dispatch_agents.generalist import weights
from dispatch_agents.generalist.constants import constants_of, gap_scv_of
from dispatch_agents.generalist.random_farms import random_farm
from dispatch_agents.generalist.rule import INPUTS, generalist_rule, inputs_in
from dispatch_agents.networks.dense import Layer, new_layers
from dispatch_agents.training.scorer_builder import as_layers, as_vector
from dispatch_agents.training.whitening import Whitening
from dispatch_env import Workload
from dispatch_env.common.files import Destination
from dispatch_env.common.locks import locked
from dispatch_env.common.seeds import derive_seed
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import Array, Cost
from dispatch_env.evaluation.driver import Driver
from dispatch_env.evaluation.plan import Plan
from dispatch_env.evaluation.runs import Experiment
from dispatch_env.evaluation.statistics import UNCOUNTED
from dispatch_env.saved_policy import read_arrays, write_arrays

CHECKPOINT = "checkpoint.npz"
_SHAPE = new_layers((len(INPUTS), 16, 16, 1), np.random.default_rng(0))
_FARMS, _PAIRS = 24, 4  # in a generation, and on a farm
_SIGMA, _RATE, _EARLY = 0.1, 0.025, 200  # both fall as 1/√(1 + generation / _EARLY)
_DECAY, _AVERAGING = 0.002, 0.05
_NOISE = 0.005  # differences in log cost that are smaller than this count for little
_FLOOR, _IMPATIENCE = 0.01, 0.002  # in units of cost; they keep a farm with free waiting in hand
_JOBS, _MOST_WORK = 2500, 400_000  # in a run, and its most jobs times servers


@dataclass
class _State:
    """All that a training needs to carry on. The weights take whitened inputs."""

    generation: Array
    seconds: Array
    jobs: Array
    mean: Array
    matrix: Array
    centre: Array
    average: Array  # of the centres, which is what is saved as the generalist
    momentum: Array
    variance: Array

    def layers(self, vector: Array) -> list[Layer]:
        first, *others = as_layers(vector, _SHAPE)
        return [Whitening(self.mean, self.matrix).folded_into(first), *others]


class _Trial:
    """A random farm and its jobs, on which any weights can be tried."""

    def __init__(self, purpose: str, number: int) -> None:
        self.scenario = scenario = random_farm(purpose, number)
        self._constants = constants_of(scenario, gap_scv_of(scenario))
        self._seed = derive_seed(number, f"generalist/{purpose}/jobs")
        farm, servers = self._constants[0][0], self._constants[1]
        self._per_cost, self._per_time = farm["per_cost"], farm["per_time"]
        cycle = (servers["setup"] + servers["timeout"]).max() / self._per_time
        most = _MOST_WORK // (scenario.num_servers + 2)
        self.warmup = int(min(3 * cycle * scenario.arrival_rate + 100, most / 2))
        usual = _JOBS * math.sqrt(1 + farm["size_scv"] / 4) / math.sqrt(2.5 * (1 - scenario.load))
        self.jobs = int(min(max(usual, self.warmup), most - self.warmup))

    def begin(self, layers: Sequence[Layer]) -> tuple[Driver, CompiledPolicy]:
        rule = generalist_rule(self._constants, layers, self.scenario.num_servers)
        policy, plan = CompiledPolicy("candidate", rule), Plan(np.array([[self.jobs]]))
        experiment = Experiment(Workload(self.scenario), policy, plan, self._seed)
        driver = experiment.begin(threading.Event())
        driver.dispatch(self.warmup, UNCOUNTED)
        return driver, policy

    def loss(self, layers: Sequence[Layer]) -> float:
        driver = self.begin(layers)[0]
        driver.dispatch(self.jobs, 0)
        driver.tally_departures(np.array([math.inf]))
        tally = driver.statistics.tallies[0]
        cost = sum(tally[kind] for kind in Cost._fields) * self._per_cost
        return math.log(
            _FLOOR + (cost + _IMPATIENCE * tally["sojourn"] * self._per_time) / self.jobs
        )


def train_generalist(
    out: Path, seconds: float, threads: int = 1, tell: Callable[[str], object] = print
) -> None:
    """Train until the run in a folder has used so many seconds of processor time in all.

    The folder has the generalist and a checkpoint after every generation. The weights after a given
    number of generations do not depend on the threads, or on where the run was broken off.
    """
    with locked(out), ThreadPoolExecutor(threads) as pool:
        path = out / CHECKPOINT
        state = _State(**read_arrays(path, None, "Remove it.")) if path.exists() else _first_state()
        while state.seconds < seconds:
            began, first = time.process_time(), int(state.generation) * _FARMS
            slopes, jobs = zip(
                *pool.map(functools.partial(_slope, state), range(first, first + _FARMS)),
                strict=True,
            )
            _step(state, np.mean(slopes, axis=0))
            state.jobs, state.seconds = (
                state.jobs + sum(jobs),
                state.seconds + time.process_time() - began,
            )
            _save(state, out)
            tell(f"generation {state.generation}: {state.jobs:,} jobs in {state.seconds:,.0f} s")


def _first_state() -> _State:
    rows = []
    for number in range(200):
        trial = _Trial("whitening", number)
        driver, policy = trial.begin(_SHAPE)
        servers = trial.scenario.num_servers
        memory = driver.simulation.memory(policy.name, policy.rule_for(trial.scenario))[0]
        for _ in range(math.ceil(128 / servers)):
            driver.dispatch(29, UNCOUNTED)
            rows.append(inputs_in(memory, servers))
    whitening, centre = Whitening.of(np.concatenate(rows).astype(float), 0.05), as_vector(_SHAPE)
    zeros = np.zeros_like(centre)
    counts = np.array(0), np.array(0.0), np.array(0)
    return _State(*counts, whitening.mean, whitening.matrix, centre, centre, zeros, zeros)


def _slope(state: _State, number: int) -> tuple[Array, int]:
    """Return one farm's estimate of the direction in which the cost rises, and the jobs it took."""
    trial = _Trial("training", number)
    random = np.random.default_rng(derive_seed(number, "generalist/changes"))
    changes = random.standard_normal((_PAIRS, len(state.centre)))
    sigma = _SIGMA / math.sqrt(1 + state.generation / _EARLY)
    losses = [
        [trial.loss(state.layers(state.centre + sign * sigma * change)) for sign in (1, -1)]
        for change in changes
    ]
    rises = -np.diff(losses).ravel()
    jobs = 2 * _PAIRS * (trial.warmup + trial.jobs)
    return rises @ changes / (math.sqrt(np.mean(rises**2)) + _NOISE), jobs


def _step(state: _State, slope: Array) -> None:
    """Move the centre by Adam, with weight decay."""
    state.generation = state.generation + 1
    steps = int(state.generation)
    state.momentum = 0.8 * state.momentum + 0.2 * slope
    state.variance = 0.99 * state.variance + 0.01 * slope**2
    move = state.momentum / (1 - 0.8**steps) / np.sqrt(state.variance / (1 - 0.99**steps))
    rate = _RATE / math.sqrt(1 + steps / _EARLY)
    state.centre = state.centre - rate * (move + _DECAY * state.centre)
    state.average = state.average + max(_AVERAGING, 1 / steps) * (state.centre - state.average)


def _save(state: _State, out: Path) -> None:
    with Destination(out, (CHECKPOINT, *weights.FILES), overwrite=True).writing() as scratch:
        write_arrays(
            scratch / CHECKPOINT, {each.name: getattr(state, each.name) for each in fields(state)}
        )
        record = {"farms": int(state.generation) * _FARMS, "jobs": int(state.jobs)}
        weights.write(
            scratch, state.layers(state.average), record | {"seconds": round(float(state.seconds))}
        )
