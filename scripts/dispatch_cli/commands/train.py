"""`dispatch-env train`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from dispatch_cli import options
from dispatch_cli.interrupts import INTERRUPTED
from dispatch_cli.terminal import progress_bar, reporting, say, show
from dispatch_cli.text import next_comparison
from dispatch_cli.trace_flags import TraceFlags, with_flags
from dispatch_experiments.interface import sweep_training


@with_flags(without=("fit_span",))
def train(
    scenario: options.ScenarioName,
    out: Annotated[str, Option(metavar="DIR", help="The folder to save the agent in.")],
    agent: Annotated[
        str, Option(metavar="KIND", help="The method: ppo, dqn, search or value.")
    ] = "ppo",
    steps: options.Steps = None,
    seconds: options.Seconds = None,
    start: Annotated[
        str | None,
        Option(
            metavar="SPEC",
            help="A policy to start from, or 'best' for the best baseline, the default on a trace.",
        ),
    ] = None,
    load: options.Loads = None,
    seed: options.Seeds = None,
    seeds: options.SeedCount = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Agents to train at once. Default: one for each core.")
    ] = None,
    threads: Annotated[
        int | None, Option(metavar="N", help="Threads for search. Default: one for each core.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Carry on the run in --out from its checkpoint.")
    ] = False,
    tensorboard: Annotated[
        bool, Option("--tensorboard", help="Also write the learning curve for TensorBoard.")
    ] = False,
    overwrite: options.Overwrite = False,
    *,
    flags: TraceFlags,
) -> None:
    """Train an agent and save it. Ctrl-C keeps the best one so far.

    With several loads or seeds, each agent gets a folder inside --out. Run it again to carry on.
    """
    loads, all_seeds = options.numbers(load), options.seeds_of(seed, seeds)
    with reporting():
        import dispatch_agents
        from dispatch_env import load_scenario
        from dispatch_env.workload import Workload

        base, jobs = load_scenario(scenario), flags.read()[0]
        if len(loads or ()) > 1 or len(all_seeds) > 1:
            shared = {
                "steps": steps,
                "seconds": seconds,
                "start": start,
                "tensorboard": tensorboard,
            }
            _sweep(
                base,
                agent,
                out,
                loads=loads,
                seeds=all_seeds,
                trace=jobs,
                overwrite=overwrite,
                workers=workers,
                **shared,
            )
            return
        workload = Workload(base, jobs).at_load(loads[0] if loads else None)
        farm, played = workload.scenario, workload.trace
        with progress_bar(1.0) as bar:
            trained = dispatch_agents.train(
                farm,
                agent,
                out=out,
                steps=steps,
                seconds=seconds,
                seed=all_seeds[0],
                trace=played,
                start=start,
                threads=threads,
                overwrite=overwrite,
                resume=resume,
                tensorboard=tensorboard,
                on_progress=lambda now: bar.update(
                    now.done,
                    f"{now.steps:,} steps, cost per job {now.cost_per_job:.4g}, "
                    f"best validated {now.best_cost:.4g}",
                ),
            )
        took = trained.training
        show(f"Saved the agent to {out}, after {took['steps']:,} steps in {took['seconds']:.0f} s.")
        validation = took["validation"]
        show(f"It costs {validation['cost_per_job']:.4g} per job on the validation jobs.")
        if not validation["stable"]:
            say("Warning: every policy that it tried let a queue drift upward on those jobs.")
        if took["interrupted"]:
            say("Interrupted: it is the best agent so far. --resume carries on.")
            raise typer.Exit(INTERRUPTED)
        if played is None:
            say(next_comparison(scenario, out, loads[0] if loads else None))


def _sweep(scenario: Any, agent: str, out: str, **settings: Any) -> None:
    with progress_bar(1.0) as bar:
        rows = sweep_training(scenario, agent, out=out, on_progress=bar.update, **settings)
    for row in rows:
        verdict = f"costs {row['validation_cost']:.4g} per job on the validation jobs"
        show(f"{Path(out, row['folder'])} {verdict}{'' if row['stable'] else ', and is unstable'}.")
    say(f"Wrote {Path(out, 'training.csv')}, {Path(out, 'learning.png')}")
