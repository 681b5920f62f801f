"""Users' compiled policies, and value estimates for any policy."""

import pickle

import numba
import numpy as np
import pytest

from dispatch_baselines import make_policy, value_functions
from dispatch_env import (
    InputError,
    NotApplicableError,
    Workload,
    compile_policy,
    estimate_value,
    evaluate,
    simulate,
    view,
)
from dispatch_env.engine.rules import rule
from dispatch_env.engine.state.farms import build_farms
from farms import COUNTS, everything, farm
from rollouts import make


def cheapest(farm, parameters, memory):
    costs = [view.immediate_cost(farm, server) for server in range(view.num_servers(farm))]
    return np.argmin(np.array(costs))


def in_turn(farm, parameters, memory):
    memory[0] += 1
    return int(memory[0] - 1) % int(parameters[0])


def as_expected(farm, parameters, memory):
    """Return 1 if the answers about the job and the servers are the parameters."""
    job = (view.job_index(farm), view.job_class(farm), view.size(farm), view.holding_cost(farm))
    server = (view.speed(farm, 1), view.backlog(farm, 1), view.service_time(farm, 1))
    jobs = (view.remaining(farm, 1, 0), view.remaining(farm, 1, 1), view.setup_time(farm, 0))
    counts = (view.queue_length(farm, 1), view.is_full(farm, 1))
    is_right = np.abs(np.array(job + counts + server + jobs) - parameters).max() < 1e-12
    is_right &= view.now(farm) == 0
    return int(is_right and 0 < view.random(farm) < 1)


def ask_about(farm, parameters, memory):
    return int(view.backlog(farm, int(parameters[0])) > 0)


def test_a_compiled_policy_decides_as_the_baseline_that_it_rewrites(tmp_path, monkeypatch):
    scenario = everything("srpt")
    # A kernel that was built in this process has its own, trimmed copies of the same helpers.
    kernel = rule(lambda farm, own: int(view.immediate_cost(farm, 0)))
    with monkeypatch.context() as patch:
        patch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
        kernel.address(build_farms(Workload(scenario), lanes=1, details=False))
    ours = simulate(scenario, compile_policy(cheapest), jobs=3000)
    theirs = simulate(scenario, make_policy("myopic", scenario), jobs=3000)
    np.testing.assert_array_equal(ours["server"], theirs["server"])


def test_it_has_its_parameters_and_a_memory_for_each_replication():
    policy = compile_policy(in_turn, parameters=[2], memory=1)
    policy = pickle.loads(pickle.dumps(policy))
    assert policy.name == "in_turn"
    found, expected = (
        evaluate("two-servers", p, jobs=9999) for p in (policy, make_policy("rr", "two-servers"))
    )
    assert found.samples == expected.samples


@pytest.mark.parametrize(("discipline", "first", "second"), [("fcfs", 2, 0.5), ("lcfs", 1, 1.5)])
def test_the_view_answers_with_the_farms_state(discipline, first, second):
    env = make(farm({"setup": 4.0}, {"speed": 2.0, "discipline": discipline}))
    env.reset(options={"queues": [[], [3, 1]], "setups": [0, 0.5], "size": 5, "holding_cost": 7})
    expected = [0, 0, 5, 7, 2, 0, 2, 2.5, 2.5, first, second, 4]
    assert compile_policy(as_expected, parameters=expected).act(env) == 1


def test_a_rule_that_returns_no_server_is_told_what_to_return():
    def forgetful(farm, parameters, memory):
        if parameters[0] >= 0:
            return int(parameters[0])
        return None

    assert simulate("two-servers", compile_policy(forgetful, parameters=[1]))["server"].all()
    with pytest.raises(IndexError, match=r"does not exist.*from 0 to view.num_servers"):
        simulate("two-servers", compile_policy(forgetful, parameters=[2]))
    with pytest.raises(TypeError, match=r"returned None.*every branch"):
        simulate("two-servers", compile_policy(forgetful, parameters=[-1]))
    with pytest.raises(InputError, match=r"does not compile.*returned None"):
        simulate("two-servers", compile_policy(lambda farm, parameters, memory: None))


def test_mistakes_get_errors_that_say_what_is_wrong():
    with pytest.raises(IndexError, match="server that does not exist"):
        simulate("two-servers", compile_policy(ask_about, parameters=[2]))
    with pytest.raises(IndexError, match="out of bounds"):
        simulate("two-servers", compile_policy(ask_about))
    with pytest.raises(NotApplicableError, match="sees only counts"):
        simulate(farm({"count": 2}, dispatcher=COUNTS), compile_policy(ask_about, parameters=[0]))
    with pytest.raises(InputError, match=r"(?s)does not compile.*open"):
        simulate("two-servers", compile_policy(lambda farm, parameters, memory: open("file")))  # noqa: PTH123, SIM115
    with pytest.raises(InputError, match="does not compile"):
        simulate("two-servers", compile_policy(lambda farm: 0))
    with pytest.raises(InputError, match="Pass a plain function"):
        compile_policy("lwl")


def test_the_estimate_for_a_static_policy_is_the_sum_of_its_queues_values():
    policy, values = make_policy("sita-e", "setup-delay"), value_functions("setup-delay", "sita-e")
    found = estimate_value("setup-delay", policy, backlogs=[6.0, 2.0], pairs=50_000)
    assert abs(found.value - values[0]([6.0]) - values[1]([2.0])) < 4 * found.standard_error
    assert found.ci95 == pytest.approx(1.96 * found.standard_error, rel=1e-3)


@pytest.mark.parametrize(
    "policy", ["lwl", lambda seen: seen[:, :2].argmin(axis=1)], ids=["rule", "function"]
)
def test_the_estimate_for_a_dynamic_policy_solves_howards_equation(policy):
    """At an empty farm, r/λ is the mean cost of the next job plus the value that it leaves."""
    scenario = farm({"count": 2}, size={"dist": "fixed"})
    policy = make_policy(policy, scenario) if isinstance(policy, str) else policy
    found = estimate_value(scenario, policy, queues=[[1.0], []], pairs=40_000)
    result = evaluate(scenario, make_policy("lwl", scenario), jobs=4_000_000)
    assert abs(found.value - result.cost_per_job) < 2 * np.hypot(found.ci95, result.ci95)


def test_an_estimate_that_cannot_be_made_says_why():
    policy = make_policy("rnd:p=1/0", "two-servers")
    with pytest.raises(InputError, match="give the state"):
        estimate_value("two-servers", policy)
    with pytest.raises(NotApplicableError, match="had not met after 500 jobs"):
        estimate_value("two-servers", policy, backlogs=[5, 0], pairs=10, max_jobs=500)
    with pytest.raises(NotApplicableError, match="no value function"):
        estimate_value(farm({"count": 2}, load=1), policy, backlogs=[5, 0])
