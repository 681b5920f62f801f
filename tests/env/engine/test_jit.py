import os
import re
import shutil
import subprocess
import sys

import pytest

from dispatch_env.engine.compiling import linking

CALLER = """
from dispatch_env.engine.compiling.jit import Kernel
from sample.callee import answer

@Kernel
def ask(_):
    return answer()
"""
CALLEE = """
from dispatch_env.engine.compiling.jit import inline

@inline
def answer():
    return {}
"""
HITS = "sum(sum(d.stats.cache_hits.values()) for d in ask._function._dispatchers.values())"
ASK = f"from sample.caller import ask; print(ask(0), {HITS})"
RULE = """
import numpy as np
from dispatch_env.engine.rules import rule, section
from sample.callee import answer

@rule
def choose(farm, data):
    return answer() + len(section(data, 0, np.uint8)[:0])
"""
CHOOSE = """
from dispatch_env import Workload, load_scenario
from dispatch_env.engine.state.farms import build_farms
from numba.core import event
from sample.choosing import choose

with event.install_recorder("numba:compile") as compiled:
    choose.address(build_farms(Workload(load_scenario("two-servers")), lanes=1, details=False))
print(bool(compiled.buffer))
"""
# Each changes something that is private to numba, as a later version might.
CHANGES = {
    "a class is gone": "import numba.core.codegen as c; del c.JITCodeLibrary",
    "a method is renamed": (
        "import numba.core.codegen as c; old = c.JITCodeLibrary; "
        "c.JITCodeLibrary = type('Other', (old,), {'_optimize_final_module': None})"
    ),
    "a class takes other arguments": (
        "import numba.core.codegen as c; "
        "c.JITCodeLibrary = type('Other', (c.JITCodeLibrary,), {'__init__': lambda self: None})"
    ),
    "a later version": "import numba; numba.__version__ = '0.99.0'",
}


def python(code, folder, **variables):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    environment.pop("NUMBA_CACHE_DIR", None)
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=environment | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "sample"
    package.mkdir()
    (package / "__init__.py").write_text("")
    (package / "caller.py").write_text(CALLER)
    (package / "callee.py").write_text(CALLEE.format(1))
    return package


def test_the_cache_is_used_until_a_callee_in_another_file_changes(package, tmp_path):
    assert python(ASK, tmp_path) == ["1", "0"]
    assert python(ASK, tmp_path) == ["1", "1"]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert python(ASK, tmp_path) == ["2", "0"]
    assert len(list(package.rglob("*.nbc"))) == 1


def test_a_rule_is_compiled_once_until_its_callee_changes(package, tmp_path):
    (package / "choosing.py").write_text(RULE)
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert [python(CHOOSE, tmp_path, **cache) for _ in range(2)] == [["True"], ["False"]]
    (package / "callee.py").write_text(CALLEE.format(0))
    assert python(CHOOSE, tmp_path, **cache) == ["True"]


def test_the_installed_numba_links_in_our_way_and_no_untried_one_is_allowed(root):
    assert linking.works()
    major, minor = linking.LAST_TRIED
    assert re.search(
        rf'"numba>=[\d.]+,<{major}.{minor + 1}"', (root / "pyproject.toml").read_text()
    )


@pytest.mark.parametrize("change", CHANGES)
def test_it_runs_and_caches_on_a_numba_with_other_internals(package, tmp_path, change):
    code = f"{CHANGES[change]}; {ASK}"
    assert [python(code, tmp_path) for _ in range(2)] == [["1", "0"], ["1", "1"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "variables"),
    [
        (CHANGES["a class is gone"], {}),
        ("pass", {"NUMBA_DISABLE_JIT": "1"}),
        ("pass", {"NUMBA_BOUNDSCHECK": "1"}),
    ],
    ids=["other internals", "no jit", "bounds checked"],
)
def test_from_an_empty_cache_any_such_numba_gives_the_same_figures(tmp_path, change, variables):
    code = (
        "from dispatch_cli import *; print(sweep('setup-delay', ['lwl', 'pretrained'], jobs=5000))"
    )
    found = python(f"{change}; {code}", tmp_path, NUMBA_CACHE_DIR=str(tmp_path), **variables)
    assert found == python(code, tmp_path)


def test_code_with_checked_bounds_is_cached_apart_from_the_usual(package, tmp_path):
    (package / "caller.py").write_text(CALLER.replace("answer()", "_[2]"))
    code = (
        "import numpy as np; from sample.caller import ask\n"
        "try: print(ask(np.arange(3)[:2]))\n"
        "except IndexError: print('checked')"
    )
    assert python(code, tmp_path, NUMBA_BOUNDSCHECK="1") == ["checked"]
    assert python(code, tmp_path) == ["2"]
    assert python(code, tmp_path, NUMBA_BOUNDSCHECK="1") == ["checked"]


def test_without_the_jit_ours_is_still_compiled_and_the_users_other_code_is_not(package, tmp_path):
    code = f"""{ASK}
import numba, dispatch_env
helper = numba.njit(lambda: 1)
policy = dispatch_env.compile_policy(lambda farm, parameters, memory: helper())
print(type(helper).__name__, *set(dispatch_env.simulate("two-servers", policy)["server"]))"""
    assert python(code, tmp_path, NUMBA_DISABLE_JIT="1") == ["1", "0", "function", "1"]


def test_a_cache_that_names_a_class_which_has_moved_is_made_again(package, tmp_path):
    code = "from sample.{} import Pair; " + ASK.replace("ask(0)", "ask(Pair(1, 2))")
    (package / "old.py").write_text("import collections as c; Pair = c.namedtuple('Pair', 'a b')")
    assert python(code.format("old"), tmp_path) == ["1", "0"]
    (package / "old.py").rename(package / "new.py")
    assert python(code.format("new"), tmp_path) == ["1", "0"]
    assert python(code.format("new"), tmp_path) == ["1", "1"]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_made_again(package, tmp_path, pattern):
    python(ASK, tmp_path)
    (path,) = package.rglob(pattern)
    path.write_bytes(path.read_bytes()[:60])
    assert python(ASK, tmp_path) == ["1", "0"]
    assert python(ASK, tmp_path) == ["1", "1"]


@pytest.mark.skipif(os.name != "posix", reason="it relies on /dev/null being no folder")
@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(root, tmp_path):
    # Permissions do not stop root, so a file stands wherever a cache folder would go.
    package = tmp_path / "dispatch_env"
    shutil.copytree(root / "dispatch_env", package, ignore=shutil.ignore_patterns("__pycache__"))
    for init in list(package.rglob("__init__.py")):
        (init.parent / "__pycache__").write_text("")
    code = (
        "import dispatch_env; env = dispatch_env.DispatchEnv(); env.reset(seed=0); "
        "print(dispatch_env.__file__, env.step(0)[1] < 0)"
    )
    found = python(code, tmp_path, HOME="/dev/null", XDG_CACHE_HOME="/dev/null")
    assert found == [str(package / "__init__.py"), "True"]
    assert not list(tmp_path.rglob("*.nbi"))
