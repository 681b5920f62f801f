import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

# Seeded, and with no time limit: the first example pays for compilation.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Test processes run side by side, and torch's threads would fight each other for the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

# Importing and compiling make millions of lasting objects, which the collector would scan often.
gc.set_threshold(50_000, 20, 20)


def pytest_collection_finish():
    gc.freeze()  # the modules and the tests last to the end


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture(scope="session")
def agent_folder(root):
    """An agent of format 1, briefly trained on setup-delay. Every later release must load it."""
    return root / "tests" / "agents" / "format-1"


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
