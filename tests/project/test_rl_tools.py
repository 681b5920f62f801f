"""The guides to other projects' tools, run as they are written against those tools."""

import json
import os
import re
import site
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
TOOLS = ["minari[create,hdf5]==0.5.4", "rl-zoo3==2.9.2"]
CHECK_OF_THE_DATA = """
assert (dataset.total_episodes, dataset.total_steps) == (10, 5000)
episode, again = dataset[3], dataset.recover_environment()
assert episode.infos["action_mask"].shape == (501, 2)
assert (episode.infos["holding_cost"] == [0, *-episode.rewards]).all()
again.reset(seed=3)
assert [again.step(action)[1] for action in episode.actions] == episode.rewards.tolist()
costs = {result.policy: result.cost_per_job for result in results}
assert abs(costs["imitation"] - costs["lwl"]) < (costs["rnd"] - costs["lwl"]) / 10, costs
"""


@pytest.fixture(scope="module")
def tools(tmp_path_factory):
    """Return the programs of a venv that has the tools, and sees all that this one has.

    They cannot be an extra, since the Zoo needs an older python-dateutil than the pinned one.
    """
    home = tmp_path_factory.mktemp("tools")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", home], check=True)
    lines = [f"import site; site.addsitedir({each!r})\n" for each in site.getsitepackages()]
    (Path(sysconfig.get_path("purelib", "venv", {"base": home})) / "outer.pth").write_text(
        "".join(lines)
    )
    pins = re.sub(r"python-dateutil==.*\n", "", (ROOT / "constraints.txt").read_text())
    (home / "pins.txt").write_text(pins)
    install = ["-m", "pip", "install", "--quiet", "--no-compile", "--constraint", home / "pins.txt"]
    subprocess.run([home / "bin/python", *install, *TOOLS], check=True)
    return home / "bin"


def blocks(page, language):
    text = (ROOT / "docs/guides" / page).read_text("utf-8")
    return "".join(re.findall(rf"^```{language}\n(.*?)^```$", text, re.DOTALL | re.MULTILINE))


def run(command, tools, folder):
    path = os.pathsep.join([str(tools), sysconfig.get_path("scripts"), os.environ["PATH"]])
    variables = {"PATH": path, "MINARI_DATASETS_PATH": str(folder), "OMP_NUM_THREADS": "1"}
    subprocess.run(command, cwd=folder, env=os.environ | variables, check=True)


def test_the_zoo_trains_a_model_that_is_ranked_above_jsq(tools, tmp_path):
    (tmp_path / "ppo.yml").write_text(blocks("rl-zoo.md", "yaml"))
    run(["sh", "-ec", blocks("rl-zoo.md", "sh")], tools, tmp_path)
    rows = json.loads((tmp_path / "ranking/results.json").read_text())["results"]
    model, jsq = (next(r for r in rows if r["policy"].startswith(n)) for n in ("sb3:", "jsq"))
    assert model["stable"]
    assert not model["notes"]
    lead = jsq["difference"] - model["difference"]
    assert lead > jsq["difference_ci95"] + model["difference_ci95"]


def test_minari_records_a_baseline_with_its_infos_and_the_episodes_can_be_replayed(tools, tmp_path):
    (tmp_path / "guide.py").write_text(blocks("offline-data.md", "python3") + CHECK_OF_THE_DATA)
    run([tools / "python", "guide.py"], tools, tmp_path)
    assert (tmp_path / "dispatch/two-servers/lwl-v0/data/main_data.hdf5").exists()
