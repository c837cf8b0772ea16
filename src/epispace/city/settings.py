"""What `traffic` and a routed town assume, and which of it was used."""

from collections.abc import Collection, Mapping
from typing import Any

from epispace.city.plan import PLAN
from epispace.errors import EpispaceError, is_number, listing, one_of

# As in `PLAN`: each one's value, its range, and what it means.
DRIVING = {
    "dawdle": (0.25, 0, 0.9, "is the chance that a car slows down in any second"),
    "patience": (120, 10, 86_400, "seconds at a blocked junction count as gridlock"),
    "cycle": (60, 10, 600, "seconds in a signal's cycle"),
    "interval": (10, 1, 120, "minutes in each period for which link times are measured"),
    "gap": (0.05, 0, 10, "is the gap below which traffic has settled"),
    "rounds": (30, 1, 1000, "rounds of routing and driving, at most"),
}
TRAFFIC = {**DRIVING, "spread": (60, 0, 1440, "minutes over which a row's trips set out")}
ROUTED_TOWN = {
    **{key: row for key, row in PLAN.items() if key not in ("commute_km", "speed", "vehicle_size")},
    "car_owners": (0.75, 0, 1, "of adults have a car"),
    "jitter": (15, 0, 180, "minutes, at most, by which a household's day is moved"),
    "work_reach": (8, 0.1, 1000, "minutes of driving make a workplace e times less likely"),
    "errand_reach": (2, 0.1, 1000, "minutes do so for a school, a shop or any other place"),
    "movers": (0.1, 0, 1, "of people choose their places again after each round"),
    "walk_speed": (4.8, 0.5, 30, "km an hour on foot"),
    "short_walk": (10, 0, 600, "minutes' walk is too short for a car or a bus"),
    "longest_walk": (40, 1, 600, "minutes is the longest walk"),
    "longest_ride": (120, 5, 360, "minutes is the longest journey by transit"),
    "stop_walk": (12, 1, 60, "minutes' walk, at most, to a stop"),
    "bus_headway": (15, 0, 600, "minutes between made-up buses; 0 for none"),
    **DRIVING,
}
_WHOLE = ("patience", "cycle", "interval", "rounds")


class Settings:
    """Values by key. It notes which are read, so that no change is ignored in silence."""

    def __init__(self, known: Mapping[str, tuple[float, float, float, str]], changes: Any) -> None:
        if not isinstance(changes, Mapping | None):
            raise EpispaceError(
                f"`plan` is {changes!r}, but it must be a table, like {{dawdle = 0.1}}."
            )
        self.changes: dict[str, float] = dict(changes or {})
        self._known = known
        self._read: set[str] = set()
        for key, value in self.changes.items():
            _, low, high, _ = known[one_of("a key of `plan`", key, known)]
            if not (is_number(value) and low <= value <= high) or (key in _WHOLE and value % 1):
                whole = "a whole number " * (key in _WHOLE)
                raise EpispaceError(
                    f"`plan.{key}` is {value!r}, but it must be {whole}from {low:g} to {high:g}."
                )

    def __getitem__(self, key: str) -> float:
        self._read.add(key)
        return float(self.changes.get(key, self._known[key][0]))

    def refuse_unread(self, later: Collection[str] = ()) -> None:
        if unread := [f"`{key}`" for key in self.changes if key not in {*self._read, *later}]:
            raise EpispaceError(
                f"{listing(unread)} would change nothing here: the files that are given settle "
                "it, or have nothing that it applies to. Leave it out."
            )

    def described(self) -> str:
        read = [(key, row[3]) for key, row in self._known.items() if key in self._read]
        return "; ".join(f"{self[key]:g} {meaning} (`{key}`)" for key, meaning in read)
