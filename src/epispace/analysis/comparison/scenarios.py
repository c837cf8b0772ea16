"""The scenarios of the levels that can be trusted, ready to run."""

import xarray as xr

from epispace.analysis.answer import Answer
from epispace.analysis.comparison.arms import Arms
from epispace.analysis.comparison.levels import Level
from epispace.analysis.comparison.summary import comparison_answer


def with_scenarios(result: xr.Dataset, levels: list[Level], arms: Arms) -> Answer:
    return comparison_answer(result, levels)
