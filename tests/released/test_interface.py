"""A program that was written against a release, through its public names, still works."""

import dataclasses

import pytest

from pinned.interface import breaks, described, interface
from pinned.records import RELEASES, recorded


@pytest.fixture(scope="module")
def present():
    return interface(generous=True)


@pytest.mark.parametrize("release", RELEASES)
def test_a_releases_interface_is_still_there(release, present):
    record = recorded(release, "interface")
    assert record
    assert breaks(record, present) == []


def changes(old, new):
    return breaks(described("f", old), described("f", new, generous=True))


@pytest.mark.parametrize(
    ("new", "said"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, d=3, c=2, *, e=4: 0, []),
        (lambda a, b=1: 0, ["the argument c is gone"]),
        (lambda a, b=5, *, c=2: 0, ["the default of b changed from 1 to 5"]),
        (lambda a, b=1, *, c: 0, ["the default of c changed from 2 to required"]),
        (lambda a, b=1, *, c=2, d: 0, ["the new argument d is required"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["the argument b moved from position 1 to 2"]),
        (
            lambda a, *, b=1, c=2: 0,
            ["the argument b changed from POSITIONAL_OR_KEYWORD to KEYWORD_ONLY"],
        ),
    ],
)
def test_the_check_passes_new_optional_arguments_and_names_every_other_change(new, said):
    assert changes(lambda a, b=1, *, c=2: 0, new) == [f"f: {each}" for each in said]


def test_the_check_names_a_lost_member_or_base_class():
    @dataclasses.dataclass
    class Old:
        size: float

        def act(self, env): ...

    class Grown(Old):
        def decide(self): ...

    class Shrunk:
        def __init__(self, size): ...

        def act(self): ...

    assert changes(Old, Grown) == []
    assert changes(Old, Shrunk) == ["f.act: the argument env is gone", "f.size is gone"]
    assert changes(KeyError, ValueError) == ["f: its bases lack LookupError"]


def test_the_check_names_a_changed_flag_or_policy_option(present):
    changed = present | {"policy fpi:switch": {"words": ["true"]}}
    changed["dispatch-env compare --seed"] = present["dispatch-env compare --seed"] | {
        "default": "1"
    }
    del changed["dispatch-env train --resume"]
    assert sorted(breaks(recorded("fb0f2a4", "interface"), changed)) == [
        "dispatch-env compare --seed: its default changed from null to 1",
        "dispatch-env train --resume is gone",
        "policy fpi:switch: its words lack false",
    ]
