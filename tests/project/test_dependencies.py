"""pyproject.toml names all that the code imports, and its lower bounds are enough."""

import ast
import importlib.metadata
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
CONFIGURATION = tomllib.loads((ROOT / "pyproject.toml").read_text())
PROJECT = CONFIGURATION["project"]
EXTRAS = PROJECT["optional-dependencies"]
FOR_USERS = EXTRAS.keys() - {"bench", "dev", "docs"}
# Together these use every dependency.
TESTS = [
    "tests/agents/training/test_train.py::test_the_same_seed_and_steps_give_the_same_agent_even_after_a_kill",
    "tests/agents/training/test_train.py::test_tensorboard_gets_the_learning_curve",
    "tests/agents/sb3/test_vec_env.py",
    "tests/baselines/test_optimum.py::test_an_optimum_of_format_1_acts_as_it_did",
    "tests/experiments/test_cluster.py",
    "tests/cli/test_compare.py",
    "tests/env/engine/test_jit.py::test_the_installed_numba_links_in_our_way_and_no_untried_one_is_allowed",
    "tests/env/envs/test_rendering.py::test_gymnasium_records_a_video",
    "tests/env/envs/test_vector.py::test_native_equals_sync_vector_env_over_several_episodes",
    "tests/env/scenario",
    "tests/env/common/test_locks.py",
    "tests/env/user_rules/test_snapshot.py",
    "tests/env/traces",
]
PEERS = """
import sys
sys.path.insert(0, "scripts")  # first, since pyarrow 17 installs a `benchmarks` of its own
import benchmarks.peers as peers
for simulator in (peers.simpy_lwl, peers.ciw_lwl, peers.cimba_mm1):
    assert simulator(0).mean_sojourn > 0
"""


def requirements(*extras):
    lines = [*PROJECT["dependencies"], *(line for extra in extras for line in EXTRAS[extra])]
    return [Requirement(line) for line in lines]


def pinned():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pairs = (line.split("==") for line in lines if not line.startswith("#"))
    return {canonicalize_name(name): version for name, version in pairs}


def oldest(wanted):
    """Pin each at its lower bound, but for torch: its other builds take gigabytes."""
    floors = ((each, s.version) for each in wanted for s in each.specifier if s.operator == ">=")
    return [
        f"{each.name}[{','.join(each.extras)}]=={pinned()['torch'] if each.name == 'torch' else at}"
        for each, at in floors
    ]


def imported():
    for package in CONFIGURATION["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]:
        for file in (ROOT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(file.read_text("utf-8"))):
                if isinstance(node, ast.Import):
                    yield from (each.name for each in node.names)
                elif isinstance(node, ast.ImportFrom):
                    yield node.module


def test_all_that_the_packages_import_is_required():
    wanted = requirements(*FOR_USERS)
    names = {canonicalize_name(name) for each in wanted for name in (each.name, *each.extras)}
    modules = {name.partition(".")[0] for name in imported()} - sys.stdlib_module_names
    providers = importlib.metadata.packages_distributions()
    for module in modules:
        if not module.startswith("dispatch_"):
            assert names & set(map(canonicalize_name, providers[module])), module


def test_all_that_users_install_has_a_lower_bound_and_the_pins_are_within_the_bounds():
    assert len(oldest(requirements(*FOR_USERS))) == len(requirements(*FOR_USERS))
    for each in requirements(*EXTRAS):
        assert pinned()[canonicalize_name(each.name)] in each.specifier, each


@pytest.mark.slow
def test_the_lower_bounds_are_enough(tmp_path):
    def python(*arguments):
        command = [tmp_path / "venv/bin/python", *arguments]
        subprocess.run(command, cwd=ROOT, env=variables, check=True)

    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": ""}
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    install = ["-m", "pip", "install", "--no-compile"]
    python(*install, "--editable", ".", *oldest(requirements(*FOR_USERS, "dev")))
    # Old libraries warn of what the latest versions of their own dependencies have deprecated.
    python("-m", "pytest", "-W", "ignore::DeprecationWarning", *TESTS)
    # This comes last, since Cimba needs a later SciPy than the package does.
    python(*install, *oldest(map(Requirement, EXTRAS["bench"])))
    python("-c", PEERS)
