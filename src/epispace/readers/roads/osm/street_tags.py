"""Who may use a way, in which direction and how fast, by its tags."""

import re
from collections.abc import Mapping
from typing import NamedTuple

# km/h, where `maxspeed` gives none
_SPEEDS = {
    **{"motorway": 110, "trunk": 80, "primary": 60, "secondary": 50, "tertiary": 50},
    **{"motorway_link": 60, "trunk_link": 50, "primary_link": 50},
    **{"secondary_link": 40, "tertiary_link": 40, "unclassified": 40, "road": 40},
    **{"residential": 30, "service": 20, "living_street": 10},
}
_PATHS = ("footway", "path", "pedestrian", "steps", "cycleway", "track", "bridleway", "corridor")
_MOTORWAYS = ("motorway", "motorway_link")
_ZONES = {"urban": 50, "rural": 90, "living_street": 10, "walk": 7, "none": 130}
_BARRED = ("no", "private", "agricultural", "forestry", "emergency", "military", "psv", "bus")
_WALKING_PACE = 5  # km/h
_MOST_LANES = 20


class Street(NamedTuple):
    """No lanes means no cars that way."""

    forward_lanes: int
    backward_lanes: int
    speed: float  # metres a second
    walkers: bool
    lacks_speed: bool
    lacks_lanes: bool

    @property
    def cars(self) -> bool:
        return self.forward_lanes + self.backward_lanes > 0


def street_of(tags: Mapping[str, str]) -> Street | None:
    """None if neither cars nor walkers may use it."""
    kind = tags["highway"]
    if kind not in _SPEEDS and kind not in _PATHS:
        return None
    cars = kind in _SPEEDS and tags.get("area") != "yes"
    cars &= _is_open(tags, "motorcar", "motor_vehicle", "vehicle", "access")
    is_for_motors = kind in _MOTORWAYS or tags.get("motorroad") == "yes"
    walkers = _is_open(tags, "foot", "access") and ("foot" in tags or not is_for_motors)
    if not cars:
        return Street(0, 0, _WALKING_PACE / 3.6, True, False, False) if walkers else None
    speed = _speed(tags.get("maxspeed") or tags.get("maxspeed:forward", ""))
    lacks_lanes = not any(_count(tags, f"lanes{way}") for way in ("", ":forward", ":backward"))
    return Street(*_lanes(tags), (speed or _SPEEDS[kind]) / 3.6, walkers, not speed, lacks_lanes)


def _is_open(tags: Mapping[str, str], *keys: str) -> bool:
    """The first key that is there decides."""
    return next((tags[key] for key in keys if key in tags), "yes") not in _BARRED


def _speed(text: str) -> float | None:
    if found := re.match(r"(\d{1,3}(?:\.\d+)?)(?!\d)\s*(mph)?", text):
        return float(found[1]) * (1.609344 if found[2] else 1)
    if found := re.search(r"zone:?(\d\d)$", text):
        return float(found[1])
    return _ZONES.get(text.rpartition(":")[2])


def _lanes(tags: Mapping[str, str]) -> tuple[int, int]:
    is_circle = tags.get("junction") in ("roundabout", "circular")
    oneway = tags.get("oneway", "yes" if is_circle or tags["highway"] in _MOTORWAYS else "no")
    total, forward, backward = (
        _count(tags, f"lanes{way}") for way in ("", ":forward", ":backward")
    )
    usual = 2 if tags["highway"] == "motorway" else 1
    if oneway in ("yes", "true", "1"):
        return forward or total or usual, 0
    if oneway in ("-1", "reverse"):
        return 0, backward or total or usual
    forward = forward or max(total - backward if backward else total // 2, 1)
    is_uneven = "lanes:forward" in tags
    return forward, backward or max(total - forward if is_uneven else total // 2, 1)


def _count(tags: Mapping[str, str], key: str) -> int:
    found = re.match(r"\d{1,2}", tags.get(key, ""))
    return min(int(found[0]), _MOST_LANES) if found else 0
