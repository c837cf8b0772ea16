import itertools

import pytest

import epispace as es
from support import sir


@pytest.mark.parametrize("beta", [0.21, 0.306])
def test_the_ticks_of_small_rates_stand_apart(beta):
    for figure in es.figures(es.reproduction(sir(beta), es.WellMixed(1000))).values():
        figure.draw_without_rendering()
        boxes = [each.get_window_extent() for each in figure.axes[0].get_xticklabels()]
        assert min(right.x0 - left.x1 for left, right in itertools.pairwise(boxes)) > 4
