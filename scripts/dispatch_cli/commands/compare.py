"""`dispatch-env compare`."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

from dispatch_cli import options, saving, tables
from dispatch_cli.terminal import progress_bar, reporting, say, show, show_table
from dispatch_cli.trace_flags import TraceFlags, with_flags

if TYPE_CHECKING:
    from dispatch_env import Policy, Result, Scenario, Trace

BASELINES = "baselines"


class _Contest(NamedTuple):
    """The policies to compare at one load."""

    scenario: "Scenario"
    trace: "Trace | None"
    policies: list["Policy"]


@with_flags()
def compare(
    scenario: options.ScenarioName,
    policy: Annotated[
        list[str] | None,
        Option(
            metavar="SPEC",
            help="A policy, pretrained, a folder that train or solve wrote, or "
            f"'{BASELINES}' for every baseline that applies, which is the default. "
            "pooled and shared-srpt add reference rows. Repeat it for more.",
        ),
    ] = None,
    load: Annotated[
        list[float] | None,
        options.number_option(
            "L", "Run at this load. It rescales a trace's time. Repeat it for more."
        ),
    ] = None,
    jobs: Annotated[
        int | None, options.count_option("Jobs to count for each policy. Default: 1e6.")
    ] = None,
    warmup: Annotated[
        int | None,
        options.count_option("Jobs that each replication leaves out. The default suits the farm."),
    ] = None,
    seed: options.Seed = 0,
    json: Annotated[bool, Option("--json", help="Print JSON instead of a table.")] = False,
    out: Annotated[
        str | None, Option(metavar="DIR", help="Also write JSON, CSV and a picture there.")
    ] = None,
    overwrite: options.Overwrite = False,
    *,
    flags: TraceFlags,
) -> None:
    """Rank policies by their cost on the same jobs, with 95% intervals."""
    with reporting():
        from dispatch_agents.loading import shipped_for
        from dispatch_env import load_scenario
        from dispatch_env.load import rescaled

        base, (played, fitted) = load_scenario(scenario), flags.read()
        destination = None if out is None else saving.comparison_destination(out, overwrite)
        contests = []
        for each in dict.fromkeys(load) if load else [None]:
            policies = _policies(policy or [BASELINES], *rescaled(base, fitted, each))
            contests.append(_Contest(*rescaled(base, played, each), policies))
        rankings = _run(contests, jobs=flags.jobs(jobs), warmup=warmup, seed=seed)

        results = [result for ranking in rankings for result in ranking]
        title = scenario if played is None else f"{played.name} on {scenario}"
        source = None if played is None else asdict(flags) | {"skipped": played.skipped}
        try:
            if destination is not None:
                saving.write_comparison(destination, results, base, title, source)
        finally:  # a full disk must not cost the figures too
            if json:
                print(saving.comparison_json(results, base, source))
            else:
                _print(rankings, title, on_trace=played is not None)
        if destination is not None:
            say("Wrote " + ", ".join(str(destination.folder / name) for name in destination.names))
        if not (policy or json) and played is None and shipped_for(base):
            say(f"To see a learned agent too, add: --policy pretrained --policy {BASELINES}")


def _policies(specs: list[str], scenario: "Scenario", trace: "Trace | None") -> list["Policy"]:
    from dispatch_agents import load_policy
    from dispatch_baselines import default_policies

    policies = []
    for spec in specs:
        if spec == BASELINES:
            policies += default_policies(
                scenario, trace=trace, on_skip=lambda why: say(f"Left out {why}")
            )
        else:
            policies.append(load_policy(spec, scenario, trace=trace))
    return list({policy.name: policy for policy in policies}.values())


def _run(contests: list[_Contest], **settings: Any) -> list[list["Result"]]:
    import dispatch_env

    total = sum(len(contest.policies) for contest in contests)
    done = iter(range(total))
    with progress_bar(total) as bar:

        def announced(policies: list["Policy"]) -> Iterator["Policy"]:
            for policy in policies:
                bar.update(next(done), policy.name)
                yield policy

        return [
            dispatch_env.compare(scenario, announced(policies), trace=trace, **settings)
            for scenario, trace, policies in contests
        ]


def _print(rankings: list[list["Result"]], title: str, on_trace: bool) -> None:
    for ranking in rankings:
        show(f"{title} at load {ranking[0].load:.3g}, {ranking[0].jobs:,} jobs\n")
        show_table(
            tables.ranking_table(ranking), essential_columns=4 + (ranking[0].gap is not None)
        )
        show("")
        if notes := tables.footnotes(ranking):
            show("\n".join(notes) + "\n")
    method = "rough 95% interval, from batches of one replay" if on_trace else "95% interval"
    show(f"± is a {method}. Differences are paired on the same jobs.")
    if any(result.gap is not None for ranking in rankings for result in ranking):
        show("gap is the cost above that of the optimal policy, in percent.")
    if any(result.reference for ranking in rankings for result in ranking):
        show("ref is a reference system with the same jobs and speed, not a policy for this farm.")
