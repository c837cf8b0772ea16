"""Makes a town's residents from whatever is known of them."""

from typing import Any

import numpy as np
import polars as pl

from epispace.city.population.residents import Residents
from epispace.city.settings import Settings
from epispace.city.synthetic import draw_households
from epispace.errors import EpispaceError, whole_number
from epispace.readers.table import Remarks


def make_residents(
    size: int | None,
    sample: Any,
    people: Any,
    totals: Any,
    person_totals: Any,
    settings: Settings,
    seed: int,
) -> Residents:
    if any(each is not None for each in (sample, people, totals, person_totals)):
        raise EpispaceError("A census is not supported yet. Leave it out, and give `size`.")
    if size is None:
        raise EpispaceError("Without totals, nothing says how many people there are. Give `size`.")
    size = whole_number("size", size, least=1)
    household, age = draw_households(size, settings["household"], np.random.default_rng(seed))
    return Residents(
        pl.DataFrame({"id": np.arange(household[-1] + 1)}),
        pl.DataFrame({"id": np.arange(size), "household": household, "age": age}),
        None,
        Remarks(("There is no census, so the households and their ages are made up.",)),
    )
