"""`dispatch-env improve`."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Annotated, Any

from dispatch_cli import options, parsing
from dispatch_cli.options import count, option
from dispatch_cli.terminal import progress_bar, reporting, say, show, suggest_comparison
from dispatch_cli.trace_flags import TraceFlags, with_trace_flags

_POLICY = (
    "Start from this policy. SPEC is a name from the list command, pretrained, or a folder that "
    "train, solve or improve wrote. sb3:MODEL.zip and python:FILE.py:NAME are policies of your "
    "own, and run that file's code."
)
_ROUNDS = "Do at most this many rounds. It stops sooner if a round gains nothing."
_STEP = "Put the grid's backlogs this far apart. The default is that of solve."
_JOBS = (
    "Measure each cost on this many jobs, and simulate as many where the values are estimated. "
    "The default is 1e7, and fewer beyond four servers."
)


@with_trace_flags(without=("fit_span",))
def improve(
    scenario: options.ScenarioName,
    policy: Annotated[str, option("SPEC", _POLICY)],
    out: Annotated[str, option("DIR", "Save the policy and its pictures in this folder.")],
    rounds: Annotated[int, option("N", _ROUNDS)] = 1,
    load: options.Load = None,
    step: Annotated[float | None, option("T", _STEP, parsing.number)] = None,
    jobs: Annotated[int | None, count(_JOBS)] = None,
    seed: options.Seed = 0,
    json: options.Json = False,
    overwrite: options.Overwrite = False,
    *,
    flags: TraceFlags,
) -> None:
    """Improve a policy by policy iteration, and save it. Ctrl-C keeps the finished rounds.

    The policy's values are computed on a grid where one fits, and otherwise estimated by
    simulation. With a trace, they are estimated on its first half and tested on its second.
    """
    with reporting():
        from pydantic import TypeAdapter

        from dispatch_cli.tables import show_rounds
        from dispatch_experiments.improvement import Improvement

        workload = flags.workloads(scenario, load)[0]
        run = Improvement(workload, policy, out, overwrite)
        with _saying_what_is_kept(run.saved_rounds, out):
            with progress_bar() as tell:
                improved = run.improve(rounds, step, jobs, seed, tell)
            if json:
                print(TypeAdapter(dict[str, Any]).dump_json(improved.report, indent=2).decode())
            else:
                show(f"Saved the improved policy to {out}.\n")
                show_rounds(improved.report, is_replay=workload.trace is not None)
            say("Wrote " + ", ".join(run.save_pictures(improved)))
        if workload.trace is None:
            suggest_comparison(scenario, out, load)


@contextlib.contextmanager
def _saying_what_is_kept(saved_rounds: Callable[[], int], out: str) -> Iterator[None]:
    """Name the saved rounds if the block is cut short, even by a Ctrl-C that does not unwind it."""
    from dispatch_env.common.cleanup import undoing

    is_finished = False

    def say_it() -> None:
        if not is_finished and (last := saved_rounds()):
            say(f"The policy up to round {last} is saved in {out}.")

    with undoing(say_it):
        yield
        is_finished = True
