"""The compiled autoscalers decide as plain Python ones do, which are written from their manuals."""

import math

import numpy as np
import pytest

from dispatch_baselines import make_autoscaler, make_policy
from dispatch_env import Autoscaler, InputError, NotApplicableError, evaluate, timeline

SERVERS, INTERVAL = 12, 2.0
FARM = {
    "arrivals": {
        "rate": 3,
        "profile": {"period": 400, "levels": [1, 0, 6, 2, 9]},
        "bursts": {"factor": 2, "length": 10, "gap": 60},
    },
    "jobs": [{"size": {"dist": "exponential"}}],
    "servers": [{"count": SERVERS, "power": "managed", "setup": 5, "running_cost": 1}],
    "autoscaler": {"interval": INTERVAL},
}
pytestmark = pytest.mark.filterwarnings("ignore:the whole farm cannot serve the peak")


def whole(wish):
    return min(max(math.ceil(wish - 1e-9), 1), SERVERS)


class Hpa(Autoscaler):
    def __init__(self, target, window):
        self.target, self.window, self.wishes = target, window, []

    def choose(self, metrics):
        ratio = metrics.utilisation / self.target
        is_near = abs(ratio - 1) <= 0.1 or not metrics.intervals
        wish = metrics.held if is_near else whole(metrics.ready * ratio)
        self.wishes = [each for each in self.wishes if metrics.time - each[0] < self.window]
        self.wishes.append((metrics.time, wish))
        if wish > metrics.held:
            return min(wish, max(2 * metrics.held, 4))
        return min(metrics.held, max(count for _, count in self.wishes))


class Knative(Autoscaler):
    def __init__(self, target, window):
        self.target, self.window, self.seen, self.panicked_at = target, window, [], -math.inf

    def choose(self, metrics):
        if not metrics.intervals:
            return metrics.held
        self.seen.append(metrics.jobs)
        stable, panic = (
            np.mean(self.seen[-math.ceil(time / INTERVAL) :]) / self.target
            for time in (self.window, self.window / 10)
        )
        if math.ceil(panic) >= 2 * metrics.ready:
            self.panicked_at = metrics.time
        if metrics.time - self.panicked_at < self.window:
            return whole(max(panic, stable, metrics.held))
        return whole(max(stable, metrics.ready / 2))


class Staffing(Autoscaler):
    def __init__(self, beta, window, share, hysteresis):
        self.beta, self.window, self.share, self.hysteresis = beta, window, share, hysteresis
        self.load = 0.0

    def choose(self, metrics):
        if not metrics.intervals:
            return metrics.held
        weight = max(INTERVAL / self.window, 1 / metrics.intervals)
        self.load += weight * (metrics.arrivals / INTERVAL - self.load)
        backlog = max(metrics.work - metrics.ready, 0)
        needed = self.load + self.beta * math.sqrt(self.load) + self.share * backlog
        is_small_cut = 0 < metrics.held - needed < self.hysteresis
        return metrics.held if is_small_cut else whole(needed)


def run(autoscaler, farm=FARM, jobs=3000):
    return timeline(farm, make_policy("lwl", farm), autoscaler=autoscaler, jobs=jobs)


@pytest.mark.parametrize(
    ("spec", "plain"),
    [
        ("hpa:target=0.7,window=15", Hpa(0.7, 15)),
        ("hpa:target=0.2,window=0", Hpa(0.2, 0)),
        ("knative:target=1.5,window=40", Knative(1.5, 40)),
        ("knative:target=0.7,window=6", Knative(0.7, 6)),
        ("staffing:beta=0.7,window=9,share=0.2,hysteresis=2.5", Staffing(0.7, 9, 0.2, 2.5)),
    ],
)
def test_a_rule_holds_what_its_definition_says(spec, plain):
    held = run(spec)["held"]
    assert held.tolist() == run(plain)["held"].tolist()
    assert len(set(held)) > SERVERS / 2


def test_foresight_has_the_servers_ready_when_the_load_steps_up():
    farm = FARM | {"arrivals": {"rate": 5, "profile": {"period": 200, "levels": [1, 4]}}}
    rows = run("foresight:beta=0.5,share=0,hysteresis=0", farm, jobs=1000)
    calm, busy = (math.ceil(rate + 0.5 * math.sqrt(rate)) for rate in (2, 8))
    assert set(rows["held"][rows["time"] < 90]) == {calm}
    assert set(rows["ready"][(rows["time"] >= 98) & (rows["time"] < 190)]) == {busy}


def test_staffing_allows_for_unlike_servers_and_those_that_are_always_on():
    servers = [
        {"count": 2, "power": "never-off"},
        {"count": 2, "speed": 3, "power": "managed"},
        {"count": 6, "power": "managed"},
    ]
    farm = FARM | {"arrivals": {"rate": 9.5}, "servers": servers}
    held = run("staffing:beta=0,window=1000,share=0,hysteresis=0", farm)["held"]
    assert set(held[-20:]) == {4}  # 2 + 3 + 3 + 1 + 1 is the first sum above 9.5


def test_too_few_fixed_servers_are_unstable_however_short_the_run():
    lwl = make_policy("lwl", FARM)
    three, six = (evaluate(FARM, lwl, autoscaler=f"fixed:n={n}", jobs=1) for n in (3, 6))
    assert (three.stable, six.stable) == (False, True)
    assert "whose load is 1 in the long run" in three.notes[-1]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("fixed:n=13", "from 1 to 12"),
        ("fixed:n=0", "from 1 to 12"),
        ("fixed:n=2.5", "whole number"),
        ("hpa:target=80", "0.8 for 80%"),
        ("hpa:target=0", "cannot be 0"),
        ("hpa:windw=3", "Did you mean 'window'"),
        ("knative:target=-1", "0 or more"),
        ("knative:target=1,window=1e9", "Shorten it"),
        ("hap", "Did you mean 'hpa'"),
    ],
)
def test_a_bad_spec_is_refused_with_its_cure(spec, message):
    with pytest.raises(InputError, match=message):
        make_autoscaler(spec, FARM)


def test_an_autoscaler_is_refused_on_a_farm_that_it_does_not_fit():
    with pytest.raises(NotApplicableError, match="needs servers to scale"):
        make_autoscaler("hpa", "two-servers")
    with pytest.raises(NotApplicableError, match="made for 32 managed servers"):
        run(make_autoscaler("fixed:n=20", "daily-cycle"))
