"""A user's subclass of `Policy`."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest

from dispatch_baselines import make_policy
from dispatch_env import (
    DispatchEnv,
    InputError,
    NotApplicableError,
    ObservationPolicy,
    Policy,
    Trace,
    compare,
    estimate_value,
    evaluate,
    load_scenario,
    simulate,
)
from farms import farm


class LeastWork(Policy):
    def choose(self, state):
        return state["backlog"].argmin(axis=1)


def test_a_subclass_that_defines_choose_decides_as_the_baseline_does():
    mine, theirs = LeastWork(), make_policy("lwl", "setup-delay")
    servers = [simulate("setup-delay", each, jobs=500)["server"] for each in (mine, theirs)]
    np.testing.assert_array_equal(*servers)
    values = [estimate_value("setup-delay", p, backlogs=[2, 0], pairs=64) for p in (mine, theirs)]
    assert values[0] == values[1]


def test_it_acts_whatever_the_envs_observation_is():
    envs = gym.make_vec("Dispatch-v0", num_envs=2, scenario="two-servers", sort_servers=True)
    envs.reset(seed=0, options={"backlogs": [[3.0, 0.5], [0.5, 3.0]]})
    assert LeastWork().act(envs).tolist() == [0, 0]  # the least backlog is shown first
    env = DispatchEnv("two-servers")
    env.reset(seed=0, options={"backlogs": [3.0, 0.5]})
    assert LeastWork().act(env) == 1


def test_the_state_has_the_raw_observations_features_by_name():
    class Spy(Policy):
        def choose(self, state):
            self.state = state
            return [0]

    jobs = [{"size": {"dist": "exponential", "mean": mean}} for mean in (2.0, 5.0)]
    scenario = {"arrivals": {"load": 0.5}, "jobs": jobs, "servers": [{"count": 3, "setup": 1.0}]}
    env, spy = DispatchEnv(scenario, observation="raw"), Spy()
    observation, _ = env.reset(seed=0, options={"backlogs": [3.0, 0.0, 1.5]})
    spy.act(env)
    seen = dict(zip(env.observation_names, observation, strict=True))
    assert {name: each.tolist() for name, each in spy.state.items()} == {
        "backlog": [[3.0, 0.0, 1.5]],
        "off": [[0, 1, 0]],
        "jobs": [[1, 0, 1]],
        "size": [seen["size"]],
        "class": [[seen["class_0"], seen["class_1"]]],
    }


def test_its_optional_methods_reach_the_result():
    class FirstServer(Policy):
        name = "first"

        def choose(self, state):
            return np.zeros(len(state["size"]), int)

        def notes(self, workload):
            return [f"it leaves one server unused at load {workload.load}."]

        def exact_cost(self, scenario):
            return 1 / (1 - scenario.arrival_rate)

        def instability(self, scenario):
            return "server 0 is overloaded." if scenario.arrival_rate >= 1 else None

    result = evaluate(farm({"count": 2}, load=0.25), FirstServer(), jobs=20_000)
    assert (result.policy, result.exact_cost, result.stable) == ("first", 2.0, True)
    assert abs(result.cost_per_job - 2.0) < 2 * result.ci95
    assert result.notes[0] == "it leaves one server unused at load 0.25."
    assert not evaluate(farm({"count": 2}, load=0.51), FirstServer(), jobs=100, warmup=0).stable


def test_compare_gives_gaps_to_a_policy_that_says_it_is_optimal():
    class Optimal(LeastWork):
        def is_optimal(self, workload):
            return True

    best, other = compare("two-servers", [Optimal(), make_policy("rnd", "two-servers")], jobs=2000)
    assert best.policy == "Optimal"
    assert other.gap == pytest.approx(other.cost_per_job / best.cost_per_job - 1)


def test_check_refuses_a_workload_before_any_job():
    class OnlyDrawn(LeastWork):
        def check(self, workload):
            if workload.trace is not None:
                raise NotApplicableError("it needs drawn jobs.")

    with pytest.raises(NotApplicableError, match="needs drawn jobs"):
        evaluate("two-servers", OnlyDrawn(), trace=Trace([0.0, 1.0], [1.0, 0.5]))


def test_a_subclass_of_observation_policy_can_refuse_too():
    class Fussy(ObservationPolicy):
        def check(self, workload):
            raise NotApplicableError("it needs another farm.")

    with pytest.raises(NotApplicableError, match="needs another farm"):
        evaluate("two-servers", Fussy(lambda seen: seen[:, :2].argmin(axis=1)), jobs=100)


def test_a_dataclass_is_a_policy_and_those_of_one_class_are_numbered():
    @dataclasses.dataclass(frozen=True)
    class Threshold(Policy):
        size: float

        def choose(self, state):
            return (state["size"] > self.size).astype(int)

    results = compare("two-servers", [Threshold(1.6), Threshold(1.7)], jobs=1000)
    assert {result.policy for result in results} == {"Threshold #1", "Threshold #2"}


def test_a_dataclass_may_have_its_name_as_a_field_without_a_default():
    @dataclasses.dataclass
    class Named(LeastWork):
        name: str
        unused: int

    assert evaluate("two-servers", Named("mine", 1), jobs=100).policy == "mine"


def test_a_subclass_without_choose_or_with_a_wrong_answer_is_told_the_cure():
    class Lazy(Policy):
        pass

    class Wrong(Policy):
        def choose(self, state):
            return state["backlog"].argmin()

    with pytest.raises(InputError, match=r"Lazy does not define choose\(self, state\)"):
        evaluate(load_scenario("two-servers"), Lazy(), jobs=100)
    with pytest.raises(InputError, match="a row for each farm"):
        evaluate("two-servers", Wrong(), jobs=100)
