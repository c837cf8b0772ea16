import numpy as np
import polars as pl
import pytest

from epispace.city.days import days as kinds
from epispace.city.days.days import CAR, HOME, NO_JOB, PUPIL, SCHOOL, SHOP, TRANSIT, WORK, WORKER
from epispace.city.days.make import make_days
from epispace.city.population.residents import Residents
from epispace.city.settings import ROUTED_TOWN, Settings
from epispace.errors import EpispaceError
from epispace.readers.table import NO_REMARKS
from epispace.readers.travel import diary_words
from support import shared

DAY = 86_400


def residents(household, homes=None, **columns):
    people = pl.DataFrame({"id": range(len(household)), "household": household, **columns})
    households = pl.DataFrame({"id": range(household[-1] + 1), **(homes or {})})
    return Residents(households, people, None, NO_REMARKS)


def town(size, seed=0):
    random = np.random.default_rng(seed)
    household = np.cumsum(np.r_[0, random.random(size - 1) < 0.4])
    return residents(household, age=random.integers(0, 85, size))


def days_of(people, diaries=None, listed=None, seed=0, **plan):
    settings = Settings(ROUTED_TOWN, plan)
    days = make_days(people, diaries, listed, settings, seed)
    settings.refuse_unread()
    check(days)
    return days


def check(days):
    person, purpose, mode, departure, stay = days.trips
    assert [each.dtype for each in days.trips] == [np.int32, np.int8, np.int8, np.int32, np.int32]
    assert sum(days.counts.values()) == len(days.age)
    assert not days.has_car[days.age < 18].any()
    assert (np.diff(person) >= 0).all()
    assert set(mode) <= {0, 1, 2}
    assert set(purpose) <= set(range(len(days.purposes)))
    first = np.diff(person, prepend=-1) > 0
    last = np.roll(first, -1)
    assert (purpose[last] == HOME).all()
    assert not ((purpose == HOME) & (np.roll(purpose, 1) == HOME)).any()
    assert ((departure[first] >= 0) & (departure[first] < DAY)).all()
    assert (departure[last] - departure[first] < DAY).all()
    assert (stay >= 0).all()
    assert not stay[last].any()
    assert (np.diff(departure) >= np.maximum(stay[:-1], 1))[~last[:-1]].all()


def commuters(*people):
    """Each is a purpose, an hour of departure, and columns. Persons are numbered in order."""
    return pl.DataFrame(
        {"person": k, "mode": "car", **columns, "purpose": to, "start_hours": float(time)}
        for k, (purpose, hour, columns) in enumerate(people)
        for to, time in ((purpose, hour), ("home", hour + 6))
    )


def first_hours(days):
    _, first = np.unique(days.trips.person, return_index=True)
    return days.trips.departure[first] / 3600


def said(days):
    return " ".join(sum(days.remarks, ()))


def test_the_reader_and_the_town_number_things_alike():
    assert diary_words.PURPOSES == kinds.USUAL_PURPOSES
    assert diary_words.MODES[:3] == kinds.MODES


def test_made_up_days_follow_the_plan():
    days = days_of(town(40_000), employed=0.6, transit=0.3, errands=1.5, car_owners=0.5)
    person, purpose, mode, _, stay = days.trips
    assert np.array_equal(person[purpose == WORK], np.flatnonzero(days.role == WORKER))
    assert np.array_equal(person[purpose == SCHOOL], np.flatnonzero(days.role == PUPIL))
    assert np.array_equal(days.role == PUPIL, (days.age >= 2) & (days.age <= 17))
    # Each tolerance is at least four standard errors.
    working_age = (days.age >= 18) & (days.age <= 64)
    assert (days.role[working_age] == WORKER).mean() == pytest.approx(0.6, abs=0.014)
    assert days.has_car[days.age >= 18].mean() == pytest.approx(0.5, abs=0.012)
    assert (mode[purpose == WORK] == TRANSIT).mean() == pytest.approx(0.3, abs=0.016)
    assert (purpose == SHOP).sum() / (days.age >= 5).sum() == pytest.approx(1.5, abs=0.026)
    assert stay[purpose == SHOP].mean() / 60 == pytest.approx(25, abs=0.3)
    assert days.age[person[purpose == SHOP]].min() == 5
    assert days.has_car[person[mode == CAR]].all()
    assert (mode[1:] == mode[:-1])[purpose[:-1] != HOME].all()


def test_made_up_departures_have_two_peaks():
    days = days_of(town(40_000))
    share = np.bincount(days.trips.departure // 3600) / len(days.trips.person)
    assert share[:11].argmax() in (7, 8)
    assert share.argmax() in (15, 16, 17)
    assert share[10:12].max() < share[7:9].max() < share.max() < 0.12


@pytest.mark.parametrize("size", [1, 2, 500])
def test_extreme_plans_keep_a_day_whole(size):
    days_of(town(size), errands=8, errand_minutes=600, jitter=180)
    days_of(town(size), errands=0)


def test_a_seed_settles_everything():
    one, again, other = (days_of(town(300), seed=seed).trips for seed in (1, 1, 2))
    assert all(map(np.array_equal, one, again))
    assert not np.array_equal(one.departure, other.departure)


@pytest.mark.parametrize("seed", range(12))
def test_any_survey_gives_whole_days(seed):
    random = np.random.default_rng(seed)
    person = random.integers(0, 60, 200)
    start = random.integers(0, 24, 200) * 60 + 240 * (seed % 2)
    survey = {
        "person": person % 3,
        "household": person // 3,
        "purpose": random.choice(["work", "school", "shop", "gym", "home"][: 4 + seed % 3], 200),
        "mode": random.choice(["car", "taxi", "bus", "walk", ""], 200),
        "start_minutes": start,
        "end_minutes": np.maximum(start + random.integers(-20, 200, 200), 0),
        "weight": person % 4,
        "age": np.where(person % 7, person + 1, -9),
        "cars": person // 3 % 3,
    }
    if seed % 4 == 0:
        survey |= {zone: random.integers(0, 2, 200) for zone in ("hzone", "ozone", "dzone")}
    days = days_of(town(500, seed), pl.DataFrame(survey), seed=seed, jitter=180)
    assert days.counts["person"] > 0


def test_households_take_days_by_weight():
    survey = commuters(*(("work", 6 + k, {"weight": k}) for k in range(4)))
    days = days_of(residents(range(6000), age=40, employed=True), survey, jitter=0)
    assert days.counts == {"household": 6000, "person": 0, "made_up": 0}
    shares = np.bincount(first_hours(days).astype(int))[6:] / 6000
    assert shares == pytest.approx([0, 1 / 6, 2 / 6, 3 / 6], abs=0.026)
    assert shares[0] == 0


def test_likeness_counts_while_enough_donors_remain():
    survey = commuters(
        *[("work", 6, {"vehicles": 0, "inc": "Low"})] * 5,
        *[("work", 7, {"vehicles": 1, "inc": "Low"})] * 5,
        *[("work", 8, {"vehicles": 1, "inc": "High"})] * 5,
        ("work", 9, {"vehicles": 0, "inc": "High"}),
    )
    homes = {"cars": ["none", "one"] * 400, "income": ["low", "low", "high", "high"] * 200}
    days = days_of(residents(range(800), homes, age=40, job="nurse"), survey, jitter=0)
    assert [set(first_hours(days)[k::4]) for k in range(4)] == [{6}, {7}, {6, 9}, {8}]


def test_members_are_paired_by_role_and_age_and_the_driver_has_the_car():
    survey = commuters(
        ("school", 9, {"household": 1, "age": 15, "mode": "walk"}),
        ("work", 6, {"household": 1, "age": 50, "mode": "car passenger"}),
        ("school", 8, {"household": 1, "age": 6, "mode": "walk"}),
        ("work", 7, {"household": 1, "age": 41, "mode": "car"}),
    )
    homes = {"n_workers": [2] * 50, "VEH": [1] * 50}
    people = residents(np.arange(200) // 4, homes, age=[30, 35, 4, 9] * 50)
    days = days_of(people, survey, jitter=30)
    shift = first_hours(days).reshape(50, 4) - [7, 6, 8, 9]
    assert np.allclose(shift, shift[:, :1])
    assert 0.25 < abs(shift).max() <= 0.5
    assert days.has_car.tolist() == [True, False, False, False] * 50


def test_what_the_survey_lacks_is_made_up_with_a_notice():
    people = residents([0, 0, 0], age=[40, 8, 80], ESR=[1, None, 6])
    days = days_of(people, commuters(("work", 6, {}), ("school", 8, {})), jitter=0)
    assert days.counts == {"household": 0, "person": 2, "made_up": 1}
    assert first_hours(days)[:2].tolist() == [6, 8]
    assert "33% of the residents have a made-up day" in days.remarks.notices[0]
    assert "only 2 diaries" in days.remarks.notices[1]


def test_a_surveyed_worker_may_stay_at_home():
    listed = pl.DataFrame({"person": [0, 1], "employed": ["no", "yes"]})
    days = days_of(residents([0], age=40, employed=1), commuters(("shop", 9, {})), listed)
    assert days.counts["household"] == 1
    assert len(days.trips.person) == 0


@pytest.mark.parametrize(
    "columns",
    [
        {"employed": ["yes", "no", "no", "no"], "student": [False, False, True, True]},
        {"worker": [1, 2, 2, -1], "SCH": [1, 1, 3, 2]},
        {"job": ["Nurse", "Not employed", "student", None]},
        {"employment": ["part-time", "unemployed", "full-time student", "child"]},
    ],
)
def test_roles_from_columns(columns):
    days = days_of(residents([0, 0, 0, 0], age=[40, 40, 20, 8], **columns))
    assert days.role.tolist() == [WORKER, NO_JOB, PUPIL, PUPIL]
    assert all(f"`{name}` for who" in said(days) for name in columns)


def test_ages_are_drawn_within_bands():
    bands = ["19 and under", "20 to 35", "[35,40)", "above 60"]
    days = days_of(residents(np.arange(4000) // 4, age=bands * 1000))
    ages = days.age.reshape(-1, 4)
    assert ages.min(axis=0).tolist() == [0, 20, 35, 61]
    assert ages.max(axis=0).tolist() == [19, 35, 39, 84]


def test_columns_that_cannot_be_understood_are_named():
    days = days_of(residents([0, 0, 0], {"cars": ["plenty"]}, age=[3, 4, 1], job=[11, 12, 13]))
    assert [notice.split()[0] for notice in days.remarks.notices] == ["`job`", "`age`", "`cars`"]
    assert (days.age >= 18).tolist() == [True, True, False]


def test_the_census_sample_with_pam():
    homes = pl.read_csv(shared("census/synthpop/household_sample.csv")).with_row_index("id")
    people = pl.read_csv(shared("census/synthpop/person_sample.csv"))
    people = people.join(homes.select("serialno", household="id"), "serialno").sort("household")
    sample = Residents(homes, people.with_row_index("id"), None, NO_REMARKS)
    pam = [shared(f"census/pam/example_{name}.csv") for name in ("travel_diaries", "attributes")]
    days = days_of(sample, *pam)
    household = people["household"].to_numpy()
    assert np.array_equal(days.age, people["AGEP"])
    adults = np.bincount(household, days.age >= 18)
    assert np.array_equal(np.bincount(household, days.has_car), np.minimum(homes["VEH"], adults))
    assert np.array_equal(np.bincount(household, days.role == WORKER), homes["WIF"].fill_null(0))
    assert days.counts["made_up"] == (days.role == NO_JOB).sum()
    for key in ("employed", "car_owners"):
        with pytest.raises(EpispaceError, match=f"`{key}` would change nothing"):
            days_of(sample, **{key: 0.5})


def test_people_need_their_diaries():
    with pytest.raises(EpispaceError, match="Give `diaries` too"):
        days_of(town(5), None, pl.DataFrame({"person": [1]}))
