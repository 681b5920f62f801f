"""Class-and-idleness (CID) policies: query a few servers, and choose by speed class and idleness.

They are from Gardner, Abdul Jaleel, Doroudi and Wickeham, "A General 'Power-of-d' Dispatching
Framework for Heterogeneous Systems".
"""

import contextlib
from dataclasses import replace
from typing import Literal, Unpack

import numpy as np

from dispatch_baselines.common.definition import Baseline, FittedOn, PolicyDefinition
from dispatch_baselines.common.specs import Numbers, as_list
from dispatch_baselines.power_of_d import queries
from dispatch_baselines.power_of_d.mean_field import LargeFarm, analyse
from dispatch_baselines.power_of_d.mixes import (
    Assignment,
    Cid,
    Mix,
    QueryLike,
    Situations,
    given_policy,
)
from dispatch_baselines.power_of_d.optimiser import CONTAINS, best_assignment
from dispatch_env import InputError, NotApplicableError, Query, Scenario, Workload, load_scenario
from dispatch_env.engine.api import (
    Farm,
    RuleData,
    coin,
    cumulative,
    has_idle_core,
    pick,
    rule,
    section,
    speed,
)
from dispatch_env.errors import one_of, whole_number
from dispatch_env.information import Needs, require
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.scenario.querying import class_numbers, speed_classes

_Alpha = Numbers | Literal["fastest"]


def cid(
    scenario: Scenario, *, alpha: _Alpha = (), **options: Unpack[queries.QueryOptions]
) -> PolicyDefinition:
    """By the speed class and idleness of d=2 servers. What is not given is optimised: query=gen.

    alpha=fastest takes the fastest idle server, or else the fastest.
    """
    found = queries.read_query(scenario, options)
    query = found if isinstance(found, Query) else found.query
    require("it", Needs.QUERIED, scenario, query)
    if alpha and not isinstance(found, Query):
        raise InputError(
            f"query={options['query']} is optimised together with alpha. Remove alpha."
        )
    if alpha:
        policy = Cid.of(query, speed_classes(scenario.servers))
        if not isinstance(alpha, str):
            policy = replace(policy, table=policy.situations.from_numbers(alpha))
        return _define(scenario, policy, FittedOn.NOTHING)
    if isinstance(found, Query):
        found = best_assignment(queries.farm_to_optimise(scenario), found)
    return _define(scenario, found, FittedOn.POISSON_MODEL)


def _define(scenario: Scenario, policy: Cid, fitted_on: FittedOn) -> PolicyDefinition:
    """Return a policy's definition, with what its mean field says where it has one."""
    mixes, free = policy.situations.mixes, policy.table[policy.situations.free]
    if (policy.query.d + 1) ** mixes.shape[1] >= 2**63:
        raise NotApplicableError(
            f"{mixes.shape[1]} speed classes are too many. Give the servers fewer different speeds."
        )
    digits = (policy.query.d + 1) ** np.arange(mixes.shape[1], dtype=np.int64)[::-1]
    with np.errstate(invalid="ignore"):  # situations that cannot occur have no probabilities
        table = cumulative(policy.table)
    numbers = class_numbers(scenario.servers).astype(np.int64)
    arrays = (numbers, digits, -(mixes @ digits), table)
    definition = queries.define_querying(scenario, policy.query, _choose, Needs.NOTHING, *arrays)
    is_usual = np.array_equal(policy.table, policy.situations.fastest_idle())
    alpha = "fastest" if is_usual else as_list(free, 9)
    spec = f"cid:{queries.as_options(policy.query)},alpha={alpha}"
    notes: tuple[str, ...] = ()
    with contextlib.suppress(NotApplicableError):
        found = analyse(LargeFarm.of(scenario), policy)
        notes = found.notes or (f"its mean-field sojourn time is {found.mean_sojourn:.4g}.",)
    notes *= scenario.arrivals.is_poisson
    return replace(definition, fitted_on=fitted_on, same_as=spec, notes=notes)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    class_of, digits = section(data, 1, np.int64), section(data, 2, np.int64)
    codes, table = section(data, 3, np.int64), section(data, 4, np.float64)
    servers, classes = queries.queried(farm, data), len(digits)
    code, idle = 0, -1
    for server in servers:
        code -= int(digits[class_of[server]])
        if (idle < 0 or speed(farm, server) > speed(farm, idle)) and has_idle_core(farm, server):
            idle = server
    situation = int(np.searchsorted(codes, code)) * (classes + 1)
    situation += classes if idle < 0 else int(class_of[idle])
    chosen = pick(table[situation * classes :][:classes], coin(farm.job))
    if idle < 0 or class_of[idle] != chosen:
        for server in servers:
            if class_of[server] == chosen:
                return int(server)
    return idle


class CidPolicy(Baseline):
    """A power-of-d policy that picks among the queried servers by speed class and idleness (CID).

    `cid_policy` and `best_cid_policy` make one. Its `spec` gives the same policy to `make_policy`.

    Attributes:
        query: The `Query` by which it draws the servers.

    Example:
        >>> from dispatch_baselines import cid_policy
        >>> policy = cid_policy("fast-and-slow", {"d": 2})
        >>> policy.query.d, policy.assignment(None, (1, 1))  # both are busy: take the fast one
        (2, (1.0, 0.0))
    """

    def __init__(self, name: str, scenario: Scenario, policy: Cid, fitted_on: FittedOn) -> None:
        super().__init__(name, _define(scenario, policy, fitted_on), Workload(scenario))
        self.query = policy.query
        self._policy = policy

    def assignment(self, idle: int | None, mix: Mix) -> tuple[float, ...]:
        """Return the probability that each speed class gets a job. `mean_field` takes this method.

        Args:
            idle: The class of the fastest idle server that was queried, or None if all are busy.
            mix: How many servers of each class were queried.
        """
        situation = Situations.of([mix], speed_classes(self._scenario.servers))
        return tuple(self._policy.table_for(situation)[0, -1 if idle is None else idle].tolist())


def cid_policy(
    scenario: ScenarioLike,
    query: QueryLike,
    assignment: Assignment | None = None,
    *,
    name: str = "cid",
) -> CidPolicy:
    """Return the class-and-idleness policy that `mean_field` analyses. It runs on any farm.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        query: How the servers are drawn: a `Query`, or a dict of its fields.
        assignment: Which speed class gets the job, as for `mean_field`. The default takes the
            fastest idle server, or else the fastest.
        name: What results call the policy.

    Example:
        >>> from dispatch_baselines import cid_policy
        >>> cid_policy("fast-and-slow", {"d": 2, "rule": "speed"}).spec
        'cid:d=2,query=speed,alpha=fastest'
    """
    scenario = load_scenario(scenario)
    return CidPolicy(name, scenario, given_policy(scenario, query, assignment), FittedOn.NOTHING)


def best_cid_policy(scenario: ScenarioLike, family: str = "gen", *, d: int = 2) -> CidPolicy:
    """Return the class-and-idleness policy of a family with the least mean-field sojourn time.

    It is the best of several local searches, and never worse than that of a family which this one
    contains. Where it lies in such a family, its `query` has that family's rule.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        family: The querying rules to choose among, by their name in `Query`: "gen", "ind", "iid",
            "det", "src" or "sfc". For "uniform" and "speed", only the assignment is chosen.
        d: How many servers are queried.

    Raises:
        NotApplicableError: The theory does not cover the farm, or no stable policy was found.

    Example:
        >>> from dispatch_baselines import best_cid_policy, mean_field
        >>> best = best_cid_policy("fast-and-slow", "speed")
        >>> round(mean_field("fast-and-slow", best.query, best.assignment).mean_sojourn, 2)
        1.66
    """
    scenario, d = load_scenario(scenario), whole_number("d", d, 1)
    policy = queries.best_policy(scenario, one_of("family", family, CONTAINS), d)
    if not (found := analyse(LargeFarm.of(scenario), policy)).stable:
        raise NotApplicableError(
            f"no {family} policy with d = {d} was found stable. Of the best: {found.notes[0]}"
        )
    return CidPolicy(f"cid:d={d},query={family}", scenario, policy, FittedOn.POISSON_MODEL)
