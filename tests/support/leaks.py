"""Finding what gives away something that a dispatcher cannot know yet.

A policy is fitted once, and then run in two worlds that are alike in all that the dispatcher may
know up to some job. Whatever it is shown or decides up to that job must be alike too.
"""

import numpy as np

import beliefs
from dispatch_env import DispatchEnv, Trace, simulate
from dispatch_env.common.seeds import derive_seed
from imperfect_farms import with_exact_view
from imperfect_runs import answers, probe_for
from oracle import servers_of


def recorded_jobs(scenario, seed, jobs):
    """Return a trace with estimates that keeps the farm busy. Its last job is a large one."""
    rng = np.random.default_rng([21, seed])
    gaps = rng.exponential(1 / scenario.arrival_rate, jobs)
    sizes = np.append(rng.exponential(1, jobs - 1), jobs / 10 + rng.random())
    return Trace(np.cumsum(gaps), sizes, estimates=sizes * rng.lognormal(-0.35, 0.83, jobs))


def horizon(scenario, trace, last):
    """Return the latest time of which job `last` may be shown the servers."""
    refresh, now = scenario.dispatcher.refresh, trace.arrivals[last]
    return now // refresh * refresh if refresh else now


def with_other_sizes(scenario, trace, servers, last, rng):
    """Return the trace with new sizes for all jobs that are not known to be done at job `last`.

    Each new size is above the service that the job is known to have received. The very last job
    makes up the difference, since a trace's mean size is public: it is the unit of observations.
    """
    stretches, served = [1 / spec.speed for spec in servers_of(scenario)], np.zeros(len(trace))
    rows = zip(trace.arrivals, trace.sizes, trace.estimates, servers[: last + 1], strict=False)
    farm = beliefs.Farm(scenario, [beliefs.Job(*row, 1, stretches, 0) for row in rows])
    time = horizon(scenario, trace, last)
    look = farm.refreshes[time] if farm.refresh else farm.places[last]
    for history, stretch in zip(farm.histories, stretches, strict=True):
        found = history.snapshots[look]
        served[np.searchsorted(farm.places, found.present)] = found.received / stretch
    sizes = served + trace.sizes * rng.uniform(0.05, 1.5, len(trace))
    done = np.flatnonzero(farm.departures <= time)
    sizes[done] = trace.sizes[done]
    sizes[-1] += trace.sizes.sum() - sizes.sum()
    return Trace(trace.arrivals, sizes, estimates=trace.estimates)


def shown_and_decided(scenario, policy, trace, last, forced=(), asks=False, seed=0, **arguments):
    """Return all that an env gives up to job `last`. `forced` maps jobs to the actions taken."""
    env, seen = DispatchEnv(scenario, trace=trace, **arguments), {}
    observation, info = env.reset(seed=seed, options={"trace_start": 0})
    probe = probe_for(scenario) if asks else None
    for job in range(last + 1):
        now = {"observation": observation.tolist(), "mask": env.action_masks().tolist()}
        now |= {"info": info, "decision": policy.act(env)}
        now["view"] = answers(probe, env).tolist() if asks else None
        for key, value in now.items():
            seen.setdefault(key, []).append(value)
        observation, *_, info = env.step(forced[job] if job in forced else now["decision"])
    seen["info"].append(info)  # that of the last job's own step
    return seen


def differences(first, second):
    """Rounding may differ, since a true size that is added and taken off again leaves a trace."""
    exact = {key for key in ("mask", "info", "decision") if first[key] != second[key]}
    numbers = (key for key in ("observation", "view") if first[key][0] is not None)
    return exact | {k for k in numbers if not np.allclose(first[k], second[k], 1e-6, 1e-9)}


def leaks(scenario, policy, seeds=range(3), asks=False, is_exact=False):
    """Return which of "observation", "mask", "info", "view" and "decision" give anything away.

    With `asks`, the functions of `view` are asked too. With `is_exact`, the same two worlds are
    shown to a dispatcher that sees them as they are.
    """
    found, played = set(), with_exact_view(scenario) if is_exact else scenario
    for seed in seeds:
        rng = np.random.default_rng([22, seed])
        trace, last = recorded_jobs(scenario, seed, 200), int(rng.integers(30, 70))
        if refresh := scenario.dispatcher.refresh:  # as long after the refresh as can be
            last = np.searchsorted(trace.arrivals, horizon(scenario, trace, last) + refresh) - 1
        settings = {"asks": asks, "sort_servers": seed % 2 == 1}
        settings["reward"] = "accrued" if seed % 3 == 2 else "immediate"
        if scenario.dispatcher.sees != "sizes":
            found |= _leaks_of_sizes(scenario, played, policy, trace, last, rng, settings)
        if refresh and not scenario.dispatcher.remembers and policy.keeps_to_query(played):
            since = np.flatnonzero(trace.arrivals >= horizon(scenario, trace, last)).tolist()
            elsewhere = {job: int(rng.integers(scenario.num_choices)) for job in since}
            worlds = (
                shown_and_decided(played, policy, trace, last, forced, **settings)
                for forced in ({}, elsewhere)
            )
            found |= differences(*worlds)
    return found


def _leaks_of_sizes(scenario, played, policy, trace, last, rng, settings):
    """Try both the engine's own loop and an env that has the same random numbers."""
    servers = simulate(played, policy, trace=trace)["server"][: last + 1]
    other = with_other_sizes(scenario, trace, servers, last, rng)
    again = simulate(played, policy, trace=other)["server"][: last + 1]
    found = set() if np.array_equal(servers, again) else {"decision"}
    if not policy.keeps_to_query(played):
        return found
    settings = settings | {"seed": derive_seed(0, "evaluate")}
    worlds = (shown_and_decided(played, policy, each, last, **settings) for each in (trace, other))
    return found | differences(*worlds)
