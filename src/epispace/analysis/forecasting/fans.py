"""Quantiles over time, as a median within nested bands."""

from epispace._arrays import Floats
from epispace.analysis.charts import Series
from epispace.analysis.forecasting.scores import position


def fan(time: Floats, quantiles: Floats, panel: str, label: str = "forecast") -> list[Series]:
    def band(share: float) -> Floats:
        return quantiles[:, [position((1 - share) / 2), position((1 + share) / 2)]].T

    middle = quantiles[:, position(0.5)]
    style = "-" if len(time) > 1 else "o"
    return [
        Series(label * (share == 0.5), time, middle, style, colour=1, band=band(share), panel=panel)
        for share in (0.95, 0.8, 0.5)
    ]
