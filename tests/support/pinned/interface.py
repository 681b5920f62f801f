"""The public interface as a flat table of JSON values, and how one such table breaks another."""

import dataclasses
import functools
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
from pydantic import BaseModel

import dispatch_agents
import dispatch_baselines
import dispatch_cli
import dispatch_env
from dispatch_env import InputError, view
from pinned.records import differences

MODULES = (dispatch_env, view, dispatch_baselines, dispatch_agents, dispatch_cli)
REQUIRED = "required"  # in place of a default. A default that is text has quotes

_TESTS = Path(__file__).parents[2]
# Their constructors take private types, so no program that keeps to public names can call them.
_ONLY_RETURNED = (
    "dispatch_agents.Agent",
    "dispatch_baselines.CidPolicy",
    "dispatch_baselines.NumberAwareValue",
    "dispatch_baselines.Optimum",
    "dispatch_baselines.SizeAwareValue",
    "dispatch_baselines.ValueFunction",
)
_SPECIAL = ("__call__", "__getitem__", "__iter__", "__len__")
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def interface(generous=False):
    """Return an entry for each public thing.

    A record leaves out what classes inherit from other libraries. The `generous` table, which is
    checked against records, has that too, and does not depend on how a message is worded.
    """
    entries, samples = {}, _samples()
    for module in MODULES:
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            entries |= described(path, thing, samples.get(thing), generous)
    spec = gym.spec("Dispatch-v0")
    entries[spec.id] = {"max_episode_steps": spec.max_episode_steps}
    for how in ("entry_point", "vector_entry_point"):
        creator = gym.envs.registration.load_env_creator(getattr(spec, how))
        entries[f"{spec.id} {how}"] = {"arguments": _arguments(creator), "presets": spec.kwargs}
    for name in dispatch_env.scenario_names():
        tables = dispatch_env.load_scenario(name).model_dump(
            mode="json", exclude={"description"}, exclude_defaults=True
        )
        entries[f"scenario {name}"] = {"tables": tables}
    entries |= {f"experiment {name}": {} for name in dispatch_cli.experiment_names()}
    script = Path(__file__).with_name("command_line.py")
    commands = json.loads(subprocess.check_output([sys.executable, script]))
    return entries | _policies(generous) | commands


def described(path, thing, sample=None, generous=False):
    """Return the entries of a name, and of its members if it is a class."""
    if not inspect.isclass(thing):
        return {path: {"arguments": _arguments(thing)} if callable(thing) else {}}
    exported = [getattr(module, name) for module in MODULES for name in module.__all__]
    bases = [each for each in thing.__mro__[1:-1] if each in exported or _is_promised(each)]
    entries = {path: {"bases": [base.__name__ for base in bases]}}
    if not issubclass(thing, BaseException) and path not in _ONLY_RETURNED:
        entries[path]["arguments"] = _arguments(thing)
    for name in _members(thing, sample, generous):
        member = inspect.getattr_static(thing, name, None)
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        entry = {"kind": "method" if is_method else "attribute"}
        if is_method:
            entry["arguments"] = _arguments(getattr(thing, name))[inspect.isfunction(member) :]
        entries[f"{path}.{name}"] = entry
    return entries


def _samples():
    """Return an instance of each class that sets attributes in its constructor."""
    instances = (
        dispatch_env.Trace([0, 1], [1, 1]),
        dispatch_env.DispatchEnv(),
        dispatch_env.DispatchVectorEnv(num_envs=1),
        dispatch_env.ObservationPolicy(len),
        dispatch_agents.load_agent(_TESTS / "agents" / "format-1"),
        dispatch_baselines.load_optimum(_TESTS / "baselines" / "optimum-1"),
        *dispatch_baselines.value_functions("two-servers"),
        *dispatch_baselines.value_functions("loss-system"),
    )
    return {type(each): each for each in instances}


def _is_promised(base):
    return (
        base in (tuple, gym.Env, gym.vector.VectorEnv, BaseModel) or base.__module__ == "builtins"
    )


def _members(kind, sample, generous):
    names = set(getattr(sample, "__dict__", ()))
    for each in kind.__mro__:
        is_ours = each.__module__.partition(".")[0].startswith("dispatch_")
        if generous or is_ours or each is kind:
            names |= {*vars(each), *inspect.get_annotations(each)}
    public = {name for name in names if name[0] != "_" or name in _SPECIAL}
    return sorted(public if generous else public - set(dir(BaseModel)))


def _arguments(function):
    factories = {}
    if inspect.isclass(function) and issubclass(function, BaseModel):
        factories = {name: each.default_factory for name, each in function.model_fields.items()}
    elif inspect.isclass(function) and dataclasses.is_dataclass(function):
        factories = {each.name: each.default_factory for each in dataclasses.fields(function)}
    arguments = []
    for name, each in inspect.signature(getattr(function, "py_func", function)).parameters.items():
        default = factories[name]() if callable(factories.get(name)) else each.default
        arguments.append(
            [name, each.kind.name, REQUIRED if default is each.empty else _text(default)]
        )
    return arguments


def _text(default):
    if isinstance(default, BaseModel):
        return f"{type(default).__name__}({default.model_dump(exclude_defaults=True)})"
    return "a function" if callable(default) else repr(default)


def _policies(generous):
    """Return the policies, their options and those options' words, as refusals list them."""
    scenario = dispatch_env.load_scenario("two-servers")

    @functools.cache
    def choices(spec):
        try:
            dispatch_baselines.make_policy(spec, scenario)
        except InputError as error:
            message = str(error).removeprefix(spec)
            listed = message if generous else message.partition("Choose from:")[2].partition(".")[0]
            return re.findall(r"[\w-]+", listed)
        raise AssertionError(f"{spec} was taken")

    entries = {}
    for name in dispatch_baselines.policy_names():
        entries[f"policy {name}"] = {}
        for option in choices(f"{name}:zzz=1"):
            entries[f"policy {name}:{option}"] = {"words": choices(f"{name}:{option}=zzz")}
    return entries


def breaks(recorded, present):
    """Return a sentence for each way in which a program written for `recorded` could fail."""
    found = []
    for path, entry in recorded.items():
        if path not in present:
            found.append(f"{path} is gone")
            continue
        for key, old in entry.items():
            new = present[path].get(key)
            if key == "arguments" and new is not None:
                found += [f"{path}: {each}" for each in _argument_breaks(old, new)]
            elif key in ("bases", "words"):
                found += [
                    f"{path}: its {key} lack {each}" for each in old if each not in (new or ())
                ]
            elif differences(old, new) or differences(new, old):
                found.append(f"{path}: its {key} changed from {old} to {new}")
    return found


def _argument_breaks(old, new):
    matched = set()
    for position, (name, kind, default) in enumerate(old):
        if kind in _VARIADIC:
            if kind not in [each[1] for each in new]:
                yield f"the variadic argument {name} is gone"
            continue
        is_named = kind != "POSITIONAL_ONLY"
        places = [
            n for n, each in enumerate(new) if (each[0] == name if is_named else n == position)
        ]
        if not places:
            yield f"the argument {name} is gone"
            continue
        matched.add(place := places[0])
        _, new_kind, new_default = new[place]
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"the argument {name} changed from {kind} to {new_kind}"
        elif kind in _POSITIONAL and place != position:
            yield f"the argument {name} moved from position {position} to {place}"
        if default not in (REQUIRED, new_default):
            yield f"the default of {name} changed from {default} to {new_default}"
    for place, (name, kind, default) in enumerate(new):
        if place not in matched and default == REQUIRED and kind not in _VARIADIC:
            yield f"the new argument {name} is required"
