"""The benchmark's checks. Nothing here depends on a time."""

import os

import pytest

from benchmarks.racing import DisagreementError, Done, Race, on_cores, run


def race(bias):
    def simulator(mean):
        return lambda seed: Done(1000, mean + (-1) ** seed / 10)

    return Race("lwl", simulator(2.0), "a peer", simulator(2.0 + bias), is_same_system=True)


def test_a_peer_within_four_standard_errors_agrees():
    assert run(race(0.17))[-1] == "1.991 and 2.161 (s.e. 0.045)"


@pytest.mark.parametrize("bias", [0.19, -0.19])
def test_a_peer_that_simulates_something_else_is_not_raced(bias):
    with pytest.raises(DisagreementError, match="a peer"):
        run(race(bias))


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="this system cannot pin a thread")
def test_a_race_keeps_to_its_cores_and_gives_the_others_back():
    allowed = os.sched_getaffinity(0)
    with on_cores(1):
        assert len(os.sched_getaffinity(0)) == 1
    assert os.sched_getaffinity(0) == allowed
