"""An experiment's files, and the page that shows them all."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dispatch_env import InputError
from dispatch_env.common.files import read_text
from dispatch_experiments.files import json_text, write_files
from dispatch_experiments.papers.causes import LABELS, Cause
from dispatch_experiments.papers.experiment import Report

FORMAT_VERSION = 1
PAGE, _TABLE, _REPORT = "gallery.md", "table.csv", "report.json"

_METHOD = """\
# Gallery

This page shows whether the numerical examples of five papers hold when they are simulated here.
The command `dispatch-env reproduce` writes it, and `--quick` runs a tenth of the jobs. Of the
papers' {claims} numbers and claims below, {agreed} agree with what was found.
{causes}
In each experiment the policies face the same jobs. The pictures show 95% intervals as bands, and
leave out unstable points. "`a` costs -30% to -5% against `b`" means that, over the loads that were
run, policy `a` costs between 30% and 5% less than policy `b`. The command `dispatch-env list`
describes the policies.

A policy is clearly better than another if it leads by 1.5 times the 95% interval of their
difference. A ranking agrees if the first policy is clearly better at some point and clearly worse
at none, and "typically better" agrees if it is clearly better at most points. A printed mean agrees
if it is within 1.5 intervals plus 1% of ours (2% on 128 servers, and 4% at load 0.96). A printed
standard deviation is allowed twice as many intervals, and a further 0.5%.

Our copies of the papers have no figures, so only their text and tables get a verdict. The cause of
each difference is under its table. In a real disagreement, the model as the paper states it does
not give the paper's result.
"""
_UNRECORDED = Cause("unknown", "An earlier version wrote this report. Run the experiment again.")


def save(folder: Path, title: str, form: str, report: Report) -> None:
    """Write an experiment's table, figures and checks, all or none."""
    pictures = {f"{name}.png": figure for name, figure in report.figures.items()}
    document = {
        "format_version": FORMAT_VERSION,
        "title": title,
        "form": form,
        "chosen": report.chosen,
        "figures": list(pictures),
        "checks": [check.to_dict() for check in report.checks],
        "remarks": report.remarks,
    }
    write_files(folder, pictures | {_TABLE: report.rows, _REPORT: json_text(document)}, dpi=90)


def write_page(out: Path, names: Iterable[str], papers: Mapping[str, str]) -> None:
    """Write the page for the experiments that a folder holds. `papers` introduces each paper."""
    try:
        held = (name for name in names if (out / name / _REPORT).is_file())
        reports = {name: json.loads(read_text(out / name / _REPORT)) for name in held}
        parts = [_introduction([check for each in reports.values() for check in each["checks"]])]
        for paper, opening in papers.items():
            own = [_section(*x) for x in reports.items() if x[0].startswith(f"{paper.lower()}-")]
            parts += [f"## {paper}\n\n{opening.strip()}\n", *own] * bool(own)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{out} holds a damaged {_REPORT}. Run that experiment again.") from None
    write_files(out, {PAGE: "\n".join(parts)})


def _cause(check: dict[str, Any]) -> Cause:
    return Cause(check["cause"], check["explanation"]) if "cause" in check else _UNRECORDED


def _introduction(checks: list[dict[str, Any]]) -> str:
    kinds = Counter(_cause(check).kind for check in checks if not check["agrees"])
    counts = "".join(f"| {label} | {kinds[kind]} |\n" for kind, label in LABELS.items())
    table = f"\n| Why the others differ | Claims |\n|---|---|\n{counts}" * bool(kinds)
    return _METHOD.format(claims=len(checks), agreed=len(checks) - kinds.total(), causes=table)


def _section(name: str, report: dict[str, Any]) -> str:
    form = "with `--quick`" if report["form"] == "quick" else "at full length"
    chosen = f" We chose what our copy of the paper lacks: {report['chosen']}"
    lines = [
        f"### {name}",
        "",
        f"{report['title']} It ran {form}.{chosen * bool(report['chosen'])}",
    ]
    lines += ["", *(f"![{name}: {Path(file).stem}]({name}/{file})" for file in report["figures"])]
    lines += ["", "| The paper says | We find | Agrees |", "|---|---|---|"]
    numbers: dict[Cause, int] = {}
    for check in report["checks"]:
        if check["agrees"]:
            lines.append(f"| {check['claim']} | {check['ours']} | yes |")
        else:
            number = numbers.setdefault(_cause(check), len(numbers) + 1)
            lines.append(f"| {check['claim']} | {check['ours']} (cause {number}) | **no** |")
    for cause, number in numbers.items():
        lines += ["", f"**Cause {number}.** {cause}"]
    if remarks := report.get("remarks"):
        lines += ["", "These findings get no verdict:", "", *(f"- {each}." for each in remarks)]
    return "\n".join(lines) + "\n"
