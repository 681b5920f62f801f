"""Many farms side by side, which a policy can be asked about: running, or in chosen states."""

import warnings

import numpy as np

from dispatch_env import InputWarning, Workload
from dispatch_env.engine.api import Array
from dispatch_env.envs.episodes import Episodes
from dispatch_env.envs.initial_state import read_initial_state
from dispatch_env.scenario.distributions import Floats


def running_farms(workload: Workload, seeds: list[int]) -> Episodes:
    """Return an empty farm for each seed. Those with equal seeds get the same jobs."""
    farms = _farms(workload, len(seeds))
    for lane, seed in enumerate(seeds):
        farms.simulation.seed(lane, np.random.default_rng(seed))
    farms.begin(np.arange(len(seeds)), read_initial_state(None, farms.simulation))
    return farms


def farms_with(workload: Workload, backlogs: Floats) -> Episodes:
    """Return a farm for each row of backlogs, in which each backlog is a single job."""
    farms = _farms(workload, len(backlogs))
    simulation = farms.simulation
    simulation.seed_all_alike(np.random.default_rng(0))
    farms.begin(np.arange(len(backlogs)), read_initial_state({"backlogs": backlogs}, simulation))
    return farms


def set_arriving_jobs(
    farms: Episodes, job_class: Array | int, size: Array | float, holding_cost: Array | float
) -> None:
    """Replace the job that waits for a decision in every farm."""
    jobs = farms.simulation.farms.jobs
    jobs["job_class"], jobs["size"], jobs["holding_cost"] = job_class, size, holding_cost


def _farms(workload: Workload, count: int) -> Episodes:
    with warnings.catch_warnings(category=InputWarning, action="ignore"):  # `improve` has warned
        return Episodes(workload, count, observes=False)
