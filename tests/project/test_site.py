"""The site that `make docs` builds."""

import importlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from bs4 import BeautifulSoup

from dispatch_cli.app import app

DOCS = Path(__file__).parents[2] / "docs"
MODULES = sorted(page.stem for page in (DOCS / "reference/api").glob("*.md"))
SAMPLE = '''
__all__ = ["sample"]

def sample(**options):
    """Take `Route`s, a *rule*, |x|, 2*a*b and weights_.

    ## Rewards

    Minus $u^2$, or::

        a * b

    Args:
        **options: Any.

    Returns:
        A pair: both.

    Example:
        >>> 2 * 3
        6
    """
'''


def build(source, out):
    options = ["--quiet", "--fail-on-warning", "--conf-dir", DOCS]
    command = [sys.executable, "-m", "sphinx", *options, source, out]
    return subprocess.run(command, capture_output=True, text=True)


def read(page):
    return BeautifulSoup(page.read_text("utf-8"), "html.parser")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    out = tmp_path_factory.mktemp("site")
    built = build(DOCS, out)
    assert built.returncode == 0, built.stderr
    return out


def test_a_broken_link_anchor_picture_or_formula_fails_the_build(tmp_path):
    (tmp_path / "index.md").write_text(
        "# Home\n\n[a](no-page.md) [b](index.md#no-heading) ![c](no-picture.png) $\\nocommand$\n"
    )
    built = build(tmp_path, tmp_path / "site")
    assert built.returncode != 0
    for fault in ("no-page", "no-heading", "no-picture", "nocommand"):
        assert fault in built.stderr


def test_a_docstring_is_shown_as_it_was_written(tmp_path, monkeypatch):
    pages = tmp_path / "reference/api"
    pages.mkdir(parents=True)
    (pages / "sample.md").write_text("# Sample\n")
    (tmp_path / "index.md").write_text("# Home\n\n## Reference\n")
    (tmp_path / "sample.py").write_text(SAMPLE)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    built = build(tmp_path, tmp_path / "site")
    assert built.returncode == 0, built.stderr
    entry = read(tmp_path / "site/reference/api/sample.html").select_one("dl.function dd")
    assert entry.p.text == "Take Routes, a rule, |x|, 2*a*b and weights_."
    assert [each.text for each in entry.select(".rubric")] == ["Rewards", "Returns", "Example"]
    assert "A pair: both." in entry.text
    assert [each.text for each in entry.select("pre")] == ["a * b\n", ">>> 2 * 3\n6\n"]
    assert entry.math.msup


def test_nothing_is_loaded_from_another_host(site):
    remote = r"""\s*["']?(?:https?:)?//"""
    loads = {
        "*.html": rf"<(?!a\s)[^>]*\b(?:src|srcset|href|data)={remote}",
        "*.css": rf"(?:url\(|@import){remote}",
        "*.js": rf"(?:fetch\(|import\(|\.src\s*=){remote}",
    }
    for kind, load in loads.items():
        files = list(site.rglob(kind))
        assert files
        assert [file for file in files if re.search(load, file.read_text("utf-8"))] == []


def test_the_search_finds_words_and_public_names(site):
    script = (site / "searchindex.js").read_text("utf-8")
    index = json.loads(script.removeprefix("Search.setIndex(").removesuffix(")"))
    assert "sojourn" in index["terms"]
    assert "make_policy" in [entry[-1] for entry in index["objects"]["dispatch_baselines"]]


@pytest.mark.parametrize("module", MODULES)
def test_the_api_reference_has_every_public_name_and_no_internal_module(site, module):
    page = read(site / f"reference/api/{module}.html").article
    entries = page.select("dt.sig[id]")
    shown = {each["id"] for each in entries} | {each.get("title") for each in page.select("a")}
    names = set(importlib.import_module(module).__all__) - {"__version__", "view"}
    assert names <= {each.rpartition(".")[2] for each in shown if each}
    assert [each.text for each in entries if re.search(r"dispatch_\w+\.", each.text)] == []


def test_the_command_reference_has_every_flag(site):
    page = read(site / "reference/commands.html")
    for name, command in typer.main.get_command(app).commands.items():
        shown = page.find(id=f"dispatch-env-{name}").text.replace(",", " ").split()
        flags = {flag for each in command.params for flag in each.opts if flag.startswith("--")}
        assert flags <= set(shown), name
