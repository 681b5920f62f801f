"""Pickling a user's Python policy or autoscaler, to copy it and to notice when it has changed.

It may have a state, such as a counter. If cells shared that state, their figures would
depend on where and in which order they ran. So each cell unpickles a fresh copy.
"""

import contextlib
import inspect
import io
import marshal
import pickle
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import cloudpickle

from dispatch_env import Autoscaler, Policy
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import CompiledAutoscaler
from dispatch_env.policy import code_of

_INSTALLED = tuple(sysconfig.get_path(each) for each in ("stdlib", "purelib", "platlib"))
_WRAPPERS = ("dispatch_env.", "dispatch_agents.")


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        """Let each copy have its own classes, which may hold state too.

        cloudpickle gives a class a number, by which it finds the original and overwrites it. That
        number is the last argument but one in its format. An exception class keeps its
        number, so that the user can still catch it.
        """
        if inspect.iscode(thing):  # cloudpickle would drop its file's name, which errors give
            return marshal.loads, (marshal.dumps(thing),)
        reduced = super().reducer_override(thing)
        is_class = inspect.isclass(thing) and not issubclass(thing, BaseException)
        if not is_class or reduced is NotImplemented or len(reduced) == 2:
            return reduced
        make, (*arguments, _, extra), *rest = reduced
        return make, (*arguments, None, extra), *rest


class _DigestPickler(_Pickler):
    def persistent_id(self, thing: Any) -> Any:
        """Replace what would differ between two runs of one program. The pickle is never loaded."""
        if inspect.iscode(thing):  # without its file's name and its line numbers
            return thing.co_code, thing.co_consts, thing.co_names
        if isinstance(thing, set | frozenset):  # whose order is that of the hashes
            return sorted(map(repr, thing))
        if type(thing) is dict and "_cloudpickle_submodules" in thing:  # those imported so far
            return thing | {"_cloudpickle_submodules": None}
        if (torch := sys.modules.get("torch")) and torch.is_tensor(thing):  # without its address
            return thing.tolist()
        return ascii(thing).encode() if type(thing) is str else None  # whether interned or not


def is_compiled(decider: Policy | Autoscaler) -> bool:
    """Return whether a policy or an autoscaler runs in the engine's own loop."""
    return isinstance(decider, CompiledPolicy | CompiledAutoscaler)


def pickles_of(deciders: Mapping[str, Policy | Autoscaler]) -> dict[str, bytes]:
    """Return a pickle of each one that is written in Python and can be pickled, by name."""
    in_python = {name: x for name, x in deciders.items() if not is_compiled(x)}
    return {name: pickled for name, x in in_python.items() if (pickled := _pickled(x, _Pickler))}


def code_and_state(decider: Policy | Autoscaler) -> bytes | None:
    """Return bytes that change when its code or attributes do, if it can be pickled."""
    return _pickled(decider, _DigestPickler)


def _pickled(decider: Policy | Autoscaler, pickler: type[_Pickler]) -> bytes | None:
    """Pickle it, if possible with the globals that it uses in the module that defines it."""
    for module in dict.fromkeys((_users_module(decider), None)):
        with contextlib.suppress(Exception), _by_value(module):
            pickler(file := io.BytesIO()).dump(decider)
            if pickler is _Pickler:  # a copy is of use only if it loads
                pickle.loads(file.getvalue())
            return file.getvalue()
    return None


def _unwrapped(thing: object) -> object:
    """Return the user's function or object that one of this project's autoscalers passes on to."""
    if not (isinstance(thing, Autoscaler) and type(thing).__module__.startswith(_WRAPPERS)):
        return thing
    inner = (
        each for each in vars(thing).values() if isinstance(each, Autoscaler) or callable(each)
    )
    return _unwrapped(next(inner, None))


def _users_module(decider: Policy | Autoscaler) -> ModuleType | None:
    function = code_of(decider) if isinstance(decider, Policy) else _unwrapped(decider)
    function = getattr(function, "func", function)  # that of a `functools.partial`
    name = getattr(getattr(function, "__self__", function), "__module__", None)
    module = sys.modules.get(str(name))
    file = getattr(module, "__file__", None)
    return module if file and not file.startswith(_INSTALLED) else None


@contextlib.contextmanager
def _by_value(module: ModuleType | None) -> Iterator[None]:
    if module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value():
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)
