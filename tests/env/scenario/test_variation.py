"""Scenarios with a varying load or managed servers."""

import pickle
import warnings

import pytest

from dispatch_env import DispatchEnv, InputError, InputWarning, load_scenario
from dispatch_env.scenario.writing import as_toml
from farms import EXPONENTIAL, random_trace
from managed_farms import BURSTS, MANAGED, SWING, scaled_farm


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"profile": SWING | {"swing": 1.01}}, "rate negative.*from 0 to 1"),
        ({"profile": SWING | {"swing": -0.1}}, "swing"),
        ({"profile": SWING | {"period": 0}}, "period"),
        ({"profile": SWING | {"levels": [1, 2]}}, "exactly one of swing and levels"),
        ({"profile": {"period": 9}}, "exactly one of swing and levels"),
        ({"profile": {"period": 9, "levels": [0, 0]}}, "no job would ever arrive. Raise"),
        ({"profile": {"period": 9, "levels": []}}, "no job would ever arrive. Raise"),
        ({"profile": {"period": 9, "levels": [1, -1]}}, "levels"),
        ({"profile": {"period": 9, "levels": [1, float("nan")]}}, "levels"),
        ({"profile": 0.5}, "period = 86400"),
        ({"bursts": BURSTS | {"factor": 0}}, "factor"),
        ({"bursts": {"factor": 2, "length": 1}}, "gap"),
        ({"interval": 0}, "interval"),
        ({"interval": float("inf")}, "interval"),
    ],
)
def test_bad_arrivals_and_intervals_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        scaled_farm(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"power": "never-off"}, 'no servers to scale. Give some servers power = "managed"'),
        ({"idle_timeout": 1.0}, "no idle_timeout"),
        ({"breakdowns": {"up": 9.0, "down": 1.0}}, "cannot break down"),
        ({"dedicated_rate": 0.1}, "cannot follow an autoscaler"),
        ({"off_cost": 1.5}, "more off"),
        ({"off_cost": -1}, "off_cost"),
    ],
)
def test_servers_that_cannot_be_managed_are_refused(changes, message):
    tables = {"arrivals": {"load": 0.5}, "jobs": [{"size": EXPONENTIAL}]}
    with pytest.raises(InputError, match=message):
        load_scenario(tables | {"servers": [MANAGED | changes], "autoscaler": {"interval": 1}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"interval": 1e-9}, "longer interval"),
        ({"profile": SWING | {"period": 1e-300}}, "Check the period's units"),
        ({"bursts": {"factor": 2, "length": 1e-9, "gap": 1e-9}}, "bursts for each job"),
    ],
)
def test_what_would_never_finish_is_refused_before_it_runs(changes, message):
    with pytest.raises(InputError, match=message):
        DispatchEnv(scaled_farm(**changes))


def test_only_a_peak_that_the_whole_farm_cannot_serve_is_warned_of():
    with pytest.warns(InputWarning, match=r"cannot serve the peak \(load 1.13\)"):
        DispatchEnv(scaled_farm(rate=2.0, profile=SWING, bursts=BURSTS))
    with warnings.catch_warnings(action="error"):
        DispatchEnv(scaled_farm(rate=2.0, profile={"period": 9, "swing": 1.0}))
        DispatchEnv(scaled_farm(rate=3.0, profile=SWING), trace=random_trace())


@pytest.mark.parametrize(
    "scenario",
    [
        scaled_farm(MANAGED | {"off_cost": 0.05}, {"off_cost": 0.0}, profile=SWING, bursts=BURSTS),
        scaled_farm({"count": 2}, profile={"period": 0.1, "levels": [0, 1e-7, 2.5]}),
        scaled_farm(profile={"period": 9, "swing": 0.0}, interval=1 / 3),
        load_scenario("bursty-cycle").model_copy(update={"autoscaler": None}),
    ],
)
def test_the_new_fields_survive_writing_and_reading(scenario, tmp_path):
    (path := tmp_path / "farm.toml").write_text(as_toml(scenario), "utf-8")
    assert load_scenario(path) == scenario == pickle.loads(pickle.dumps(scenario))
    assert load_scenario(scenario.model_dump(mode="json")) == scenario
    lighter = scenario.at_load(0.1)
    assert lighter.arrivals.profile == scenario.arrivals.profile
    assert lighter.arrivals.bursts == scenario.arrivals.bursts
    assert lighter.scaling_interval == scenario.scaling_interval
