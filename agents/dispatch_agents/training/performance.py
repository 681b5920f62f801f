"""Measuring a policy on one run: its cost, and whether it lets a queue grow without bound."""

import math
import threading
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dispatch_agents.training.phases import spread_evenly, times_of_jobs
from dispatch_env import Policy
from dispatch_env.engine.api import UNLIMITED, Cost
from dispatch_env.evaluation.runs import CANCELLED, Experiment
from dispatch_env.evaluation.stability import chance_variation
from dispatch_env.workload import profile_of

HARMLESS_DRIFT, _RUNAWAY_DRIFT = 0.5, 2.0
_LOOKS, _EARLIEST_LOOK = 3, 500


class Performance(NamedTuple):
    """How a policy did on one run.

    Attributes:
        cost: The cost per job.
        drift: The largest backlog that lasted through the run's second half, in standard deviations
            of the work that its server was sent. In a longer run it falls to 0 if all queues are
            stable, and grows if one is overloaded.
        excess: The share by which it is above an SLO's limit, with a margin for noise.
    """

    cost: float
    drift: float
    excess: float = 0.0

    @property
    def stable(self) -> bool:
        """Whether no queue seems to drift upward. This is stricter than `evaluate`'s test."""
        return self.drift < HARMLESS_DRIFT

    @property
    def rank(self) -> tuple[bool, float, float]:
        """The key that sorts stable policies before unstable ones, then by SLO and by cost."""
        return not self.stable, self.excess, self.cost


def measure(experiment: Experiment, policy: Policy) -> Performance:
    """Run a policy on the jobs of an experiment, from an empty farm at any point of its cycle.

    It looks at the backlogs several times, since a burst passes and a drift does not. Where servers
    reorder their jobs, a decision takes time in proportion to the queue. There a policy that runs
    away is stopped early, and its figures are extrapolated.
    """
    driver = replace(experiment, policy=policy).begin(CANCELLED.get() or threading.Event())
    simulation, jobs = driver.simulation, int(experiment.plan.counts.sum())
    if (profile := profile_of(experiment.workload)) is not None:
        share = spread_evenly(1, np.random.default_rng([experiment.seed, 0, 1]))
        simulation.restart(np.arange(1), time=times_of_jobs(profile, share))
    servers, looks, done = simulation.farms.servers, [], 0
    early = int(2 * math.log2(jobs / _EARLIEST_LOOK)) if servers["reorders"].any() else 0
    for halvings in np.arange(max(early, _LOOKS))[::-1] / 2:
        more = math.ceil(jobs / 2**halvings) - done
        driver.dispatch(more, 0)
        done += more
        variation = chance_variation(driver.statistics.usage, experiment.scenario)
        looks.append(simulation.backlogs() / np.where(variation > 0, variation, np.inf))
        lasting = np.min(looks[-_LOOKS:], axis=0)[0]
        drift = float(np.max(lasting[servers["capacity"] == UNLIMITED], initial=0.0))
        if len(looks) >= _LOOKS and drift > _RUNAWAY_DRIFT:
            break
    driver.tally_departures(np.array([math.inf]))
    cost = sum(driver.statistics.tallies[kind].sum() for kind in Cost._fields)
    cost += simulation.standing_cost * simulation.farms.jobs["arrival"][0]
    return Performance(float(cost) / done * jobs / done, drift * math.sqrt(jobs / done))
