import copy

import numpy as np
import pytest

from dispatch_env import InputError, Trace
from farms import MIXED, farm
from rollouts import assert_same, make, make_vec, play


def test_backlogs_and_a_size_set_the_first_state():
    env = make(farm({"setup": 2.0}, {"speed": 0.5, "setup": 2.0}), observation="raw")
    observation, _ = env.reset(seed=0, options={"backlogs": [0, 3], "size": 0.75})
    assert observation.tolist() == [0, 3, 1, 0, 0, 1, 0.75]
    assert copy.deepcopy(env).step(0)[1] == -(2 + 0.75)
    assert env.step(1)[1] == -(3 + 1.5)


def test_queued_jobs_leave_in_turn_and_accrue_holding_costs_but_no_deadlines():
    scenario = farm({"speed": 2.0}, {}, holding_cost=3.0, deadlines=[{"sojourn": 1.0}])
    env = make(scenario, trace=Trace([0, 2.5], [0.5, 1]), observation="raw", reward="accrued")
    observation, _ = env.reset(options={"queues": [[2, 2, 4], []], "trace_start": 0})
    assert observation.tolist() == [4, 0, 3, 0, 0.5]
    observation, reward, *_ = env.step(1)
    assert observation.tolist() == [1.5, 0, 1, 0, 1]
    assert reward == -3 * (1 + 2 + 2.5 + 0.5)


def test_a_very_long_queue_can_be_given():
    env = make(observation="raw")
    assert env.reset(options={"queues": [[1] * 50_000, [2]]})[0][:4].tolist() == [
        50_000,
        2,
        50_000,
        1,
    ]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"job_class": 1, "size": 0.25}, [0.25, 4, 0, 1]),
        ({"job_class": 0, "size": 3}, [3, 2, 1, 0]),
        ({"job_class": 0, "size": 3, "holding_cost": 0.5}, [3, 0.5, 1, 0]),
    ],
)
def test_the_first_jobs_holding_cost_follows_its_class_unless_it_is_given(options, expected):
    assert make(MIXED, observation="raw").reset(options=options)[0][-4:].tolist() == expected


def test_each_env_can_have_its_own_backlogs_and_later_episodes_start_empty():
    envs, backlogs = make_vec(observation="raw", max_episode_steps=1), [[1, 2], [0, 4], [5, 0]]
    assert envs.reset(seed=0, options={"backlogs": backlogs})[0][:, :2].tolist() == backlogs
    assert not play(envs, 2)[-1][0][:, :2].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backlog": [1, 2]}, "Did you mean 'backlogs'"),
        ({"backlogs": [1, 2, 3]}, "2 finite numbers"),
        ({"backlogs": [1, -2]}, "0 or more"),
        ({"backlogs": [1, np.nan]}, "finite"),
        ({"backlogs": [1, 1], "queues": [[], []]}, "not both"),
        ({"queues": [[1]]}, "2 lists"),
        ({"queues": [1, 2]}, "2 lists"),
        ({"queues": [[0], []]}, "positive"),
        ({"size": 0}, "above 0"),
        ({"job_class": 1}, "from 0 to 0"),
        ({"trace_start": 0}, "needs a trace"),
    ],
)
@pytest.mark.parametrize("maker", [make, make_vec])
def test_a_bad_start_raises_and_leaves_the_env_as_it_was(maker, options, message):
    env = maker()
    env.reset(seed=0)
    play(env, 5)
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match=message):
        env.reset(seed=1, options=options)
    assert_same(play(env, 10), play(twin, 10))
