"""The examples in the README and the docs, run in the order in which a reader meets them."""

import re
from pathlib import Path

import pytest

from commands import run
from dispatch_env import load_scenario

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# On these pages a learned policy is compared with least-work-left, in `results`.
LEARNERS = {"README.md": ["search"], "own-agents.md": ["PPO", "mine"]}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "python" in dict(blocks(p))], ids=lambda page: page.name
)
def test_the_examples_run(page, here):
    names = {}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml":
            Path("farm.toml").write_text(text)
            load_scenario("farm.toml")
        elif language == "csv":
            Path("log.csv").write_text(text)
        elif language == "sh":
            for arguments in re.findall(r"^dispatch-env (.*)", text, re.MULTILINE):
                run(arguments)
    for learner in LEARNERS.get(page.name, []):
        learned, lwl = (
            next(r for r in names["results"] if r.policy == name) for name in (learner, "lwl")
        )
        assert learned.stable
        assert lwl.difference - learned.difference > lwl.difference_ci95 + learned.difference_ci95


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if heading:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert heading in [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            ]
