"""Where the travellers of each place go, by the gravity or the radiation model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import sparse

from epispace._arrays import Floats
from epispace._memory import require_memory
from epispace.errors import EpispaceError, is_number, listing, marked, one_of, suggestion
from epispace.spaces.places.kernels import distances, positions
from epispace.spaces.places.patch_map import Map
from epispace.spaces.places.reach import BYTES_TO_WEIGH, MOST_PAIRS, Layout
from epispace.spaces.places.travel.place_ids import PlaceIds

_DEFAULTS: dict[str, dict[str, float]] = {
    "gravity": {"exponent": 2.0, "size_exponent": 1.0},
    "radiation": {},
}


class FlowModel(NamedTuple):
    """It shares out each origin's travellers. N is size and d distance.

    Gravity: in proportion to N_j^size_exponent / d^exponent. Radiation: to
    N_i N_j / ((N_i + s)(N_i + N_j + s)), where s live nearer to i than j is.
    """

    what: str
    name: str
    amount_key: str  # "share" or "rate"
    amount: Any  # a number, or a column of the places
    settings: dict[str, float]

    def per_head(self, found: Map) -> sparse.csr_array:
        """[origin, destination]: the share of the origin's residents, or the rate for each."""
        most = 1 if self.amount_key == "share" else np.inf
        what = f"{self.what}.{self.amount_key}"
        amounts = per_row(what, self.amount, found.attributes, "places", most)
        places = np.flatnonzero(found.layout.present)
        pairs = len(places) ** 2
        if pairs > MOST_PAIRS:
            raise EpispaceError(
                f"the {self.name} model links every pair of {len(places):,} patches, and more "
                f"than {MOST_PAIRS:,.0f} pairs are not supported. Use fewer, or a kernel."
            )
        require_memory(BYTES_TO_WEIGH * pairs, f"{pairs:,} pairs of patches", "Use fewer.")
        sizes = found.sizes[places]
        at = positions(found.layout.x[places], found.layout.y[places], found.layout.degrees)
        shares = np.zeros((len(places),) * 2)
        for row in np.flatnonzero(amounts[places]):
            others = np.flatnonzero((sizes > 0) & (places != places[row]))
            if not len(others):
                continue
            apart = _apart(found.layout, at[row], at[others])
            if self.name == "radiation":
                weights = _radiation(apart, sizes[others], max(sizes[row], 1))
            elif apart.min() > 0:
                weights = _gravity(apart, sizes[others], **self.settings)
            else:
                one, other = PlaceIds(found).ids.gather(places[[row, others[apart.argmin()]]])
                raise EpispaceError(
                    f'the places "{one}" and "{other}" lie at the same point, where gravity has '
                    "no value. Join them, or move one."
                )
            shares[row, others] = amounts[places[row]] * weights / weights.sum()
        i, j = np.nonzero(shares)
        return sparse.csr_array((shares[i, j], (places[i], places[j])), (len(found.sizes),) * 2)

    def __str__(self) -> str:
        settings = {self.amount_key: self.amount, **self.settings}
        spelt = [
            f"{k} {f'from the column {v}' if isinstance(v, str) else format(v, '.6g')}"
            for k, v in settings.items()
        ]
        return f"the {self.name} model, with {listing(spelt)}"


def flow_model(given: Mapping[str, Any], what: str, amount_key: str) -> FlowModel:
    name = one_of(f"{what}.model", given["model"], _DEFAULTS)
    keys = [amount_key, *_DEFAULTS[name]]
    for key in given:
        if key != "model" and key not in keys:
            raise EpispaceError(
                f'`{what}` has "{key}", but the {name} model here takes '
                f"{listing(map(marked, keys))}.{suggestion(key, keys)}"
            )
    if amount_key not in given:
        meaning = (
            "of residents who commute" if amount_key == "share" else "at which each one leaves"
        )
        raise EpispaceError(
            f"`{what}` lacks `{amount_key}`. Give the {amount_key} {meaning}: a number, or a "
            "column of the places."
        )
    settings = {key: given.get(key, default) for key, default in _DEFAULTS[name].items()}
    for key, value in settings.items():
        if not (is_number(value) and 0 <= value <= 100):
            raise EpispaceError(f"`{what}.{key}` is {value!r}. Give a number from 0 to 100.")
    return FlowModel(what, name, amount_key, given[amount_key], settings)


def per_row(what: str, given: Any, table: pl.DataFrame, rows: str, most: float) -> Floats:
    """A number for each row: the one given, or those of the column that it names."""
    wanted = "a share from 0 to 1" if most == 1 else "a number, 0 or more"
    if not isinstance(given, str):
        if not (is_number(given) and 0 <= given <= most):
            raise EpispaceError(f"`{what}` is {given!r}. Give {wanted}.")
        return np.full(table.height, float(given))
    if given not in table.columns:
        raise EpispaceError(
            f'`{what}` is "{given}", but the {rows} have the columns {listing(table.columns)}.'
            + (suggestion(given, table.columns) or f" Name one, or give {wanted}.")
        )
    found = table[given].cast(pl.Float64, strict=False).to_numpy()
    if (bad := ~(np.isfinite(found) & (found >= 0) & (found <= most))).any():
        row = int(bad.argmax())
        label = next((table[row, name] for name in ("group", "id") if name in table.columns), row)
        raise EpispaceError(
            f'`{what}`: {given} is {table[row, given]!r} for "{label}". Give {wanted}.'
        )
    return found.copy()


def _apart(layout: Layout, one: Floats, others: Floats) -> Floats:
    grid = layout.grid
    if grid is None or layout.degrees:
        return distances(one, others, layout.degrees)
    gaps = abs(others - one)
    for axis, wraps in enumerate(grid.periodic):
        if wraps:
            around = grid.shape[axis] * grid.steps[axis]
            gaps[:, axis] = np.minimum(gaps[:, axis], around - gaps[:, axis])
    return np.hypot(gaps[:, 0], gaps[:, 1])


def _gravity(apart: Floats, sizes: Floats, exponent: float, size_exponent: float) -> Floats:
    logarithms = size_exponent * np.log(sizes) - exponent * np.log(apart)
    return np.exp(logarithms - logarithms.max())


def _radiation(apart: Floats, sizes: Floats, own: float) -> Floats:
    """Places that are equally far count as one, and share its travellers by size."""
    ring = np.unique((apart / (apart.max() or 1)).round(10), return_inverse=True)[1]
    in_ring = np.bincount(ring, sizes)
    within = own + in_ring.cumsum()
    return sizes / (within * (within - in_ring))[ring]
