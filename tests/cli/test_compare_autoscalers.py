"""`--autoscaler`, `--slo` and managed servers on the command line."""

import csv
import json
import re

import numpy as np
import pytest

from commands import rows, run
from dispatch_baselines import autoscaler_names, make_policy
from dispatch_baselines.autoscalers import factory
from dispatch_env import compare, load_trace, simulate
from dispatch_experiments import save_records
from dispatch_experiments.sweeps import baselines
from scaled import FIXED, HPA, SMALL, written

BOTH = f"--autoscaler {FIXED} --autoscaler {HPA} --jobs 5000"


@pytest.fixture
def tunings(monkeypatch):
    """The tunings that were asked for. Each ends at once, with its knobs at their starts."""
    asked = []

    def tune(workload, policy, knobs, *_):
        asked.append((workload, policy.name, tuple(knobs)))
        return {name: knob.start for name, knob in knobs.items()}

    monkeypatch.setattr(factory, "tune", tune)
    baselines.baseline_autoscaler.cache_clear()
    yield asked
    baselines.baseline_autoscaler.cache_clear()


def test_list_shows_the_autoscalers_and_their_scenarios():
    first_words = {line.split(" ")[0] for line in run("list").stdout.splitlines()}
    assert first_words >= {*autoscaler_names(), "daily-cycle", "bursty-cycle"}


def test_autoscalers_are_crossed_with_policies_and_give_the_librarys_rows(here):
    found = rows(f"{written()} {BOTH} --policy lwl --policy jsq --slo p99=9 --seed 2")
    policies = [make_policy(spec, SMALL) for spec in ("lwl", "jsq")]
    expected = compare(SMALL, policies, autoscaler=[FIXED, HPA], slo="p99=9", jobs=5000, seed=2)
    assert [row.pop("autoscaler_spec").split(":")[0] for row in found] == [
        result.autoscaler.split(":")[0] for result in expected
    ]
    assert found == [result.to_dict() for result in expected]
    assert len({(row["autoscaler"], row["policy"]) for row in found}) == 4


@pytest.mark.parametrize(
    ("flags", "sees", "policy"),
    [("", "sizes", "lwl"), ("", "counts", "jsq"), ("--policy jsq", "sizes", "jsq")],
)
def test_the_default_is_every_baseline_autoscaler(here, tunings, flags, sees, policy):
    farm = written("[autoscaler]", f'[dispatcher]\nsees = "{sees}"\n[autoscaler]')
    found = rows(f"{farm} {flags} --jobs 1")
    assert {row["autoscaler"] for row in found} == set(autoscaler_names())
    assert {row["policy"] for row in found} == {name for _, name, _ in tunings} == {policy}
    assert (found[-1]["autoscaler"], found[-1]["reference"]) == ("foresight", True)


def test_nothing_is_tuned_twice_for_seeds_pictures_or_a_resumed_run(here, tunings):
    line = f"compare {written()} --autoscaler HPA --policy lwl --policy jsq --seeds 3 --slo p99=9"
    line += " --jobs 1 --workers 4 --out out"
    run(line)
    assert sorted((name, str(w.slo)) for w, name, _ in tunings) == [
        ("jsq", "p99=9"),
        ("lwl", "p99=9"),
    ]
    baselines.baseline_autoscaler.cache_clear()
    run(line)
    assert len(tunings) == 2
    table = list(csv.DictReader((here / "out/results.csv").read_text().splitlines()))
    assert [row["autoscaler"] for row in table] == ["HPA"] * 6
    assert all(row["autoscaler_spec"].startswith("hpa:target=") for row in table)


def test_a_trace_is_tuned_on_its_fit_span_and_ranked_on_its_span(here, tunings):
    save_records(simulate(SMALL, make_policy("lwl", SMALL), jobs=4000), "log.csv")
    flags = "--trace log.csv --fit-span 0:0.25 --span 0.25:1 --autoscaler hpa --out out"
    [row] = rows(f"{written()} {flags}")
    [(workload, _, _)] = tunings
    np.testing.assert_array_equal(workload.trace.sizes, load_trace("log.csv").sizes[:1000])
    assert row["jobs"] == 3000
    assert {"timeline.png", "tradeoff.png"} < {path.name for path in (here / "out").iterdir()}


def test_a_cheaper_row_that_misses_the_slo_is_ranked_last(here):
    line = f"{written()} --autoscaler fixed:n=6 --autoscaler fixed:n=8 --jobs 20000"
    cheap, quick = rows(line)
    assert (cheap["autoscaler"], cheap["meets_slo"]) == ("fixed:n=6", None)
    line += f" --slo p99={(cheap['p99_sojourn'] + quick['p99_sojourn']) / 2}"
    assert [(row["autoscaler"], row["meets_slo"]) for row in rows(line)] == [
        ("fixed:n=8", True),
        ("fixed:n=6", False),
    ]
    printed = run(f"compare {line}").stdout
    assert "fixed:n=6 + lwl (misses SLO" in printed
    assert "No row meets" not in printed


def test_on_a_plain_farm_the_slo_reaches_the_policies_and_the_nearest_is_named(monkeypatch):
    told = []
    monkeypatch.setattr(
        baselines, "make_policy", lambda *a, **k: told.append(k["slo"]) or make_policy(*a, **k)
    )
    line = "compare two-servers --policy rnd --policy lwl --jobs 5000 --slo 'P95 = 0,25'"
    as_json = run(f"{line} --json")
    lwl, _ = json.loads(as_json.stdout)["results"]
    sentence = f"No row meets the SLO p95=0.25. The nearest is lwl, with {lwl['slo_value']:.4g}."
    assert sentence in as_json.stderr
    assert sentence in run(line).stdout
    assert told == ["p95=0.25"] * 2


@pytest.mark.parametrize(("width", "tables"), [(80, 2), (120, 1)])
def test_the_table_fits_a_terminal_with_all_its_figures(here, monkeypatch, width, tables):
    line = f"{written()} --autoscaler fixed:n=5 --autoscaler {FIXED} --jobs 5000 --slo p99=9"
    best, _ = rows(line)
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": str(width)}.items():
        monkeypatch.setenv(name, value)
    printed = re.sub(r"\x1b\[[\d;]*m", "", run(f"compare {line}").stdout)
    assert max(len(x) for x in printed.splitlines() if not re.match(r"\(|All", x)) <= width
    assert printed.count("autoscaler + policy") == tables
    assert "also shows" not in printed
    figures = (best["running_cost"], best["p99_sojourn"])
    assert all(f" {figure:.3f}" in printed for figure in figures)
    assert re.search(r"energy +servers on +wake-ups/1k", printed)


def test_simulate_records_an_autoscalers_run_and_draws_it(here):
    flags = f"--autoscaler {HPA} --jobs 900 --slo mean=0.5 --timeline run.svg"
    said = run(f"simulate {written()} --policy lwl --records jobs.csv {flags}").stdout
    expected = simulate(SMALL, make_policy("lwl", SMALL), autoscaler=HPA, jobs=900)
    assert np.genfromtxt("jobs.csv", delimiter=",", names=True).tolist() == expected.tolist()
    mean = np.mean(expected["departure"] - expected["arrival"])
    assert f"This run misses the SLO mean=0.5, with {mean:.4g}." in said
    assert "SLO mean=0.5" in (here / "run.svg").read_text()
    said = run("simulate farm.toml --policy lwl --records all.csv --jobs 9").stderr
    assert "all managed servers are held" in said


_SIMULATE = "simulate farm.toml --policy lwl --records new.csv"
_COMPARE = "compare farm.toml --out new"


@pytest.mark.parametrize(
    ("line", "change", "cause", "cure"),
    [
        (_COMPARE, ("swing = 0.7", "swing = 1.2"), "a swing of 1.2", "from 0 to 1"),
        (_COMPARE, ("swing = 0.7", "levels = [0, 0]"), "no level above 0", "Raise at least"),
        (_COMPARE, ("interval = 2", "interval = 0"), "autoscaler.interval", "greater than 0"),
        (_COMPARE, ('"managed"', '"never-off"'), "no servers to scale", "remove the table"),
        (f"{_COMPARE} --vary interval=2/0", (), "autoscaler.interval = 0", "greater than 0"),
        (f"{_COMPARE} --vary profile.swing=0.5/2", (), "a swing of 2", "from 0 to 1"),
        (f"{_COMPARE} --autoscaler hpa --autoscaler fixed:n=9", (), "n=9", "from 1 to 8"),
        (f"{_COMPARE} --autoscaler {FIXED} --vary count=8/4/9", (), "n=6", "from 1 to 4"),
        (f"{_COMPARE} --autoscaler fixed --autoscaler hpa:target=80", (), "above 1", "0.8"),
        (f"{_COMPARE} --autoscaler fixed --autoscaler hpa:x=1", (), "unknown option", "target"),
        (f"{_COMPARE} --autoscaler hpa --autoscaler keda", (), "unknown autoscaler", "knative"),
        (f"{_COMPARE} --slo 8", (), "cannot be read", "p99=8"),
        (f"{_COMPARE} --slo p99=8ms", (), "no usable limit", "without naming the unit"),
        (f"{_COMPARE} --policy lwl --policy sita-e", (), "sita-e", "managed"),
        ("compare two-servers --autoscaler hpa", (), "has none", 'power = "managed"'),
        ("compare two-servers --autoscaler baselines", (), "has none", 'power = "managed"'),
        ("compare two-servers --slo p100=8", (), "no percentile", "below 100"),
        (f"{_SIMULATE} --autoscaler fixed:n=9", (), "n=9", "from 1 to 8"),
        (f"{_SIMULATE} --autoscaler keda", (), "unknown autoscaler", "knative"),
        (f"{_SIMULATE} --autoscaler hpa --slo fast", (), "cannot be read", "p99=8"),
        (f"{_SIMULATE} --autoscaler hpa --jobs 0", (), "jobs", "1"),
        (f"{_SIMULATE} --autoscaler hpa --timeline run", (), "no kind of picture", ".png"),
        ("simulate deadline --policy lwl --records r --autoscaler hpa", (), "has none", "managed"),
        ("simulate deadline --policy lwl --records r --timeline t.png", (), "has none", "Leave"),
        ("solve farm.toml --out new", (), "cannot follow an autoscaler", "train"),
        ("improve farm.toml --policy lwl --out new", (), "cannot follow an autoscaler", "train"),
        ("power farm.toml --policy lwl", (), "no setting to search", "compare"),
        ("leaderboard farm.toml --out new", (), "has managed servers", "compare"),
    ],
)
def test_bad_input_exits_2_before_any_tuning_and_writes_nothing(
    here, tunings, line, change, cause, cure
):
    written(*change)
    said = run(line, status=2).stderr
    assert cause in said
    assert cure in said
    assert (tunings, [path.name for path in here.iterdir()]) == ([], ["farm.toml"])


@pytest.mark.parametrize(
    "line",
    [
        "compare farm.toml --autoscaler fixed:n=8 --seeds 2 --jobs 1 --out out",
        f"{_SIMULATE} --autoscaler {HPA} --jobs 900 --timeline run.png",
    ],
)
def test_a_peak_that_the_farm_cannot_serve_gets_one_warning(here, line):
    written()
    [warning] = re.findall("Warning: .*", run(f"{line} --load 0.7").stderr)
    assert "cannot serve the peak (load 1.19)" in warning
