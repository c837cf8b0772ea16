"""Turns each reported day into one that begins and ends at home, and counts what that took."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from epispace.errors import counted
from epispace.readers.times import DAY
from epispace.readers.travel.diary_words import BLANK, HOME, SCHOOL, SHOP, WALK, WORK

_HOUR = 3600
_TRIP = 900  # seconds, where the survey does not tell
_STAYS = {WORK: 8 * _HOUR, SCHOOL: 7 * _HOUR}  # likewise; else an hour
# What was done: the thing counted, and the sentence.
_SAID = {
    "returns": (
        "trip",
        "Trips home carry the outward purpose, so took {} to go home, by the order and, "
        "where there are any, the zones.",
    ),
    "midnight": ("day", "Took times after midnight to be in the next day, in {}."),
    "order": ("day", "Put the trips of {} in order of time."),
    "repeat": ("trip", "Left out {} that repeated the one before."),
    "no end": ("trip", "Allowed 15 minutes for {} without an arrival."),
    "backward": ("trip", "Allowed 15 minutes for {} that arrived before setting out."),
    "overlap": ("trip", "Cut short {} that lasted beyond the next departure."),
    "no mode": ("trip", "Gave {} without a mode that of the day's other trips, or else walking."),
    "turned": ("day", "Turned round {} that began and ended away from home, as on a night shift."),
    "away": ("day", "Began {} at home that began elsewhere."),
    "loop": ("trip", "Left out {} to home, made when already there or first in the day."),
    "added": ("day", "Added a trip home, after the usual stay, to {} that ended elsewhere."),
}


@dataclass(slots=True)
class Trip:
    row: int
    start: int
    end: int  # BLANK if the survey does not tell
    purpose: int
    mode: int
    from_home: bool | None  # whether it may have begun there; None if the survey does not tell
    near_home: bool | None  # whether it ends in the home's zone
    stay: int = 0


class TooLong(Exception):
    """A day's departures span 24 hours. The argument is the row of the last."""


class Mender:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()

    def described(self) -> list[str]:
        return [
            sentence.format(counted(self.counts[key], noun))
            for key, (noun, sentence) in _SAID.items()
            if self.counts[key]
        ]

    def mended(self, days: list[list[Trip]]) -> list[list[Trip]]:
        """No day is empty, and each is as the survey numbers or lists it."""
        days = [self._timed(self._ordered(day)) for day in days]
        homeless = [day for day in days if all(trip.purpose != HOME for trip in day)]
        if 2 * len(homeless) > len(days):
            for day in homeless:
                self._find_returns(day)
        days = [self._from_home(day) for day in days]
        stays = defaultdict(list)
        for day in days:
            for trip, after in pairwise(day):
                trip.stay = max(after.start - trip.end, 0)
                stays[trip.purpose].append(trip.stay)
        usual = _STAYS | {purpose: int(median(each)) for purpose, each in stays.items()}
        for day in filter(None, days):
            self._end_at_home(day, usual)
            if before := day[0].start // DAY * DAY:
                for trip in day:
                    trip.start -= before
        return days

    def _ordered(self, day: list[Trip]) -> list[Trip]:
        drops = [k for k in range(1, len(day)) if day[k].start < day[k - 1].start]
        if not drops:
            return day
        k = drops[0]
        is_overnight = day[k - 1].start - day[k].start > DAY / 2 and day[-1].start < day[0].start
        if len(drops) == 1 and is_overnight:
            self.counts["midnight"] += 1
            for trip in day[k:]:
                trip.start += DAY
            return day
        self.counts["order"] += 1
        return sorted(day, key=lambda trip: trip.start)

    def _timed(self, day: list[Trip]) -> list[Trip]:
        """Each trip gets a mode, and an end between its start and the next."""
        kept = day[:1]
        for before, trip in pairwise(day):
            if (trip.start, trip.end, trip.purpose) == (before.start, before.end, before.purpose):
                self.counts["repeat"] += 1
            else:
                kept.append(trip)
        mode = next((trip.mode for trip in kept if trip.mode != BLANK), WALK)
        for trip in kept:
            if trip.mode == BLANK:
                self.counts["no mode"] += 1
                trip.mode = mode
            mode = trip.mode
            if trip.end == BLANK:
                self.counts["no end"] += 1
            elif trip.end < trip.start:
                # A clock that has passed midnight starts again.
                trip.end = trip.start + (trip.end - trip.start) % DAY
                if trip.end - trip.start > DAY / 2:
                    self.counts["backward"] += 1
                    trip.end = BLANK
        for trip, after in pairwise(kept):
            after.start = max(after.start, trip.start + 1)
            if trip.end > after.start:
                self.counts["overlap"] += 1
        for trip in kept:
            trip.end = trip.start + _TRIP if trip.end == BLANK else max(trip.end, trip.start)
        if kept[-1].start - kept[0].start >= DAY - 1:
            raise TooLong(kept[-1].row)
        return kept

    def _find_returns(self, day: list[Trip]) -> None:
        """A trip goes home if it repeats the purpose before it, and may end in the home's zone.

        The last may repeat any purpose of its outing, and the first need only come from elsewhere.
        """
        outing: list[int] = []
        for trip in day:
            repeats = trip.purpose in (outing if trip is day[-1] else outing[-1:])
            comes_back = trip is day[0] and trip.from_home is False and trip.near_home
            if comes_back or (repeats and trip.near_home is not False):
                self.counts["returns"] += 1
                trip.purpose = HOME
                outing = []
            else:
                outing.append(trip.purpose)

    def _from_home(self, day: list[Trip]) -> list[Trip]:
        first = day[0]
        is_away = first.from_home is False or (first.purpose == HOME and not first.from_home)
        back = next((k + 1 for k, trip in enumerate(day) if trip.purpose == HOME), 0)
        if is_away and back and day[-1].purpose not in (HOME, SCHOOL, SHOP):
            self.counts["turned"] += 1
            for trip in day[:back]:
                trip.start += DAY
                trip.end += DAY
            day = day[back:] + day[:back]
        elif is_away and first.purpose != HOME:
            self.counts["away"] += 1
        origins = [HOME, *(trip.purpose for trip in day)]
        kept = [t for t, at in zip(day, origins, strict=False) if (at, t.purpose) != (HOME, HOME)]
        self.counts["loop"] += len(day) - len(kept)
        return kept

    def _end_at_home(self, day: list[Trip], usual: dict[int, int]) -> None:
        last = day[-1]
        if last.purpose != HOME:
            self.counts["added"] += 1
            arrival = last.end
            start = max(arrival + usual.get(last.purpose, _HOUR), last.start + 1)
            start = min(start, day[0].start + DAY - 1)
            last.stay = max(start - arrival, 0)
            day.append(Trip(last.row, start, BLANK, HOME, last.mode, False, True))
