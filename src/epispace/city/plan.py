"""What the town generator assumes, and how users change it."""

from collections.abc import Mapping
from typing import Any

from epispace.errors import EpispaceError, is_number, one_of

# Each assumption's value, its range, and what it means.
PLAN = {
    "density": (2500, 1, 1e6, "people per km²"),
    "household": (2.5, 1, 12, "people in a household, on average"),
    "employed": (0.75, 0, 1, "of those aged 18 to 64 have a job"),
    "pupils_per_teacher": (14, 1, 1000, "pupils, aged 2 to 17, for each teacher"),
    "shop_staff": (0.12, 0, 1, "of the other jobs are in shops"),
    "school_size": (250, 1, 1e6, "pupils in a school, on average"),
    "workplace_size": (15, 1, 1e6, "people in a workplace, on average"),
    "people_per_shop": (100, 1, 1e6, "people for each shop"),
    "errands": (2.4, 0, 8, "visits to shops a day, on average, from the age of 5"),
    "errand_minutes": (25, 1, 600, "minutes in a shop, on average"),
    "commute_km": (5, 0.01, 1e4, "km to work, on average; a quarter of that to school or shop"),
    "speed": (20, 1, 1000, "km an hour when travelling"),
    "transit": (0.2, 0, 1, "of pupils and workers go by transit"),
    "vehicle_size": (40, 1, 1e4, "riders share a vehicle"),
    "close_contacts": (
        6,
        0.01,
        1e6,
        "others are near one at a time, at most, which sets the weights",
    ),
}


def checked_plan(changes: Any) -> dict[str, float]:
    if not isinstance(changes, Mapping | None):
        raise EpispaceError(
            f"`plan` is {changes!r}, but it must be a table, like {{transit = 0.5}}."
        )
    for key, value in (changes or {}).items():
        _, low, high, _ = PLAN[one_of("a key of `plan`", key, PLAN)]
        if not (is_number(value) and low <= value <= high):
            raise EpispaceError(
                f"`plan.{key}` is {value!r}, but it must be from {low:g} to {high:g}."
            )
    return {key: float((changes or {}).get(key, usual[0])) for key, usual in PLAN.items()}


def describe_plan(plan: Mapping[str, float]) -> str:
    return "; ".join(f"{plan[key]:g} {meaning} (`{key}`)" for key, (*_, meaning) in PLAN.items())
