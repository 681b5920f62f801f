import re

import pandas as pd
import pytest

from commands import run
from dispatch_cli import experiment_names, reproduce
from dispatch_cli.papers import claims


def verdicts(page):
    """Return whether each claim on a gallery page agrees, by experiment."""
    sections = page.read_text("utf-8").split("\n### ")[1:]
    return {s.split()[0]: re.findall(r"\| (yes|\*\*no\*\*) \|$", s, re.MULTILINE) for s in sections}


def test_the_gallery_has_every_experiment(root):
    assert list(verdicts(root / "docs/gallery/README.md")) == list(experiment_names())
    assert set(run("reproduce --list").stdout.split()) >= set(experiment_names())


def test_it_writes_tables_figures_and_a_page_that_grows(here):
    said = run("reproduce PS-identical --quick --out out").stdout
    assert "agrees   FPI is LWL" in said
    table = pd.read_csv("out/ps-identical/table.csv").query("policy == 'rnd'")
    assert all(abs(table["cost_per_job"] - 1 / (1 - table["load"])) < 2 * table["ci95"])
    [check] = reproduce(["deadlines-value"], "out")
    assert (check["experiment"], check["agrees"]) == ("deadlines-value", True)
    assert list(verdicts(here / "out/gallery.md")) == ["deadlines-value", "ps-identical"]
    for picture in re.findall(r"\]\((.*)\)", (here / "out/gallery.md").read_text("utf-8")):
        assert (here / "out" / picture).stat().st_size > 5000


def test_an_unknown_name_and_someone_elses_page_are_refused(here):
    assert "Did you mean 'ps-strong'" in run("reproduce ps-stronk", status=2).stderr
    (here / "gallery.md").write_text("mine")
    assert "already exists" in run("reproduce deadlines-value --out .", status=2).stderr
    assert [path.read_text() for path in here.iterdir()] == ["mine"]


def row(policy, *samples, stable=True):
    cost = sum(samples) / len(samples)
    return {"policy": policy, "samples": samples, "cost_per_job": cost, "stable": stable, "load": 1}


WIN = [row("a", 1, 2, 3), row("b", 2, 3.1, 4)]
LOSS = [row("a", 2, 3.1, 4), row("b", 1, 2, 3)]
NOISE = [row("a", 1, 2, 3), row("b", 3, 2.3, 1)]
BLOWS_UP = [row("a", 1, 1, 1, stable=False), row("b", 2, 2, 2)]


@pytest.mark.parametrize(
    ("rows", "ranked", "usually"),
    [
        (WIN, True, True),
        (WIN + NOISE, True, False),
        (NOISE, False, False),
        (WIN + WIN + LOSS, False, True),
        (WIN + BLOWS_UP, False, False),
    ],
)
def test_a_claim_agrees_only_on_clear_evidence(rows, ranked, usually):
    assert claims.ranks("", rows, "a", "b").agrees == ranked
    assert claims.usually_beats("", rows, "a", "b").agrees == usually


@pytest.mark.slow
def test_the_quick_forms_give_the_gallerys_verdicts(root, here):
    reproduce(out="out", quick=True)
    assert verdicts(here / "out/gallery.md") == verdicts(root / "docs/gallery/README.md")
