"""`dispatch-env power`."""

from typing import Annotated

from typer import Option

from dispatch_cli import options, tables
from dispatch_cli.terminal import reporting, show, show_table
from dispatch_cli.text import printable

_SHOWN = 16


def power(
    scenario: options.ScenarioName,
    policy: Annotated[
        str, Option(metavar="SPEC", help="A baseline. It is set up for each choice.")
    ],
    load: options.Load = None,
    jobs: Annotated[
        int | None, options.count_option("Jobs to count for each choice. Default: 1e6.")
    ] = None,
    seed: options.Seed = 0,
    json: Annotated[bool, Option("--json", help="Print JSON instead of a table.")] = False,
) -> None:
    """Find which servers should switch off when empty, and which should stay on."""
    with reporting():
        from dataclasses import replace
        from json import dumps

        from dispatch_agents.loading import is_saved
        from dispatch_baselines import search_power
        from dispatch_env import InputError, load_scenario
        from dispatch_env.workload import Workload

        if is_saved(policy):
            raise InputError(
                f"power sets its policy up anew for each choice, so it needs a baseline, not "
                f"{policy}. Name one such as lwl, or use compare with --vary power."
            )
        farm = Workload(load_scenario(scenario)).at_load(load).scenario
        choices = search_power(farm, policy, jobs=jobs, seed=seed)
        if json:
            rows = [{"power": choice.power} | choice.result.to_dict() for choice in choices]
            print(dumps({"results": rows}, indent=2, allow_nan=False))
            return
        marks = {"instant-off": "off", "never-off": "on"}
        results = [
            replace(c.result, policy=" ".join(map(marks.__getitem__, c.power))) for c in choices
        ]
        title = printable(f"{policy} on {scenario}")
        show(f"{title} at load {farm.load:.3g}, {results[0].jobs:,} jobs\n")
        show_table(tables.ranking_table(results[:_SHOWN], "when empty"), essential_columns=4)
        for note in tables.footnotes(results[:_SHOWN]):
            show(note)
        shown = min(len(results), _SHOWN)
        show(f"\nServers are listed from 0. These are the best {shown} of {len(results)} choices.")
