import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.wrappers import RecordEpisodeStatistics
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from dispatch_baselines import make_policy
from dispatch_baselines.defaults import default_specs
from dispatch_env import InputError, evaluate, load_scenario, simulate
from farms import MIXED, SIZES, farm, random_trace, server_tables, traces
from rollouts import make, make_vec


def myopic_cost(spec, size, backlog, jobs):
    setup = spec.setup if spec.power == "instant-off" and not jobs else 0
    running = spec.running_cost * (setup + size / spec.speed) * (spec.power == "instant-off")
    return 2 * (backlog + setup + size / spec.speed) + running


SCORES = {
    "jsq": lambda spec, size, backlog, jobs: (jobs, 0),
    "sed": lambda spec, size, backlog, jobs: ((jobs + 1) / spec.speed, 0),
    "lwl": lambda spec, size, backlog, jobs: (backlog, backlog),
    "lwl:beta=0.5": lambda spec, size, backlog, jobs: (backlog + size / spec.speed / 2, backlog),
    "myopic": lambda spec, size, backlog, jobs: (myopic_cost(spec, size, backlog, jobs), backlog),
}


@pytest.mark.filterwarnings("ignore:the farm is (overloaded|almost idle)")
@settings(max_examples=200)
@given(server_tables, traces, st.sampled_from(list(SCORES)))
def test_each_decision_and_tie_follows_the_definition(servers, trace, spec):
    scenario = farm(*servers, holding_cost=2.0)
    records = simulate(scenario, make_policy(spec, scenario), trace=trace)
    jobs, _ = oracle.run(scenario, trace.arrivals, trace.sizes, records["server"], oracle.decimal)
    for index, job in enumerate(jobs):
        offers = [
            (*SCORES[spec](kind, job.size, *oracle.found_by(jobs, index, i)), -kind.speed, i)
            for i, kind in enumerate(oracle.servers_of(scenario))
        ]
        tied = [offer[1:] for offer in offers if offer[0] <= min(offers)[0] * (1 + 1e-12)]
        assert job.server == min(tied)[-1]


def test_scores_that_are_equal_on_paper_tie_whatever_the_rounding():
    assert 1 / 0.55 < 3 / 1.65
    scenario = farm({"speed": 0.55}, {"speed": 1.65})
    env = make(scenario)
    env.reset(options={"queues": [[], [1, 1]]})
    assert make_policy("sed", scenario).act(env) == 1


def test_round_robin_begins_at_server_0():
    assert simulate(MIXED, make_policy("rr", MIXED), jobs=9)["server"].tolist() == [
        0,
        1,
        2,
        3,
    ] * 2 + [0]


@pytest.mark.parametrize(
    ("spec", "shares"),
    [("rnd", [2 / 7, 1 / 7, 2 / 7, 2 / 7]), ("rnd:p=0.3/0/0.35/0.35", [0.3, 0, 0.35, 0.35])],
)
def test_a_random_split_has_its_probabilities(spec, shares):
    servers = simulate(MIXED, make_policy(spec, MIXED), jobs=200_000)["server"]
    errors = np.sqrt(np.multiply(shares, np.subtract(1, shares)) / len(servers))
    assert np.all(np.abs(np.bincount(servers) / len(servers) - shares) <= 4 * errors)


@pytest.mark.parametrize(
    "scenario",
    [farm({}, {"speed": 0.5}, {"speed": 2}, size=size) for size in SIZES] + [load_scenario(MIXED)],
)
def test_sita_e_gives_rising_sizes_and_equal_loads_to_the_servers(scenario):
    records = simulate(scenario, make_policy("sita-e", scenario), jobs=300_000)
    largest = 0.0
    for server, spec in enumerate(oracle.servers_of(scenario)):
        mine = records["server"] == server
        assert records["size"][mine].min() >= largest
        largest, work = records["size"][mine].max(), records["size"] * mine
        expected = scenario.mean_size * spec.speed / scenario.total_speed
        assert abs(work.mean() - expected) < 4 * work.std() / np.sqrt(len(work))


SPECS = [
    *(spec for spec in default_specs(load_scenario("setup-delay"), print) if "best" not in spec),
    "fpi:base=sita-e,order=1/0",
]


@pytest.mark.parametrize("spec", [spec for spec in SPECS if not spec.startswith("rnd")])
@pytest.mark.parametrize("sort_servers", [False, True])
def test_a_policy_acts_on_an_env_as_it_does_inside_evaluate(spec, sort_servers):
    trace, policy = random_trace(400), make_policy(spec, "setup-delay")
    env = RecordEpisodeStatistics(make("setup-delay", trace=trace, sort_servers=sort_servers))
    env.reset(options={"trace_start": 0})
    for _ in range(len(trace)):
        action = policy.act(env)
        assert type(action) is int
        *_, info = env.step(action)
    expected = evaluate("setup-delay", policy, trace=trace).cost_per_job
    assert -info["episode"]["r"] / len(trace) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("spec", SPECS)
def test_a_policy_acts_alike_on_native_and_sync_vector_envs(spec):
    policy, arguments = (
        make_policy(spec, "setup-delay"),
        {"max_episode_steps": 25, "sort_servers": True},
    )
    native = make_vec("setup-delay", 5, **arguments)
    sync = make_vec("setup-delay", 5, vectorization_mode="sync", **arguments)
    for envs in (native, sync):
        envs.reset(seed=0)
    for _ in range(60):
        actions = policy.act(native)
        np.testing.assert_array_equal(actions, policy.act(sync))
        np.testing.assert_array_equal(actions, policy.act(native))  # asking changes nothing
        for envs in (native, sync):
            envs.step(actions)


def test_acting_needs_a_started_env_of_the_same_size():
    policy = make_policy("lwl", "two-servers")
    with pytest.raises(ResetNeeded):
        policy.act(make())
    observation, _ = (env := make("heavy-tail")).reset()
    with pytest.raises(InputError, match="made for 2 servers"):
        policy.act(env)
    with pytest.raises(InputError, match="rather than an observation"):
        policy.act(observation)
