"""The tables by class and by server, the progress, and the ranking on a narrow terminal."""

import re
from dataclasses import replace

import pytest

from commands import rows, run
from dispatch_baselines import make_policy
from dispatch_cli import tables
from dispatch_cli.terminal import show_table
from dispatch_env import compare
from dispatch_env.evaluation import progress
from dispatch_experiments.sweeps import local
from farms import MIXED


@pytest.fixture(scope="module")
def results():
    return compare(MIXED, [make_policy(spec, MIXED) for spec in ("rnd", "lwl")], jobs=5000)


def test_the_flags_add_tables_and_pictures_with_the_figures_of_the_json(here):
    line = "priority-deadlines --policy lwl --jobs 5000"
    [row] = rows(line)
    printed = " ".join(run(f"compare {line} --by-class --by-server --out out").stdout.split())
    sojourn, missed = row["mean_sojourn_by_class"][1], row["missed_by_class"][1]
    assert f"{row['class_names'][1]} {sojourn:.3f} {100 * missed:.3g}%" in printed
    assert " ".join(["1", *(f"{share:.1%}" for share in row["server_time"][1].values())]) in printed
    assert {"by-class.png", "by-server.png"} < {path.name for path in (here / "out").iterdir()}
    assert "busy" not in run(f"compare {line}").stdout + (here / "out/results.csv").read_text()


def test_a_log_whose_jobs_come_at_once_is_ranked_with_no_talk_of_load(here):
    (here / "batch.csv").write_text("arrival,size\n" + "0,4000\n" * 6)
    printed = run("compare two-servers --trace batch.csv --policy lwl --policy rr --out out").output
    assert "1 lwl 8,000 best" in " ".join(printed.split())
    assert not re.search("load|stable|unit|nan|inf", printed)


def test_one_long_cell_shows_its_progress(monkeypatch):
    for module in (local, progress):
        monkeypatch.setattr(module, "REPORTING_SECONDS", 0)
    said = run("compare two-servers --policy lwl --jobs 1e7 --workers 1").stderr
    assert re.search(r"^ [1-9]\d% lwl$", said, re.MULTILINE)


@pytest.mark.parametrize("width", [60, 80, 100])
def test_a_long_table_fits_the_terminal_with_its_costs_and_notes(
    results, width, monkeypatch, capsys
):
    name, shared = "lookahead:base=best,servers=best,switch=true", "every row has this note."
    many = [replace(results[1], policy=name, notes=(f"chose {n}.", shared)) for n in range(25)]
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", str(width))
    show_table(tables.ranking_table(many), essential_columns=4)
    printed = re.sub(r"\x1b\[[\d;]*m", "", capsys.readouterr().out)
    assert max(map(len, printed.splitlines())) <= width
    assert (
        printed.count(f"{many[0].cost_per_job:.{3 if many[0].cost_per_job < 10 else 2}f} ± ") == 25
    )
    assert ("(25)" in printed, "…" in printed, "also shows" in printed) == (True, False, True)
    assert tables.footnotes(many)[:2] == [f"All rows: {shared}", "(1) chose 0."]
