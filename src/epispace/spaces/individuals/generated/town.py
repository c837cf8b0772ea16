"""A synthetic town, as visits."""

from collections.abc import Mapping

from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.city.plan import checked_plan, describe_plan
from epispace.city.synthetic import TownTables, make_town
from epispace.errors import whole_number
from epispace.spaces.individuals.visits import Visits


class Town(Visits):
    """A made-up town, whose one working day repeats. It has all that `Visits` has.

    People have an ``age``, a ``job`` (pupil, teacher, cashier, worker or none), a ``household`` and
    a ``home``. Places have a ``kind`` (home, school, workplace, shop or transit), ``x`` and ``y``
    in km, and a ``weight``.

    Args:
        size: The number of people.
        seed: Of the town; a run has its own.
        places: How many there are in all. Households then share homes; else each has its own.
        capacity: Split places into rooms of at most this many.
        plan: Assumptions to change, like ``{"transit": 0.5}``. The result's assumptions list them.
    """

    kind = "town"
    _runs_as = "visits"

    def __init__(
        self,
        size: int,
        *,
        seed: int = 0,
        places: int | None = None,
        capacity: int | None = None,
        plan: Mapping[str, float] | None = None,
    ) -> None:
        tables, assumed = town_tables(size, seed, places, plan)
        super().__init__(
            tables.visits,
            people=tables.people,
            places=tables.places,
            repeat_every="1 day",
            capacity=capacity,
        )
        self._given = {"size": self.size, "seed": int(seed), "places": places and int(places)}
        self._given |= {"capacity": capacity, "plan": plan and dict(plan)}
        self.assumptions = (*assumed, *self.assumptions[-1:] * (capacity is not None))
        self._notices = ()  # its tables are our own
        self._lull = None

    @property
    def _repeat_every(self) -> str:
        return "1 day"


def town_tables(
    size: int, seed: int, places: int | None, plan: Mapping[str, float] | None
) -> tuple[TownTables, list[str]]:
    """The tables, and what they assume."""
    size = whole_number("size", size, least=1, most=2**31 - 1)
    chosen = checked_plan(plan)
    check_limit("cells", size, "`size` is {}", "Lower it")
    require_memory((700 + 250 * chosen["errands"]) * size, f"a town of {size:,}", "Lower `size`.")
    places = None if places is None else whole_number("places", places, least=1)
    tables = make_town(size, whole_number("seed", seed, least=0), places, chosen)
    return tables, [
        f"A synthetic town from the seed {seed}: its people and places are made up, and every day "
        "is the same working day.",
        f"The town's plan: {describe_plan(chosen)}.",
    ]
