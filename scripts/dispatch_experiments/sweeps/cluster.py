"""Running cells on a Dask cluster. All that a cell needs travels with it."""

import contextlib
import functools
import itertools
import logging
import queue
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from typing import Any

from dispatch_agents.optional_dependencies import require_extra
from dispatch_env import InputError, InputWarning, __version__
from dispatch_experiments.sweeps import cluster_worker
from dispatch_experiments.sweeps.cells import Cell, Finishing, Shared

_CONNECTING_SECONDS, _POLLING_SECONDS = 4, 1
_SUBMITTED = 2000  # cells at a time
_ATTEMPTS = 3  # after Dask itself has given a cell up, for the workers that were lost with it
_EMPTY_POLLS = 3  # that find no worker before that is reported, since one may be restarting

# Runs numbered cells, and yields the number and the outcome of each as it finishes.
Execute = Callable[[Mapping[int, Cell], Shared], Finishing]


@contextlib.contextmanager
def connected(address: str) -> Iterator[Execute]:
    """Yield a function like `run_locally`, once the scheduler and its workers have been checked."""
    require_extra("cluster", "--scheduler", "distributed")
    import distributed

    with warnings.catch_warnings(), _quiet():
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            client = distributed.Client(address, timeout=_CONNECTING_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, TimeoutError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address!r} ({str(error)[:100]}). Start one with "
                "dask scheduler, and give the address that it prints."
            ) from None
        try:
            _check_workers(client, address)
            yield functools.partial(_run, client, address)
        finally:
            with contextlib.suppress(OSError, TimeoutError):
                client.close(timeout=_CONNECTING_SECONDS)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Keep Dask's tracebacks off the terminal. What they say is raised here, in words."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _check_workers(client: Any, address: str) -> None:
    def version() -> str:  # a local function, so that it runs where this package is missing
        try:
            import dispatch_env
        except ImportError:
            return "none"
        return dispatch_env.__version__

    try:
        versions = client.run(version)
    except Exception as error:
        raise InputError(
            f"the workers at {address} cannot run this process's code ({str(error)[:100]}). "
            "Give them the same versions of Python and Dask."
        ) from None
    for worker, found in versions.items():
        cluster_worker.require_version(__version__, found, f"the worker {worker}")


def _run(client: Any, address: str, cells: Mapping[int, Cell], shared: Shared) -> Finishing:
    import distributed

    shipment = cluster_worker.pack(shared)
    waiting, running = iter(cells), dict[Any, tuple[int, int]]()

    def submit(number: int, attempt: int) -> None:
        cell = cells[number]
        future = client.submit(cluster_worker.run, __version__, cell, on_workers, pure=False)
        running[future] = number, attempt
        future.add_done_callback(fetch)

    with _in_touch(address), _fetching() as (fetch, fetched):
        # A task, not scattered data, so that the scheduler can make it again if its worker is lost.
        on_workers = client.submit(
            cluster_worker.unpack, shipment, key=f"shared-{uuid.uuid4().hex}"
        )
        while True:
            for number in itertools.islice(waiting, _SUBMITTED - len(running)):
                submit(number, 1)
            if not running:
                return
            future, outcome = _awaited(fetched, client, address)
            number, attempt = running.pop(future)
            if not isinstance(outcome, BaseException):
                yield number, outcome
            elif isinstance(outcome, distributed.KilledWorker):
                if attempt == _ATTEMPTS:
                    raise InputError(
                        f"every worker that ran {cells[number].label} was lost. "
                        "Check their memory limits, and run this again."
                    )
                submit(number, attempt + 1)
            elif future.status == "error":
                break
            else:
                raise outcome
    # The cell's own error is raised outside the block, or an `OSError` would look like a lost link.
    raise outcome


@contextlib.contextmanager
def _fetching() -> Iterator[tuple[Callable[[Any], None], queue.SimpleQueue[Any]]]:
    """Yield a function that takes ended futures, and a queue of each with its result or error.

    A thread fetches those, since a result that is lost with the last worker takes for ever.
    """
    ended, fetched = queue.SimpleQueue[Any](), queue.SimpleQueue[Any]()

    def fetch_all() -> None:
        while (future := ended.get()) is not None:
            try:
                fetched.put((future, future.result()))
            except BaseException as error:
                fetched.put((future, error))

    threading.Thread(target=fetch_all, daemon=True).start()
    try:
        yield ended.put, fetched
    finally:
        ended.put(None)


def _awaited(fetched: queue.SimpleQueue[Any], client: Any, address: str) -> Any:
    """Wait for the next item, and say so if no worker is there. A new one may yet join."""
    empty_polls = 0
    while client.status == "running":
        with contextlib.suppress(queue.Empty):
            return fetched.get(timeout=_POLLING_SECONDS)
        empty_polls = 0 if client.nthreads() else empty_polls + 1
        if empty_polls == _EMPTY_POLLS:
            message = (
                f"the scheduler at {address} has no workers. Waiting for one. "
                "Ctrl-C stops this run, and with --out the same command carries on."
            )
            warnings.warn(message, InputWarning, stacklevel=2)
    raise CancelledError


@contextlib.contextmanager
def _in_touch(address: str) -> Iterator[None]:
    """Turn the errors of talking to a scheduler into an `InputError`."""
    import distributed

    try:
        yield
    except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
        raise InputError(
            f"the scheduler at {address} was lost ({type(error).__name__}). "
            "With --out, the same command carries on."
        ) from None
