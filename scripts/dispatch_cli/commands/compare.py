"""`dispatch-env compare`."""

import contextlib
from typing import TYPE_CHECKING, Annotated

from dispatch_cli import options, parsing
from dispatch_cli.options import count, option, switch
from dispatch_cli.terminal import progress_bar, reporting, say
from dispatch_cli.trace_flags import TraceFlags, with_trace_flags

if TYPE_CHECKING:
    from dispatch_env import Scenario

_POLICY = (
    "Compare this policy, and repeat the flag for more. SPEC is a name from the list command, "
    "pretrained, generalist, or a folder that train, solve or improve wrote. The default is "
    "'baselines', which "
    "stands for every baseline that applies. sb3:MODEL.zip and python:FILE.py:NAME are policies of "
    "your own, and both run that file's code. pooled and shared-srpt add reference rows, "
    "and so does a baseline with exact=true, which is told the true sizes and the present state."
)
_AUTOSCALER = (
    "Run each policy under this autoscaler, and repeat the flag for more. SPEC is a name from the "
    "list command, pretrained, a folder that train wrote, or python:FILE.py:NAME, which runs that "
    "file's code. Where servers are managed the default is 'baselines', which stands for them all."
)
_VARY = (
    "Run with each value of a scenario's field, as in servers.setup=0/1/2, refresh=0/1/4 or "
    "estimate_factor.scv=0/1/4. Repeat it for more."
)
_JOBS = (
    "Count this many jobs for each policy. The default is 1e6. With a profile they are rounded up "
    "to whole periods, and the default is 32 periods if that is more, up to 1e7."
)
_WARMUP = "Run this many jobs before each replication counts any. The default suits the farm."
_PRECISION = "Add jobs until each 95% interval is within this share of its cost, such as 1%."
_MAX_JOBS = "Let --precision run at most this many jobs. The default is 2e9."
_BY_CLASS = "Also show each job class's mean sojourn time and its missed deadlines."
_BY_SERVER = "Also show each server's shares of time busy, idle, in setup and off."
_OUT = "Save the results and pictures in this folder. The same command carries on a stopped run."


@with_trace_flags()
def compare(
    scenario: options.ScenarioName,
    policy: Annotated[list[str] | None, option("SPEC", _POLICY)] = None,
    autoscaler: Annotated[list[str] | None, option("SPEC", _AUTOSCALER)] = None,
    slo: options.Slo = None,
    load: options.Loads = None,
    vary: Annotated[list[str] | None, option("FIELD=A/B", _VARY)] = None,
    jobs: Annotated[int | None, count(_JOBS)] = None,
    warmup: Annotated[int | None, count(_WARMUP)] = None,
    precision: Annotated[float | None, option("P", _PRECISION, parsing.share)] = None,
    max_jobs: Annotated[int | None, count(_MAX_JOBS)] = None,
    seed: options.Seeds = None,
    seeds: options.SeedCount = None,
    by_class: Annotated[bool, switch("--by-class", _BY_CLASS)] = False,
    by_server: Annotated[bool, switch("--by-server", _BY_SERVER)] = False,
    json: options.Json = False,
    out: Annotated[str | None, option("DIR", _OUT)] = None,
    overwrite: options.Overwrite = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    *,
    flags: TraceFlags,
) -> None:
    """Run policies and autoscalers on the same jobs, and rank them by their cost per job."""
    loads, fields = parsing.numbers(load), parsing.varied_fields(vary)
    with reporting():
        from dispatch_cli.tables import say_missed_slos, show_comparison
        from dispatch_experiments.comparison import Request, run_comparison
        from dispatch_experiments.saving import comparison_json
        from dispatch_experiments.sweeps.ranking import Ranking, rows_of

        played, fitted = flags.workloads(scenario)
        trace = played.trace
        request = Request(
            scenario=played.scenario,
            policies=policy or ["baselines"],
            autoscaler=autoscaler or None,
            slo=slo,
            loads=loads,
            seeds=parsing.seeds(seed, seeds),
            vary=fields,
            jobs=flags.jobs(jobs),
            warmup=warmup,
            precision=precision,
            max_jobs=max_jobs,
            trace=trace,
            fit_trace=fitted.trace,
            out=out,
            by_class=by_class,
            by_server=by_server,
            overwrite=overwrite,
            workers=workers,
            scheduler=scheduler,
            title=scenario if trace is None else f"{trace.name} on {scenario}",
            trace_source=None if trace is None else flags | {"skipped": trace.skipped},
        )
        rankings: list[Ranking] = []
        try:
            with progress_bar() as tell:
                files = run_comparison(request, rankings.extend, tell, True, _say_left_out)
        finally:  # the figures are printed even if saving them failed
            if rankings and json:
                print(comparison_json(rows_of(rankings), played.scenario, request.trace_source))
                say_missed_slos(rankings)
            elif rankings:
                show_comparison(request, rankings)
        if files:
            say("Wrote " + ", ".join(files))
        if not (policy or autoscaler or json or vary) and trace is None:
            _suggest_shipped_agent(played.scenario)


def _suggest_shipped_agent(scenario: "Scenario") -> None:
    from dispatch_agents import load_autoscaler, load_policy
    from dispatch_env import InputError

    flag = "--autoscaler" if scenario.num_managed else "--policy"
    with contextlib.suppress(InputError):  # none is shipped
        (load_autoscaler if scenario.num_managed else load_policy)("pretrained", scenario)
        say(f"To see a learned agent too, add: {flag} pretrained {flag} baselines")


def _say_left_out(reason: str) -> None:
    say(f"Left out {reason}")
