"""Dispatchers that see a few servers, or nothing."""

from collections import Counter

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats

from dispatch_baselines import make_policy
from dispatch_env import (
    InputError,
    NotApplicableError,
    Trace,
    compile_policy,
    estimate_value,
    evaluate,
    view,
)
from farms import DISCIPLINES, everything, farm, random_trace
from rollouts import make, make_vec, play

NOTHING = {"sees": "nothing"}
CLASSES = [{"count": 3, "speed": 1.0}, {"count": 2, "speed": 3.0}]


def queried(*servers, sees="counts", **query):
    return farm(*servers, dispatcher={"sees": sees, "query": query})


@pytest.mark.parametrize("name", ["fast-and-slow", "unreliable"])
def test_gymnasium_accepts_the_envs(name):
    env = make(name).unwrapped
    check_env(env, skip_render_check=True)
    assert env.action_space.n == 2


def test_the_spaces_of_a_query_do_not_depend_on_the_farm():
    for servers in ([{"count": 3}], [{"count": 9000}, {"speed": 2.0}]):
        env = make(queried(*servers, d=2)).unwrapped
        assert env.observation_names == ("jobs_0", "jobs_1", "speed_0", "speed_1")
        env.reset(seed=0)
        with pytest.raises(InputError, match="from 0 to 1"):
            env.step(2)


@pytest.mark.parametrize(
    ("query", "fast"),  # the probabilities of no fast server, one and two
    [
        ({}, [0.3, 0.6, 0.1]),
        ({"rule": "speed"}, [1 / 12, 7 / 12, 1 / 3]),
        ({"rule": "iid", "p": [0.6, 0.4]}, [0.36, 0.48, 0.16]),
        ({"rule": "ind", "p_each": [[1, 0], [0.3, 0.7]]}, [0.3, 0.7, 0]),
        ({"rule": "det", "mix": [1, 1]}, [0, 1, 0]),
        ({"rule": "src", "p": [0.2, 0.8]}, [0.2, 0, 0.8]),
        ({"rule": "sfc", "speed_class": 1}, [0, 0, 1]),
        ({"rule": "gen", "mixes": [[2, 0], [1, 1]], "p": [0.1, 0.9]}, [0.1, 0.9, 0]),
    ],
)
def test_a_query_has_its_mixes_and_different_servers_in_any_order(query, fast):
    envs = make_vec(queried(*CLASSES, d=2, **query), 1000)
    envs.reset(seed=0)
    pairs = Counter()
    for _ in range(20):
        envs.step(np.zeros(1000, int))
        pairs.update(map(tuple, envs.unwrapped._episodes.process.shown.tolist()))
    expected = {
        (a, b): 20_000 * fast[count] / (6, 12, 2)[count]
        for a in range(5)
        for b in range(5)
        if a != b and fast[count := (a > 2) + (b > 2)]
    }
    assert pairs.keys() == expected.keys()
    assert (
        stats.chisquare([pairs[each] for each in expected], list(expected.values())).pvalue > 1e-4
    )


@pytest.mark.parametrize("sort_servers", [False, True])
def test_the_observation_shows_the_queried_servers_and_the_action_picks_among_them(sort_servers):
    scenario = queried(*CLASSES, sees="sizes", d=3)
    env = make(scenario, observation="raw", sort_servers=sort_servers)
    policy, (observation, _) = make_policy("lwl:d=3,beta=1", scenario), env.reset(seed=0)
    for _ in range(200):
        backlogs, _, speeds = observation[:9].reshape(3, 3)
        if sort_servers:
            assert sorted(zip(speeds, backlogs, strict=True)) == list(
                zip(speeds, backlogs, strict=True)
            )
        least = min(backlogs + observation[9] / speeds)
        observation, reward, *_ = env.step(policy.act(env))
        assert reward == pytest.approx(-least, rel=1e-5)


def test_a_function_and_a_compiled_rule_get_the_same_queries_as_the_baseline():
    def shortest(farm, parameters, memory):
        best = view.choice(farm, 0)
        for position in range(view.num_choices(farm)):
            server = view.choice(farm, position)
            if view.queue_length(farm, server) < view.queue_length(farm, best):
                best = server
        return best

    scenario = queried(*CLASSES, d=2, rule="speed")
    policies = [
        make_policy("jsq:d=2", scenario),
        compile_policy(shortest),
        lambda rows: rows[:, :2].argmin(axis=1),
    ]
    first, *others = (evaluate(scenario, each, jobs=3200, warmup=20).samples for each in policies)
    assert others == [first, first]


@pytest.mark.filterwarnings("ignore:the farm is overloaded")
@pytest.mark.parametrize("observation", ["scaled", "raw"])
@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_nothing_that_a_blind_dispatcher_sees_depends_on_sizes_or_queues(discipline, observation):
    tables = everything(discipline).model_dump() | {"dispatcher": NOTHING}
    tables["servers"] = [server | {"dedicated_rate": 0} for server in tables["servers"]]
    tables["servers"][1]["breakdowns"] = {"up": {"dist": "exponential"}, "down": 0.3}
    arrivals, seen, rewards = random_trace().arrivals, [], []
    for seed, scale, backlogs in ((0, 0.1, [0, 0, 0]), (1, 30.0, [5, 0, 9])):
        trace = Trace(arrivals, np.random.default_rng(seed).exponential(scale, len(arrivals)))
        env = make(tables, trace=trace, observation=observation, sort_servers=True)
        first, _ = env.reset(seed=seed, options={"trace_start": 0, "backlogs": backlogs})
        outputs = play(env, 250)
        seen.append([first, *(output[0] for output in outputs)])
        rewards.append([output[1] for output in outputs])
        assert env.unwrapped.action_masks().all()
    np.testing.assert_array_equal(*seen)
    assert np.all(np.not_equal(*rewards) | np.equal(rewards[0], -1))
    assert len(np.unique(seen[0], axis=0)) == 251


def test_it_sees_the_gaps_and_a_summary_of_its_decisions():
    scenario = farm({}, {"speed": 0.5}, load=2 / 3, dispatcher=NOTHING)
    env = make(scenario, trace=Trace([0, 0.5, 1, 4], [1, 2, 1, 1]), observation="raw")
    env.reset(options={"trace_start": 0})
    env.step(1)
    seen = dict(zip(env.unwrapped.observation_names, env.step(1)[0], strict=True))
    sent = (np.exp(-1 / 16) + np.exp(-0.5 / 16)) / 8
    assert seen == pytest.approx(
        {"presumed_0": 0, "presumed_1": 3, "sent_0": 0, "sent_1": sent}
        | {"quiet_0": 1, "quiet_1": 0.5, "gap": 0.5}
    )


@pytest.mark.parametrize(
    ("name", "spec", "message"),
    [
        ("unobservable", "lwl", "needs sizes.*sees nothing"),
        ("unobservable", "sita-e", "needs sizes"),
        ("unobservable", "jsq", "needs queue lengths"),
        ("unobservable", "sed:d=2", "needs queue lengths"),
        ("unobservable", "cid:d=2", "needs queue lengths"),
        ("unobservable", "jiq", "needs queue lengths"),
        ("unobservable", "fpi", "needs queue lengths"),
        ("unreliable", "aa:breakdowns=observe", "sees_breakdowns = true"),
        ("fast-and-slow", "jsq", "asks 1,000 servers.*only 2"),
        ("fast-and-slow", "sed:d=3", "asks 3 servers.*only 2"),
        ("fast-and-slow", "lwl:d=2", "sees only counts"),
        ("fast-and-slow", "fpi", "asks 1,000 servers"),
    ],
)
def test_a_policy_that_needs_more_than_is_shown_is_refused(name, spec, message):
    with pytest.raises(NotApplicableError, match=message):
        make_policy(spec, name)


def test_so_is_one_that_was_made_elsewhere_or_is_a_users_own():
    def peek(farm, parameters, memory):
        return view.queue_length(farm, 0) % 2

    with pytest.raises(NotApplicableError, match="sees nothing"):
        evaluate("unobservable", make_policy("jsq", "two-servers"))
    for name, message in (("unobservable", "sees nothing"), ("fast-and-slow", "outside this job")):
        with pytest.raises(NotApplicableError, match=message):
            evaluate(name, compile_policy(peek))
    env = make("fast-and-slow")
    env.reset(seed=0)
    for spec in ("rnd", "jiq", "sed:d=2,query=speed"):
        with pytest.raises(NotApplicableError, match="does not choose among"):
            make_policy(spec, "fast-and-slow").act(env)
    with pytest.raises(NotApplicableError, match="no place for batches"):
        estimate_value("unobservable", make_policy("rr", "unobservable"), backlogs=[1, 0])


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({"d": 6}, "larger than the farm"),
        ({"d": 0}, r"query\.d"),
        ({"d": 2, "rule": "iid", "p": [0.5, 0.6]}, "sum to 1.1"),
        ({"d": 2, "rule": "iid", "p": [1.0]}, "needs 2 numbers"),
        ({"d": 2, "rule": "iid"}, "Add p"),
        ({"d": 2, "p": [0.5, 0.5]}, "not uniform"),
        ({"d": 2, "rule": "ind", "p_each": [[1, 0]]}, "has 1 rows"),
        ({"d": 2, "rule": "det", "mix": [2, 1]}, "has 3 servers"),
        ({"d": 2, "rule": "gen", "mixes": [[1, 1]], "p": [0.5, 0.5]}, "one entry for each"),
        ({"d": 2, "rule": "sfc", "speed_class": 2}, "from 0 to 1"),
        (
            {"d": 3, "rule": "sfc", "speed_class": 1},
            r"3 servers from class 1 \(2 servers of speed 3",
        ),
        ({"d": 3, "rule": "iid", "p": [0.9, 0.1]}, "3 servers from class 1"),
        ({"d": 2, "sees": "nothing"}, "learns nothing from a query"),
    ],
)
def test_a_bad_query_names_its_cause(query, message):
    with pytest.raises(InputError, match=message):
        queried(*CLASSES, **query)
