"""The place at the end of every trip."""

import math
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
        is_served = ~kind.is_in(["home", "school", "workplace"])
        teachers = math.ceil(len(pupils) / settings["pupils_per_teacher"]) if len(pupils) else 0
        teachers = min(teachers, len(workers))
        staff = round((len(workers) - teachers) * settings["shop_staff"]) if is_served.any() else 0
        groups = np.split(workers, [teachers, teachers + staff])
        kinds = (kind == "school", None), (is_served, None), (kind == "workplace", "workers")
        for people, (is_offered, limited) in zip(groups, kinds, strict=True):
            if len(people):
                offer = self._seats(is_offered, len(people), limited)
                pools.append(_Pool(people, WORK, offer, settings["work_reach"]))
        return pools

    def _seats(self, is_offered: pl.Series, users: int, limited: str | None) -> Offer:
        """Whole numbers. ``limited`` names the users whom a given capacity counts."""
        offer = self._offer(is_offered)
        if limited and self._places["is_limit"].filter(is_offered).all():
            seats = np.floor(offer.capacity)
            if seats.sum() >= users:
                return offer._replace(capacity=seats)
            self._notices.append(
                f"The land use has room for {seats.sum():,.0f} {limited}, and there are {users:,}. "
                "Its capacities are raised in proportion."
            )
        bounds = np.ceil(np.cumsum(offer.capacity) * _SPARE * users / offer.capacity.sum())
        return offer._replace(capacity=np.diff(bounds, prepend=0))

    def _errand_offers(self) -> dict[int, Offer]:
        """A purpose goes to the kind of its name, or else to any unusual kind, or else to shops."""
        kind, trips = self._places["kind"], self._days.trips
        is_other = ~kind.is_in(_USUAL_KINDS)
        offers, unmatched = {}, []
        for purpose in np.flatnonzero(np.bincount(trips.purpose, minlength=1)).tolist():
            name = self._days.purposes[purpose]
            if purpose in (HOME, WORK):
                continue
            is_offered = kind == name
            if not is_offered.any():
                is_offered = is_other if is_other.any() else kind == "shop"
                unmatched.append(name)
            offers[purpose] = self._offer(is_offered)
        if unmatched:
            kinds = listing(sorted(kind.filter(is_other).unique()) or ["shop"], "or")
            self._notes.append(f"Trips for {listing(unmatched)} go to places of the kind {kinds}.")
        elif is_other.any():
            self._join_shops(offers, is_other)
        return offers

    def _join_shops(self, offers: dict[int, Offer], is_other: pl.Series) -> None:
        """Kinds that no purpose names share the errands with the shops."""
        kind = self._places["kind"]
        is_unnamed = is_other & ~kind.is_in(list(self._days.purposes))
        if SHOP in offers and is_unnamed.any():
            offers[SHOP] = self._offer(is_unnamed | (kind == "shop"))
            kinds = listing(sorted(kind.filter(is_unnamed).unique()))
            self._notes.append(f"Errands go to shops, and to places of the kind {kinds}.")

    def _offer(self, is_offered: pl.Series) -> Offer:
        capacity = self._places["capacity"].to_numpy()
        return offer_of(np.flatnonzero(is_offered.to_numpy()), self._district, capacity)
