"""The search for the servers that should switch off when empty."""

import itertools

import pytest

from dispatch_baselines import make_policy, search_power
from farms import farm


@pytest.mark.parametrize("load", [0.1, 0.45, 0.8])
def test_the_search_finds_the_power_settings_with_the_least_exact_cost(load):
    server = {"discipline": "lcfs", "setup": 1.0, "running_cost": 1.0}
    scenario = farm(server | {"count": 2}, server | {"speed": 3.0}, load=load)
    choices = search_power(scenario, "sita-e", jobs=200_000)
    assert {c.power for c in choices} == set(
        itertools.product(["instant-off", "never-off"], repeat=3)
    )
    assert choices[0] is min(choices, key=lambda choice: choice.result.exact_cost)
    assert [kind.power for kind in choices[0].scenario.servers] == list(choices[0].power)
    assert choices[0].result.difference == 0 < choices[1].result.difference


def test_on_a_larger_farm_it_gets_there_one_server_at_a_time():
    scenario = farm(
        {"count": 4, "setup": 3, "running_cost": 0.1}, {"count": 4, "setup": 0.1, "running_cost": 5}
    )
    choices = search_power(scenario, lambda farm: make_policy("rr", farm), jobs=20_000)
    assert choices[0].power == ("never-off",) * 4 + ("instant-off",) * 4
    assert len(choices) < 2**6
