"""Class-and-idleness policies, from Gardner, Abdul Jaleel, Doroudi and Wickeham."""

import contextlib
from dataclasses import replace
from typing import Literal, Unpack

import numpy as np

from dispatch_baselines.common.baseline import Design, Knows
from dispatch_baselines.common.specs import Numbers, as_list
from dispatch_baselines.power_of_d import queries
from dispatch_baselines.power_of_d.analysis import Field, analyse
from dispatch_baselines.power_of_d.mixes import Cid
from dispatch_baselines.power_of_d.optimiser import best_assignment
from dispatch_baselines.power_of_d.queries import QueryOptions, queried
from dispatch_env import InputError, NotApplicableError, Query, Scenario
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
from dispatch_env.information import Needs, require
from dispatch_env.scenario.querying import class_numbers, speed_classes


def cid(
    scenario: Scenario, *, alpha: Numbers | Literal["fastest"] = (), **options: Unpack[QueryOptions]
) -> Design:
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
        return cid_design(scenario, policy)
    if isinstance(found, Query):
        found = best_assignment(queries.field_to_optimise(scenario), found)
    return replace(cid_design(scenario, found), knows=Knows.POISSON_MODEL)


def cid_design(scenario: Scenario, policy: Cid) -> Design:
    """Return a policy's design, with what its mean field says where it has one."""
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
    design = queries.querying_design(scenario, policy.query, _choose, Needs.NOTHING, *arrays)
    is_usual = np.array_equal(policy.table, policy.situations.fastest_idle())
    alpha = "fastest" if is_usual else as_list(free, 9)
    spec = f"cid:{queries.as_options(policy.query)},alpha={alpha}"
    notes: tuple[str, ...] = ()
    with contextlib.suppress(NotApplicableError):
        found = analyse(Field.of(scenario), policy)
        notes = found.notes or (f"its mean-field sojourn time is {found.mean_sojourn:.4g}.",)
    return replace(design, same_as=spec, notes=notes * scenario.arrivals.is_poisson)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    class_of, digits = section(data, 1, np.int64), section(data, 2, np.int64)
    codes, table = section(data, 3, np.int64), section(data, 4, np.float64)
    servers, classes = queried(farm, data), len(digits)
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
