"""Running cells on a Dask cluster. All that a cell needs travels with it."""

import contextlib
import itertools
import logging
import queue
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from typing import Any

import dispatch_env
from dispatch_agents.extras import require_extra
from dispatch_cli.sweeps.cells import Cell, Common, run_cell
from dispatch_env import InputError, InputWarning, ObservationPolicy, Result

_CONNECTING_SECONDS, _POLLING_SECONDS = 4, 1
_SUBMITTED = 2000  # cells at a time
_ATTEMPTS = 3  # after Dask itself has given a cell up, for the workers that were lost with it
# A worker's threads share a user's function, with any state that it has, and the global generators.
_USERS_CODE = threading.Lock()

Runner = Callable[[Mapping[int, Cell], Common], Iterator[tuple[int, Result | str]]]


@contextlib.contextmanager
def connected(address: str) -> Iterator[Runner]:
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
            yield lambda cells, common: _run(client, address, cells, common)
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
        _require_version(dispatch_env.__version__, found, f"the worker {worker}")
    if not versions:
        warnings.warn(
            f"the scheduler at {address} has no workers yet. Waiting for one.", InputWarning, 2
        )


def _require_version(wanted: str, found: str, where: str) -> None:
    if found != wanted:
        raise InputError(
            f"{where} has version {found} of dispatch-env, and this run has {wanted}. "
            "Install the same on both."
        )


def _on_worker(version: str, cell: Cell, common: Common) -> Result | str:
    _require_version(version, dispatch_env.__version__, "a worker that joined later")
    is_shared = isinstance(common.policies.get(cell.policy), ObservationPolicy)
    with _USERS_CODE if is_shared else contextlib.nullcontext():
        return run_cell(cell, common, threads=1)


def _itself(common: Common) -> Common:
    return common


def _run(
    client: Any, address: str, cells: Mapping[int, Cell], common: Common
) -> Iterator[tuple[int, Result | str]]:
    import distributed

    # As a task, not scattered data, so that the scheduler can make it again if its worker is lost.
    shared = client.submit(_itself, common, key=f"common-{uuid.uuid4().hex}")
    waiting, running = iter(cells), dict[Any, tuple[int, int]]()

    ended = queue.SimpleQueue[Any]()

    def submit(number: int, attempt: int) -> None:
        future = client.submit(
            _on_worker, dispatch_env.__version__, cells[number], shared, pure=False
        )
        running[future] = number, attempt
        future.add_done_callback(ended.put)

    try:
        while True:
            for number in itertools.islice(waiting, _SUBMITTED - len(running)):
                submit(number, 1)
            if not running:
                return
            with contextlib.suppress(queue.Empty):
                number, attempt = running.pop(future := ended.get(timeout=_POLLING_SECONDS))
                try:
                    yield number, future.result()
                except distributed.KilledWorker:
                    if attempt == _ATTEMPTS:
                        raise InputError(
                            f"every worker that ran {cells[number].policy} was lost. "
                            "Check their memory limits, and run this again."
                        ) from None
                    submit(number, attempt + 1)
            if client.status != "running":
                raise CancelledError
    except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
        raise InputError(
            f"the scheduler at {address} was lost ({type(error).__name__}). "
            "With --out, the same command carries on."
        ) from None
