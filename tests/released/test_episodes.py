"""The same seed gives the episodes, figures and agents that a release gave."""

import pytest

from pinned import episodes, stored
from pinned.records import RELEASES, TRAINING_TOLERANCE, differences, recorded


def cases(table):
    return [
        pytest.param(name, expected, id=f"{release} {name}")
        for release in RELEASES
        for name, expected in recorded(release, table).items()
    ]


@pytest.mark.parametrize(("name", "expected"), cases("episodes"))
def test_a_seeded_run_gives_the_recorded_figures(name, expected):
    assert differences(expected, episodes.play(name)) == []


@pytest.mark.parametrize(("method", "expected"), cases("trainings"))
def test_a_seeded_training_gives_the_recorded_agent(method, expected, tmp_path):
    trained = stored.quietly(stored.training, method, tmp_path)
    assert differences(expected, trained, TRAINING_TOLERANCE) == []


def test_the_comparison_passes_rounding_and_new_keys_and_names_every_other_change():
    old = {"cost": [1.0, 2.0], "jobs": 3}
    assert differences(old, {"cost": [1.0, 2.0 + 1e-12], "jobs": 3, "new": 0}) == []
    assert differences(old, {"cost": [1.0, 2.000001]}) == [
        "/jobs is gone",
        "/cost/1 was 2.0, and is 2.000001",
    ]
    assert differences(old, old | {"cost": [1.0]}) == ["/cost was [1.0, 2.0], and is [1.0]"]


def test_the_summary_of_a_run_depends_on_the_order_of_its_steps():
    assert differences(episodes.moments([0, 1, 1, 0]), episodes.moments([1, 0, 0, 1]))
