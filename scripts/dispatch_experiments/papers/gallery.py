"""An experiment's files, and the page that shows them all."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dispatch_env import InputError
from dispatch_env.common.files import Destination, read_text
from dispatch_experiments import saving
from dispatch_experiments.papers.causes import LABELS, Cause
from dispatch_experiments.papers.experiment import Report

FORMAT_VERSION = 1
PAGE, _TABLE, _REPORT = "gallery.md", "table.csv", "report.json"

_METHOD = """\
# Gallery

`dispatch-env reproduce` wrote this page. Of the papers' {claims} numbers and claims below,
{agreed} agree with what was found. Policies face the same jobs, and bands are 95% intervals. An
unstable point is not drawn.
{causes}
A ranking agrees if the first policy is clearly better at some point and clearly worse at none, and
"typically better" if it is clearly better at most points. "Clearly" is by 1.5 paired intervals.
Percentages run over the loads. A printed mean agrees within that margin plus 1% (2% on 128 servers,
4% at load 0.96), and a standard deviation within twice the margin plus 0.5% more. The quick form
has a tenth of the jobs.

Our copies of the papers have no figures, so only what their text and tables say gets a verdict. A
claim that differs has its cause under its table. A real disagreement is one in which the model as
the paper states it does not give the paper's result.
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
    with Destination(folder, (*pictures, _TABLE, _REPORT), overwrite=True).writing() as scratch:
        saving.write_rows(scratch / _TABLE, report.rows)
        (scratch / _REPORT).write_text(json.dumps(document, indent=2) + "\n", "utf-8")
        for name, figure in pictures.items():
            figure.savefig(scratch / name, dpi=90)


def write_page(out: Path, names: Iterable[str], papers: Mapping[str, str]) -> None:
    """Write the page for all the experiments that a folder holds."""
    try:
        held = (name for name in names if (out / name / _REPORT).is_file())
        reports = {name: json.loads(read_text(out / name / _REPORT)) for name in held}
        parts = [_introduction([check for each in reports.values() for check in each["checks"]])]
        for paper, heading in papers.items():
            own = [_section(*each) for each in reports.items() if each[0].startswith(f"{paper}-")]
            parts += [f"## {heading}\n", *own] * bool(own)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{out} holds a damaged {_REPORT}. Run that experiment again.") from None
    with Destination(out, (PAGE,), overwrite=True).writing() as scratch:
        (scratch / PAGE).write_text("\n".join(parts), "utf-8")


def _cause(check: dict[str, Any]) -> Cause:
    return Cause(check["cause"], check["explanation"]) if "cause" in check else _UNRECORDED


def _introduction(checks: list[dict[str, Any]]) -> str:
    kinds = Counter(_cause(check).kind for check in checks if not check["agrees"])
    counts = "".join(f"| {label} | {kinds[kind]} |\n" for kind, label in LABELS.items())
    table = f"\n| Why the others differ | Claims |\n|---|---|\n{counts}" * bool(kinds)
    return _METHOD.format(claims=len(checks), agreed=len(checks) - kinds.total(), causes=table)


def _section(name: str, report: dict[str, Any]) -> str:
    chosen = f" Chosen here, since our copy of the paper lacks it: {report['chosen']}" * bool(
        report["chosen"]
    )
    lines = [f"### {name}", "", f"{report['title']} This is the {report['form']} form.{chosen}", ""]
    lines += [
        f"![{name}: {file.removesuffix('.png')}]({name}/{file})" for file in report["figures"]
    ]
    lines += ["", "| The paper | Here | Agrees |", "|---|---|---|"]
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
        lines += ["", "Found here too, without a verdict:", "", *(f"- {each}." for each in remarks)]
    return "\n".join(lines) + "\n"
