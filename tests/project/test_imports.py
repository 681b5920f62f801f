"""Imports run one way: between the packages, between folders, and between files."""

import ast
import graphlib
import importlib.util
import re
from collections import defaultdict
from pathlib import Path

import pytest

from dispatch_env.engine import api

PACKAGES = ["dispatch_env", "dispatch_baselines", "dispatch_agents"]
PACKAGES += ["dispatch_experiments", "dispatch_cli"]
ENGINE = [
    "compiling",
    "streams",
    "state",
    "servers",
    "dispatching",
    "costs",
    "observation",
    "rules",
    "scaling",
    "transition",
    "subfarm",
    "calibration",
    "simulation",
    "api",
]


@pytest.fixture(scope="module")
def trees():
    """The syntax tree of each source file, by the parts of its path."""
    files = {}
    for package in PACKAGES:
        folder = Path(importlib.util.find_spec(package).origin).parent
        for path in folder.rglob("*.py"):
            files[path.relative_to(folder.parent).with_suffix("").parts] = ast.parse(
                path.read_text("utf-8")
            )
    return files


@pytest.fixture(scope="module")
def imports(trees):
    """Each pair of a file and one that it imports, also inside a function, as parts of paths."""
    parts = {".".join(file).removesuffix(".__init__"): file for file in trees}
    pairs = set()
    for file, tree in trees.items():
        for node in ast.walk(tree):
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


def test_other_packages_reach_the_engine_only_through_its_api(imports):
    engine = ("dispatch_env", "engine")
    used = {used for file, used in imports if file[0] != engine[0] and used[:2] == engine}
    assert used == {(*engine, "api")}


def test_the_engines_api_has_only_documented_names_that_other_packages_use(trees):
    imported = {
        name.name
        for file, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module == api.__name__
        for name in node.names
    }
    assert imported == set(api.__all__)
    assert all(getattr(api, name).__doc__ for name in api.__all__)


def test_no_package_uses_the_underscored_names_of_another(trees):
    defined, used = defaultdict(set), defaultdict(set)
    for (package, *_), tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[package].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[package].add(node.id)
            elif isinstance(node, ast.Attribute):
                is_own = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
                (defined if is_own else used)[package].add(node.attr)
            elif isinstance(node, ast.ImportFrom):
                used[package] |= {name.name for name in node.names}
    ours = {name for names in defined.values() for name in names if re.match("_[^_]", name)}
    ours -= {"_fields", "_options"}  # a named tuple's, and those of Stable-Baselines3's VecEnv
    foreign = {package: (used[package] & ours) - defined[package] for package in used}
    assert not any(foreign.values()), foreign


def test_no_files_or_folders_import_each_other(imports):
    needs = defaultdict(set)
    for file, used in imports:
        depth = next(n for n, (a, b) in enumerate(zip(file, used, strict=False), 1) if a != b)
        needs[file[:depth]].add(used[:depth])
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > 200
