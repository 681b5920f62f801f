"""What a user waits for besides simulation: starting a command, and the env's part in training."""

import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks.racing import on_cores, spread
from dispatch_env import load_scenario
from dispatch_env.scenario.writing import as_toml

_SMALL = "compare two-servers --policy lwl --policy fpi --jobs 1e5"
_REPEATS = 5
_SLEEPY = {"count": 8, "setup": 10, "idle_timeout": 5, "running_cost": 2, "idle_cost": 1}
_LARGE_FARMS: dict[str, dict[str, Any]] = {
    "32 servers of three speeds, with a heavy tail": {
        "arrivals": {"load": 0.7},
        "jobs": [{"size": {"dist": "pareto", "shape": 1.5, "low": 0.35, "high": 350}}],
        "servers": [{"count": 12}, {"count": 8, "speed": 2}, {"count": 12, "speed": 0.5}],
    },
    "32 servers of four speeds, with setups, timeouts, energy and a deadline": {
        "arrivals": {"load": 0.5},
        "jobs": [
            {"size": {"dist": "lognormal", "scv": 2}, "deadlines": [{"sojourn": 5, "cost": 10}]}
        ],
        "servers": [_SLEEPY | {"speed": speed} for speed in (1, 2, 0.5, 1.5)],
    },
}


def start_up(folder: Path) -> Iterator[list[str]]:
    """Yield the seconds that commands take, with nothing compiled and then with the cache."""

    def seconds(line: str) -> float:
        return _seconds(line.split(), NUMBA_CACHE_DIR=str(folder / "cache"))

    yield [f"the first {_SMALL}", f"{seconds(_SMALL):.3g} s", "30 s"]
    for line, target in {_SMALL: "2 s", "--help": "0.5 s"}.items():
        yield [line, spread([seconds(line) for _ in range(_REPEATS)]) + " s", target]
    for line in ("compare two-servers --jobs 1e5", "compare two-srpt --policy fpi --jobs 1e5"):
        yield [f"the first {line}", f"{seconds(line):.3g} s"]
        yield [line, spread([seconds(line) for _ in range(_REPEATS)]) + " s"]


def defaults(folder: Path) -> Iterator[list[str]]:
    """Yield the seconds that `compare` takes with its defaults on 32 servers, once compiled."""
    for name, tables in _LARGE_FARMS.items():
        (path := folder / "farm.toml").write_text(as_toml(load_scenario(tables)), "utf-8")
        _seconds(["compare", str(path), "--jobs", "1000"])
        yield [f"compare, on {name}", f"{_seconds(['compare', str(path)]):.3g} s", "60 s"]
    _seconds(["compare", "bursty-cycle", "--jobs", "1"])
    yield ["compare bursty-cycle", f"{_seconds(['compare', 'bursty-cycle']):.3g} s", "120 s"]


def _seconds(arguments: list[str], **environment: str) -> float:
    command, began = [sys.executable, "-m", "dispatch_cli", *arguments], time.perf_counter()
    subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)
    return time.perf_counter() - began


def training(_: Path) -> Iterator[list[str]]:
    """Yield the share of PPO's `learn` that is spent in the env and its adapter."""
    import torch
    from stable_baselines3 import PPO

    from dispatch_agents import make_sb3_env, train
    from dispatch_agents.methods.common.training_env import TrainingEnv
    from dispatch_agents.sb3.vec_env import DispatchVecEnv

    torch.set_num_threads(1)

    def ours(seed: int) -> object:
        return train("two-servers", "ppo", steps=500_000, seed=seed, threads=1)

    def stock(seed: int) -> object:
        envs = make_sb3_env("two-servers", 64)
        return PPO("MlpPolicy", envs, n_steps=128, batch_size=1024, seed=seed).learn(100_000)

    for name, learn, adapter in (
        ("train", ours, TrainingEnv),
        ("stock PPO", stock, DispatchVecEnv),
    ):
        shares = []
        for seed in range(1 + _REPEATS):
            spent = Counter[str]()
            with on_cores(1), _timed(PPO, "learn", spent), _timed(adapter, "step_wait", spent):
                learn(seed)
            shares.append(100 * spent["step_wait"] / spent["learn"])
        yield [f"the env's share of PPO's time, in {name}", spread(shares[1:]) + " %", "15 %"]


def _timed(owner: type, name: str, nanoseconds: Counter[str]) -> Any:
    method: Callable[..., Any] = getattr(owner, name)

    def timed(*arguments: Any, **keywords: Any) -> Any:
        began = time.perf_counter_ns()
        answer = method(*arguments, **keywords)
        nanoseconds[name] += time.perf_counter_ns() - began
        return answer

    return mock.patch.object(owner, name, timed)
