import math

import pytest

from epispace.analysis.comparison.matching.search import Gap, Search


def searched(function, slack=1e-6):
    tried = []

    def gap(x):
        tried.append(x)
        return None if (value := function(x)) is None else Gap(value, slack)

    return Search(gap, -5, 5).root([0.0], 1e-6), tried


@pytest.mark.parametrize(
    ("function", "root", "most"),
    [
        (lambda x: x + 0.3, -0.3, 2),
        (lambda x: math.tanh(x - 0.2), 0.2, 4),
        (lambda x: 0.5 - 2 * x, 0.25, 3),  # as for a rate of recovery
        (lambda x: max(x - 3, 0) - 0.4, 3.4, 12),  # flat below a threshold
        (lambda x: min(x + 3, 0) + 0.4, -3.4, 12),  # flat where all are infected
        (lambda x: None if x > 0.7 else (x - 0.65) ** 3 + x - 0.65, 0.65, 15),  # as for a share
    ],
)
def test_a_root_is_found_in_few_steps(function, root, most):
    found, tried = searched(function)
    assert found == pytest.approx(root, abs=2e-6)
    assert len(tried) <= most


def test_a_function_that_levels_off_is_not_followed_to_the_limit():
    found, tried = searched(lambda x: -0.3 - math.exp(-2 * x) / (1 + math.exp(-2 * x)))
    assert found is None
    assert 1 < max(tried) < 5 and min(tried) < -1


@pytest.mark.parametrize("function", [lambda x: 1.0, lambda x: None, lambda x: x - 6])
def test_no_root_is_made_up(function):
    found, tried = searched(function)
    assert found is None
    assert -5 <= min(tried) <= max(tried) <= 5
