import math
import pickle
import re
from contextlib import nullcontext

import pytest

from dispatch_env import (
    Arrivals,
    Exponential,
    InputError,
    InputWarning,
    JobClass,
    Scenario,
    Server,
    load_scenario,
    scenario_names,
)
from farms import MIXED

SMALLEST = """
[arrivals]
load = 0.5

[[jobs]]
size = { dist = "exponential", mean = 2.0 }

[[servers]]
count = 3
"""


@pytest.mark.parametrize(
    ("name", "servers", "speed", "load"),
    [
        ("two-servers", 2, 2, 0.8),
        ("setup-delay", 2, 2, 0.7),
        ("slow-server", 2, 1.5, 0.7),
        ("fixed-size", 2, 1.25, 0.8),
        ("deadline", 2, 1.25, 0.8),
        ("heavy-tail", 4, 4, 0.8),
        ("ten-servers", 10, 6, 0.9),
    ],
)
def test_named_scenarios_have_their_farms(name, servers, speed, load):
    scenario = load_scenario(name)
    assert name in scenario_names()
    assert (scenario.num_servers, scenario.load) == (servers, load)
    assert scenario.total_speed == pytest.approx(speed)
    assert scenario.mean_size == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_equals_the_same_objects(tmp_path, encoding):
    path = tmp_path / "farm.toml"
    path.write_text(SMALLEST, encoding, newline="\r\n")
    assert load_scenario(path) == Scenario(
        arrivals=Arrivals(load=0.5),
        jobs=[JobClass(size=Exponential(mean=2))],
        servers=[Server(count=3)],
    )


def test_load_and_rate_give_each_other():
    tables = {"jobs": [{"size": {"dist": "fixed", "value": 2}}], "servers": [{"speed": 4}]}
    assert load_scenario(tables | {"arrivals": {"load": 0.5}}).arrival_rate == 1
    by_rate = load_scenario(tables | {"arrivals": {"rate": 1}})
    assert (by_rate.load, by_rate.at_load(0.25).arrival_rate) == (0.5, 0.5)


def test_a_scenario_is_frozen_and_survives_a_dump_and_a_pickle():
    scenario = load_scenario(MIXED)
    with pytest.raises(ValueError, match="frozen"):
        scenario.arrivals.load = 0.1
    assert load_scenario(scenario.model_dump(mode="json")) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("count = 3", "sped = 3", "servers[0]: unknown key 'sped'. Did you mean 'speed'?"),
        ("[arrivals]", "[arrival]", "unknown key 'arrival'. Did you mean 'arrivals'?"),
        ("mean =", "maen =", "jobs[0].size.exponential: unknown key 'maen'. Did you mean 'mean'?"),
        ('"exponential"', '"exponentail"', "Did you mean 'exponential'?"),
        ('dist = "exponential", ', "", "jobs[0].size: the key dist is missing"),
        ("count = 3", "speed = -1", "servers[0].speed: must be greater than 0, not -1"),
        ("count = 3", "setup = nan", "servers[0].setup: must be a finite number, not nan"),
        ("count = 3", "count = 2.5", "servers[0].count: must be a valid integer"),
        ("count = 3", "count = true", "must be a number"),
        ("count = 3", "count = 2000000", "2,000,000 servers are too many"),
        ("count = 3", 'power = "never-of"', "Did you mean 'never-off'?"),
        ("count = 3", 'discipline = "srtp"', "Choose from: fcfs, lcfs, ps, spt, srpt, sptp"),
        ("count = 3", "cores = 3\ncapacity = 2", "make it at least 3"),
        ("count = 3", "capacity = 0", "servers[0].capacity: must be greater than or equal to 1"),
        ("count = 3", 'power = "never-off"\nidle_timeout = 1', "has no idle_timeout"),
        ("count = 3", "cores = 2\nbacklog_cost = 1", "defined for one core"),
        ("count = 3", "size_factor = [1, 2]", "has 2 entries for 1 job classes"),
        ("count = 3", "size_factor = [-1]", "servers[0].size_factor[0]: must be greater"),
        ("count = 3", "size_factor = 0", "a size_factor of 0"),
        ("count = 3", "setup = [1, 2]", "servers[0].setup: must be a valid number"),
        ("count = 3", "setup = { mean = 2 }", "servers[0].setup: the key dist is missing"),
        ("count = 3", "dedicated_rate = 1", "leaves no jobs to dispatch"),
        ("0.5", '"0.5"', "arrivals.load: must be a number, without quotes"),
        ("0.5", "0.5\nrate = 1", "arrivals: give exactly one of load and rate"),
        ("0.5", "0,5", "line 3"),
        ("[[servers]]", "[servers]", "Write a [[servers]] table"),
        ("[[servers]]\ncount = 3", "", "servers: missing. Add a [[servers]] table"),
        ('{ dist = "exponential", mean = 2.0 }', "2.0", "Write size = {"),
        ('"exponential", mean = 2.0', '"pareto", shape = 1, low = 1', "the mean is infinite"),
        ('"exponential", mean = 2.0', '"uniform", low = 2, high = 1', "must be below high"),
        ('"exponential", mean = 2.0', '"discrete", values = [0, 1]', "size 0 is no job"),
        ('"exponential", mean = 2.0', '"discrete", values = [1], weights = [1, 1]', "one weight"),
        ("[[jobs]]", "[[jobs]]\nholding_cost = -1", "jobs[0].holding_cost: must be greater"),
        ("[[jobs]]", '[[jobs]]\nholding_cost = "slow"', "Did you mean 'slowdown'?"),
        ("[[jobs]]", "[[jobs]]\ndeadlines = [{ cost = 1 }]", "exactly one of wait and sojourn"),
    ],
)
def test_a_mistake_gets_one_line_with_the_file_field_and_cure(tmp_path, old, new, message):
    path = tmp_path / "farm.toml"
    path.write_text(SMALLEST.replace(old, new))
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load_scenario(path)
    assert str(caught.value).startswith(str(path))
    assert "\n" not in str(caught.value)


def test_an_unknown_name_suggests_one_and_a_missing_file_says_so():
    with pytest.raises(InputError, match="Did you mean 'two-servers'"):
        load_scenario("two-server")
    with pytest.raises(InputError, match=r"nowhere\.toml: No such file"):
        load_scenario("nowhere.toml")


def test_a_name_wins_over_a_file(here):
    (here / "deadline").write_text(SMALLEST)
    assert load_scenario("deadline").num_servers == 2
    assert load_scenario("./deadline").num_servers == 3


@pytest.mark.parametrize("load", [0, -1, math.nan, math.inf, "0.5"])
def test_a_bad_load_is_refused(load):
    with pytest.raises(InputError, match="load must be a finite number above 0"):
        load_scenario("deadline").at_load(load)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_from_windows_with_words_in_any_case_loads(tmp_path, encoding):
    text = """description = "Hyytiä's farm"
[arrivals]
load = 0.5
[[jobs]]
size = { dist = "Exponential" }
holding_cost = "Slowdown"
[[servers]]
discipline = "FCFS"
power = "InstantOff"
size_factor = [{ dist = "FIXED" }]
[[servers]]
power = "NEVER_OFF"
"""
    (tmp_path / "farm.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    is_guessed = encoding == "cp1252"
    with pytest.warns(InputWarning, match="read as cp1252") if is_guessed else nullcontext():
        scenario = load_scenario(tmp_path / "farm.toml")
    assert (scenario.description, scenario.jobs[0].holding_cost) == ("Hyytiä's farm", "slowdown")
    assert [kind.power for kind in scenario.servers] == ["instant-off", "never-off"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[arrivals]\n\nload = 0,7\n", "line 3: not valid TOML.*decimal point"),
        ("[arrivals]\nload = [1,\n", "line 2: not valid TOML"),
        ("\nx = " + "[" * 10_000, "line 2: it is nested more deeply than the limit"),
        ("a" + ".a" * 100_000 + " = 1", "nested more deeply than the limit"),
        ("x = " + "9" * 5000, "not valid TOML"),
    ],
    ids=["comma", "unclosed", "brackets", "dots", "digits"],
)
def test_a_syntax_error_gives_its_line(tmp_path, text, message):
    (tmp_path / "farm.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "farm.toml")


def test_a_huge_file_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "farm.toml").open("wb") as file:
        file.truncate(2**33)
    with pytest.raises(InputError, match="larger than the limit of 64 MiB"):
        load_scenario(tmp_path / "farm.toml")
