"""Nothing gives away a true size, or a state that is newer than the dispatcher's view."""

import dataclasses

import numpy as np
import pytest

from dispatch_agents import Agent, load_agent, train
from dispatch_agents.catalogue import METHODS
from dispatch_agents.networks.dense import Layer
from dispatch_baselines import default_policies, make_policy
from dispatch_baselines.catalogue import POLICIES
from dispatch_env import NotApplicableError, load_scenario
from dispatch_env.scenario.amounts import mean_of
from farms import EXPONENTIAL, farm
from imperfect_farms import LOGNORMAL, SETUPS, with_exact_view
from leaks import differences, leaks, recorded_jobs, shown_and_decided

pytestmark = pytest.mark.filterwarnings("ignore::dispatch_env.InputWarning")

LATE = [{"sojourn": 3.0, "cost": 2.0}]
WAKING = {"setup": 0.7, "running_cost": 0.5}
SLEEPERS = [WAKING | {"count": 2}, WAKING | {"speed": 1.7}]
LIMITED = [
    WAKING | {"count": 2, "capacity": 3, "idle_timeout": 0.4, "switch_cost": 0.3},
    {"cores": 2, "speed": 0.6, "capacity": 4},
]
# A server that ranks by true sizes is left out, since the service that it gives depends on them.
REORDERING = [
    {"discipline": "ps"},
    {"discipline": "lcfs"},
    *({"discipline": name, "ranks_by": "estimates"} for name in ("spt", "srpt", "sptp")),
]


def seeing(sees, servers, job=None, **dispatcher):
    job = {"estimate_factor": LOGNORMAL} | (job or {"deadlines": LATE})
    return farm(*servers, load=0.85, dispatcher={"sees": sees} | dispatcher, **job)


SLOWDOWN = {"holding_cost": "slowdown", "size": {"dist": "gamma", "scv": 0.5}}
FARMS = {
    "estimated-sizes": load_scenario("estimated-sizes"),
    "old counts": seeing("counts", LIMITED, refresh=2.0),
    "estimates, setups": seeing("estimates", SLEEPERS),
    "estimates, capacities": seeing("estimates", LIMITED),
    "estimates, disciplines": seeing("estimates", REORDERING),
    "estimates, slowdown": seeing("estimates", REORDERING[1:], SLOWDOWN),
    "estimates, query": seeing("estimates", SLEEPERS, query={"d": 2}),
    "old sizes": seeing("sizes", SLEEPERS, refresh=2.0),
    "old sizes, disciplines": seeing("sizes", REORDERING, refresh=2.0),
    "old estimates": seeing("estimates", LIMITED, refresh=2.0),
    "old estimates, remembered": seeing("estimates", SLEEPERS, refresh=2.0, remembers=True),
    "old estimates, slowdown": seeing("estimates", REORDERING[1:], SLOWDOWN, refresh=2.0),
    "old counts, identical": seeing("counts", [{"count": 5}], refresh=2.0),
    "old counts, disciplines": seeing("counts", REORDERING[:2], SLOWDOWN, refresh=2.0),
    "old counts, remembered": seeing("counts", LIMITED, refresh=2.0, remembers=True),
    "old counts, query": seeing("counts", SLEEPERS, refresh=2.0, query={"d": 2}),
}
NEED_OPTIONS = ("sita", "cid")
VARIANTS = ["jsq:d=2", "sed:d=2", "lwl:d=2", "cid:d=2", "jsq:servers=2", "lwl:servers=3"]
VARIANTS += ["lwl:correct=true", "myopic:correct=true", "fpi:correct=false", "li:aggressive=true"]
VARIANTS += ["fpi:base=sita-e,switch=true", "lookahead:base=sita-e", "lookahead:second=lwl"]


def baselines(scenario, specs):
    """Return those of some specs' policies that apply."""
    policies = []
    for spec in specs:
        try:
            policies.append(make_policy(spec, scenario))
        except NotApplicableError:
            continue
    return policies


def leaking(scenario, policies, seeds):
    """Return what each policy gives away. A reference row is meant to see more."""
    own = [each for each in policies if each.simulated_scenario(scenario) is scenario]
    return {each.name: found for each in own if (found := leaks(scenario, each, seeds))}


@pytest.mark.parametrize("asks", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FARMS)
def test_no_observation_mask_info_or_view_leaks(name, asks):
    scenario = FARMS[name]
    policy = make_policy("jsq:d=2" if scenario.dispatcher.query else "rnd", scenario)
    assert not leaks(scenario, policy, asks=asks)


@pytest.mark.parametrize("name", ["estimated-sizes", "old counts"])
def test_no_common_baseline_leaks(name):
    policies = baselines(FARMS[name], ["jsq", "jsq:d=2", "lwl", "myopic", "fpi", "li"])
    assert len(policies) >= 4
    assert not leaking(FARMS[name], policies, range(3))


@pytest.mark.slow
@pytest.mark.parametrize("name", FARMS)
def test_no_baseline_of_the_catalogue_leaks(name):
    scenario = FARMS[name]
    specs = [spec for spec in [*POLICIES, *VARIANTS] if spec not in NEED_OPTIONS]
    policies = {p.name: p for p in [*baselines(scenario, specs), *default_policies(scenario)]}
    assert len(policies) >= 5
    assert not leaking(scenario, policies.values(), range(6))


def with_random_weights(agent):
    """Return an agent whose decisions depend on all its inputs, however little it has learned."""
    rng, network = np.random.default_rng(0), agent._data.network
    layers = tuple(
        Layer(*(rng.normal(0, 0.3, array.shape).astype(array.dtype) for array in layer))
        for layer in network.layers
    )
    changed = dataclasses.replace(network, layers=layers)
    return Agent("random", dataclasses.replace(agent._data, network=changed))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", FARMS)
def test_no_agent_leaks(name, method):
    try:
        agent = train(FARMS[name], method, steps=1)
    except NotApplicableError as reason:
        if method in ("search", "ppo"):  # which must train on every such farm
            raise
        pytest.skip(str(reason))
    assert not leaking(FARMS[name], [agent, with_random_weights(agent)], range(6))


def with_a_known_past(kind):
    """Return a server with the same features, whose past other true sizes leave as it was."""
    changes = {"dedicated_rate": 0, "setup": mean_of(kind.setup)}
    changes["size_factor"] = [1.0, 1.0] if kind.size_factor != 1 else 1.0
    changes["ranks_by"] = "estimates" if kind.discipline == "srpt" else "sizes"
    return kind.model_dump() | changes


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["format-1", "format-2-scorer", "format-2-valuer"])
def test_nor_does_a_stored_agent_of_any_form_that_was_trained_on_true_sizes(folder, root):
    agent = load_agent(root / "tests" / "agents" / folder)
    tables = agent.scenario.model_dump() | {"dispatcher": {"sees": "estimates"}}
    tables["jobs"] = [job | {"estimate_factor": LOGNORMAL} for job in tables["jobs"]]
    tables["servers"] = list(map(with_a_known_past, agent.scenario.servers))
    scenario = load_scenario(tables)
    assert not leaking(scenario, [agent, with_random_weights(agent)], range(6))
    assert "decision" in leaks(scenario, agent, range(30), is_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("sees", ["sizes", "counts"])
def test_an_old_view_tells_nothing_of_later_breakdowns_and_setups(sees):
    failing = {"breakdowns": {"up": EXPONENTIAL, "down": LOGNORMAL | {"mean": 0.4}}}
    servers = [failing | {"setup": SETUPS, "speed": speed} for speed in (1.0, 1.3)]
    old = seeing(sees, servers, refresh=1000.0, remembers=True)
    trace, spec = recorded_jobs(old, 0, 200), "myopic" if sees == "sizes" else "sed"
    for scenario, is_tight in ((old, True), (with_exact_view(old), False)):
        policy = make_policy(spec, scenario)
        worlds = (shown_and_decided(scenario, policy, trace, 60, seed=seed) for seed in (0, 1))
        assert (not differences(*worlds)) == is_tight


@pytest.mark.parametrize(
    ("name", "spec", "expected"),
    [
        ("estimated-sizes", "lwl", {"observation", "info", "decision"}),
        ("old counts", "jsq", {"observation", "info", "decision", "mask"}),
    ],
)
def test_the_same_check_catches_a_dispatcher_that_sees_everything(name, spec, expected):
    policy = make_policy(spec, with_exact_view(FARMS[name]))
    assert leaks(FARMS[name], policy, is_exact=True) == expected
