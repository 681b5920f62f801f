"""The reference systems: one pooled server, and one shared queue."""

import pickle

import numpy as np
import pytest

import fluid
import oracle
from dispatch_baselines import make_policy, value_function
from dispatch_env import InputError, compare, evaluate, load_scenario, simulate
from farms import assert_costs
from rollouts import make


def test_the_pooled_server_is_one_queue_with_all_the_speed_and_is_never_ranked():
    policies = [make_policy(spec, "two-servers") for spec in ("pooled", "lwl", "rnd")]
    best, _, pooled = compare("two-servers", pickle.loads(pickle.dumps(policies)))
    assert (best.policy, best.reference, pooled.reference) == ("lwl", False, True)
    assert pooled.difference < 0
    assert pooled.exact_cost == pytest.approx(1 / (2 - 1.6))
    assert_costs(pooled, 1 / (2 - 1.6))
    with pytest.raises(InputError, match="not a policy"):
        policies[0].act(make())


def test_the_pooled_server_pays_the_sum_of_the_running_costs():
    result = evaluate("setup-delay", make_policy("pooled:discipline=lcfs", "setup-delay"), jobs=999)
    alone = value_function(1.4, speed=2, setup=2, running_cost=2, discipline="lcfs")
    assert result.exact_cost == pytest.approx(alone.cost_rate / 1.4)


@pytest.mark.parametrize("name", ["two-srpt", "ten-servers"])
def test_the_shared_queue_serves_the_same_jobs_by_srpt_on_the_fastest_servers(name):
    scenario, reference = load_scenario(name), make_policy("shared-srpt", name)
    records = simulate(scenario, reference, jobs=1500)
    usual = simulate(scenario, make_policy("rr", scenario), jobs=1500)
    np.testing.assert_allclose(records["arrival"], usual["arrival"], rtol=1e-12)
    speeds = sorted((server.speed for server in oracle.servers_of(scenario)), reverse=True)
    spec = scenario.servers[0].model_dump() | {"discipline": "srpt", "cores": len(speeds)}
    shared = type("Shared", (), spec | {"core_speeds": speeds})
    history = fluid.serve(shared, records["arrival"], usual["size"])
    np.testing.assert_allclose(records["departure"], history.departures)
