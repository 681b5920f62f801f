import os
import shutil
import subprocess
import sys

import pytest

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
ASK = "from sample.caller import ask; print(ask(0), sum(ask._dispatcher.stats.cache_hits.values()))"


def python(code, folder, **variables):
    environment = os.environ | {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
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
