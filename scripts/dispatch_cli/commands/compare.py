"""`dispatch-env compare`."""

import contextlib
import math
import tomllib
from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Any

from typer import BadParameter, Option

from dispatch_cli import options, tables
from dispatch_cli.terminal import progress_bar, reporting, say, show, show_table
from dispatch_cli.trace_flags import TraceFlags, with_flags
from dispatch_experiments import saving
from dispatch_experiments.sweeps.ranking import Ranking

BASELINES = "baselines"


def _share(text: str) -> float:
    return options.number(text.removesuffix("%")) / (100 if text.endswith("%") else 1)


@with_flags()
def compare(
    scenario: options.ScenarioName,
    policy: Annotated[
        list[str] | None,
        Option(
            metavar="SPEC",
            help="A policy, pretrained, a folder that train or solve wrote, sb3:MODEL.zip or "
            "python:FILE.py:NAME (both run that file's code), or "
            f"'{BASELINES}' for every baseline that applies, which is the default. "
            "sb3:MODEL.zip and python:FILE.py:NAME are your own, and run that file's code. "
            "pooled and shared-srpt add reference rows. Repeat it for more.",
        ),
    ] = None,
    load: options.Loads = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="FIELD=A/B",
            help="Run with each of a field's values, as in servers.setup=0/1/2. May be repeated.",
        ),
    ] = None,
    jobs: Annotated[
        int | None, options.count_option("Jobs to count for each policy. Default: 1e6.")
    ] = None,
    warmup: Annotated[
        int | None,
        options.count_option("Jobs that each replication leaves out. The default suits the farm."),
    ] = None,
    precision: Annotated[
        float | None,
        Option(metavar="P", parser=_share, help="Add jobs until each interval is within, say, 1%."),
    ] = None,
    max_jobs: Annotated[
        int | None, options.count_option("The most jobs for --precision. Default: 2e9.")
    ] = None,
    seed: options.Seeds = None,
    seeds: options.SeedCount = None,
    by_class: Annotated[
        bool, Option("--by-class", help="Also show each class's sojourn and missed deadlines.")
    ] = False,
    by_server: Annotated[
        bool, Option("--by-server", help="Also show each server's time busy, idle, in setup, off.")
    ] = False,
    json: Annotated[bool, Option("--json", help="Print JSON instead of a table.")] = False,
    out: Annotated[
        str | None,
        Option(
            metavar="DIR", help="Keep the results and pictures there. Run it again to carry on."
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    *,
    flags: TraceFlags,
) -> None:
    """Rank policies by their cost on the same jobs, with 95% intervals."""
    loads, fields = options.numbers(load), dict(map(_field, vary or ()))
    if len(fields) < len(vary or ()):
        raise BadParameter("--vary names a field twice. Give all its values at once, as in 0/1/2.")
    with reporting():
        from dispatch_agents.loading import shipped_for
        from dispatch_env import load_scenario
        from dispatch_experiments.comparison import Request, swept

        base, (played, fitted) = load_scenario(scenario), flags.read()
        request = Request(
            scenario=base,
            policies=policy or [BASELINES],
            loads=loads,
            seeds=options.seeds_of(seed, seeds),
            vary=fields,
            jobs=flags.jobs(jobs),
            warmup=warmup,
            precision=precision,
            max_jobs=max_jobs,
            trace=played,
            fit_trace=fitted,
            out=out,
            overwrite=overwrite,
            workers=workers,
            scheduler=scheduler,
            breakdowns=[saving.CLASSES] * by_class + [saving.SERVERS] * by_server,
        )
        title = scenario if played is None else f"{played.name} on {scenario}"
        source = None if played is None else asdict(flags) | {"skipped": played.skipped}
        with contextlib.ExitStack() as stack:
            with progress_bar(1.0) as bar:
                sweep = swept(request, bar.update, lambda why: say(f"Left out {why}"), True)
                rankings, save = stack.enter_context(sweep)
            try:
                files = save(title, source)
            finally:  # a full disk must not cost the figures too
                if json:
                    rows = [row for ranking in rankings for row in ranking.rows()]
                    print(saving.comparison_json(rows, base, source))
                else:
                    _print(rankings, title, request.breakdowns)
                    _explain(rankings, on_trace=played is not None)
        if files:
            say("Wrote " + ", ".join(files))
        if not (policy or json or vary) and played is None and shipped_for(base):
            say(f"To see a learned agent too, add: --policy pretrained --policy {BASELINES}")


def _field(text: str) -> tuple[str, list[Any]]:
    field, equals, values = text.partition("=")
    if not (equals and field.strip() and all(map(str.strip, values.split("/")))):
        raise BadParameter(f"{text!r} is no field with values. Write it like servers.setup=0/1/2.")
    return field, [_value(each.strip()) for each in values.split("/")]


def _value(text: str) -> Any:
    """Return a value as a scenario file writes it; or a word, or a number with a decimal comma."""
    with contextlib.suppress(ValueError, RecursionError):
        value = tomllib.loads(f"value = {text[:10_000]}")["value"]
        return value if isinstance(value, int | float | str | dict | list) else text
    with contextlib.suppress(BadParameter):
        return options.number(text)
    return text


def _print(rankings: list[Ranking], title: str, breakdowns: Sequence[str]) -> None:
    from dispatch_env.evaluation.tables import class_table, heading, server_table

    has_seeds = len({each.seed for each in rankings}) > 1
    for each in rankings:
        results, rows = each.results, list(map(vars, each.results))
        load, jobs = heading(rows)
        show(f"{title} {load}{each.caption(has_seeds)}, {jobs}\n")
        essential = 4 + (results[0].gap is not None)
        show_table(tables.ranking_table(results), essential_columns=essential)
        show("")
        if notes := tables.footnotes(results):
            show("\n".join(notes) + "\n")
        for name, table_of in ((saving.CLASSES, class_table), (saving.SERVERS, server_table)):
            if name in breakdowns:
                table = tables.for_terminal(table_of(rows))
                show_table(table, essential_columns=len(table.columns))
                show("")


def _explain(rankings: list[Ranking], on_trace: bool) -> None:
    results = [result for each in rankings for result in each.results]
    if any(math.isfinite(result.ci95) for result in results):
        method = "rough 95% interval, from batches of one replay" if on_trace else "95% interval"
        show(f"± is a {method}. Differences are paired on the same jobs.")
    if any(result.gap is not None for result in results):
        show("gap is the cost above that of the optimal policy, in percent.")
    if any(result.reference for result in results):
        show("ref is a reference system with the same jobs and speed, not a policy for this farm.")
