"""Class is queue (CIQ), from Hyytiä, Righter, Bilenne and Wu: each job class has its own server."""

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.theory.splits import Split, Substream
from dispatch_env import NotApplicableError, Scenario
from dispatch_env.engine.api import Farm, Rule, RuleData, rule
from dispatch_env.information import Needs


def ciq(scenario: Scenario) -> PolicyDefinition:
    """Class is queue: the jobs of class i go to server i."""
    if len(scenario.jobs) != scenario.num_servers:
        raise NotApplicableError(
            f"it needs one job class for each server, and there are {len(scenario.jobs)} for "
            f"{scenario.num_servers}. static_policy routes classes in any other way."
        )
    split: Split = [(Substream(job_class=index),) for index in range(scenario.num_servers)]
    return PolicyDefinition(Rule(_choose), needs=Needs.CLASS, split=split, built_for=class_count)


def class_count(scenario: Scenario) -> int:
    """Return the number of job classes."""
    return len(scenario.jobs)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    return farm.job.job_class
