"""What is raced against what, and the targets."""

from collections.abc import Iterator
from pathlib import Path
from typing import get_args

from benchmarks import logs, work
from benchmarks.racing import Race
from benchmarks.work import ENV, evaluation, farm, standing_queue, vector_steps
from dispatch_baselines import make_autoscaler
from dispatch_env import load_scenario
from dispatch_env.scenario.servers import DisciplineName

_MILLION = 1_000_000
_DISCIPLINES = get_args(DisciplineName)
_LINEAR = 10 / 12  # ten times the work in twelve times the time


def envs(_: Path) -> Iterator[Race]:
    """Yield the races of the envs."""
    names = (ENV, "CartPole-v1")
    ours, peer = (vector_steps(name, 1024) for name in names)
    yield Race("steps of 1,024 envs", ours, "vector CartPole", peer, 3)
    ours, peer = map(work.single_steps, names)
    yield Race("steps of one env", ours, "CartPole", peer, 1)


def simulators(_: Path) -> Iterator[Race]:
    """Yield the races of `evaluate` against other simulators."""
    from benchmarks import peers  # slow to import

    peers.cimba_mm1(0)  # it cannot compile once numba has been used for anything else
    lwl, mm1 = evaluation(farm(), "lwl", 10 * _MILLION), evaluation(farm(count=1), "rr", 10**7)
    yield Race("lwl", lwl, "Ciw", peers.ciw_lwl, is_same_system=True)
    yield Race("lwl", lwl, "SimPy", peers.simpy_lwl, 300, is_same_system=True)
    yield Race("lwl", lwl, "a bare numba loop", peers.bare_lwl, 0.5, is_same_system=True)
    yield Race("M/M/1", mm1, "cimba", peers.cimba_mm1, 4, is_same_system=True)


def policies(_: Path) -> Iterator[Race]:
    """Yield the races of the dearer policies against least-work-left."""
    lwl = evaluation("setup-delay", "lwl", 5 * _MILLION)
    for spec, target in {"fpi": 1 / 2, "lookahead": 1 / 5, "pretrained": None}.items():
        ours = evaluation("setup-delay", spec, 2 * _MILLION)
        yield Race(f"{spec} on setup-delay", ours, "lwl there", lwl, target)
    for discipline in _DISCIPLINES[1:]:
        ours = evaluation(farm(discipline=discipline), "fpi", _MILLION)
        yield Race(f"fpi under {discipline}", ours, "under fcfs", evaluation(farm(), "fpi", 10**6))


def generalist(_: Path) -> Iterator[Race]:
    """Yield the races of the generalist against least-work-left, and on ten times the servers."""
    ours, peer = (evaluation("ten-servers", s, _MILLION, warmup=0) for s in ("generalist", "lwl"))
    yield Race("generalist on ten-servers", ours, "lwl there", peer, 1 / 50, rounds=5)
    many, few = (evaluation(farm(count=n), "generalist", 10**5, warmup=0) for n in (200, 20))
    yield Race("generalist on 200 servers", many, "20", few, _LINEAR / 10, rounds=5)


def autoscaling(_: Path) -> Iterator[Race]:
    """Yield the races of bursty-cycle against the same servers, never off and at a steady rate."""
    tables = load_scenario("bursty-cycle").model_dump(exclude={"autoscaler"})
    tables["servers"][0]["power"] = "never-off"
    steady = load_scenario(tables | {"arrivals": {"rate": tables["arrivals"]["rate"]}})
    period = 72_000  # jobs. Both sides have 32 replications that warm up for one, and count one
    peer = evaluation(steady, "lwl", 32 * period, warmup=period)
    for name in ("staffing", "hpa"):
        tuned = make_autoscaler(name, "bursty-cycle")
        ours = evaluation("bursty-cycle", "lwl", 32 * period, warmup=period, autoscaler=tuned)
        yield Race(f"bursty-cycle under {name}", ours, "32 never-off servers", peer, 1 / 2)


def information(_: Path) -> Iterator[Race]:
    """Yield the races of farms with estimates and old views against the same ones without."""
    for name, spec, millions in (
        ("estimated-sizes", "lwl", 10),
        ("estimated-sizes", "jsq", 10),
        ("old-counts", "jsq", 1),
        ("old-counts", "jsq:d=2", 4),
    ):
        plain = load_scenario(load_scenario(name).model_dump(exclude={"dispatcher"}))
        ours, peer = (evaluation(s, spec, millions * _MILLION, warmup=0) for s in (name, plain))
        yield Race(f"{spec} on {name}", ours, "the plain farm", peer, 1 / 3, rounds=5)
    # With a refresh before every job, the time of a job is that of a refresh.
    tables = {"dispatcher": {"refresh": 1e-9}}
    farms = (load_scenario(farm(count=n).model_dump() | tables) for n in (1000, 100))
    many, few = (evaluation(each, "rr", 200_000, warmup=0) for each in farms)
    yield Race("a refresh of 1,000 servers", many, "of 100", few, _LINEAR / 10, rounds=5)


def threads(_: Path) -> Iterator[Race]:
    """Yield the races of two threads against one."""
    from benchmarks.peers import bare_lwl_on

    yield Race("the bare loop, two threads", bare_lwl_on(2), "one thread", bare_lwl_on(1), cores=2)
    pairs = {
        "lwl": [evaluation(farm(), "lwl", 20 * _MILLION, threads=n) for n in (2, 1)],
        "steps of 16,384 envs": [vector_steps(ENV, 16_384, threads=n) for n in (2, 1)],
        "a sweep": [work.sweeping(workers) for workers in (None, 1)],
    }
    for name, (two, one) in pairs.items():
        yield Race(f"{name}, two threads", two, "one thread", one, 1.7, cores=2)


def scaling(_: Path) -> Iterator[Race]:
    """Yield the races of large runs against small ones."""
    many, few = (evaluation(farm(), "lwl", jobs) for jobs in (20 * _MILLION, 2 * _MILLION))
    yield Race("20 million jobs", many, "2 million", few, _LINEAR)
    many, few = (vector_steps(ENV, num_envs) for num_envs in (10_240, 1024))
    yield Race("steps of 10,240 envs", many, "1,024", few, _LINEAR)
    many, few = (evaluation(farm(count=n), "lwl", _MILLION, warmup=10_000) for n in (200, 20))
    yield Race("lwl on 200 servers", many, "20", few, _LINEAR / 10)
    many, few = (vector_steps(ENV, 256, scenario=farm(count=n)) for n in (20, 2))
    yield Race("steps with 20 servers", many, "2", few, _LINEAR / 10, rounds=5)
    many, few = (evaluation(farm(count=n), "jsq:d=2", 4 * 10**6, warmup=10**5) for n in (10**4, 10))
    yield Race("jsq:d=2 on 10,000 servers", many, "10", few, 1 / 3, rounds=5)
    for discipline in _DISCIPLINES:
        many, few = (standing_queue(discipline, length) for length in (100_000, 10))
        yield Race(f"a queue of 100,000, {discipline}", many, "of 10", few, 1 / 10, rounds=5)


def reading(folder: Path) -> Iterator[Race]:
    """Yield the races of the reader of job logs."""
    log, long_log = (logs.log_of(folder, rows) for rows in (_MILLION, 10 * _MILLION))
    ours = logs.reading(log)
    yield Race("a million rows of CSV", ours, "pandas", logs.reading_with_pandas(log), 1 / 2)
    yield Race("ten million rows", logs.reading(long_log), "a million", ours, _LINEAR, rounds=5)
    few, many = (logs.reading(logs.sacct_log_of(folder, n)) for n in (_MILLION, 10 * _MILLION))
    yield Race("ten million rows of sacct", many, "a million", few, _LINEAR, rounds=3)
    for spelling in logs.SPELLINGS:
        log = logs.log_spelt(folder, _MILLION, spelling)
        peer = logs.reading_with_pandas(log, spelling)
        yield Race(f"dates as {spelling}", logs.reading(log), "pandas", peer, 1 / 2, rounds=3)


GROUPS = (
    envs,
    simulators,
    policies,
    generalist,
    autoscaling,
    information,
    threads,
    scaling,
    reading,
)
