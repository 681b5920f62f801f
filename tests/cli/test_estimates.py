"""`--estimate`: what `trace` says of a log's estimates, and how the other commands play them."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from commands import rows, run
from dispatch_agents import load_agent
from dispatch_agents.training.revalidation import validation_cost
from dispatch_env import InputError, Trace, TraceSummary, load_scenario, load_trace
from dispatch_experiments import trace_figure
from dispatch_experiments.sweeps.fingerprints import trace_digest
from farms import random_trace
from logs import written

pytestmark = pytest.mark.usefixtures("here")

SACCT = (
    "JobID|Submit|Elapsed|Timelimit\n1|0|10:00|20:00\n2|900|30:00|20:00\n"
    "3|2000|05:00|UNLIMITED\n4|4000|15:00|01:00:00\n"
)
# Two servers get a long job that is said to be short, and a short one that is said to be long.
MISLEADING = "arrival,size,guess\n0,10,2\n0.25,2,10\n0.5,1,1\n100,1,1\n"


def test_trace_names_the_flag_and_with_it_says_how_good_the_estimates_are():
    assert "add --estimate Timelimit" in run(f"trace {written(SACCT)}").stdout
    plain = json.loads(run("trace jobs.log --json").stdout)
    assert plain.pop("estimates") is None
    assert plain.pop("format_version") == 1
    assert TraceSummary(**plain).estimates is None  # as from a file of an earlier release

    result = run("trace jobs.log --estimate Timelimit --out report")
    for line in (
        "mean 2,400, 2 different values",
        "2.667 for the means, 3.000 for the median job",
        "25.0% of the jobs outrun",
        "1 is unlimited (on line 4), and the largest estimate, 3,600,",
    ):
        assert line in result.stdout
    assert "1 is unlimited" in result.stderr
    saved = json.loads(Path("report/trace.json").read_text("utf-8"))
    assert (saved["estimates"]["median_ratio"], saved["jobs"]) == (3, 4)
    fitted = load_scenario("report/scenario.toml")
    assert fitted.sees_estimates
    assert fitted.jobs[0].estimate_factor.mean == pytest.approx(8 / 3, rel=1e-5)


@pytest.mark.parametrize("guesses", [[2, 2, 5, 9], [3, 3, 3, 3]])
def test_the_picture_has_each_job_at_its_estimate_and_size(guesses):
    sizes = [1, 3, 2, 4]
    figure = trace_figure(Trace(range(4), sizes, estimates=guesses))
    (panel,) = (axes for axes in figure.axes if axes.get_xlabel().startswith("Estimate ("))
    dots, means, _ = (line.get_xydata().tolist() for line in panel.lines)
    assert sorted(dots) == sorted(map(list, zip(guesses, sizes, strict=True)))
    assert means[0] == ([2, 2] if guesses[0] == 2 else [3, 2.5])


def test_the_flag_makes_the_dispatcher_go_by_the_estimates_and_says_so():
    line = f"two-servers --trace {written(MISLEADING)} --policy lwl --records jobs.csv --overwrite"

    def third_jobs_departure():
        with Path("jobs.csv").open(encoding="utf-8") as file:
            return next(
                float(r["departure"]) for r in csv.DictReader(file) if r["arrival"] == "0.5"
            )

    assert "estimates" not in run(f"simulate {line}").stderr
    assert third_jobs_departure() == 3.25
    assert 'runs with sees = "estimates"' in run(f"simulate {line} --estimate guess").stderr
    assert third_jobs_departure() == 11


def test_estimates_that_nothing_uses_are_warned_of_and_need_a_trace():
    line = f"unobservable --trace {written(MISLEADING)} --estimate guess --policy rr"
    assert "estimates are unused" in run(f"compare {line}").stderr
    assert "--estimate needs --trace" in run("compare two-servers --estimate guess", 2).stderr


@pytest.fixture
def two_guesses():
    """A log with two columns of estimates. Those of the second half differ in `later` alone."""
    trace = random_trace(400)
    guesses = trace.sizes * np.random.default_rng(0).lognormal(0, 1, len(trace))
    later = np.append(guesses[:200], guesses[200:][::-1])
    cells = np.transpose([trace.arrivals, trace.sizes, guesses, later])
    np.savetxt("log.csv", cells, delimiter=",", header="arrival,size,guess,later", comments="")
    return "two-servers --trace log.csv"


def test_a_sweeps_folder_tells_estimates_apart(two_guesses):
    line = f"{two_guesses} --policy lwl --span 0.5:1 --fit-span 0:0.5 --out sweep"
    first = rows(f"{line} --estimate guess")
    assert rows(f"{line} --estimate guess") == first
    assert "trace" in run(f"compare {line} --estimate later", 2).stderr
    assert trace_digest(load_trace("log.csv")) != trace_digest(load_trace("log.csv", estimate=3))


def test_a_training_is_neither_resumed_nor_validated_with_other_estimates(two_guesses):
    run(f"train {two_guesses} --agent search --start lwl --steps 1 --estimate guess --out agent")
    assert load_agent("agent").training["trace"]["estimates"]
    assert validation_cost(Path("agent"), "lwl", load_trace("log.csv", estimate="guess")) > 0
    for other in ("later", None):
        with pytest.raises(InputError, match="Pass the trace that it was trained on"):
            validation_cost(Path("agent"), "lwl", load_trace("log.csv", estimate=other))
    line = f"{two_guesses} --agent search --start lwl --steps 1 --out agent --resume"
    run(f"train {line} --estimate guess")
    assert "differs in its" in run(f"train {line} --estimate later", 2).stderr
