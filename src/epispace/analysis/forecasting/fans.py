"""Quantiles over time, as a median within nested bands."""

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.charts import Series
from epispace.analysis.forecasting.scores import position


def fan(time: Floats, quantiles: Floats, panel: str, label: str = "forecast") -> list[Series]:
    if len(time) == 1:  # a band needs some width
        time, quantiles = time * np.array([0.99, 1.01]), quantiles.repeat(2, axis=0)

    def band(share: float) -> Floats:
        return quantiles[:, [position((1 - share) / 2), position((1 + share) / 2)]].T

    middle = quantiles[:, position(0.5)]
    return [
        Series(label * (share == 0.5), time, middle, colour=1, band=band(share), panel=panel)
        for share in (0.95, 0.8, 0.5)
    ]
