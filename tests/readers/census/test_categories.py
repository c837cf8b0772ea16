"""Values fall in the categories that a census office would put them in."""

import polars as pl
import pytest

from epispace.errors import EpispaceError
from epispace.readers.census.categories import categorised


@pytest.mark.parametrize(
    ("categories", "values", "expected"),
    [
        (["0-17", "18–64", "65+"], [0, 17, 17.5, 18, 64, 65, 99], [0, 0, 0, 1, 1, 2, 2]),
        (["above 60", "19 and under", "20 to 60"], [0, 19, 20, 60, 61], [1, 1, 2, 2, 0]),
        (["none", "one", "two or more"], [0, 1, 2, 7, None], [0, 1, 2, 2, -1]),
        (["lt35", "gt35-lt100", "gt100"], [-4, 34.9, 36, 99, 101], [0, 0, 1, 1, 2]),
        (["Under 5 years", "5 to 9 years", "10 years and over"], [4, 5, 10], [0, 1, 2]),
        (["[0,5)", "[5,10)"], [0, 4.9, 5, 10], [0, 0, 1, -1]),
        (["<$35k", "$35,000+"], [34_999, 35_000], [0, 1]),
        (["no", "yes"], [0, 1, 3], [0, 1, 1]),
        (["no", "yes"], [True, False], [1, 0]),
        (["F", "M"], ["male", "Female", "x"], [1, 0, -1]),
        (["0-9", "10+"], ["0-4", "5-9", "5-14", "85+"], [0, 0, -1, 1]),
        (["Owned", "unknown"], ["owned ", None], [0, 1]),
        (["1", "2"], [1.0, 2.0, float("nan")], [0, 1, -1]),
    ],
)
def test_values_match_as_text_or_by_band(categories, values, expected):
    codes, shared = categorised(pl.Series(values, strict=False), categories)
    assert (codes.tolist(), shared) == (expected, [])


def test_a_shared_end_goes_to_the_higher_band():
    codes, shared = categorised(pl.Series([34, 35, 60]), ["20 to 35", "35 to 60"])
    assert (codes.tolist(), shared) == ([0, 1, 1], [35])


@pytest.mark.parametrize("categories", [["0-17", "15-64"], ["3", "3+"], ["65+", "75+"]])
def test_bands_that_overlap_are_refused(categories):
    with pytest.raises(EpispaceError, match="overlap"):
        categorised(pl.Series([16]), categories)
