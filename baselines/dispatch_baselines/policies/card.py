"""CARD, from Xie, Grosof and Scully, "Heavy-Traffic Optimal Size- and State-Aware Dispatching"."""

import math

import numpy as np

from dispatch_baselines.common.definition import FittedOn, PolicyDefinition
from dispatch_baselines.common.ranking import rank_servers, server_at, threshold_scale
from dispatch_baselines.common.specs import as_list
from dispatch_baselines.policies.static import sita
from dispatch_baselines.theory.splits import cuts_at
from dispatch_baselines.tuning.parameters import tuned, tuned_definition
from dispatch_env import Workload
from dispatch_env.engine.api import Farm, Rule, RuleData, backlog, is_longer, rule, tolerance
from dispatch_env.information import Needs, require
from dispatch_env.scenario.distributions import Floats


def card(workload: Workload, *, f: float = math.nan) -> PolicyDefinition:
    """Multi-band CARD: short jobs to backlogs that f=1 keeps short. Tuned if not given.

    Sizes are cut at m₁ < … < m_k, below which lie the shares (i − ½)/k of the work. By rising
    backlog, a job below m₁ goes to the first server and one above m_k to the last. One between mᵢ
    and mᵢ₊₁ goes to the i-th if its backlog is at most f·mᵢ/√(1 − ρ), and else to the next. This is
    after Xie, Grosof and Scully.
    """
    scenario = workload.scenario
    require("it", Needs.BACKLOGS, scenario)
    count = scenario.num_servers
    cuts = cuts_at(scenario, (np.arange(count) + 0.5) / count)
    bounds = threshold_scale(scenario, [cut.size for cut in cuts])

    def with_factor(factor: Floats) -> Rule:
        return Rule(_choose, (sita.packed(cuts),), factor * bounds, scenario.num_servers)

    if not math.isnan(f):
        return PolicyDefinition(with_factor(np.array([f])), FittedOn.SIZES)
    best = tuned(workload, with_factor, np.ones(1), [np.ones(1)])
    return tuned_definition(with_factor(best), f"card:f={as_list(best)}")


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    last, band = rank_servers(farm, data.memory) - 1, sita.interval(farm, data)
    if 0 < band <= last:
        server = server_at(data.memory, band - 1)
        if is_longer(data.table[band - 1], backlog(farm, server), tolerance(farm.job, 0.0), True):
            return server
    return server_at(data.memory, min(band, last))
