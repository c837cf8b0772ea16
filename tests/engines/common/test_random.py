import numba
import numpy as np
import pytest
from scipy import stats

from epispace.engines.common import random


@numba.njit
def draws(stream, count):
    words, plain, logged = np.empty(count, np.uint64), np.empty(count), np.empty(count)
    for k in range(count):
        words[k] = random.bits(stream)
        plain[k], logged[k] = random.to_uniform(words[k]), random.to_exponential(words[k])
    return words, plain, logged, np.array([random.exponential(stream) for _ in range(count)])


@pytest.fixture(scope="module")
def sample():
    return draws(np.random.SFC64(5).state["state"]["state"].copy(), 4_000_000)


def test_the_generator_is_numpys_sfc64(sample):
    assert (sample[0] == np.random.SFC64(5).random_raw(len(sample[0]))).all()


def test_the_vector_logarithm_is_accurate(sample):
    np.testing.assert_allclose(sample[2], -np.log(sample[1]), rtol=1e-14)


def test_the_ziggurat_is_exponential_in_the_bulk_and_in_the_tail(sample):
    assert stats.kstest(sample[3], "expon").pvalue > 1e-3
    tail = sample[3][sample[3] > 7]
    assert stats.kstest(tail - 7, "expon").pvalue > 1e-3
    assert stats.binomtest(len(tail), len(sample[3]), np.exp(-7)).pvalue > 1e-3
