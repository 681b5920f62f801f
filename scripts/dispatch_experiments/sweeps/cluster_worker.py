"""What is sent to a cluster's workers, and what they do with it."""

import contextlib
import pickle
import threading
from dataclasses import replace

import cloudpickle

import dispatch_env
from dispatch_env import InputError
from dispatch_env.user_models.faults import described
from dispatch_experiments.sweeps.cells import Cell, Outcome, Shared, run_cell
from dispatch_experiments.sweeps.roster import Member, Roster

# Each cell has its own copy of a user's function, but threads share the global random generators.
_USERS_CODE = threading.Lock()


def pack(shared: Shared) -> bytes:
    """Return what all cells need as a pickle, which the scheduler passes on unread."""
    policies, autoscalers = _for_travel(shared.policies), _for_travel(shared.autoscalers)
    return bytes(cloudpickle.dumps(replace(shared, policies=policies, autoscalers=autoscalers)))


def _for_travel(roster: Roster[Member]) -> Roster[Member]:
    """Return a roster without the objects that it has pickles of, having tried the others."""
    others = {name: each for name, each in roster.objects.items() if name not in roster.pickles}
    for name, each in others.items():
        try:
            cloudpickle.dumps(each)
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to the workers: pickling it raised {described(error)}. "
                "Let it open its files and connections when it is first called."
            ) from error
    return replace(roster, objects=others)


def unpack(shipment: bytes) -> Shared:
    """Undo `pack`, and check that this worker can load every policy and autoscaler."""
    try:
        shared: Shared = pickle.loads(shipment)
        for pickled in (*shared.policies.pickles.values(), *shared.autoscalers.pickles.values()):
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
    with _USERS_CODE if shared.runs_python(cell) else contextlib.nullcontext():
        return run_cell(cell, shared, threads=1)


def require_version(wanted: str, found: str, where: str) -> None:
    """Refuse a worker with another version of this package."""
    if found != wanted:
        raise InputError(
            f"{where} has version {found} of dispatch-env, and this run has {wanted}. "
            "Install the same on both."
        )
