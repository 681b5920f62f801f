"""What users store. Each writer fills a folder, and each reader says what it finds in one."""

import contextlib
import csv
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from dispatch_agents import load_agent, load_policy, make_sb3_env, train
from dispatch_baselines import make_policy
from dispatch_cli import reproduce, save_comparison, save_records, save_trace_report, sweep
from dispatch_env import InputWarning, compare, load_scenario, load_trace, simulate
from pinned.episodes import workload

# Two rollouts on two-servers.
TRAINING_STEPS = {"ppo": 65_536, "dqn": 65_536, "search": 144_000, "value": 65_536}

_EVERY_TABLE = """\
description = "Most keys of a scenario file"

[arrivals]
load = 0.5
batch = { dist = "geometric", mean = 2 }

[[jobs]]
size = { dist = "pareto", shape = 1.5, low = 0.5, high = 50 }
holding_cost = "slowdown"
blocking_cost = 3

[[jobs]]
size = { dist = "lognormal", mean = 2, scv = 1.5 }
wait_cost = 0.5
deadlines = [{ wait = 4, cost = 2 }]

[[servers]]
count = 2
setup = 2
power = "instant-off"
running_cost = 1

[[servers]]
speed = 0.5
discipline = "srpt"
breakdowns = { up = { dist = "exponential", mean = 30 }, down = { dist = "fixed", value = 3 } }

[[servers]]
cores = 2
capacity = 4

[dispatcher]
sees = "counts"
query = { d = 2 }
"""


def _write_scenario(out):
    out.mkdir()
    (out / "scenario.toml").write_text(_EVERY_TABLE, "utf-8")


def _read_scenario(folder):
    return load_scenario(folder / "scenario.toml").model_dump(mode="json")


def _write_results(out):
    scenario = load_scenario("setup-delay")
    policies = [make_policy(spec, scenario) for spec in ("lwl", "rnd")]
    save_comparison(compare(scenario, policies, jobs=1600), scenario, out)
    save_records(simulate(scenario, policies[0], jobs=10), out / "jobs.csv")


def _write_trace_report(out):
    trace, log = workload("ties")["trace"], Path("log.csv")
    rows = (
        f"{time:.1f},{size:.1f}\n" for time, size in zip(trace.arrivals, trace.sizes, strict=True)
    )
    log.write_text("arrival,size\n" + "".join(rows), "utf-8")
    save_trace_report(load_trace(log), out, servers=2)
    log.unlink()


def _write_paper_report(out):
    reproduce(["deadlines-value"], out)


def _read_paper_report(folder):
    """Add another experiment to the folder, and return the stored one's rows of the gallery."""
    (folder / "gallery.md").unlink()
    reproduce(["ps-optimal-split"], folder)
    report = json.loads((folder / "deadlines-value" / "report.json").read_text("utf-8"))
    page = (folder / "gallery.md").read_text("utf-8")
    return {
        each["claim"]: f"| {each['claim']} | {each['ours']} |" in page for each in report["checks"]
    }


def _swept_specs(out):
    return sweep(
        "setup-delay", ["lwl", "fpi"], vary={"setup": [1, 2]}, jobs=1600, out=out, workers=1
    )


def _swept_objects(out):
    """The folder knows a policy object, and a trace, by a digest of its arrays."""
    given = workload("ties")
    policies = [make_policy(spec, **given) for spec in ("lwl", "myopic")]
    return sweep(given["scenario"], policies, trace=given["trace"], out=out, workers=1)


def _read_sweep(swept, folder):
    """Carry a finished sweep on. A cell that is run again loses the mark that it is given here."""
    for path in (folder / "cells").iterdir():
        cell = json.loads(path.read_text("utf-8"))
        cell["result"]["notes"] = ["kept"]
        path.write_text(json.dumps(cell), "utf-8")
    keys = ("policy", "cost_per_job", "ci95", "notes")
    return [{key: row[key] for key in keys} for row in swept(folder)]


class _KilledError(Exception):
    pass


def _train(method, out, **arguments):
    steps = TRAINING_STEPS[method]
    train("two-servers", method, out=out, steps=steps, seed=1, threads=1, **arguments)


def _write_checkpoint(method, out):
    def kill_in_the_second_rollout(progress):
        if progress.done == 1:
            raise _KilledError

    with contextlib.suppress(_KilledError):
        _train(method, out, on_progress=kill_in_the_second_rollout)


def _read_checkpoint(method, folder):
    reports = []
    _train(method, folder, resume=True, on_progress=reports.append)
    return _trained(folder) | {"steps reported": [each.steps for each in reports]}


def training(method, out):
    """Train from the start, and return the learning curve and a summary of the weights."""
    _train(method, out)
    return _trained(out)


def _trained(folder):
    with np.load(folder / "weights.npz") as arrays:
        weights = {name: float(np.abs(array).sum()) for name, array in arrays.items()}
    manifest = json.loads((folder / "agent.json").read_text("utf-8"))
    curve = _table(folder / "learning-curve.csv")
    for each in (*curve, manifest["training"]):
        del each["seconds"]
    assert load_agent(folder).training["steps"] == curve[-1]["steps"]
    return {"curve": curve, "weights": weights, "manifest": _without_prose(manifest)}


def _write_sb3_model(out):
    """The model's settings and frame stack are known only from the record in its file."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecFrameStack

    env = VecFrameStack(make_sb3_env("two-servers", 2, observation="raw", sort_servers=True), 2)
    settings = {"n_steps": 16, "batch_size": 32, "n_epochs": 1, "policy_kwargs": {"net_arch": [4]}}
    model = PPO("MlpPolicy", env, seed=0, **settings).learn(32)
    for weights in model.policy.parameters():  # so that its choices turn on all its inputs
        weights.data = torch.randn(weights.shape) / 3 * (weights.dim() == 2)
    out.mkdir()
    model.save(out / "model.zip")


def _read_sb3_model(folder):
    policy = load_policy(f"sb3:{folder / 'model.zip'}", "two-servers")
    return "".join(map(str, simulate("two-servers", policy, jobs=100)["server"]))


WRITERS = {
    "scenario": _write_scenario,
    "results": _write_results,
    "trace-report": _write_trace_report,
    "paper-report": _write_paper_report,
    "sweep-of-specs": _swept_specs,
    "sweep-of-objects": _swept_objects,
    "sb3-model": _write_sb3_model,
    **{f"checkpoint-{method}": partial(_write_checkpoint, method) for method in TRAINING_STEPS},
}
READERS = {
    "scenario": _read_scenario,
    "trace-report": _read_scenario,
    "paper-report": _read_paper_report,
    "sweep-of-specs": partial(_read_sweep, _swept_specs),
    "sweep-of-objects": partial(_read_sweep, _swept_objects),
    "sb3-model": _read_sb3_model,
    **{f"checkpoint-{method}": partial(_read_checkpoint, method) for method in TRAINING_STEPS},
}


def quietly(function, *arguments):
    """Call a writer or a reader. Short runs and old cells are worth a warning, but not here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return function(*arguments)


def contents(folder):
    """Return the values in a folder's JSON and CSV files."""
    read = {".json": lambda path: json.loads(path.read_text("utf-8")), ".csv": _table}
    paths = (path for path in sorted(folder.rglob("*")) if path.suffix in read)
    return {p.relative_to(folder).as_posix(): _without_prose(read[p.suffix](p)) for p in paths}


def _table(path):
    def value(text):
        try:
            return float(text)
        except ValueError:
            return text

    with path.open(newline="", encoding="utf-8") as file:
        return [{key: value(text) for key, text in row.items()} for row in csv.DictReader(file)]


def _without_prose(value):
    """Keep the keys, but not the values, of sentences and of what says who wrote a file."""
    if isinstance(value, list):
        return list(map(_without_prose, value))
    if not isinstance(value, dict):
        return value
    loose = ("notes", "title", "description", "written_by", "revision", "weights_sha256")
    return {key: None if key in loose else _without_prose(each) for key, each in value.items()}
