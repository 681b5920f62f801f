"""Runs with estimates and old views, beside a plain simulator of what the dispatcher believes."""

import copy
import pickle

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from dispatch_env import NotApplicableError, Trace, compile_policy, simulate, view
from farms import farm
from imperfect_farms import FORMS, LOGNORMAL, random_case
from imperfect_runs import check_case
from rollouts import assert_same, make, make_vec, play

pytestmark = pytest.mark.filterwarnings("ignore::dispatch_env.InputWarning")

QUICK = [("plain", seed) for seed in range(3)] + [("extras", seed) for seed in range(12)]


def shown(env, observation):
    return dict(zip(env.unwrapped.observation_names, observation.tolist(), strict=True))


@pytest.mark.parametrize(("form", "seed"), QUICK)
def test_departures_views_and_rewards_equal_the_oracles(form, seed):
    """On a farm with extras, a policy that asks every question takes a minute to compile."""
    check_case(random_case(form, seed), asks=form == "plain")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(120))
@pytest.mark.parametrize("form", FORMS)
def test_so_do_those_of_many_farms_of_every_form(form, seed):
    check_case(random_case(form, seed))


@pytest.mark.slow
@pytest.mark.parametrize("remembers", [False, True])
def test_a_refresh_sees_the_departures_of_its_instant_and_not_the_arrivals(remembers):
    """In floats, 0.1 + 0.2 is after 0.3, and 0.3 is before 3 × 0.1."""
    scenario = farm({}, dispatcher={"sees": "counts", "refresh": 0.1, "remembers": remembers})
    trace = Trace([0, 0.1, 0.3, 0.3, 0.35, 0.4, 9], [0.1, 0.2, 5, 5, 5, 5, 5])
    env = make(scenario, trace=trace, observation="raw")
    seen = [env.reset(options={"trace_start": 0})[0], *(env.step(0)[0] for _ in range(5))]
    jobs, ages = np.transpose(seen)
    assert jobs.tolist() == [0, 0, 0, 1 * remembers, 2 * remembers, 3]
    assert ages.tolist() == pytest.approx([0, 0, 0, 0, 0.05, 0])


def test_the_age_comes_last_and_is_scaled_by_the_time_between_refreshes():
    raw, scaled = make("old-counts", observation="raw"), make("old-counts")
    assert raw.unwrapped.observation_names[-1] == "age"
    for env in (raw, scaled):
        env.reset(seed=0)
    ages, logs = (np.array([step[0][-1] for step in play(env, 400)]) for env in (raw, scaled))
    assert 1.9 < ages.max() < 2
    np.testing.assert_allclose(logs, np.log2(1 + ages / 2), atol=1e-6)


@pytest.mark.parametrize(("options", "size"), [({}, 2), ({"estimate": 0.5}, 0.5)])
def test_reset_gives_exact_estimates_unless_it_is_told_the_first_jobs(options, size):
    env = make("estimated-sizes", observation="raw")
    features = shown(env, env.reset(options={"backlogs": [3, 0, 1, 0], "size": 2} | options)[0])
    assert (features["backlog_0"], features["backlog_2"], features["size"]) == (3, 1, size)
    assert env.step(0)[1] == -5


@pytest.mark.parametrize("sort_servers", [False, True])
@pytest.mark.parametrize(("form", "seed"), QUICK[2:9])
def test_the_vector_env_equals_single_ones_over_several_episodes(form, seed, sort_servers):
    case = random_case(form, seed)
    arguments = {"trace": case.trace, "max_episode_steps": 15, "sort_servers": sort_servers}
    native, sync = (
        make_vec(case.scenario, vectorization_mode=mode, **arguments)
        for mode in ("vector_entry_point", "sync")
    )
    assert_same(*(envs.reset(seed=3, options=dict(case.start)) for envs in (native, sync)))
    assert_same(play(native, 40), play(sync, 40))
    np.testing.assert_array_equal(native.action_masks(), sync.call("action_masks"))


@pytest.mark.parametrize(("form", "seed"), QUICK)
def test_copies_go_on_as_the_original_does_and_a_reset_forgets_the_view(form, seed):
    case = random_case(form, seed)
    env = make(case.scenario, reward=("immediate", "accrued")[seed % 2])
    first = env.reset(seed=0, options=case.start), play(env, 30)
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    expected = play(env, 30)
    for each in copies:
        assert_same(play(each, 30), expected)
    assert_same((env.reset(seed=0, options=case.start), play(env, 30)), first)


@pytest.mark.parametrize("name", ["estimated-sizes", "old-counts"])
def test_gymnasiums_checker_passes(name):
    check_env(make(name).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("dispatcher", [{}, {"refresh": 3.0, "remembers": True}])
def test_queues_that_outgrow_their_storage_keep_their_estimates(dispatcher):
    sees = {"sees": "estimates"} | dispatcher
    scenario = farm({}, load=500, estimate_factor=LOGNORMAL, dispatcher=sees)
    env = make(scenario, observation="raw")
    env.reset(seed=0)
    steps = play(env, 3000)
    env.reset(seed=0)  # now that the store is large enough
    assert_same(play(env, 3000), steps)
    assert shown(env, steps[-1][0])["jobs_0"] > 2048


@pytest.mark.slow
def test_an_old_view_refuses_to_tell_of_single_jobs():
    def peek(farm, parameters, memory):
        return int(view.queue_length(farm, 0) > 0 and view.remaining(farm, 0, 0) > 1)

    with pytest.raises(NotApplicableError, match="refresh"):
        simulate(farm({"count": 2}, dispatcher={"refresh": 1.0}), compile_policy(peek))
