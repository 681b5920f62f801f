"""Imports run one way: between the packages, between folders, and between files."""

import ast
import graphlib
import importlib.util
from collections import defaultdict
from pathlib import Path

import pytest

PACKAGES = ["dispatch_env", "dispatch_baselines", "dispatch_agents", "dispatch_cli"]
ENGINE = [
    "compiling",
    "streams",
    "state",
    "servers",
    "dispatching",
    "costs",
    "observation",
    "rules",
    "simulation",
]


@pytest.fixture(scope="module")
def imports():
    """Each pair of a file and one that it imports, also inside a function, as parts of paths."""
    files = {}
    for package in PACKAGES:
        folder = Path(importlib.util.find_spec(package).origin).parent
        for path in folder.rglob("*.py"):
            files[path.relative_to(folder.parent).with_suffix("").parts] = path
    parts = {".".join(file).removesuffix(".__init__"): file for file in files}
    pairs = set()
    for file, path in files.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                source = getattr(node, "module", None)
                names = [f"{source}.{each.name}" if source else each.name for each in node.names]
                pairs |= {(file, parts.get(name) or parts.get(source)) for name in names}
    return [(file, used) for file, used in pairs if used and used != file]


@pytest.mark.parametrize(
    ("within", "order"), [((), PACKAGES), (("dispatch_env", "engine"), ENGINE)]
)
def test_each_layer_imports_only_from_those_before_it(imports, within, order):
    depth = len(within)
    inside = [pair for pair in imports if all(file[:depth] == within for file in pair)]
    assert {file[depth] for file, _ in inside} == set(order)
    for file, used in inside:
        assert order.index(used[depth]) <= order.index(file[depth]), (file, used)


def test_no_files_or_folders_import_each_other(imports):
    needs = defaultdict(set)
    for file, used in imports:
        depth = next(n for n, (a, b) in enumerate(zip(file, used, strict=False), 1) if a != b)
        needs[file[:depth]].add(used[:depth])
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > 200
