import json
import re

import numpy as np
import pandas as pd
import pytest

from commands import run
from dispatch_baselines import make_policy
from dispatch_env import simulate
from dispatch_experiments import experiment_names, reproduce
from dispatch_experiments.papers import claims, deadlines, reproduction, unobservable
from dispatch_experiments.papers.causes import Cause
from dispatch_experiments.papers.experiment import Check, Report
from dispatch_experiments.papers.unobservable_differences import DIFFERENCES
from dispatch_experiments.papers.unobservable_tables import DEVIATIONS, LOADS, MEANS, Cell


def verdicts(page):
    """Return whether each claim on a gallery page agrees, by experiment."""
    sections = page.read_text("utf-8").split("\n### ")[1:]
    return {s.split()[0]: re.findall(r"\| (yes|\*\*no\*\*) \|$", s, re.MULTILINE) for s in sections}


def test_the_gallery_has_every_experiment(root):
    assert list(verdicts(root / "docs/reference/gallery/README.md")) == list(experiment_names())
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


def row(policy, *samples, stable=True, load=1):
    cost = sum(samples) / len(samples)
    figures = {"samples": samples, "cost_per_job": cost, "stable": stable}
    return {"policy": policy, "load": load} | figures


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


def test_only_a_claim_that_differs_has_a_cause_and_one_without_says_so(here, monkeypatch):
    def experiment(run):
        """Four claims."""
        cause = Cause("misprint", "Two digits changed places.")
        checks = [
            Check("holds", "1", np.True_).explained(Cause("choice", "Unseen."), provided=True),
            Check("explained", "2", False).explained(cause, provided=True),
            Check("unproved", "3", False).explained(cause, provided=False),
            Check("alike", "4", False).explained(cause, provided=True),
        ]
        return Report([{"load": 1}], {}, checks, remarks=["It rained"])

    monkeypatch.setattr(reproduction, "_experiments", lambda: {"ps-mine": experiment})
    said, page = run("reproduce --out out").stdout, (here / "out/gallery.md").read_text("utf-8")
    stored = json.loads((here / "out/ps-mine/report.json").read_text("utf-8"))["checks"]
    assert [check["cause"] for check in stored] == [None, "misprint", "unknown", "misprint"]
    assert reproduce(out="out") == [{"experiment": "ps-mine"} | check for check in stored]
    assert "Unseen" not in said + page + str(stored)
    assert (said.count("A misprint. Two digits"), said.count("No known cause")) == (2, 1)
    assert re.findall(r"\| (\d) \(cause (\d)\) \|", page) == [("2", "1"), ("3", "2"), ("4", "1")]
    for text in ("**Cause 1.** A misprint. Two", "**Cause 2.** No known cause", "- It rained."):
        assert page.count(text) == 1
    assert "| A misprint | 2 |" in page
    assert "| No known cause | 1 |" in page


def test_a_report_from_before_causes_were_kept_still_opens(here):
    reproduce(["deadlines-value"], "out")
    checks = [
        {"claim": "a", "ours": "1", "agrees": True},
        {"claim": "b", "ours": "2", "agrees": False},
    ]
    report = {"format_version": 1, "title": "Old.", "form": "quick", "chosen": "", "figures": []}
    (here / "out/ps-strong").mkdir()
    (here / "out/ps-strong/report.json").write_text(json.dumps(report | {"checks": checks}))
    reproduce(["deadlines-value"], "out")
    page = here / "out/gallery.md"
    assert verdicts(page)["ps-strong"] == ["yes", "**no**"]
    assert "No known cause. An earlier version wrote this report." in page.read_text("utf-8")


@pytest.mark.parametrize(("is_stable", "cause"), [(False, "disagreement"), (True, "unknown")])
def test_overload_explains_a_lost_ranking_only_where_the_winner_is_unstable(is_stable, cause):
    rows = [row("fpi", 1, 2, 3), row("rival", 2, 3.1, 4), row("fpi", 2, 3.1, 4, load=2)]
    rows.append(row("rival", 1, 2, 3, stable=is_stable, load=2) | {"deadline_cost": 2})
    assert deadlines._beaten_by_overload("", rows, "rival").to_dict()["cause"] == cause


class PrintedRun:
    """Answers a table's sweeps with the paper's own figures, but for some that are changed."""

    def __init__(self, table, changes):
        self.table, self.changes, self.column = table, changes, -1

    def sweep(self, scenario, specs, jobs):
        self.column += 1
        cells = [Cell(*key, self.column) for key in MEANS if key[0] == self.table]
        named = {cell.spec: (cell.row, cell) for cell in cells}
        named |= {cell.other_reading: (f"other {cell.row}", cell) for cell in cells}
        rows = []
        for spec in specs:
            name, cell = named[spec]
            mean = self.changes.get((name, "mean", self.column), cell.printed)
            std = self.changes.get((name, "std", self.column), cell.printed_deviation)
            figures = {"mean_sojourn": mean, "std_sojourn": std, "ci95": 0, "jobs": jobs}
            figures |= {"mean_batch_sojourn": mean, "std_batch_sojourn": std}
            rows.append(row(spec, mean, mean, load=scenario.load) | figures)
        return [each | {"seed": 0, "reference": False} for each in rows]


@pytest.mark.parametrize(
    ("table", "changes", "causes"),
    [
        (4, {}, []),
        (5, {}, []),
        (3, {("aa", "std", 2): 8.65}, ["misprint"]),
        (3, {("aa", "std", 2): 12}, ["unknown"]),
        (3, {("aa", "std", 2): 8.65, ("aa", "std", 0): 9}, ["unknown"]),
        (5, {("sg", "mean", 4): 900, ("other sg", "mean", 4): 900}, ["disagreement"]),
        (7, {("aa", "std", 3): 18}, ["disagreement"]),
        (7, {("aa", "std", 3): 18, ("other aa", "std", 3): 18}, ["unknown"]),
        (4, {("sg", "mean", 2): 470}, ["choice"]),
        (4, {("sg", "mean", 2): 470, ("other sg", "mean", 2): 470}, ["unknown"]),
        (4, {("sg-lb", "mean", 2): 550}, ["choice"]),
    ],
)
def test_a_table_agrees_with_itself_and_a_cause_covers_only_its_own_cells(table, changes, causes):
    checks = unobservable._table(table, PrintedRun(table, changes)).checks
    assert [check.cause.kind for check in checks if not check.agrees] == causes


@pytest.mark.parametrize(("other_sg", "cause"), [(478, "choice"), (470, "unknown")])
def test_our_reading_of_sg_explains_a_lost_ranking_only_if_the_other_keeps_it(other_sg, cause):
    changes = {("sg", "mean", 2): 470, ("other sg", "mean", 2): other_sg}
    assert unobservable._table(4, PrintedRun(4, changes)).checks[-1].to_dict()["cause"] == cause


def test_a_ranking_is_still_checked_where_the_papers_table_bears_it_out():
    report = unobservable._table(5, PrintedRun(5, {("aa", "mean", 1): 130.5}))
    assert not report.checks[-1].agrees
    assert "except at load 0.34375" in report.checks[-1].claim
    assert ["`sg` ahead of `aa` at load 0.34375" in each for each in report.remarks] == [True]


def test_the_figures_in_the_causes_follow_from_the_papers_own():
    def says(table, name, statistic, text):
        return text in DIFFERENCES[table, name, statistic].cause.explanation

    rises = np.delete(np.divide(DEVIATIONS[3, "aa"], DEVIATIONS[2, "aa"]) - 1, 2)
    assert says(3, "aa", "std", f"{rises.min():.0%} to {rises.max():.0%}")
    assert round(15e6**0.5) == DEVIATIONS[4, "rnd-lb"][3]
    speeds = np.arange(1, 9) / 576
    shares, size_variance = speeds / speeds.sum(), 4
    assert says(5, "rnd-lb", "mean", f"takes {shares @ (1 / speeds):.0f} on")
    assert says(5, "rnd-lb", "std", f"of {int((size_variance * shares @ speeds**-2) ** 0.5)},")
    for table, statistic, printed in (
        (4, "std", DEVIATIONS),
        (5, "std", DEVIATIONS),
        (5, "mean", MEANS),
    ):
        *others, last = abs(np.divide(printed[table, "sg"], printed[table, "rnd"]) - 1)
        assert max(others) < 0.03
        assert says(table, "sg", statistic, f"At load {LOADS[-1]} it prints SG-opt's {last:.0%}")


@pytest.mark.parametrize(("reading", "stretch"), [("spec", 1), ("other_reading", 16)])
def test_both_readings_of_sg_let_a_class_take_turns_and_differ_in_the_stretch(reading, stretch):
    cell = Cell(5, "sg", 2)
    policy = make_policy(getattr(cell, reading), cell.scenario)
    classes, members = np.divmod(simulate(cell.scenario, policy, jobs=1600)["server"], 16)
    for each in np.unique(classes):
        assert (np.diff(members[classes == each]) % 16 == 1).all()
    assert np.median(np.diff(np.flatnonzero(np.diff(classes)))) == stretch


@pytest.mark.slow
def test_the_quick_forms_give_the_gallerys_verdicts(root, here):
    reproduce(out="out", quick=True)
    assert verdicts(here / "out/gallery.md") == verdicts(root / "docs/reference/gallery/README.md")
