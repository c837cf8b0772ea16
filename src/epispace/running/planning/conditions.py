"""Where a condition or a name does not reach whom it seems to."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from epispace.errors import listing
from epispace.readers.matrices.ages import end_of_band, lowest_ages
from epispace.readers.table import as_text
from epispace.readers.where.strays import stray_values
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.structure import Structure

_NUMBER = r"(\d+(?:\.\d+)?)"
_BUILT_IN = ("id", "x", "y", "size", "group")


def condition_notices(scenario: ScenarioSpec) -> list[str]:
    structure = scenario.structure
    found = []
    for place, where, on_places in _conditions(scenario):
        among = structure.visited_places if on_places else None
        table = structure.attributes if among is None else among
        strays = [] if table is None else stray_values(table, where)
        found += [f"{place}: {each}" for each in (*strays, *_split_bands(structure, where))]
    if scenario.model.attributes:
        for each in scenario.model.resolved:
            found += [f"The {each.place}: {one}" for one in _split_bands(structure, each.text)]
    names = scenario.model.given_parameters
    if hidden := [name for name in _own_columns(structure) if name in names]:
        found.append(
            f"[parameters] and the space's table both have {listing(hidden)}. The parameter holds "
            "for all; to use the column, remove the parameter."
        )
    return found


def _own_columns(structure: Structure) -> list[str]:
    """A grid has none, and its table of coordinates may be too large to make."""
    is_grid = "x" in structure.axes and "group" not in structure.axes
    if is_grid or structure.family in ("lattice", "continuum") or structure.attributes is None:
        return []
    return [name for name in structure.attributes.columns if name not in _BUILT_IN]


def _conditions(scenario: ScenarioSpec) -> Iterator[tuple[str, str, bool]]:
    if isinstance(scenario.initial, Mapping):
        for name, given in scenario.initial.items():
            if isinstance(given, Mapping) and given.get("where"):
                yield f"[initial] {name}", given["where"], False
    for each in scenario.checked_interventions:
        if each.where:
            yield each.name, each.where, each.on_places


def _split_bands(structure: Structure, text: str) -> Iterator[str]:
    """`age` is a band's lowest, so a limit inside a band takes all of it or none."""
    if "group" not in structure.axes or not (limits := _age_limits(text)):
        return
    if (table := structure.attributes) is None or "age" not in table.columns:
        return
    labels = as_text(table["group"].unique(maintain_order=True)).to_list()
    if (ages := lowest_ages(labels)) is None or set(table["age"].unique()) != set(ages):
        return
    for limit in limits:
        if limit in ages or limit < ages.min():
            continue
        band = int(np.where(ages < limit, ages, -1).argmax())
        if ages[band] < ages.max() or limit < (end_of_band(labels[band]) or np.inf):
            yield (
                f'it draws a line at the age of {limit:g}, inside the group "{labels[band]}", all '
                f"of whom count as {ages[band]:g}. Use an age at which a group begins, or narrower "
                "groups."
            )


def _age_limits(text: str) -> list[float]:
    """For each comparison of `age` with a number, the first whole age beyond it."""
    pairs = re.findall(rf"\bage\s*([<>]=?)\s*{_NUMBER}", text)
    turned = re.findall(rf"(?<![\w.]){_NUMBER}\s*([<>]=?)\s*age\b", text)
    pairs += [(sign.translate(str.maketrans("<>", "><")), number) for number, sign in turned]
    for low, high in re.findall(rf"(?i)\bage\s+between\s+{_NUMBER}\s+and\s+{_NUMBER}", text):
        pairs += [(">=", low), ("<=", high)]
    return sorted({np.ceil(float(n)) if s in ("<", ">=") else float(n) // 1 + 1 for s, n in pairs})
