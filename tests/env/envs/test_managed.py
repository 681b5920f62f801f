"""`Dispatch-v0` on farms with managed servers, or a varying load."""

import copy
import functools
import math
import pickle

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from stable_baselines3.common import env_checker

import managed
from dispatch_baselines import make_policy
from dispatch_env import DispatchEnv, InputError, Trace, compile_autoscaler, simulate
from farms import random_trace
from managed_farms import BURSTS, KINDS, MANAGED, SWING, Scripted, in_turn, random_case, scaled_farm
from rollouts import ID, assert_equals_sync, assert_same, make, make_vec, play

pytestmark = pytest.mark.filterwarnings("ignore:the (whole )?farm (is|cannot)")

SERVERS = MANAGED | {"setup": {"dist": "exponential", "mean": 3.0}, "switch_cost": 1.0}
FARM = scaled_farm(SERVERS | {"discipline": "ps"}, profile=SWING, bursts=BURSTS, interval=1.0)
NIGHTS = {"period": 100.0, "levels": [0, 1]}
HPA, COUNTS = "hpa:target=0.6,window=4", [1, 4, 4, 4, 2, 3, 3]


def compiled(counts):
    return compile_autoscaler(in_turn, parameters=counts, memory=1)


def features(env, observation, name):
    names = env.unwrapped.observation_names
    return [observation[names.index(f"{name}_{n}")] for n in range(env.action_space.n)]


@pytest.mark.parametrize(
    "settings",
    [
        {"autoscaler": HPA, "render_mode": "rgb_array"},
        {"autoscaler": Scripted(COUNTS), "reward": "accrued", "sort_servers": True},
        {"autoscaler": HPA, "trace": random_trace(), "render_mode": "ansi"},
    ],
)
def test_the_checkers_pass_without_a_warning(settings):
    env = make(FARM, **settings)
    check_env(env.unwrapped)
    env_checker.check_env(env, skip_render_check=False)
    env.reset(seed=0)
    assert all(step[0] in env.observation_space for step in play(env, 100))


@pytest.mark.parametrize("reward", ["accrued", "immediate"])
@pytest.mark.parametrize("seed", range(18))
def test_rewards_masks_features_and_frames_are_the_plain_simulators(seed, reward):
    scenario, trace, script = random_case(seed)
    policy = make_policy("jsq" if seed % 3 else "rnd", scenario)
    end = np.nanmax(simulate(scenario, policy, trace=trace, autoscaler=script)["departure"])
    trace = Trace([*trace.arrivals, math.ceil(end) + 1], [*trace.sizes, 0.1])  # all is paid by then
    servers = simulate(scenario, policy, trace=trace, autoscaler=script)["server"]
    run = managed.Run(scenario, script).play(trace.arrivals, trace.sizes, servers)
    settings = {"reward": reward, "observation": "raw", "render_mode": "ansi"}
    scaler = script if seed % 2 else compiled(script.counts)
    env = DispatchEnv(scenario, trace=trace, autoscaler=scaler, **settings)
    observation, paid = env.reset(options={"trace_start": 0})[0], np.zeros(len(KINDS))
    capacities = [machine.spec.capacity or math.inf for machine in run.machines]
    for server, sight, then in zip(servers, run.sights, run.sights[1:], strict=False):
        assert features(env, observation, "closed") == [not each for each in sight.are_open]
        assert features(env, observation, "jobs") == sight.jobs
        assert features(env, observation, "backlog") == pytest.approx(
            list(map(float, sight.backlogs))
        )
        has_room = np.less(sight.jobs, capacities) & sight.are_open
        assert env.action_masks().tolist() == list(has_room if has_room.any() else sight.are_open)
        for line, state in zip(env.render().splitlines()[1:], sight.states, strict=True):
            assert state in line.split()[:3], line
        while not sight.are_open[server - 1]:  # a closed server passes its job on to the next
            server = (server - 1) % len(capacities)
        observation, gain, _, _, info = env.step(server)
        assert gain == pytest.approx(-sum(info.values()))
        paid += [info.get(f"{kind}_cost", 0) for kind in KINDS]
        if reward == "accrued" or then is run.sights[-1]:
            assert paid == pytest.approx([then.costs[kind] for kind in KINDS], abs=1e-9)
    assert not any(run.sights[-1].jobs)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "settings",
    [
        {"autoscaler": HPA},
        {"autoscaler": HPA, "threads": 3, "reward": "accrued", "sort_servers": True},
        {"autoscaler": Scripted(COUNTS), "threads": 2, "reward": "accrued"},
        {"autoscaler": Scripted(COUNTS), "trace": random_trace(30)},
        {"scenario": scaled_farm({"count": 3, "dedicated_rate": 0.2}, profile=NIGHTS)},
    ],
)
def test_the_vector_env_equals_sync_vector_env_on_any_threads(mode, settings):
    assert_equals_sync(ID, mode, **{"scenario": FARM} | settings)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    "scaler", [lambda: HPA, lambda: Scripted(COUNTS), lambda: compiled(COUNTS)]
)
def test_a_copy_continues_exactly(clone, scaler):
    env = make_vec(FARM, autoscaler=scaler(), max_episode_steps=40, threads=2)
    env.reset(seed=0)
    play(env, 17)
    twin = clone(env)
    assert_same(play(twin, 60), play(env, 60))


def test_an_episode_begins_at_the_time_given_and_the_autoscalers_clock_shows_it():
    script = Scripted([4])
    env = make(scaled_farm(profile=NIGHTS), autoscaler=script)
    for options, first, ticks in [({}, 0, 26), ({"time": 141}, 41, 5), ({"time": 70}, 70, 1)]:
        script.seen.clear()
        env.reset(seed=0, options=options)
        assert script.seen[0]["time"] == first
        assert len(script.seen) in (ticks, ticks + 1)  # until the first job, soon after time 50
    play(env, 10)
    before = script.seen[-1]["time"]
    script.seen.clear()
    env.reset()
    assert before <= script.seen[0]["time"] < before + 2
    with pytest.raises(InputError, match="these arrivals have none"):
        make(scaled_farm()).reset(options={"time": 1})


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "srpt"])
@pytest.mark.parametrize(
    "kind", [{"power": "managed"}, {"power": "never-off", "dedicated_rate": 0.3}]
)
def test_the_first_job_finds_the_queues_given_however_late_it_comes(kind, discipline):
    scenario = scaled_farm(MANAGED | kind | {"discipline": discipline, "cores": 2}, profile=NIGHTS)
    script = Scripted([4]) if scenario.num_managed else None
    env = make(scenario, autoscaler=script, observation="raw", reward="accrued")
    observation, _ = env.reset(seed=0, options={"queues": [[3.0, 1.0, 2.0], [], [8.0], []]})
    assert features(env, observation, "jobs") == [3, 0, 1, 0]
    assert features(env, observation, "backlog") == [3, 0, 4, 0]
    if script:
        assert not any(each["jobs"] or each["utilisation"] for each in script.seen)


def test_a_state_that_is_given_at_time_0_is_what_the_autoscaler_first_sees():
    script = Scripted([4])
    make(scaled_farm(), autoscaler=script).reset(seed=0, options={"backlogs": [1, 0, 2, 0]})
    assert [(each["jobs"], each["work"]) for each in script.seen] == [(2, 3)]


@pytest.mark.parametrize("maker", [make, make_vec, functools.partial(make_vec, threads=2)])
@pytest.mark.parametrize("answer", [0, 5, 1.5, math.nan, math.inf, -1e30])
@pytest.mark.parametrize("kind", [Scripted, compiled])
def test_an_answer_that_is_no_number_of_servers_raises_and_changes_nothing(maker, kind, answer):
    env = maker(FARM, autoscaler=kind([1, 4, 2, 4, 4, 4, 2, answer]), render_mode="ansi")
    env.reset(seed=0)
    assert_fails_and_stays(env.unwrapped, lambda: env.step(env.action_space.sample()))


@pytest.mark.parametrize("answer", [None, "2", True, [2], 2 + 0j])
def test_so_does_an_answer_of_another_type(answer):
    env = make(FARM, autoscaler=Scripted([1, 4, 2, 4, 4, 4, 2, answer]))
    env.reset(seed=0)
    assert_fails_and_stays(env.unwrapped, lambda: env.step(0))


def assert_fails_and_stays(env, act):
    """Act until that raises, and compare the env with a copy from just before."""
    for _ in range(100):
        twin = copy.deepcopy(env)
        try:
            act()
        except InputError as error:
            message = str(error)
            break
    assert "whole number of servers from 1 to" in message
    assert state_of(env) == state_of(twin)


def state_of(env):
    episodes = env._episodes
    simulation = episodes.simulation
    arrays = [simulation.farms.jobs, simulation.farms.queues, simulation.source.streams]
    pool, modulator = simulation.farms.extras.pool, simulation.farms.extras.modulator
    arrays += [pool.opens_at, pool.power, pool.controls, pool.metrics, pool.memory, *modulator]
    return repr([array.tolist() for array in [*arrays, episodes.observe(), episodes.truncated]])


class Fussy(Scripted):
    """Fails at the start of any episode but the first."""

    def choose(self, metrics):
        return 0 if metrics.time and not metrics.intervals else 2


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_so_does_one_in_an_automatic_reset(mode):
    envs = make_vec(FARM, autoscaler=Fussy([]), max_episode_steps=5, autoreset_mode=mode)
    envs.reset(seed=0)
    play(envs, 2)
    envs.reset(seed=1, options={"reset_mask": np.array([True, False, False])})
    for _ in range(2):
        assert_fails_and_stays(envs, lambda: envs.step([0, 1, 0]))


@pytest.mark.parametrize("maker", [make, make_vec])
def test_so_does_one_in_a_seeded_reset(maker):
    env = maker(FARM, autoscaler=Fussy([])).unwrapped
    env.reset(seed=0)
    play(env, 5)
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match="returned 0"):
        env.reset(seed=1, options={"time": 5})
    assert_same(*([play(e, 20), e.reset(options={"time": 0}), play(e, 20)] for e in (env, twin)))
