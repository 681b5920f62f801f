"""`dispatch-env train`."""

import shlex
from typing import Annotated

import typer
from typer import Option

from dispatch_cli import options
from dispatch_cli.terminal import INTERRUPTED, progress_bar, reporting, say, show


def train(
    scenario: options.ScenarioName,
    out: Annotated[str, Option(metavar="DIR", help="The folder to save the agent in.")],
    agent: Annotated[str, Option(metavar="KIND", help="The method: ppo.")] = "ppo",
    steps: Annotated[int | None, options.count_option("Jobs to learn from. Default: 6e6.")] = None,
    seconds: Annotated[
        float | None, Option(metavar="T", help="Seconds to learn for, instead of --steps.")
    ] = None,
    load: options.Load = None,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
    trace: options.TraceFile = None,
    time: options.TimeColumn = None,
    size: options.SizeColumn = None,
    span: options.Span = None,
) -> None:
    """Train an agent and save it. Ctrl-C keeps the agent trained so far."""
    with reporting():
        import dispatch_agents
        from dispatch_env import load_scenario
        from dispatch_env.load import rescaled

        flags = options.TraceFlags(trace, time, size, span)
        farm, played = rescaled(load_scenario(scenario), flags.read()[0], load)
        with progress_bar(1.0) as bar:
            trained = dispatch_agents.train(
                farm,
                agent,
                out=out,
                steps=steps,
                seconds=seconds,
                seed=seed,
                trace=played,
                overwrite=overwrite,
                on_progress=lambda now: bar.update(
                    now.done, f"{now.steps:,} steps, cost per job {now.cost_per_job:.4g}"
                ),
            )
        took = trained.training
        show(f"Saved the agent to {out}, after {took['steps']:,} steps in {took['seconds']:.0f} s.")
        if took["interrupted"]:
            say("Interrupted: it is the agent trained so far.")
            raise typer.Exit(INTERRUPTED)
        if played is None:
            spec = out if "/" in out else f"./{out}"
            words = [scenario, "--policy", spec, "--policy", "baselines"]
            words += [] if load is None else ["--load", str(load)]
            say(f"Next: dispatch-env compare {shlex.join(words)}")
