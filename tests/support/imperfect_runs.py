"""Playing a case of `imperfect_farms` in the engine, and checking it against `beliefs`."""

import dataclasses

import numpy as np
import pytest

import beliefs
from dispatch_env import DispatchEnv, ObservationPolicy, compile_policy, simulate, view
from dispatch_env.common.seeds import derive_seed
from imperfect_farms import JOBS, with_exact_view
from oracle import decimal, servers_of

OF_A_SERVER = ("jobs", "full", "down", "setup", "backlog", "service", "immediate_cost")
POSITIONS = 8  # how many jobs of each server the probe asks about
WIDTH = len(OF_A_SERVER) + POSITIONS


def probe(farm, parameters, memory):
    """Write down all that may be asked, and choose the open server that looks the least busy."""
    sees_sizes, is_fresh = parameters[0] > 0, parameters[1] > 0
    memory[0] = view.age(farm)
    if sees_sizes:
        memory[1], memory[2] = view.size(farm), view.holding_cost(farm)
    best, least = 0, np.inf
    for position in range(view.num_choices(farm)):
        server, at = view.choice(farm, position), 3 + position * WIDTH
        memory[at] = view.queue_length(farm, server)
        memory[at + 1] = view.is_full(farm, server)
        memory[at + 2] = view.is_down(farm, server)
        memory[at + 3] = view.setup_time(farm, server)
        if sees_sizes:
            memory[at + 4] = view.backlog(farm, server)
            memory[at + 5] = view.service_time(farm, server)
        if sees_sizes and is_fresh:
            memory[at + 6] = view.immediate_cost(farm, server)
            for job in range(min(int(memory[at]), POSITIONS)):
                memory[at + 7 + job] = view.remaining(farm, server, job)
        if view.is_open(farm, server) and memory[at + 4 * sees_sizes] < least:
            best, least = server, memory[at + 4 * sees_sizes]
    return best


def probe_for(scenario):
    parameters = [scenario.sees_sizes, not scenario.dispatcher.refresh]
    return compile_policy(probe, parameters=parameters, memory=3 + scenario.num_choices * WIDTH)


def answers(policy, env):
    """Return what the probe is told in an env's present state."""
    simulation = env.unwrapped._episodes.simulation
    policy.act(env)
    return simulation.memory(policy.name, policy.rule_for(simulation.scenario))[0].copy()


def records_of(case, policy, scenario=None):
    arguments = {"trace": case.trace} if case.trace else {"jobs": JOBS}
    arguments |= {"seed": case.seed, "autoscaler": case.autoscaler}
    return simulate(scenario or case.scenario, policy, **arguments)


def started_env(case, scenario=None, start=None, **arguments):
    """Return an env that gets the jobs of `records_of`, and its first observation."""
    arguments |= {"trace": case.trace, "autoscaler": case.autoscaler, "observation": "raw"}
    env = DispatchEnv(scenario or case.scenario, **arguments)
    seed = derive_seed(case.seed, "evaluate" if case.trace else "simulate")
    options = ({"trace_start": 0} if case.trace else {}) | (start or {})
    return env, env.reset(seed=seed, options=options)[0]


class RandomChoices(ObservationPolicy):
    """A Python policy that keeps what it was shown. It prefers the first servers, to fill them."""

    def __init__(self, case):
        self.observations, self.masks, self.actions = [], [], []
        rng = np.random.default_rng(case.seed)

        def choose(observations, action_masks):
            allowed = np.flatnonzero(action_masks[0] | (case.autoscaler is None))
            self.observations.append(observations[0].copy())
            self.masks.append(action_masks[0].copy())
            self.actions.append(int(rng.choice(allowed, 2).min()))
            return np.array(self.actions[-1:])

        super().__init__(choose, observation="raw")


def _column(records, name, default):
    return records[name] if name in records.dtype.names else np.broadcast_to(default, len(records))


def _stretches(case, records, number):
    """Return each job's service time per unit of size, at each server."""
    columns, dedicated = [], _column(records, "dedicated", False)
    for server, spec in enumerate(servers_of(case.scenario)):
        if isinstance(spec.size_factor, float | tuple):
            factors = np.broadcast_to(spec.size_factor, len(case.scenario.jobs))
            columns.append([number(factors[c]) / number(spec.speed) for c in records["job_class"]])
            continue
        tables = case.scenario.model_dump(exclude={"dispatcher"})  # all go there, to see the draws
        for kind in tables["servers"]:
            kind["ranks_by"] = "sizes"
        sent = records_of(case, lambda rows, server=server: np.full(len(rows), server), tables)
        assert np.array_equal(_column(sent, "dedicated", False), dedicated)
        columns.append(sent["service_time"] / sent["size"])
    return np.array(columns, object).T.tolist()


def jobs_of(case, records):
    """Return the oracle's jobs for a run. Of its times, only drawn setups are taken over."""
    number, specs, jobs = decimal if case.has_ties else float, servers_of(case.scenario), []
    estimates = _column(records, "estimate", records["size"])
    dispatched = ~_column(records, "dedicated", False)
    for index, stretches in enumerate(_stretches(case, records, number)):
        record, setup = records[index], None
        if not isinstance(specs[record["server"]].setup, float):
            later = records[index:][records["server"][index:] == record["server"]]
            setup = np.nanmin(later["start"], initial=1e9) - record["arrival"]
        times = map(number, (record["arrival"], record["size"], estimates[index]))
        described = record["server"], record["holding_cost"], stretches, record["job_class"]
        jobs.append(beliefs.Job(*times, *described, dispatched[index], setup=setup))
    return jobs


def placed_jobs(case):
    """Return the oracle's jobs for the starting state."""
    number, jobs = decimal if case.has_ties else float, []
    stretches = [1 / number(spec.speed) for spec in servers_of(case.scenario)]
    for server, queue in enumerate(case.start.get("queues", ())):
        for job in queue:
            size, left = number(job["size"]), number(job["remaining"])
            before = {"done": size - left, "setup": case.start["setups"][server]}
            described = server, job["holding_cost"], stretches
            jobs.append(beliefs.Job(number(0), size, size, *described, **before))
    return jobs


def oracle_for(case, jobs):
    return beliefs.Farm(case.scenario, jobs, decimal if case.has_ties else float)


def decisions_in(case, records):
    """Return the numbers of the jobs for which the dispatcher is asked."""
    dispatched = np.flatnonzero(~_column(records, "dedicated", False))
    if case.scenario.arrivals.split or "batch" not in records.dtype.names:
        return dispatched
    return dispatched[np.unique(records["batch"][dispatched], return_index=True)[1]]


def check_times(case, records):
    """Compare every start and departure, and return the oracle's farm."""
    farm = oracle_for(case, jobs_of(case, records))
    np.testing.assert_allclose(records["start"], farm.starts, atol=1e-8)
    np.testing.assert_allclose(records["departure"], farm.departures, atol=1e-8)
    return farm


@dataclasses.dataclass
class Step:
    """What an env shows before a decision, and what it pays for it."""

    servers: list
    features: dict
    mask: np.ndarray
    answers: np.ndarray | None
    reward: float
    info: dict


def replay(case, actions, scenario=None, asks=False, **arguments):
    """Return the `Step`s of an env that begins in the case's starting state."""
    env, observation = started_env(case, scenario, case.start, **arguments)
    policy, steps = probe_for(case.scenario) if asks else None, []
    for action in actions:
        features = dict(zip(env.observation_names, observation.tolist(), strict=True))
        shown = env._episodes.process.shown[0].tolist(), features, env.action_masks()
        told = answers(policy, env) if asks else None
        observation, reward, *_, info = env.step(action)
        steps.append(Step(*shown, told, reward, info))
    return steps


def check_step(farm, index, step, exact):
    """Compare what a job was shown. `exact` is the same step of the farm with an exact view."""
    job, views = farm.jobs[index], [farm.view(index, server) for server in step.servers]
    expected = {"size": farm.size_shown(job), "holding_cost": farm.holding_cost_shown(job)}
    expected["age"] = job.arrival - farm.time_shown(job)
    expected |= {f"{key}_{at}": v[key] for at, v in enumerate(views) for key in v}
    always_current = ("closed", "class", "batch", "kind")
    expected |= {key: x for key, x in exact.features.items() if key.startswith(always_current)}
    found, wanted = step.features, {key: float(expected[key]) for key in step.features}
    assert found == pytest.approx(wanted, rel=1e-5, abs=1e-6), f"job {index}"
    assert ("age" in found) == bool(farm.refresh)

    is_open = np.array([not found.get(f"closed_{at}") for at in range(len(views))])
    allowed = is_open & [not each["full"] for each in views]
    assert step.mask.tolist() == (allowed if allowed.any() else is_open).tolist(), f"job {index}"
    if step.answers is not None:
        _check_answers(farm, step.answers, expected, views, f"job {index}")


def _check_answers(farm, told, expected, views, where):
    sees_sizes = farm.scenario.sees_sizes
    asked = 7 if "immediate_cost" in views[0] else 6 if sees_sizes else 4
    names = ("age", "size", "holding_cost")[: 3 if sees_sizes else 1]
    found, wanted = dict(zip(names, told, strict=False)), {key: expected[key] for key in names}
    for at, (row, each) in enumerate(zip(told[3:].reshape(-1, WIDTH), views, strict=True)):
        values = {key: each[key] for key in OF_A_SERVER[:asked]}
        values |= dict(enumerate(each.get("remaining", [])[:POSITIONS]))
        found |= {f"{key} at {at}": x for key, x in zip(values, row, strict=False)}
        wanted |= {f"{key} at {at}": x for key, x in values.items()}
    assert found == pytest.approx({k: float(x) for k, x in wanted.items()}, abs=1e-7), where


def check_case(case, asks=True):
    """Check a Python policy's run, then the envs' replay of it, then a compiled policy's run."""
    policy, scenario = RandomChoices(case), case.scenario
    records = records_of(case, policy)
    farm, decisions = check_times(case, records), decisions_in(case, records)
    placed, actions = placed_jobs(case), policy.actions[: len(decisions) - 1]
    farm = oracle_for(case, placed + farm.jobs) if placed else farm
    before_last = oracle_for(case, farm.jobs[: len(placed) + decisions[-1]])
    totals = {
        "immediate": before_last.cost() - (oracle_for(case, placed).cost() if placed else 0),
        "accrued": before_last.cost(until=float(records["arrival"][decisions[-1]])),
    }
    steps, accrued = replay(case, actions, asks=asks), replay(case, actions, reward="accrued")
    assert [step.features for step in accrued] == [step.features for step in steps]
    for reward, own in (("accrued", accrued), ("immediate", steps)):
        exact = replay(case, actions, with_exact_view(scenario), reward=reward)
        assert [step.reward for step in own] == pytest.approx([step.reward for step in exact])
        if case.autoscaler is None:
            assert -sum(step.reward for step in own) == pytest.approx(totals[reward]), reward
        is_imperfect = scenario.sees_estimates or bool(scenario.dispatcher.refresh)
        assert all((step.info == {}) == is_imperfect for step in own)
    for index, step, same in zip(decisions, steps, exact, strict=False):
        check_step(farm, len(placed) + index, step, same)
    if not placed:
        for step, seen, mask in zip(steps, policy.observations, policy.masks, strict=False):
            assert np.allclose(list(step.features.values()), seen, rtol=1e-5, atol=1e-6)
            assert step.mask.tolist() == mask.tolist()
    if asks:
        _check_compiled_run(case, steps)


def _check_compiled_run(case, steps):
    """The engine's own loop makes no observations, and so may advance servers at other times."""
    records = records_of(case, probe_for(case.scenario))
    farm, key = check_times(case, records), "backlog" if case.scenario.sees_sizes else "jobs"
    for index, step in zip(decisions_in(case, records), steps, strict=False):
        is_closed = [step.features.get(f"closed_{at}") for at in range(len(step.servers))]
        servers = [s for s, closed in zip(step.servers, is_closed, strict=True) if not closed]
        least = min(farm.view(index, server)[key] for server in servers)
        chosen = farm.view(index, records["server"][index])[key]
        assert float(chosen) == pytest.approx(float(least), abs=1e-9), f"job {index}"
