"""Finding a name in a user's Python file or module, and loading a policy from there."""

import contextlib
import hashlib
import importlib
import inspect
import operator
import os
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from dispatch_env import Autoscaler, InputError, ObservationPolicy, Policy
from dispatch_env.common.files import read_bytes
from dispatch_env.errors import shown, unknown
from dispatch_env.policy import Source, loaded_from, source_of
from dispatch_env.user_models.faults import about, described

_MOST_NAMES = 20


class Wanted(NamedTuple):
    """What a spec should name: its base class, the word for one, and all that would do."""

    base: type
    word: str
    forms: str


_POLICY = Wanted(Policy, "policy", "a function of the observations, a model or a policy")


def load_python(spec: str, target: str, options: dict[str, Any]) -> Policy:
    """Run the file or module of `FILE.py:NAME` or `MODULE:NAME`, and return the name's policy."""
    with about(spec):
        found, name, code = find_in_file(target, _POLICY)
        if inspect.isfunction(found) and list(inspect.signature(found).parameters)[:1] == ["farm"]:
            raise InputError(
                f"{name} takes a farm, not observations. Add policy = compile_policy({name}) to "
                f"{target.rpartition(':')[0].strip()}, and name that."
            )
        if isinstance(found, Policy) and options:
            raise InputError(
                f"{name} is a whole policy, with its own settings. Remove {', '.join(options)}."
            )
    policy = found if isinstance(found, Policy) else ObservationPolicy(found, name=spec, **options)
    # The code may read other files, so the same code does not always give the same policy.
    inner = source.digest.encode() if (source := source_of(policy)) else b""
    return loaded_from(
        Source(hashlib.sha256(code + inner).hexdigest(), is_whole=False), policy, spec
    )


def find_in_file(target: str, wanted: Wanted) -> tuple[Any, str, bytes]:
    """Run `FILE.py:NAME` or `MODULE:NAME`. Return the thing, its name and the file's code.

    Of a subclass of the wanted class, it returns an instance.
    """
    place, _, name = (part.strip() for part in target.rpartition(":"))
    if not (place and all(part.isidentifier() for part in name.split("."))):
        raise InputError(
            "it must name a file or module and something in it. Write python:mine.py:name or "
            "python:my_package.module:name."
        )
    is_module = all(map(str.isidentifier, place.split("."))) and not place.endswith(".py")
    module, code = _imported(place) if is_module else _executed(expanded(place))
    found = _found(module, place, name, wanted)
    if inspect.isclass(found):
        found = _instance_of(found, place, name, wanted.base)
    return found, name, code


def expanded(path: str) -> Path:
    """Return a path with its ~ spelt out. One for an unknown user stays, and is not found."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


@contextlib.contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Look for modules in a folder first, as Python does for a script. Later, search it last."""
    entry = str(folder.resolve())
    sys.path.insert(0, entry)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(entry)
        if entry not in sys.path:  # for the imports inside its functions
            sys.path.append(entry)


def _executed(path: Path) -> tuple[types.ModuleType, bytes]:
    """Run a file as a module that cannot be imported, so that its functions pickle by value."""
    code = read_bytes(path)
    module = types.ModuleType(f"_policy_file_{hashlib.sha256(code).hexdigest()[:16]}")
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module  # dataclasses look for it there
    try:
        with _running(path.name), importing_from(path.parent):
            exec(compile(code, module.__file__, "exec"), vars(module))
    finally:
        del sys.modules[module.__name__]
    return module, code


def _imported(name: str) -> tuple[types.ModuleType, bytes]:
    with _running(name), importing_from(Path.cwd()):
        try:
            module = importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise
            module = None
    if module is None:
        raise InputError(
            f"there is no module {name}, installed or in this folder. Check its name, or give a "
            "file's path, which ends in .py."
        )
    file = Path(getattr(module, "__file__", None) or "")
    return module, read_bytes(file) if file.is_file() else b""


@contextlib.contextmanager
def _running(name: str) -> Iterator[None]:
    """Run a user's code. What it prints is kept off standard output, which may be JSON."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except SystemExit as error:
        raise InputError(
            f"{name} ended the program while it was loaded. Put its script under "
            'if __name__ == "__main__".'
        ) from error
    except Exception as error:
        raise InputError(f"loading {name} raised {described(error)}. Mend that file.") from error


def _found(module: types.ModuleType, place: str, name: str, wanted: Wanted) -> Any:
    try:
        found = operator.attrgetter(name)(module)
    except AttributeError:
        names = [
            key
            for key, value in vars(module).items()
            if not key.startswith("_")
            and _is_usable(value, wanted.base)
            and not _is_imported(value, module)
        ]
        if not names:
            raise InputError(
                f"{place} has no {name}, nor any other function or {wanted.word}. Define it there, "
                'outside any if __name__ == "__main__".'
            ) from None
        raise InputError(unknown("name", name, names[:_MOST_NAMES])) from None
    kind = found if inspect.isclass(found) else type(found)
    for base, word in ((Policy, "policy"), (Autoscaler, "autoscaler")):
        if issubclass(kind, base) and not issubclass(kind, wanted.base):
            raise InputError(
                f"{name} is no {wanted.word}. Pass it as --{word} ({word}= in Python)."
            )
    if not (_is_usable(found, wanted.base) or inspect.isclass(found)):
        raise InputError(f"{name} is {shown(found)}. Name {wanted.forms}.")
    return found


def _instance_of(kind: type, place: str, name: str, base: type) -> Any:
    """Make an instance of a subclass of `base` that needs no arguments. Refuse other classes."""
    cure = f"Make an instance of it in {place}, and name that."
    if not issubclass(kind, base):
        raise InputError(f"{name} is a class, and not a subclass of {base.__name__}. {cure}")
    try:
        inspect.signature(kind).bind()
    except TypeError as reason:
        raise InputError(f"{name} cannot be made without arguments ({reason}). {cure}") from None
    with _running(name):
        return kind()


def _is_usable(thing: Any, base: type) -> bool:
    if inspect.isclass(thing):
        return issubclass(thing, base)
    is_like_one = isinstance(thing, base) or callable(thing) or hasattr(thing, "predict")
    return is_like_one and not inspect.ismodule(thing)


def _is_imported(thing: Any, module: types.ModuleType) -> bool:
    is_definition = inspect.isroutine(thing) or inspect.isclass(thing)
    return is_definition and getattr(thing, "__module__", None) != module.__name__
