"""The place at the end of every trip."""

import math
import re
from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace.city.days.days import HOME, PUPIL, SCHOOL, SHOP, WORK, Days
from epispace.city.places.choice import Offer, closeness, offer_of, taken, visited
from epispace.city.places.districts import districts_of, minutes_between
from epispace.city.roads.ground import Ground
from epispace.city.routing.link_times import LinkTimes
from epispace.city.settings import Settings
from epispace.errors import listing
from epispace.readers.table import Remarks

_SPARE = 1.15  # room for each user, where capacities only compare; so the last still have a choice
_ELSEWHERE = 0.25
_MEANT = dict.fromkeys(("friend", "friends", "relative", "relatives", "family"), "home")
_MEANT |= {"work": "workplace", "education": "school", "shopping": "shop"}
_USUAL_KINDS = ("home", "school", "workplace", "shop")


class _Pool(NamedTuple):
    """People who each hold a place all day, and what they choose from."""

    people: Ints
    purpose: int
    offer: Offer
    reach: float


def users_of(days: Days, households: int) -> dict[str, int]:
    """How many each kind of place must serve."""
    purpose = days.trips.purpose
    users = {"home": households, "school": len(_who_go(days, SCHOOL))}
    users |= {"workplace": len(_who_go(days, WORK))}
    return users | {"shop": len(days.role) * bool((purpose >= SHOP).any())}


def _who_go(days: Days, purpose: int) -> Ints:
    return np.flatnonzero(np.bincount(days.trips.person[days.trips.purpose == purpose]))


def _kinds_for(purpose: str, present: set[str]) -> list[str]:
    """The kind with the purpose's name, or with one of its words."""
    if purpose in present:
        return [purpose]
    words = {_MEANT.get(word, word) for word in re.findall(r"\w+", purpose)}
    return sorted(words & present)


class Destinations:
    """``place`` has a row of ``places`` for each trip. Household k lives in row k."""

    def __init__(
        self,
        ground: Ground,
        places: pl.DataFrame,
        days: Days,
        household: Ints,
        settings: Settings,
        random: np.random.Generator,
    ) -> None:
        self._ground = ground
        self._days = days
        self._places = places
        self._home = household
        self._districts = districts_of(ground, places["node"].to_numpy())
        self._district = self._districts.of_node[places["node"].to_numpy()]
        self._notes: list[str] = []
        self._notices: list[str] = []
        self.place = household[days.trips.person].astype(np.int32)
        self._near = settings["errand_reach"] if (days.trips.purpose >= SCHOOL).any() else 0
        self._pools = self._pools_of(settings, random)
        self._errands = self._errand_offers()

    @property
    def remarks(self) -> Remarks:
        return Remarks(tuple(self._notes), tuple(self._notices))

    def choose(
        self, movers: Bools, times: LinkTimes, random: np.random.Generator, threads: int
    ) -> None:
        """The ``movers`` give up their places, and choose by these times."""
        trips = self._days.trips

        def minutes_for(chosen: Bools) -> Floats:
            usual = np.median(trips.departure[chosen]) if chosen.any() else 0
            return minutes_between(self._ground, self._districts, times, float(usual), threads)

        is_errand = trips.purpose >= SHOP
        minutes = minutes_for((trips.purpose == WORK) | (trips.purpose == SCHOOL))
        for pool in self._pools:
            self._fill(pool, movers, closeness(minutes, pool.reach), random)
        if not self._errands:
            return
        near = closeness(minutes_for(is_errand), self._near)
        # An errand is chosen from the last place that was no errand; a day's last trip goes home.
        is_errand |= (trips.purpose == SCHOOL) & (self._days.role[trips.person] != PUPIL)
        last = np.maximum.accumulate(np.where(is_errand, -1, np.arange(len(is_errand))))
        is_own = (last >= 0) & (trips.person[last] == trips.person)
        base = np.where(is_own, self.place[last], self._home[trips.person])
        for purpose, offer in self._errands.items():
            chosen = is_errand & (trips.purpose == purpose) & movers[trips.person]
            self.place[chosen] = visited(offer, self._district[base[chosen]], near, random)

    def _fill(self, pool: _Pool, movers: Bools, near: Floats, random: np.random.Generator) -> None:
        trips = self._days.trips
        goes = np.flatnonzero(trips.purpose == pool.purpose)
        held = np.full(len(movers), -1, np.int32)
        held[trips.person[goes]] = self.place[goes]
        staying = held[pool.people[~movers[pool.people]]]
        used = np.bincount(staying, minlength=self._places.height)[pool.offer.places]
        moving = pool.people[movers[pool.people]]
        origin = self._district[self._home[moving]]
        held[moving] = taken(pool.offer, pool.offer.capacity - used, origin, near, random)
        self.place[goes] = held[trips.person[goes]]

    def _pools_of(self, settings: Settings, random: np.random.Generator) -> list[_Pool]:
        kind = self._places["kind"]
        pupils = _who_go(self._days, SCHOOL)
        pupils = pupils[self._days.role[pupils] == PUPIL]
        workers = random.permutation(_who_go(self._days, WORK))
        pools = []
        if len(pupils):
            offer = self._seats(kind == "school", len(pupils), "pupils")
            pools.append(_Pool(pupils, SCHOOL, offer, self._near))
        if not len(workers):
            return pools
        teachers = math.ceil(len(pupils) / settings["pupils_per_teacher"]) if len(pupils) else 0
        teachers = min(teachers, len(workers))
        trips = self._days.trips
        is_early = (trips.purpose == WORK) & (abs(trips.departure - 7.5 * 3600) <= 1.5 * 3600)
        could_teach = np.isin(workers, trips.person[is_early])
        is_teacher = could_teach & (np.cumsum(could_teach) <= teachers)
        workers = workers[np.argsort(~is_teacher, kind="stable")]
        is_shop = kind == "shop"
        staff = round((len(workers) - teachers) * settings["shop_staff"]) if is_shop.any() else 0
        groups = np.split(workers, [teachers, teachers + staff])
        employs = ~kind.is_in(["home", "school", "shop"])
        kinds = (kind == "school", None), (is_shop, None), (employs, "workers")
        for people, (is_offered, limited) in zip(groups, kinds, strict=True):
            if len(people):
                offer = self._seats(is_offered, len(people), limited)
                pools.append(_Pool(people, WORK, offer, settings["work_reach"]))
        return pools

    def _seats(self, is_offered: pl.Series, users: int, limited: str | None) -> Offer:
        """Whole numbers. ``limited`` names the users whom a given capacity counts."""
        offer = self._offer(is_offered)
        is_limit = self._places["is_limit"].to_numpy()[offer.places] & bool(limited)
        seats = np.floor(offer.capacity) * is_limit
        if is_limit.all():
            if seats.sum() >= users:
                return offer._replace(capacity=seats)
            self._notices.append(
                f"The land use has room for {seats.sum():,.0f} {limited}, and there are {users:,}. "
                "Its capacities are raised in proportion."
            )
            seats, is_limit = 0 * seats, ~is_limit
        shares = offer.capacity * ~is_limit
        wanted = max(_SPARE * users - seats.sum(), users / 2)
        bounds = np.ceil(np.cumsum(shares) * wanted / shares.sum())
        return offer._replace(capacity=seats + np.diff(bounds, prepend=0))

    def _errand_offers(self) -> dict[int, Offer]:
        kind, days = self._places["kind"], self._days
        others = sorted(set(kind.unique()) - set(_USUAL_KINDS))
        offers = {}
        for purpose in np.flatnonzero(np.bincount(days.trips.purpose, minlength=1)).tolist():
            if purpose not in (HOME, WORK):
                name = days.purposes[purpose]
                kinds = _kinds_for(name, set(kind.unique())) or others or ["shop"]
                offers[purpose] = self._offer(kind.is_in(kinds))
                if kinds != [name]:
                    self._notes.append(f'Trips for "{name}" go to {listing(kinds, "or")}.')
        if others and SHOP in offers and days.counts.get("made_up") == len(days.role):
            both = self._offer(kind.is_in([*others, "shop"]))
            is_shop = (kind == "shop").to_numpy()[both.places]
            shares = np.where(is_shop, 1 - _ELSEWHERE, _ELSEWHERE)
            totals = np.bincount(is_shop, both.capacity)[is_shop.astype(int)]
            offers[SHOP] = both._replace(capacity=both.capacity * shares / totals)
            self._notes.append(
                f"Of what attracts made-up errands, {_ELSEWHERE:.0%} is {listing(others)}, and the "
                "rest shops."
            )
        return offers

    def _offer(self, is_offered: pl.Series) -> Offer:
        capacity = self._places["capacity"].to_numpy()
        return offer_of(np.flatnonzero(is_offered.to_numpy()), self._district, capacity)
