"""`dispatch-env train`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from dispatch_cli import options, parsing
from dispatch_cli.interrupts import INTERRUPTED
from dispatch_cli.options import option, switch
from dispatch_cli.terminal import progress_bar, reporting, say, show, suggest_comparison
from dispatch_cli.trace_flags import TraceFlags, with_trace_flags

_AGENT = "Train with this learning method, such as ppo, dqn, search or value."
_START = (
    "Start a dispatcher from this policy. 'best', the best baseline, is the default on traces, "
    "with estimates and on an old view."
)
_LEARN = "Learn a dispatcher, or an autoscaler. Only search and ppo learn an autoscaler."
_POLICY = "Dispatch by this policy while an autoscaler is learned. The default is as for compare."
_AUTOSCALER = (
    "Start a learned autoscaler from this one, instead of from the best tuned baseline. "
    "A dispatcher is trained under it."
)
_SLO = "Keep to this limit on the sojourn time, such as p99=8 or mean=2."
_WORKERS = "Train this many agents at once. The default is one for each core."
_THREADS = "Let the search method use this many threads. The default is one for each core."
_RESUME = "Carry on the training in --out from its checkpoint."
_TENSORBOARD = "Also write the learning curve in the format of TensorBoard."


@with_trace_flags(without=("fit_span",))
def train(
    scenario: options.ScenarioName,
    out: Annotated[str, option("DIR", "Save the agent in this folder.")],
    agent: Annotated[str, option("KIND", _AGENT)] = "ppo",
    steps: options.Steps = None,
    seconds: options.Seconds = None,
    start: Annotated[str | None, option("SPEC", _START)] = None,
    learn: Annotated[str, option("WHAT", _LEARN)] = "dispatcher",
    policy: Annotated[str | None, option("SPEC", _POLICY)] = None,
    autoscaler: Annotated[str | None, option("SPEC", _AUTOSCALER)] = None,
    slo: Annotated[str | None, option("LIMIT", _SLO)] = None,
    load: options.Loads = None,
    seed: options.Seeds = None,
    seeds: options.SeedCount = None,
    workers: Annotated[int | None, option("N", _WORKERS)] = None,
    threads: Annotated[int | None, option("N", _THREADS)] = None,
    resume: Annotated[bool, switch("--resume", _RESUME)] = False,
    tensorboard: Annotated[bool, switch("--tensorboard", _TENSORBOARD)] = False,
    overwrite: options.Overwrite = False,
    *,
    flags: TraceFlags,
) -> None:
    """Train an agent and save it. Ctrl-C saves the best one so far.

    With several loads or seeds, each agent gets a folder inside --out, and the same command
    carries on a stopped run.
    """
    loads, all_seeds = parsing.numbers(load), parsing.seeds(seed, seeds)
    settings: dict[str, Any] = {"agent": agent, "steps": steps, "seconds": seconds, "start": start}
    settings |= {"tensorboard": tensorboard, "overwrite": overwrite}
    settings |= {"learn": learn, "policy": policy, "autoscaler": autoscaler, "slo": slo}
    with reporting():
        if len(loads or ()) > 1 or len(all_seeds) > 1:
            _several(
                scenario, flags, out, loads=loads, seeds=all_seeds, workers=workers, **settings
            )
        else:
            settings |= {"seed": all_seeds[0], "threads": threads, "resume": resume}
            _one(scenario, flags, out, loads[0] if loads else None, **settings)


def _one(scenario: str, flags: TraceFlags, out: str, load: float | None, **settings: Any) -> None:
    from dispatch_agents import Progress, train

    def report(now: Progress) -> None:
        costs = f"cost per job {now.cost_per_job:.4g}, best validated {now.best_cost:.4g}"
        tell(now.done, f"{now.steps:,} steps, {costs}")

    workload = flags.workloads(scenario, load)[0]
    with progress_bar() as tell:
        agent = train(
            workload.scenario, out=out, trace=workload.trace, on_progress=report, **settings
        )
    took, validation = agent.training, agent.training["validation"]
    show(f"Saved the agent to {out}, after {took['steps']:,} steps in {took['seconds']:.0f} s.")
    show(f"It costs {validation['cost_per_job']:.4g} per job on the validation jobs.")
    if not validation["stable"]:
        say("Warning: every policy that it tried let a queue drift upward on those jobs.")
    if validation.get("meets_slo") is False:
        say(f"Warning: on those jobs it does not keep to {took['slo']} with a margin for noise.")
    if "learn" in took:
        verdict = "improved on" if validation["improved"] else "found nothing better than"
        show(f"The training {verdict} its start, {took['start']}.")
    if took["interrupted"]:
        say("Interrupted: it is the best agent so far. --resume carries on.")
        raise typer.Exit(INTERRUPTED)
    if workload.trace is not None:
        return
    flags_given = {f"--{key}": settings[key] for key in ("policy", "autoscaler", "slo")}
    if "learn" not in took and not any(flags_given.values()):
        suggest_comparison(scenario, out, load)
        return
    role = "--autoscaler" if "learn" in took else "--policy"
    words = [scenario, role, out if "/" in out else f"./{out}", role, "baselines"]
    for flag, value in (flags_given | {"--load": load}).items():
        words += [] if value is None or flag == role else [flag, str(value)]
    say(f"Next: dispatch-env compare {shlex.join(words)}")


def _several(scenario: str, flags: TraceFlags, out: str, **settings: Any) -> None:
    from dispatch_experiments import sweep_training

    played = flags.workloads(scenario)[0]
    with progress_bar() as tell:
        rows = sweep_training(
            played.scenario, out=out, trace=played.trace, on_progress=tell, **settings
        )
    for row in rows:
        verdict = f"costs {row['validation_cost']:.4g} per job on the validation jobs"
        verdict += ", and misses the SLO" * (row["stable"] and row.get("meets_slo") is False)
        show(f"{Path(out, row['folder'])} {verdict}{'' if row['stable'] else ', and is unstable'}.")
    say(f"Wrote {Path(out, 'training.csv')}, {Path(out, 'learning.png')}")
