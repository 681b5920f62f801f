"""A trace's own classes, holding costs and deadlines, as the engine and the policies use them."""

import math

import numpy as np
import pytest

from dispatch_agents import load_policy, train
from dispatch_baselines import make_policy
from dispatch_env import InputError, InputWarning, Trace, evaluate, load_scenario, simulate
from farms import DISCIPLINES, EXPONENTIAL, farm, random_trace
from rollouts import make

RANDOM = np.random.default_rng(0)
BASE = random_trace()
COLUMNS = {
    "classes": RANDOM.choice(["urgent", "Batch"], len(BASE)),
    "holding_costs": RANDOM.uniform(0, 3, len(BASE)),
    "deadlines": RANDOM.choice([0.5, 2, math.inf], len(BASE)),
}
TRACE = Trace(BASE.arrivals, BASE.sizes, **COLUMNS)


def two_classes(discipline="fcfs"):
    jobs = [
        {"name": "batch", "size": EXPONENTIAL},
        {"name": "urgent", "size": EXPONENTIAL, "deadlines": [{"wait": 9, "cost": 5}]},
    ]
    return load_scenario(farm({"count": 2, "discipline": discipline}).model_dump() | {"jobs": jobs})


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_each_job_pays_its_own_costs(discipline):
    scenario, is_urgent = two_classes(discipline), COLUMNS["classes"] == "urgent"
    policy = make_policy("fpi", scenario, trace=TRACE)
    records = simulate(scenario, policy, trace=TRACE)
    np.testing.assert_array_equal(records["job_class"], is_urgent)
    wait, sojourn = (records[end] - records["arrival"] for end in ("start", "departure"))
    missed = np.where(
        is_urgent, 5 * (wait >= COLUMNS["deadlines"]), sojourn >= COLUMNS["deadlines"]
    )
    np.testing.assert_array_equal(records["deadline_cost"], missed)
    total = COLUMNS["holding_costs"] @ sojourn + missed.sum()
    assert evaluate(scenario, policy, trace=TRACE).cost_per_job == pytest.approx(total / len(TRACE))

    env = make(scenario, trace=TRACE, observation="raw")
    observation, _ = env.reset(options={"trace_start": 0})
    for job, server in enumerate(records["server"]):
        seen = dict(zip(env.unwrapped.observation_names, observation, strict=True))
        assert seen["holding_cost"] == pytest.approx(COLUMNS["holding_costs"][job])
        assert seen["deadline"] == np.nan_to_num(COLUMNS["deadlines"][job], posinf=0)
        observation, reward, *_ = env.step(server)
        total += reward
    assert total == pytest.approx(0, abs=1e-9)


def test_an_agent_trains_on_them_and_keeps_none_of_them(here):
    train(two_classes(), "search", steps=1, trace=TRACE, start="lwl", out="agent")
    agent = load_policy("agent", two_classes(), trace=TRACE)
    assert evaluate(two_classes(), agent, trace=TRACE).stable
    assert (here / "agent" / "agent.json").stat().st_size < 10_000


def test_classes_go_by_number_unless_the_scenario_names_them():
    numbered = Trace([0, 1, 2], [1, 1, 1], classes=[1.0, 0, 1])
    scenario = load_scenario("priority-deadlines")
    records = simulate(scenario, make_policy("ciq", scenario), trace=numbered)
    assert records["server"].tolist() == [1, 0, 1]
    for other, trace in ((scenario, TRACE), (two_classes(), numbered), ("two-servers", numbered)):
        with pytest.raises(InputError, match=r"Give each \[\[jobs\]\] table its name"):
            make_policy("lwl", other, trace=trace)


@pytest.mark.parametrize(
    "column",
    [{"classes": [1]}, {"holding_costs": [1, -1]}, {"deadlines": [0, 1]}, {"deadlines": [1]}],
)
def test_bad_columns_are_refused(column):
    with pytest.raises(InputError, match="one for each job"):
        Trace([0, 1], [1, 1], **column)


def test_a_replay_that_leaves_the_farm_almost_idle_points_to_the_load_and_the_units():
    in_milliseconds, policy = random_trace(mean_gap=700), make_policy("rr", "two-servers")
    with pytest.warns(InputWarning, match="almost idle.*--time-unit.*--load"):
        evaluate("two-servers", policy, trace=in_milliseconds)
    chosen = in_milliseconds.at_load(0.001, "two-servers")
    assert evaluate("two-servers", policy, trace=chosen).load == pytest.approx(0.001)
