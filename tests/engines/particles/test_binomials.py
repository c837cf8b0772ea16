import numpy as np
import pytest
from scipy import stats

from epispace._compiling import kernel
from epispace.engines.common.random import key_of, new_stream, start_stream
from epispace.engines.particles.binomials import Sampler, draw_each, new_sampler, start_streams

DRAWS = 200_000


@kernel
def draw(parts, stream, key, trials, chances, out):
    start_stream(stream, key, 0)
    start_streams(Sampler(*parts), stream)
    draw_each(Sampler(*parts), trials, chances, out)


def drawn(trials, chances):
    out = np.zeros(len(trials))
    draw(tuple(new_sampler(len(out))), new_stream(), key_of(1), trials, chances, out)
    return out


def test_draws_have_the_binomial_distribution_side_by_side_with_any_others():
    cases = [(1, 0.3), (3, 0.5), (7, 0.9), (79, 0.5), (81, 0.5), (1000, 0.001), (1000, 0.029)]
    cases += [(1000, 0.0399), (1000, 0.041), (500, 0.85), (10**7, 0.3)]
    cases += [(2**52, mean / 2**52) for mean in (0.2, 30, 45, 1e6)]
    trials, chances = np.tile(np.array(cases).T, DRAWS)
    for (n, p), found in zip(cases, drawn(trials, chances).reshape(DRAWS, -1).T, strict=True):
        law = stats.poisson(n * p) if n > 1e15 else stats.binom(n, p)
        shares = [1e-4, 1e-3, *np.linspace(0.01, 0.99, 60), 0.999, 0.9999]
        edges = np.unique(law.ppf(shares).clip(max=n - 1))
        expected = DRAWS * np.diff(law.cdf(edges), prepend=0, append=1)
        seen = np.bincount(np.searchsorted(edges, found), minlength=len(expected))
        assert stats.chisquare(seen, expected).pvalue > 1e-4, (n, p)


def test_small_chances_alone_take_the_short_series_and_are_as_right():
    found = drawn(np.full(DRAWS, 1200.0), np.full(DRAWS, 0.0299))
    assert found.mean() == pytest.approx(35.88, abs=4 * (35 / DRAWS) ** 0.5)


def test_sure_and_undefined_chances():
    trials, chances = np.array([[5, 5, 0, 900, 900, 7.0], [0, 1, 0.5, 1, np.nan, 1 + 1e-16]])
    assert drawn(trials, chances).tolist() == [0, 5, 0, 900, 0, 7]
