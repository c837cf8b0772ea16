"""What a building, a point or an area is used for, by its tags."""

import re
from collections.abc import Mapping

USE_KEYS = ("amenity", "shop", "office", "craft", "healthcare", "tourism", "leisure")
AREA_KEYS = ("building", "landuse", *USE_KEYS)
UNVISITED = "unvisited"

_STOREY = 3.0  # metres
_MOST_LEVELS = 200
_USUAL_LEVELS = {"apartments": 3, "dormitory": 3}


def _by_value(**kinds: str) -> dict[str, str]:
    return {value: kind for kind, values in kinds.items() for value in values.split()}


_BUILDINGS = _by_value(
    home="house residential apartments detached semidetached_house terrace bungalow dormitory "
    "farm cabin houseboat static_caravan barracks",
    school="school kindergarten college university",
    workplace="office commercial industrial warehouse factory manufacture public civic government "
    "fire_station",
    shop="retail supermarket kiosk shop mall",
    hospital="hospital",
    worship="church chapel cathedral mosque synagogue temple religious",
    sport="sports_hall sports_centre stadium",
    hotel="hotel",
    station="train_station transportation",
    unvisited="shed garage garages carport roof hut barn stable cowshed sty greenhouse silo "
    "farm_auxiliary storage_tank service transformer_tower water_tower ruins construction "
    "parking bunker boathouse container toilets shelter outbuilding allotment_house bridge",
)
_USES = {
    "amenity": _by_value(
        home="nursing_home",
        school="school kindergarten childcare college university",
        workplace="townhall courthouse police fire_station research_institute",
        shop="marketplace pharmacy bank post_office fuel",
        hospital="hospital",
        clinic="clinic doctors dentist",
        restaurant="restaurant cafe fast_food pub bar food_court ice_cream",
        worship="place_of_worship",
        leisure="library cinema theatre community_centre arts_centre nightclub",
    ),
    "healthcare": _by_value(hospital="hospital"),
    "tourism": _by_value(hotel="hotel hostel motel guest_house", leisure="museum gallery"),
    "leisure": _by_value(sport="sports_centre sports_hall fitness_centre stadium ice_rink"),
}
_ANY_VALUE = {"shop": "shop", "office": "workplace", "craft": "workplace", "healthcare": "clinic"}
_LAND = _by_value(
    home="residential",
    school="education",
    workplace="commercial industrial military",
    shop="retail",
    worship="religious",
    unvisited="garages allotments greenhouse_horticulture",
)


def is_building(tags: Mapping[str, str]) -> bool:
    return tags.get("building", "no") != "no"


def use_of(tags: Mapping[str, str]) -> str | None:
    """None for a bench, a car park and the like."""
    for key in USE_KEYS:
        if tags.get(key, "no") not in ("no", "vacant") and (
            kind := _USES.get(key, {}).get(tags[key]) or _ANY_VALUE.get(key)
        ):
            return kind
    return None


def kind_of_building(tags: Mapping[str, str]) -> str | None:
    """A shop under flats leaves them a home, and a filling station's roof stays a roof."""
    built_as = _BUILDINGS.get(tags["building"])
    if tags["building"] in ("apartments", "roof"):
        return built_as
    is_unvisited = tags.get("amenity") in ("parking", "shelter", "toilets")
    return use_of(tags) or built_as or (UNVISITED if is_unvisited else None)


def kind_of_area(tags: Mapping[str, str]) -> str | None:
    return use_of(tags) or _LAND.get(tags.get("landuse", ""))


def levels_of(tags: Mapping[str, str]) -> float | None:
    for key, per_level in (("building:levels", 1), ("height", _STOREY)):
        if found := re.fullmatch(r"(\d+(\.\d+)?)( ?m)?", tags.get(key, "")):
            return min(max(float(found[1]) // per_level, 1), _MOST_LEVELS)
    return None


def usual_levels(tags: Mapping[str, str]) -> float:
    return _USUAL_LEVELS.get(tags["building"], 1)
