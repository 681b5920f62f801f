"""A farm in a given state, in which a policy can be asked for one decision without an env."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.simulation import Simulation
from dispatch_env.envs.episodes import Episodes, episodes_of
from dispatch_env.envs.wrappers import is_a, unwrap
from dispatch_env.errors import InputError, InputWarning, whole_number
from dispatch_env.workload import Workload


def farm_in_state(workload: Workload, options: Mapping[str, Any], seed: int) -> Simulation:
    """Return one lane as `reset` would leave it. Options that are None count as not given."""
    with warnings.catch_warnings(category=InputWarning, action="ignore"):  # nothing will run
        episodes = Episodes(workload, 1, observes=False)
    start = episodes.read_start({k: v for k, v in options.items() if v is not None})
    simulation = episodes.simulation
    _check_setups(start.placements, simulation.farms.servers)
    if start.size is None:
        of_class = workload.scenario.jobs[start.job_class or 0].size.moment(1)
        start = replace(start, size=of_class if workload.trace is None else workload.mean_size)
    simulation.seed(0, np.random.default_rng(whole_number("seed", seed, 0)))
    episodes.begin(np.zeros(1, np.int64), start)
    return simulation


def _check_setups(placements: Array, servers: Array) -> None:
    """Refuse more setup time than a server ever has."""
    specs = servers[placements["server"]]
    too_long = (placements["setup"] > specs["setup"]) & ~specs["has_random_setup"]
    if too_long.any():
        index = too_long.argmax()
        raise InputError(
            f"setups gives server {specs['number'][index]} a setup time of "
            f"{placements['setup'][index]:g}, and the setup that a job causes there takes "
            f"{specs['setup'][index]:g}. Give it no more than that."
        )


def workload_of(given: Any) -> Workload | None:
    """Return the workload of an env in this process, or of a Stable-Baselines3 model's env."""
    env = given.get_env() if is_a(given, "BaseAlgorithm") else given
    if (episodes := episodes_of(unwrap(env)[0])) is None:
        return None
    return Workload(episodes.simulation.scenario, episodes.simulation.workload.trace)
