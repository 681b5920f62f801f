"""A fresh copy of a user's function or model for each cell.

It may have a state, such as a counter. If cells shared that, their figures would depend on the
order in which they ran, and on where.
"""

import contextlib
import inspect
import io
import marshal
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import cloudpickle

from dispatch_env import Policy
from dispatch_env.policy import code_of

_INSTALLED = tuple(sysconfig.get_path(each) for each in ("stdlib", "purelib", "platlib"))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        """Let each copy have its own classes, which may hold state too.

        cloudpickle gives a class a number, by which it finds the original and overwrites it. That
        number is the last argument but one in its format. An error keeps it, so as to be caught.
        """
        if inspect.iscode(thing):  # cloudpickle would drop its file's name, which errors give
            return marshal.loads, (marshal.dumps(thing),)
        reduced = super().reducer_override(thing)
        is_class = inspect.isclass(thing) and not issubclass(thing, BaseException)
        if not is_class or reduced is NotImplemented or len(reduced) == 2:
            return reduced
        make, (*arguments, _, extra), *rest = reduced
        return make, (*arguments, None, extra), *rest


def template(policy: Policy) -> bytes | None:
    """Return a pickle of a policy as it is now, if it can have one.

    Where possible, that includes the globals which it uses in the user's module that defines it.
    """
    for module in dict.fromkeys((_users_module(policy), None)):
        with contextlib.suppress(Exception), _by_value(module):
            _Pickler(file := io.BytesIO()).dump(policy)
            pickle.loads(file.getvalue())
            return file.getvalue()
    return None


def _users_module(policy: Policy) -> ModuleType | None:
    function = code_of(policy)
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
