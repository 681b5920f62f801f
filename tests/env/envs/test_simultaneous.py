"""What the envs show and pay does not depend on the unit of time."""

import numpy as np
import pytest

from dispatch_baselines import make_policy
from farms import DISCIPLINES
from rollouts import make, make_vec
from units import LATE, random_log, random_servers, scenario_in, trace_in

pytestmark = pytest.mark.filterwarnings("ignore:the farm is (overloaded|almost idle)")

JOBS = 150


def episodes(per_unit, tables, log, dispatcher, **arguments):
    """Return the observations, masks and costs of four envs, from random places in the log."""
    scenario = scenario_in(per_unit, tables, dispatcher=dispatcher)
    envs = make_vec(scenario, 4, trace=trace_in(per_unit, log), sort_servers=True, **arguments)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    steps = []
    for _ in range(JOBS):
        observations, rewards, *_ = envs.step(envs.action_space.sample())
        steps.append((observations, envs.action_masks(), rewards * per_unit))
    return [np.array(column) for column in zip(*steps, strict=True)]


@pytest.mark.parametrize("discipline", [None, *DISCIPLINES])
@pytest.mark.parametrize("reward", ["immediate", "accrued"])
def test_an_episode_is_the_same_in_any_unit(discipline, reward):
    for seed in range(6):
        random, breaks = np.random.default_rng(seed), discipline is not None and seed % 2 == 0
        tables = random_servers(random, discipline, breaks)
        log = random_log(random, JOBS, delay=LATE // 1000 * (not breaks))
        dispatcher = {"sees": "counts"} if discipline and seed == 5 else {}
        whole, *others = (
            episodes(per_unit, tables, log, dispatcher, reward=reward) for per_unit in (1, 10, 1000)
        )
        for observations, masks, rewards in others:
            np.testing.assert_allclose(observations, whole[0], atol=1e-5)
            np.testing.assert_array_equal(masks, whole[1])
            np.testing.assert_allclose(rewards, whole[2], atol=1e-5)


@pytest.mark.parametrize("spec", ["lwl", "myopic", "dice:thresholds=5"])
def test_queues_that_reset_gives_tie_as_their_decimals_do(spec):
    env = make()
    env.reset(seed=0, options={"queues": [[0.1, 0.2], [0.3]], "size": 1.0})
    assert make_policy(spec, "two-servers").act(env) == 0
