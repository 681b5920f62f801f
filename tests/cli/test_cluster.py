"""Sweeps on a real Dask cluster, which each test starts on loopback."""

import contextlib
import os
import signal
import socket
import sys

import pytest
from distributed import Client, LocalCluster

from commands import rows, run
from dispatch_agents import load_agent
from dispatch_cli import sweep
from dispatch_env import InputError, __version__
from farms import random_trace

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")  # a killed worker's sockets


@contextlib.contextmanager
def started(folder, workers, threads=1):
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


@pytest.fixture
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


def test_a_users_file_travels_and_a_workers_threads_do_not_mix_its_random_numbers(
    tmp_path_factory, here
):
    (here / "mine.py").write_text(
        "import numpy as np\n"
        "def coin(rows):\n    return np.random.randint(2, size=len(rows))\n"
        "def fails(rows):\n    raise OSError('no weights')\n"
    )
    line = f"two-servers --seeds 4 --jobs 6400 --warmup 0 --policy python:{here}/mine.py:"
    with started(tmp_path_factory.mktemp("workers"), 1, threads=4) as client:
        cluster = f"--scheduler {client.scheduler.address}"
        assert rows(f"{line}coin {cluster}") == rows(f"{line}coin")
        said = run(f"compare {line}fails {cluster}", status=2).stderr
    assert "fails: it raised OSError" in said


def test_a_worker_that_is_killed_midway_loses_nothing(client, here):
    def kill_one(done, _):
        if done > 0.1 and len(workers) == 2:
            os.kill(workers.pop(), signal.SIGKILL)

    workers, given = list(client.run(os.getpid).values()), {"seeds": range(15), "jobs": 500_000}
    address, policies = client.scheduler.address, ["lwl", "pretrained"]
    found = sweep("two-servers", policies, scheduler=address, on_progress=kill_one, **given)
    assert len(workers) == 1
    assert found == sweep("two-servers", policies, **given)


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
