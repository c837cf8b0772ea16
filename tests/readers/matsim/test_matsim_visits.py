import json

import polars as pl
import pytest

import epispace as es
from support import in_process, shared

PLANS = """<population>
<person id="ann">
<attributes><attribute name="age" class="java.lang.Integer">34</attribute></attributes>
<plan selected="no"><activity type="home" link="9"/></plan>
<plan selected="yes">
<activity type="home_43200" link="1" x="0" y="0" end_time="08:00:00"/>
<leg mode="walk" trav_time="00:30:00"/>
<activity type="pt interaction" link="2" max_dur="00:00:00"/>
<leg mode="pt"><route trav_time="00:30:00"/></leg>
<activity type="work" link="3" x="7" y="7" max_dur="08:00:00"/>
<leg mode="car"/>
<activity type="home_3600" link="1"/>
</plan>
</person>
<person id="bob" age="71"><plan>
<act type="home" link="1" x="5" y="0" end_time="10:00"/>
<act type="work" link="3" x="8" y="8" end_time="25:00"/>
<leg mode="car" trav_time="01:00"/>
<act type="home" link="1" x="5" y="0"/>
</plan></person>
</population>
"""


def stays(space):
    return space.person_place().with_columns((pl.col("start", "end") * 24).round(6)).rows()


def events(*rows):
    listed = (f'<event time="{3600 * hour}" type="{kind}" {rest}/>\n' for hour, kind, rest in rows)
    return f"<events>\n{''.join(listed)}</events>"


@pytest.mark.parametrize("name", ["plans100.xml", "output_plans.xml.gz", "output_events.xml.gz"])
def test_equil(name):
    summary = json.loads(in_process("inspect", shared(f"roads/matsim_equil/{name}"), "--json"))
    right = {"kind": "visits", "people": 100, "activities": 301, "legs": 201, "places": 2}
    assert summary.items() >= right.items()
    assert "100 in" in summary["notices"][0]
    assert not any("source_time_unit" in each for each in summary["assumptions"])


def test_equils_people_are_at_some_place_unless_they_travel():
    path = shared("roads/matsim_equil/output_events.xml.gz")
    assert es.inspect(path).events == 3008
    hours = sum(end - start for *_, start, end in stays(es.Visits(path)))
    assert 3600 * (100 * 24 - hours) == pytest.approx(337_299, abs=1)


def test_plans(write):
    space = es.Visits(write("plans.xml", PLANS))
    assert stays(space) == [
        ("ann", "home@0,0", 0, 8),
        ("ann", "work@3", 9, 17),
        ("ann", "home@0,0", 17, 26),
        ("bob", "home@5,0", 0, 10),
        ("bob", "work@3", 10, 25),
    ]
    assert space.places["kind"].to_list() == ["home", "home", "work"]
    assert space.people.rows() == [("ann", 34), ("bob", 71)]
    assert "No travel time is given for 1 leg" in space.assumptions[0]


def test_a_day_that_repeats_is_cut_there(write):
    write("plans.xml", PLANS)
    scenario = write(
        "day.toml",
        '[model]\ntransitions = ["S + I -> I + I : 1e3"]\n'
        '[space]\nkind = "visits"\nsource = "plans.xml"\nrepeat_every = "1d"\n'
        '[initial]\nI = {count = 1, where = "age > 65"}\n[run]\nuntil = 2\n',
    )
    assert es.simulate(scenario).cases == 2
    space = es.Visits(scenario.with_name("plans.xml"), repeat_every="1d")
    assert stays(space)[-1] == ("bob", "work@3", 10, 24)
    assert "cuts short or leaves out 2 stays" in space.assumptions[0]


def test_where_and_a_table_of_people(write):
    people = {"id": ["ann", "bob", "cy"], "job": ["a", "b", "c"]}
    space = es.Visits({"path": write("plans.xml", PLANS), "where": "kind = 'work'"}, people=people)
    assert space.places["id"].to_list() == ["work@3"]
    assert space.people.row(0) == ("ann", "a", 34) and space.size == 3


def test_riders_visit_the_vehicle(write):
    text = events(
        (7, "TransitDriverStarts", 'driverId="d" vehicleId="bus"'),
        (7, "PersonEntersVehicle", 'person="d" vehicle="bus"'),
        (8, "actend", 'person="a" link="1" actType="home"'),
        (8, "actend", 'person="b" facility="f" actType="home"'),
        (8, "PersonEntersVehicle", 'person="b" vehicle="car"'),
        (8.5, "actstart", 'person="a" link="2" actType="pt interaction"'),
        (8.5, "actend", 'person="a" link="2" actType="pt interaction"'),
        (9, "PersonEntersVehicle", 'person="a" vehicle="bus"'),
        (10, "PersonLeavesVehicle", 'person="a" vehicle="bus"'),
        (11, "actstart", 'person="a" link="1" x="1" y="2" actType="home"'),
        (12, "stuckAndAbort", 'person="b"'),
    )
    space = es.Visits(write("events.xml", text))
    assert stays(space) == [
        ("a", "home@1,2", 0, 8),
        ("a", "vehicle:bus", 9, 10),
        ("a", "home@1,2", 11, 24),
        ("b", "f", 0, 8),
    ]
    assert space.places["kind"].to_list() == ["home", "home", "transit"]
    assert "broke off 1 trip" in space.assumptions[0]


def test_activities_after_one_without_an_end_draw_a_notice(write):
    answer = es.inspect(write("plans.xml", PLANS.replace(' end_time="10:00"', "")))
    assert "Left out 2 of its activities" in answer.notices[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PLANS.replace("10:00", "ten"), {}, 'line 16: `end_time` is "ten"'),
        (PLANS.replace("bob", "ann"), {}, 'line 15: the person "ann" is listed twice'),
        (PLANS.replace('link="3" x="8" y="8"', ""), {}, '"work" of "bob" has no place'),
        (PLANS[:-20], {}, "damaged or cut short"),
        ("<plans/>", {}, "it has no activities"),
        (PLANS, {"source_time_unit": "min"}, "`source_time_unit` has no meaning"),
        (PLANS, {"columns": ["person"]}, "`columns` has no meaning"),
        (PLANS, {"people": {"id": ["ann"]}}, '"bob" is not in people'),
        (
            events(
                *[
                    (h, kind, 'person="a" actType="w"')
                    for h, kind in ((9, "actstart"), (8, "actend"))
                ]
            ),
            {},
            "line 3.*Sort the events",
        ),
    ],
)
def test_bad_files_are_refused_by_name(write, text, options, message):
    with pytest.raises(es.EpispaceError, match=message):
        es.Visits(write("day.xml", text), **options)
