"""Sweeps on a real Dask cluster, which each test starts on loopback."""

import contextlib
import gc
import os
import signal
import socket
import sys
import threading
import warnings

import numpy as np
import pytest
from distributed import Client, LocalCluster

from commands import rows, run
from dispatch_agents import load_agent
from dispatch_env import InputError, InputWarning, __version__, compile_policy, evaluate
from dispatch_experiments import sweep
from farms import random_trace
from scaled import HPA, SMALL

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")  # a killed worker's sockets


@pytest.fixture(scope="module", autouse=True)
def _collect_those_sockets_while_they_are_ignored():
    yield
    gc.collect()


@contextlib.contextmanager
def started(folder, workers, threads=3):
    """Yield a client. Its workers run in an empty folder, so they find none of the test's files."""
    with (
        contextlib.chdir(folder),
        LocalCluster(
            host="127.0.0.1",
            n_workers=workers,
            threads_per_worker=threads,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with started(tmp_path_factory.mktemp("workers"), 2) as client:
        yield client


def test_a_cluster_gives_the_same_figures_and_traces_and_agents_travel(client, here, agent_folder):
    load_agent(agent_folder).save("agent")
    trace = random_trace(2000)
    pairs = zip(trace.arrivals.tolist(), trace.sizes.tolist(), strict=True)
    (here / "jobs.csv").write_text("arrival,size\n" + "".join(f"{t},{x}\n" for t, x in pairs))
    line = "setup-delay --policy agent --policy fpi --load 0.5 --load 0.7"
    for more in ("--seeds 2 --jobs 5000 --precision 5%", "--trace jobs.csv --fit-span 0:0.5"):
        there = rows(f"{line} {more} --scheduler {client.scheduler.address}")
        assert there == rows(f"{line} {more}")


@pytest.mark.slow
def test_sweeps_over_what_the_dispatcher_knows_give_the_same_figures_there(client):
    for line in (
        "estimated-sizes --policy fpi --policy lwl:exact=true --vary estimate_factor.scv=0/1",
        "old-counts --policy jsq --policy jsq:exact=true --vary refresh=0/2",
    ):
        there = rows(f"{line} --jobs 5000 --scheduler {client.scheduler.address}")
        assert there == rows(f"{line} --jobs 5000")


def test_autoscalers_travel_and_their_tuned_specs_come_back(client):
    def two_spare(metrics):
        return min(round(metrics.rate_4) + 2, metrics.servers)

    settings = {"autoscaler": [HPA, two_spare], "slo": "p99=9", "seeds": [0, 1], "jobs": 5000}
    there = sweep(SMALL, **settings, scheduler=client.scheduler.address)
    assert there == sweep(SMALL, **settings)
    assert {row["autoscaler"]: bool(row["autoscaler_spec"]) for row in there} == {
        HPA: True,
        "two_spare": False,
    }


STATEFUL = """
import itertools
import numpy as np

TURNS = itertools.count()

def by_global(rows):
    return np.full(len(rows), next(TURNS) % 2)

def by_default(rows, calls=[]):
    calls.append(None)
    return np.full(len(rows), (len(calls) - 1) % 2)

class Turns:
    of_the_class = -1

    def __init__(self):
        self.own = -1

    def predict(self, rows):
        self.own += 1
        return np.full(len(rows), self.own % 2)

    def by_class(self, rows):
        Turns.of_the_class += 1
        return np.full(len(rows), Turns.of_the_class % 2)

by_object, by_class = Turns(), Turns().by_class

def coin(rows):
    return np.random.randint(2, size=len(rows))
"""


@pytest.mark.parametrize("place", ["turns.py", "turns"], ids=["file", "module"])
def test_each_cell_starts_from_a_policys_first_state_here_and_on_threaded_workers(
    client, here, monkeypatch, place
):
    monkeypatch.syspath_prepend(here)
    (here / "turns.py").write_text(STATEFUL)
    names = ["by_global", "by_default", "by_object", "by_class", "coin"]
    specs = [f"python:{place}:{name}" for name in names]
    given = {"seeds": range(4), "jobs": 32 * 101, "warmup": 0}  # an odd number of calls
    found = sweep("slow-server", specs, scheduler=client.scheduler.address, **given)
    assert found == sweep("slow-server", specs, **given)
    sys.modules.pop("turns", None)
    for seed in given["seeds"]:  # on unequal servers, it matters which has the first turn
        exec(STATEFUL, fresh := {})
        alone = evaluate("slow-server", fresh["by_global"], seed=seed, jobs=given["jobs"], warmup=0)
        costs = {row["policy"]: row["cost_per_job"] for row in found if row["seed"] == seed}
        assert [costs[spec] for spec in specs[:-1]] == [alone.cost_per_job] * 4


def test_a_default_cluster_gives_the_same_figures_for_every_kind_of_policy(here):
    calls, server = [], 1

    def in_turn(rows):
        calls.append(None)
        return np.full(len(rows), len(calls) % 2)

    def alternate(farm, parameters, memory):
        memory[0] = server - memory[0]
        return memory[0]

    policies = [in_turn, compile_policy(alternate, memory=1), "rr", "pretrained"]
    server = 0  # which the compiled policy must not see, on a worker either
    given = {"seeds": range(6), "jobs": 6400, "warmup": 0}
    with started(here, workers=None, threads=None) as client:
        found = sweep("two-servers", policies, scheduler=client.scheduler.address, **given)
    assert found == sweep("two-servers", policies, **given)
    costs = {(row["policy"], row["seed"]): row["cost_per_job"] for row in found}
    for seed in given["seeds"]:
        assert costs["in_turn", seed] == pytest.approx(costs["rr", seed])
        assert costs["alternate", seed] == pytest.approx(costs["rr", seed])


@pytest.mark.parametrize("error", [OSError, TimeoutError, ZeroDivisionError])
def test_a_policys_error_is_not_blamed_on_the_scheduler(client, here, error):
    def fails(rows):
        raise error("no weights")

    address = client.scheduler.address
    with pytest.raises(error, match="no weights"):
        sweep("two-servers", fails, jobs=100, scheduler=address)
    (here / "mine.py").write_text(f"def fails(rows):\n    raise {error.__name__}('no weights')\n")
    said = run(f"compare two-servers --policy python:mine.py:fails --scheduler {address}", status=2)
    assert f"fails: it raised {error.__name__} at line 2 of mine.py" in said.stderr


def test_a_policy_that_cannot_travel_or_be_loaded_says_so(client, here, monkeypatch):
    (here / "only_here.py").write_text("SERVER = 1")
    monkeypatch.syspath_prepend(here)
    import only_here

    lock, given = threading.Lock(), {"jobs": 100, "scheduler": client.scheduler.address}
    with pytest.raises(InputError, match=r"cannot be sent to the workers.*lock"):
        sweep("two-servers", lambda rows: [lock.locked()] * len(rows), **given)
    with pytest.raises(InputError, match=r"a worker cannot load.*only_here"):
        sweep("two-servers", lambda rows: [only_here.SERVER] * len(rows), **given)


@pytest.mark.slow
def test_a_worker_that_is_killed_midway_loses_nothing(here):
    def kill_one(done, _):
        if done > 0.1 and len(workers) == 2:
            os.kill(workers.pop(), signal.SIGKILL)

    policies, given = ["lwl", "pretrained"], {"seeds": range(15), "jobs": 500_000}
    with started(here, 2) as client:
        workers, address = list(client.run(os.getpid).values()), client.scheduler.address
        found = sweep("two-servers", policies, scheduler=address, on_progress=kill_one, **given)
    assert len(workers) == 1
    assert found == sweep("two-servers", policies, **given)


@pytest.mark.slow
def test_when_the_last_worker_leaves_it_says_so_and_goes_on_with_the_next(here):
    def leave(done, _):
        if done and not said:
            client.cluster.scale(0)

    def join(message, *_):
        said.append(str(message))
        client.cluster.scale(1)

    said, given = [], {"seeds": range(40), "jobs": 1_000_000}
    with started(here, 1) as client, warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning, address = join, client.scheduler.address
        found = sweep("two-servers", "lwl", scheduler=address, on_progress=leave, **given)
    assert "has no workers. Waiting for one" in said[0]
    assert found == sweep("two-servers", "lwl", **given)


def test_another_version_on_a_worker_and_a_lost_scheduler_are_clear_errors(tmp_path):
    def become(version):
        import dispatch_env

        dispatch_env.__version__ = version

    with started(tmp_path, 1) as client:
        address = client.scheduler.address
        client.run(become, "0.0.9")
        said = run(f"compare two-servers --policy lwl --scheduler {address}", status=2).stderr
        assert "has version 0.0.9 of dispatch-env" in said
        client.run(become, __version__)
        with pytest.raises(InputError, match=r"was lost.*carries on"):
            sweep(
                "two-servers",
                "lwl",
                seeds=range(100),
                scheduler=address,
                on_progress=lambda done, _: done and client.cluster.close(),
            )


def test_a_scheduler_that_does_not_answer_is_a_clear_error(here):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        said = run(f"compare two-servers --scheduler {address} --out out", status=2).stderr
    assert f"no Dask scheduler answers at '{address}'" in said
    assert not list(here.iterdir())


def test_without_the_extra_it_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[cluster]" in run("compare two-servers --scheduler unused", status=2).stderr
