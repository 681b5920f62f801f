"""`dispatch-env score`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from dispatch_cli import options, parsing
from dispatch_cli.options import count, option
from dispatch_cli.terminal import progress_bar, reporting, say

_POLICY = (
    "Score this policy. SPEC is as for compare, and {scenario} and {seed} in it are filled in for "
    "each run. sb3:MODEL.zip and python:FILE.py:NAME both run that file's code."
)
_SCENARIO = "Score only this scenario of the set, and repeat the flag for more. That is partial."
_SEEDS = "Make this many runs on each scenario, with seeds from 0 on. The default is 3."
_JOBS = "Count this many jobs in each run. The default is 1e6."
_SET = "Use this version of the set of scenarios. The default is the latest."
_OUT = "Save the score and its picture in this folder. The same command carries on a stopped run."


def score(
    policy: Annotated[str, option("SPEC", _POLICY)],
    scenario: Annotated[list[str] | None, option("NAME", _SCENARIO)] = None,
    seeds: Annotated[int | None, option("N", _SEEDS, parsing.count)] = None,
    jobs: Annotated[int | None, count(_JOBS)] = None,
    version: Annotated[int | None, Option("--set", metavar="N", help=_SET)] = None,
    json: options.Json = False,
    out: Annotated[str | None, option("DIR", _OUT)] = None,
    overwrite: options.Overwrite = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Give a policy one score over the leaderboard's scenarios, where the best baseline has 1."""
    with reporting():
        from dispatch_cli.tables import show_score
        from dispatch_experiments.files import json_text
        from dispatch_experiments.score.scoring import FILES, score_policy

        with progress_bar() as tell:
            report = score_policy(
                policy,
                scenarios=scenario or None,
                seeds=seeds,
                jobs=jobs,
                version=version,
                out=out,
                overwrite=overwrite,
                workers=workers,
                scheduler=scheduler,
                on_progress=tell,
                on_skip=lambda reason: say(f"Left out {reason}"),
            )
        if json:
            print(json_text(report))
        else:
            show_score(report)
        if out is not None:
            say("Wrote " + ", ".join(str(Path(out) / name) for name in FILES))
