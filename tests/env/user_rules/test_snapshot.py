"""A compiled policy has the values that its function had when `compile_policy` was called."""

import importlib
import pickle
import sys
import types
from typing import NamedTuple

import cloudpickle
import numba
import numpy as np
import pytest
from numba.extending import overload, register_jitable

from dispatch_baselines import fpi_policy
from dispatch_env import DispatchVectorEnv, InputError, ObservationPolicy, compile_policy, simulate
from dispatch_env.user_rules.snapshot import Snapshot
from rollouts import make

SERVER, TABLE = 0, np.zeros(2, int)
settings = types.ModuleType("settings")
settings.inner = types.ModuleType("settings.inner")
settings.inner.server = 0


class Pair(NamedTuple):
    table: np.ndarray
    server: int


PAIR = Pair(TABLE, 0)


@numba.njit
def jitted():
    return SERVER


@numba.njit("int64(float64)")
def declared(number):
    return SERVER + number


@register_jitable
def jitable():
    return SERVER


def recursive(depth=2):
    return SERVER if depth == 0 else recursive(depth - 1)


def overloaded():
    raise NotImplementedError


@overload(overloaded)
def _():
    return lambda: 1


def by_global(farm, parameters, memory):
    return SERVER


READERS = {
    "a global": lambda: SERVER,
    "an array": lambda: TABLE[1],
    "an array in a named tuple": lambda: PAIR.table[1],
    "a module's attribute": lambda: settings.inner.server,
    "a comprehension": lambda: max([SERVER for _ in range(2)]),
    "a jitted helper": lambda: jitted(),
    "a helper with declared types": lambda: declared(0.5),
    "a jitable helper": lambda: jitable(),
    "a recursive helper": lambda: recursive(2),
}


@pytest.fixture
def change(monkeypatch):
    def change():
        monkeypatch.setitem(globals(), "SERVER", 1)
        monkeypatch.setattr(settings.inner, "server", 1)
        TABLE[1] = 1

    yield change
    TABLE[1] = 0


def servers(policy):
    return set(simulate("two-servers", policy, jobs=20)["server"].tolist())


@pytest.mark.parametrize("reader", READERS)
def test_a_snapshot_keeps_its_values_and_the_next_has_the_new_ones(reader, change):
    before, same = Snapshot(READERS[reader]), Snapshot(READERS[reader])
    assert before.compiled()() == 0
    change()
    after = Snapshot(READERS[reader])
    assert before == same != after
    assert (same.compiled()(), after.compiled()()) == (0, 1)


def test_policies_that_are_made_in_a_loop_each_have_their_own_value_also_in_a_pickle(change):
    first = compile_policy(by_global)
    change()
    second = compile_policy(by_global)
    assert [servers(each) for each in (first, second)] == [{0}, {1}]
    assert servers(pickle.loads(pickle.dumps(first))) == {0}


def test_a_closure_value_and_a_replaced_helper_are_noticed():
    def choose():
        return helper() + server

    found = []
    for helper, server in [(jitted, 0), (jitted, 1), (jitted, 1.0), (lambda: 2, 1)]:  # noqa: B007
        found.append(cloudpickle.loads(cloudpickle.dumps(Snapshot(choose))))
    assert [repr(each.compiled()()) for each in found] == ["0", "1", "1.0", "3"]
    assert len(set(found)) == 4


def test_unchanged_values_compile_nothing_again():
    first, second = (compile_policy(by_global, parameters=[number]) for number in (1, 2))
    assert first._rule.choose is second._rule.choose


def test_a_helpers_own_disk_cache_does_not_bring_an_old_value_back(tmp_path, monkeypatch):
    code = "import numba\nLIMIT = 0\n@numba.njit(cache=True)\ndef limit():\n    return LIMIT\n"
    (tmp_path / "cached_helpers.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    helpers = importlib.import_module("cached_helpers")
    assert helpers.limit() == 0
    helpers.LIMIT = 1
    assert Snapshot(lambda: helpers.limit()).compiled()() == 1
    del sys.modules["cached_helpers"]


def test_an_overloaded_helper_keeps_its_other_body():
    assert Snapshot(lambda: overloaded()).compiled()() == 1


def test_a_value_function_of_ones_own_is_noticed_to_change_too(change):
    def value(server, remaining):
        return len(remaining) * (server != SERVER)

    first = fpi_policy("two-servers", value=value)
    change()
    assert [servers(first), servers(fpi_policy("two-servers", value=value))] == [{0}, {1}]


def by_parameter(farm, parameters, memory):
    return parameters[0]


@pytest.mark.parametrize("answer", [0.7, -0.5, 1.5, 1e30, np.nan, np.inf])
def test_a_number_that_is_not_whole_is_no_server(answer):
    assert servers(compile_policy(by_parameter, parameters=[1.0])) == {1}
    env, envs = make("two-servers"), DispatchVectorEnv(2)
    env.reset(seed=0)
    envs.reset(seed=0)
    rule = compile_policy(by_parameter, parameters=[answer])
    function = ObservationPolicy(lambda seen: np.full(len(seen), answer))
    for policy, message in ((rule, "not whole"), (function, "must be integers")):
        with pytest.raises(InputError, match=message):
            servers(policy)
        with pytest.raises(InputError, match=message):
            policy.act(env)
    with pytest.raises(InputError, match="one integer"):
        env.step(answer)
    with pytest.raises(InputError, match="must be integers"):
        envs.step([answer, 0])


@pytest.mark.parametrize("answer", [-1, 2, 2**32])
def test_a_whole_number_beyond_the_servers_does_not_wrap_around(answer):
    with pytest.raises(IndexError, match="does not exist"):
        servers(compile_policy(by_parameter, parameters=[answer]))
