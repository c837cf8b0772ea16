import numba
import numpy as np
import pytest
from scipy import stats

from epispace._compiling import kernel
from epispace.engines.common.row_sums import weighted_sum
from epispace.engines.counts.steps.many_binomials import draw_binomials, new_binomials, start_lanes

LAWS = [(1, 0.01), (7, 0.3), (40, 1.2), (3, 4.0), (300, 0.1), (1000, 0.099), (1000, 0.11)]
LAWS += [(10**10, 3e-10), (10**12, 9e-11), (10**12, 0.37), (0, 2.0), (50, 0.0)]
DRAWS = 200_000


@kernel
def draw(work, cells, stream):
    start_lanes(work, stream)
    return draw_binomials(work, cells, stream)


def test_draws_side_by_side_follow_their_own_laws():
    cells = DRAWS * len(LAWS)
    work = new_binomials(cells)
    work.trials[:cells], work.hazards[:cells] = np.tile(LAWS, (DRAWS, 1)).T
    work.drawn[:] = np.nan
    hit = work.hit[: draw(work, cells, np.random.SFC64(1).state["state"]["state"].copy())]
    drawn = np.zeros(cells)
    drawn[hit] = work.drawn[hit]
    drawn = drawn.reshape(DRAWS, -1).T
    assert not drawn[-2:].any()
    for (count, hazard), own in zip(LAWS[:-2], drawn[:-2], strict=True):
        law = stats.binom(count, -np.expm1(-hazard))
        edges = np.unique(law.ppf(np.linspace(0.0005, 0.9995, 200)))
        edges = edges[edges < count]
        seen = np.bincount(np.searchsorted(edges, own), minlength=len(edges) + 1)
        expected = DRAWS * np.diff([0, *law.cdf(edges), 1])
        assert stats.chisquare(seen, expected).pvalue > 1e-4, (count, hazard)
    assert abs(np.corrcoef(drawn[:-2]) - np.eye(len(LAWS) - 2)).max() < 4.5 / np.sqrt(DRAWS)


@numba.njit
def summed(out, values, rows, weights):
    weighted_sum(out, values, rows, weights)


@pytest.mark.parametrize("columns", [1, 3, 4, 16, 39])
def test_rows_are_summed_at_any_width(columns):
    random = np.random.default_rng(1)
    values, weights, rows = random.random((9, columns)), random.random(5), [8, 0, 3, 3, 1]
    out = np.full(columns + 1, -1.0)
    summed(out[:-1], values, np.array(rows, np.uint32), weights)
    np.testing.assert_allclose(out, [*weights @ values[rows], -1])
