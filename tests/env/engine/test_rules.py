import copy

import gymnasium as gym
import pytest

from dispatch_env import simulate
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.rules import Rule, rule
from farms import farm


@rule
def count_calls(farm, data):
    data.memory[0] += 1
    return int(data.memory[0]) % 3


COUNTING = CompiledPolicy("counting", Rule(count_calls, memory_size=1))


@pytest.mark.filterwarnings("ignore:the farm is overloaded")
def test_a_rule_is_asked_once_for_each_job_even_when_storage_grows():
    records = simulate(farm({"count": 3}, load=10), COUNTING, jobs=9000)
    assert records["server"].tolist() == [1, 2, 0] * 3000


def test_memory_belongs_to_an_env_and_an_episode():
    env, policy = gym.make("dispatch_env:Dispatch-v0", scenario=farm({"count": 3})), COUNTING
    env.reset(seed=0)
    assert policy.act(env) == 1
    twin = copy.deepcopy(env)
    assert (policy.act(env), policy.act(twin)) == (2, 2)
    env.reset()
    assert policy.act(env) == 1


def test_a_server_that_does_not_exist_raises():
    with pytest.raises(IndexError, match="does not exist"):
        simulate("two-servers", COUNTING)
