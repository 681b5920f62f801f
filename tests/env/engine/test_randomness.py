import numba
import numpy as np
from scipy import stats

from dispatch_env.engine.streams import randomness


def draws(function, count, dtype=float):
    @numba.njit
    def fill(streams, out):
        for index in range(len(out)):
            out[index] = function(streams[0])

    streams, out = randomness.Stream.zeros(1), np.empty(count, dtype)
    streams[0] = tuple(np.random.SFC64(0).state["state"]["state"])
    fill(streams, out)
    return out


def test_the_bits_are_numpys_sfc64():
    expected = np.random.SFC64(0).random_raw(1000)
    np.testing.assert_array_equal(draws(randomness.next_bits, 1000, np.uint64), expected)


def test_the_ziggurat_is_exponential_in_its_wedges_and_its_tail():
    edges = np.append(np.linspace(0, 12, 1201), np.inf)
    found, _ = np.histogram(draws(randomness.exponential, 20_000_000), edges)
    expected = -np.diff(np.exp(-edges)) * found.sum()
    assert stats.chisquare(found, expected).pvalue > 1e-4
    assert abs(found[800:].sum() - expected[800:].sum()) < 4 * np.sqrt(expected[800:].sum())


def test_coins_of_successive_jobs_are_uniform_and_independent():
    toss = numba.njit(lambda keys: [randomness.hashed_uniform(key) for key in keys])
    coins = np.array(toss(np.arange(400_000, dtype=np.uint64)))
    pairs, *_ = np.histogram2d(coins[::2], coins[1::2], bins=20, range=[(0, 1), (0, 1)])
    assert stats.chisquare(pairs.ravel()).pvalue > 1e-4


def test_the_quick_normal_draws_what_the_usual_one_does():
    usual, quick = (draws(each, 10_000) for each in (randomness.normal, randomness.quick_normal))
    assert np.abs(quick - usual).max() < 1e-13
