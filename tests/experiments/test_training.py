import shutil

import pandas as pd
import pytest

from commands import run
from dispatch_agents import load_agent, train
from dispatch_env import InputError, evaluate, load_scenario
from dispatch_experiments import sweep_training

GIVEN = {"loads": [0.5, 0.7], "seeds": [0, 1], "steps": 300_000}


def cost_of(agent):
    return evaluate("two-servers", agent, jobs=5000).cost_per_job


def test_each_agent_is_the_one_that_train_gives_on_any_number_of_workers(here):
    line = "train two-servers --agent search --load 0.5:0.7:0.2 --seeds 2 --steps 3e5"
    assert "load-0.7-seed-1 costs" in run(f"{line} --workers 2 --out out").stdout
    table = pd.read_csv("out/training.csv")
    assert table[["load", "seed"]].to_numpy().tolist() == [[0.5, 0], [0.5, 1], [0.7, 0], [0.7, 1]]
    alone = train(load_scenario("two-servers").at_load(0.7), "search", steps=300_000, seed=1)
    assert cost_of(load_agent("out/load-0.7-seed-1")) == cost_of(alone)
    assert (here / "out/learning.png").exists()


def test_it_carries_on_and_refuses_another_experiment(here):
    def swept(**more):
        rows = sweep_training("two-servers", "search", out="out", workers=1, **GIVEN | more)
        return [row["validation_cost"] for row in rows]

    expected, kept = swept(), here / "out/load-0.5-seed-0/learning-curve.csv"
    written = kept.read_bytes()
    shutil.rmtree("out/load-0.7-seed-0")
    assert swept() == expected
    assert kept.read_bytes() == written
    with pytest.raises(InputError, match=r"different experiment \(in its steps"):
        swept(steps=100_000)
    swept(steps=100_000, overwrite=True)
    assert kept.read_bytes() != written
