"""What is sent to a cluster's workers, and what they do with it."""

import contextlib
import pickle
import threading
from dataclasses import replace

import cloudpickle

import dispatch_env
from dispatch_env import InputError
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.user_models.faults import described
from dispatch_experiments.sweeps.cells import Cell, Outcome, Shared, run_cell

# Each cell has its own copy of a user's function, but threads share the global random generators.
_USERS_CODE = threading.Lock()


def pack(shared: Shared) -> bytes:
    """Return what all cells need as a pickle, which the scheduler passes on unread."""
    others = {name: each for name, each in shared.policies.items() if name not in shared.pickles}
    for name, policy in others.items():
        try:
            cloudpickle.dumps(policy)
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to the workers: pickling it raised {described(error)}. "
                "Let it open its files and connections when it is first called."
            ) from error
    return bytes(cloudpickle.dumps(replace(shared, policies=others)))


def unpack(shipment: bytes) -> Shared:
    """Undo `pack`, and check that this worker can load every policy."""
    try:
        shared: Shared = pickle.loads(shipment)
        for pickled in shared.pickles.values():
            pickle.loads(pickled)
    except Exception as error:
        raise InputError(
            f"a worker cannot load the policies: that raised {described(error)}. "
            "Install the modules that they import on every worker, in the same versions."
        ) from error
    return shared


def run(version: str, cell: Cell, shared: Shared) -> Outcome:
    """Return a cell's result, or why it is left out."""
    require_version(version, dispatch_env.__version__, "a worker that joined later")
    is_compiled = isinstance(shared.policies.get(cell.policy), CompiledPolicy | None)
    is_python = cell.policy in shared.pickles or not is_compiled
    with _USERS_CODE if is_python else contextlib.nullcontext():
        return run_cell(cell, shared, threads=1)


def require_version(wanted: str, found: str, where: str) -> None:
    """Refuse a worker with another version of this package."""
    if found != wanted:
        raise InputError(
            f"{where} has version {found} of dispatch-env, and this run has {wanted}. "
            "Install the same on both."
        )
