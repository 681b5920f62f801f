import numpy as np
import pytest

from dispatch_baselines import improve, value_functions
from dispatch_env import InputError, Policy
from dispatch_experiments import decision_figure, disagreement_figure, rounds_figure, value_figure


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("improved")


@pytest.fixture(scope="module")
def improved(folder):
    return improve("slow-server", "rnd", rounds=2, step=0.5, jobs=50_000, out=folder)


class LastOfTheLeast(Policy):
    """Least-work-left, with ties to server 1."""

    def choose(self, state):
        return (state["backlog"][:, 1] <= state["backlog"][:, 0]).astype(int)


class Always(Policy):
    def __init__(self, server):
        self.server = server

    def choose(self, state):
        return np.full(len(state["size"]), self.server)


def share_that_differs(figure):
    return float(figure.axes[1].get_title("left").partition("%")[0])


def test_the_rounds_of_a_folder_are_drawn_with_their_intervals_and_the_optimum(improved, folder):
    (axes,) = rounds_figure(folder).axes
    lines = {line.get_gid(): line.get_ydata() for line in axes.lines}
    assert list(lines["from rnd"]) == [each["cost_per_job"] for each in improved.rounds]
    for each, bar in zip(improved.rounds, axes.collections[0].get_segments(), strict=True):
        assert np.ptp(bar[:, 1]) == pytest.approx(2 * each["ci95"])
        assert each["cost_per_job"] / lines["optimum"][0] - 1 == pytest.approx(each["gap"])


def test_a_map_by_round_has_the_start_and_each_rounds_own_decisions(improved, folder):
    figure = decision_figure("slow-server", ["lwl", str(folder)], by_round=True)
    assert [axes.get_title("left") for axes in figure.axes] == ["lwl", "round 1", "round 2"]
    _, first, second = (axes.images[0].get_array() for axes in figure.axes)
    assert (first != second).any()
    assert (
        second == decision_figure("slow-server", [improved]).axes[0].images[0].get_array()
    ).all()


def test_a_static_policys_values_lie_on_the_formula_of_the_server_that_is_picked(improved):
    for server, formula in enumerate(value_functions("slow-server", "rnd")):
        functions = {"formula": formula, "grid": improved.after(1).values}
        exact, found = (x.get_ydata() for x in value_figure(functions, server=server).axes[0].lines)
        np.testing.assert_allclose(found, exact, atol=0.1 * exact.max())


def test_a_tie_is_a_disagreement_only_between_unlike_servers():
    alike, unlike = (
        share_that_differs(disagreement_figure(name, "lwl", LastOfTheLeast(), jobs=5000))
        for name in ("two-servers", "slow-server")
    )
    assert alike == 0
    assert unlike > 5


def test_disagreements_are_weighted_by_the_policys_own_states():
    figure = disagreement_figure("slow-server", "lwl", Always(0), jobs=5000, largest_backlog=40)
    met, differing = (axes.images[0].get_array().filled(0) for axes in figure.axes[:2])
    assert met.sum() == pytest.approx(100)
    assert differing.sum() == pytest.approx(share_that_differs(figure), abs=0.051)
    # A row is server 1's backlog, and lwl picks that server where it has the less.
    np.testing.assert_array_equal(np.triu(differing, 1), np.triu(met, 1))
    assert np.triu(met, 1).any()
    assert not np.tril(differing, -1).any()


def test_what_cannot_be_drawn_is_refused(improved):
    with pytest.raises(InputError, match="needs two servers"):
        disagreement_figure("three-servers", "lwl", "jsq")
    with pytest.raises(InputError, match="reference system"):
        disagreement_figure("two-servers", "lwl", "pooled")
    with pytest.raises(InputError, match="server is above the limit of 1"):
        value_figure({"grid": improved.values}, server=2)
    with pytest.raises(InputError, match="what improve returned"):
        rounds_figure(improved.rounds)
