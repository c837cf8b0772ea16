"""How long an infection lasts."""

import numpy as np

from epispace._arrays import Floats
from epispace.model.spec import ModelSpec
from epispace.model.tables import NOBODY


def infectious_time(model: ModelSpec) -> float:
    """The sum of the mean stays in the infected compartments: about one generation."""
    return float(_mean_stays(model)[model.tables.infected].sum())


def infectious_period(model: ModelSpec) -> float:
    """The same, in those that can infect."""
    tables = model.tables
    catalysts = np.unique(tables.catalyst[tables.makes_case & (tables.catalyst != NOBODY)])
    return float(_mean_stays(model)[catalysts].sum())


def _mean_stays(model: ModelSpec) -> Floats:
    """Where clocks compete, as if they were exponential."""
    tables = model.tables
    alone = (tables.catalyst == NOBODY) & (tables.source != NOBODY)
    with np.errstate(divide="ignore"):
        return 1 / np.bincount(
            tables.source[alone], tables.mean_rates()[alone], tables.compartments
        )
