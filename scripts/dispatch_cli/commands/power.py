"""`dispatch-env power`."""

from dataclasses import replace
from typing import Annotated

from dispatch_cli import options
from dispatch_cli.options import count, option
from dispatch_cli.terminal import reporting, show, show_table

_POLICY = "Dispatch with this baseline, which is set up anew for each choice of servers."
_JOBS = "Count this many jobs for each choice. The default is 1e6."
_MARKS, _SHOWN = {"instant-off": "off", "never-off": "on"}, 16


def power(
    scenario: options.ScenarioName,
    policy: Annotated[str, option("SPEC", _POLICY)],
    load: options.Load = None,
    jobs: Annotated[int | None, count(_JOBS)] = None,
    seed: options.Seed = 0,
    json: options.Json = False,
) -> None:
    """Find which servers should switch off when they are empty, and which should stay on."""
    with reporting():
        from dispatch_agents.loading import is_saved
        from dispatch_baselines import search_power
        from dispatch_cli.tables import footnotes, ranking_table
        from dispatch_env import InputError, Workload, load_scenario
        from dispatch_experiments.files import json_text

        if is_saved(policy):
            raise InputError(
                f"power sets its policy up anew for each choice, so it needs a baseline, not "
                f"{policy}. Name one such as lwl, or use compare with --vary power."
            )
        workload = Workload(load_scenario(scenario)).at_load(load)
        choices = search_power(workload.scenario, policy, jobs=jobs, seed=seed)
        if json:
            rows = [{"power": choice.power} | choice.result.to_dict() for choice in choices]
            print(json_text({"results": rows}))
            return
        best = [
            replace(each.result, policy=" ".join(_MARKS[setting] for setting in each.power))
            for each in choices[:_SHOWN]
        ]
        show(f"{policy} on {scenario} at load {workload.load:.3g}, {best[0].jobs:,} jobs\n")
        show_table(ranking_table(best, "when empty"), essential_columns=4)
        for note in footnotes(best):
            show(note)
        shown = f"the best {len(best)} of {len(choices)} choices"
        show(f"\nServers are listed from 0. These are {shown}.")
