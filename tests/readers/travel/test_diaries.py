import datetime as dt

import numpy as np
import polars as pl
import pytest

from epispace.errors import EpispaceError
from epispace.readers.sources import read_table
from epispace.readers.travel.diaries import read_diaries
from epispace.readers.travel.diary_times import read_times
from epispace.readers.travel.diary_words import MODES
from support import shared

HEADER = "person,purpose,mode,start,end"
COMMUTE = ("1,work,car,08:00,08:30", "1,home,car,17:00,17:30")


@pytest.fixture
def read(tmp_path):
    def read(*rows, header=HEADER, people=None, **options):
        (tmp_path / "trips.csv").write_text("\n".join([header, *rows]))
        if people:
            (tmp_path / "people.csv").write_text("\n".join(people))
        source = {"path": tmp_path / "trips.csv", **options}
        return read_diaries(source, people and tmp_path / "people.csv")

    return read


def day(survey, diary=0):
    trips = survey.trips
    return ", ".join(
        f"{time // 3600:02}:{time // 60 % 60:02} {survey.purposes[purpose]}"
        for who, purpose, time in zip(trips.diary, trips.purpose, trips.departure, strict=True)
        if who == diary
    )


def said(survey):
    return " ".join(sum(survey.remarks, ()))


def test_pam_gives_its_counts():
    path = shared("census/pam/example_travel_diaries.csv")
    survey = read_diaries(path, shared("census/pam/example_attributes.csv"))
    assert "Found 101 trips in 51 diaries" in said(survey)
    assert "took 50 trips to go home" in said(survey)
    # There and back, these are the 82 for work; and the 19 for education, with one added.
    assert np.bincount(survey.trips.purpose).tolist() == [51, 41, 10]
    assert survey.attributes.columns == ["gender", "job", "occ", "inc"]
    assert (survey.weight == 1000).all()
    assert day(survey) == "07:24 work, 14:50 home"
    assert survey.trips.stay[:2].tolist() == [60 * (890 - 473), 0]
    (start, end), _ = read_times(read_table(path, what="trips"), ["tst", "tet"])
    assert (end - start).sum() == 60 * 1585


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("start,end", ("7:30", "8:15", "17:00", "17:45")),
        ("Departure time,Arrival time", ("7:30 AM", "8:15 AM", "5:00 PM", "5:45 PM")),
        ("start,end", (450, 495, 1020, 1065)),
        ("start,end", (27000, 29700, 61200, 63900)),
        ("start,end", ("0730", "0815", "1700", "1745")),
        ("start (hhmm),end", (730, 815, 1700, 1745)),
        ("start,end", (7.5, 8.25, 17, 17.75)),
        ("start,end", (0.3125, 0.34375, 0.70833333, 0.73958333)),
        ("start,end", [f"2024-05-02T{t}:00+02:00" for t in ("07:30", "08:15", "17:00", "17:45")]),
    ],
)
def test_times_in_any_form(read, names, cells):
    rows = ("1,work,car,{},{}".format(*cells[:2]), "1,home,car,{},{}".format(*cells[2:]))
    survey = read(*rows, header=f"person,purpose,mode,{names}")
    assert day(survey) == "07:30 work, 17:00 home"
    assert survey.trips.stay[0] == 8.75 * 3600


def test_many_numbers_show_that_they_are_hhmm(read):
    survey = read(*(f"{k},work,car,{730 + k},{800 + k}" for k in range(10)))
    assert day(survey).startswith("07:30 work")


def test_a_data_frame_of_typed_times():
    trips = {"person": [1, 1], "purpose": ["work", "home"], "mode": ["bus", "bus"]}
    for start in ([dt.time(8), dt.time(17)], [dt.timedelta(hours=8), dt.timedelta(hours=17)]):
        assert (
            day(read_diaries(pl.DataFrame({**trips, "start": start}))) == "08:00 work, 17:00 home"
        )


@pytest.mark.parametrize(
    ("trips", "mended", "remark"),
    [
        ("work 08:00 08:30", "08:00 work, 16:30 home", "Added a trip home"),
        ("work 22:00 22:30; home 06:00 06:30", "22:00 work, 30:00 home", "after midnight"),
        ("work 22:00 22:30; home 30:00 30:30", "22:00 work, 30:00 home", "Found 2 trips"),
        ("home 06:00 06:30; work 22:00 22:30", "22:00 work, 30:00 home", "Turned round 1 day"),
        ("pub 23:50 00:10; home 01:00 01:20", "23:50 pub, 25:00 home", "after midnight"),
        ("home 17:00 17:30; work 08:00 08:30", "08:00 work, 17:00 home", "in order of time"),
        ("shop 08:00 09:30; home 09:00 09:30", "08:00 shop, 09:00 home", "Cut short 1 trip"),
        ("shop 08:00 07:30; home 09:00 09:30", "08:00 shop, 09:00 home", "before setting out"),
        ("shop 08:00 NA; home 09:00 09:30", "08:00 shop, 09:00 home", "without an arrival"),
        ("home 08:00 08:30", "", "Left out 1 trip to home"),
        ("shop 8:00 8:10; shop 8:00 8:10; home 9:00 9:10", "08:00 shop, 09:00 home", "repeated"),
        ("NA 08:00 08:10; home 09:00 09:10", "08:00 other, 09:00 home", "without a purpose"),
        (
            "work 8:00 8:30; shop 12:00 12:10; work 12:30 12:40; work 17:00 17:30",
            "08:00 work, 12:00 shop, 12:30 work, 17:00 home",
            "took 1 trip to go home",
        ),
    ],
)
def test_days_are_mended_and_counted(read, trips, mended, remark):
    survey = read(*("1,{},car,{},{}".format(*trip.split()) for trip in trips.split(";")))
    assert day(survey) == mended
    assert remark in said(survey)


def test_zones_tell_a_second_workplace_from_home(read):
    rows = ("1,work,car,8:00,8:30,A,A,B", "1,work,car,12:00,12:30,A,B,C")
    survey = read(*rows, "1,work,car,17:00,17:30,A,C,A", header=f"{HEADER},hzone,ozone,dzone")
    assert day(survey) == "08:00 work, 12:00 work, 17:00 home"


def test_words(read):
    words = [
        ("Go to work", "Car driver"),
        ("Escort to school", "Bus passenger"),
        ("Shopping", "Bicycle"),
        ("Friend's home", "Taxi"),
        ("Return home", "other"),
    ]
    rows = [f"1,{purpose},{mode},1{k}:00,1{k}:10" for k, (purpose, mode) in enumerate(words)]
    survey = read(*rows, missing="other")
    purposes = [survey.purposes[k] for k in survey.trips.purpose]
    assert purposes == ["work", "escort to school", "shop", "friend's home", "home"]
    modes = [MODES[k] for k in survey.trips.mode]
    assert modes == ["car", "transit", "walk", "passenger", "passenger"]
    assert "no cycling" in said(survey)


def test_numbers_repeat_between_households_and_some_stay_at_home(read):
    rows = [f"{row},{rest}" for rest in ("a,40,2", "b,50,4") for row in COMMUTE]
    survey = read(*rows, "2,,,,,a,70,6", header=f"{HEADER},household,age,weight")
    assert survey.household.tolist() == [0, 0, 1]
    assert survey.attributes["age"].to_list() == [40, 70, 50]
    assert survey.household_weight.tolist() == [4, 4]
    assert survey.trips.diary.tolist() == [0, 0, 2, 2]


def test_people_without_trips_stayed_at_home(read):
    survey = read(*COMMUTE, people=["person,household,age,weight", "2,a,3,5", "1,a,30,7"])
    assert survey.household.tolist() == [0, 0]
    assert survey.attributes["age"].to_list() == [30, 3]
    assert survey.weight.tolist() == [7, 5]
    assert "1 stayed at home" in said(survey)


def test_each_day_is_a_diary(read):
    rows = [f"{row},{day}" for day in (1, 2) for row in COMMUTE]
    survey = read(*rows, "2,shop,walk,10:00,10:10,1", header=f"{HEADER},day")
    assert survey.household.tolist() == [0, 1, 2]
    assert survey.weight.tolist() == [0.5, 0.5, 1]
    assert "add a `day` column" in read(*COMMUTE, *COMMUTE).remarks.notices[0]


@pytest.mark.parametrize(
    ("rows", "more", "message"),
    [
        (["1,work,3,8:00,8:30"], "", 'line 2: mode is "3", a code .* code book'),
        (["1,10,car,8:00,8:30"], "", 'line 2: purpose is "10", a code'),
        (["1,work,camel,8:00,8:30"], "", 'line 2: mode is "camel", which is no known mode'),
        (["1,work,car,730,815"], "", "call the column start_minutes or start_hhmm"),
        (["1,work,car,7.30,8.15"], "", "decimal hours, or hours and minutes"),
        (["1,work,car,8:00,510"], "", "start and end differ in form"),
        (["1,work,car,2024-05-02,2024-05-02"], "", "not dates alone"),
        (["1,work,car,475,-9"], "", 'line 2: end is "-9", .* missing'),
        ([*COMMUTE, "2,work,car,,8:30"], "", "line 4: this trip has no start"),
        ([*COMMUTE, "1,shop,car,33:00,33:10"], "", "line 4: .* 24 hours or more"),
        ([f"{row},1" for row in COMMUTE], ",seq", "line 3: .* a second trip with seq 1"),
        ([f"{row},-1" for row in COMMUTE], ",weight", "line 2: .* a weight is a number"),
        ([f"{row},0" for row in COMMUTE], ",weight", "no weight is above 0"),
        (["1,work,,8:00,8:30"], "", "no trip has a mode"),
        (["1,,,,"], "", "it has no trips"),
    ],
)
def test_bad_trips(read, rows, more, message):
    with pytest.raises(EpispaceError, match=f"trips.csv.*{message}"):
        read(*rows, header=HEADER + more)


def test_bad_tables(read):
    with pytest.raises(EpispaceError, match="needs a column for `mode`"):
        read(*COMMUTE, header="person,purpose,how,start,end")
    with pytest.raises(EpispaceError, match='line 2: person "1" is not in people.csv'):
        read(*COMMUTE, people=["person,age", "2,30"])
    with pytest.raises(EpispaceError, match='people.csv, line 3: person "1" is listed again'):
        read(*COMMUTE, people=["person,household", "1,a", "1,b"])
