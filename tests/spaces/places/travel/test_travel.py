import datetime as dt
import json
import pickle
import shutil

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import epispace as es
from epispace.spaces.structure import Structure
from support import SCENARIO, shared

PLACES = {"county": ["a", "b", "d"], "population": [100, 200, 400]}
ON_A_LINE = PLACES | {"x": [0, 1, 3], "y": [0, 0, 0]}
FLOWS = [("a", "b", 30), ("b", "d", 20), ("d", "a", 10)]
MATRIX = np.array([[0, 30, 0], [0, 0, 20], [10, 0, 0]])
GROUPS = {"source": {"group": ["y", "o"], "size": [1, 1], "out": [0, 0.5]}, "contact": np.eye(2)}


def strata(**keys):
    return Structure(es.Patches(**{"source": PLACES, **keys})).strata


@pytest.mark.parametrize(
    "text",
    [
        "flow,destination,origin\n30,b,a\n50,a,a\n20,d,b\n4,a,d\n6,a,d\n",
        "a b 30\nb d 20\nd a 10\n",
        "home;work;all persons\na;b;30\nb;d;20\nd;a;10\n",
        "origin,d,a,b\nb,20,0,0\na,0,70,30\nd,0,10,0\n",
        ",a,b,d\na,0,30,0\nb,0,0,20\nd,10,0,0\n",
        "a,b,d\n0,30,0\n0,0,20\n10,0,0\n",
        "0,30,0\n0,0,20\n10,0,0\n",
    ],
)
def test_flows_are_read_in_each_form(text, write):
    assert es.Patches(source=PLACES, contact={"flows": write("f.csv", text)}).flows.rows() == FLOWS


def test_flows_in_memory():
    frame = pd.DataFrame(MATRIX, *[PLACES["county"]] * 2).iloc[::-1]
    told = {
        "path": pl.DataFrame(FLOWS, list("pqr"), orient="row"),
        "columns": ["from", "to", "count"],
    }
    for flows in (FLOWS, MATRIX, sparse.csr_array(MATRIX), frame, told):
        assert es.Patches(source=PLACES, contact={"flows": flows}).flows.rows() == FLOWS


def test_commuters_set_the_mean_contacts_and_need_no_coordinates():
    space = es.Patches(source=PLACES, contact={"flows": FLOWS, "away": 0.5})
    present = np.array([90, 205, 405])
    assert space.mean_contacts == pytest.approx(present @ present / 700)
    assert set(Structure(space).map_coordinates) == {"patch_size"}
    assert "Travel between the patches is lost." in space.coarsen().assumptions
    assert strata(contact={"flows": FLOWS}).commuting.away.tolist() == [1 / 3]
    by_group = strata(contact={"flows": FLOWS, "away": "out"}, groups=GROUPS)
    assert by_group.commuting.away.tolist() == [0, 0.5]


def test_the_ids_are_those_that_the_flows_use_and_otherwise_as_they_were():
    places = ON_A_LINE | {"name": ["A", "B", "C"], "fips": ["01", "02", "03"]}
    space = es.Patches(source=places, contact={"flows": [(3, 1, 5)]})
    assert space.flows.rows() == [("03", "01", 5)]
    plain = es.Patches(source=ON_A_LINE, contact="local")
    assert plain.places["id"].to_list() == [0, 1, 2]
    assert Structure(plain).strata is None


def test_the_models_share_out_each_origins_travellers():
    gravity = es.Patches(source=ON_A_LINE, contact={"flows": {"model": "gravity", "share": 0.11}})
    np.testing.assert_allclose(gravity.flows["count"], [9, 2, 11, 11, 8, 36])
    rates = strata(source=ON_A_LINE, migration={"model": "radiation", "rate": 0.9}).migration
    np.testing.assert_allclose(rates.toarray()[:, 0], [0, 0.7, 0.2])  # 2/3 to 4/21
    ring = es.Patches(5, per_patch=10, migration={"model": "radiation", "rate": 1})
    np.testing.assert_allclose(
        Structure(ring).strata.migration.toarray()[:, 0], np.array([0, 5, 1, 1, 5]) / 12
    )


def test_transfers_are_in_order_of_time_and_an_empty_end_is_outside(write):
    text = "from,to,time,count,group\na,b,5,2,\n,d,1,3,y\nb,,5,4,o\na,a,2,9,\n"
    moves = strata(transfers=write("moves.csv", text), groups=GROUPS).transfers
    rows = [[1, -1, 2, 3, 0], [5, 0, 1, 2, -1], [5, 1, -1, 4, 1]]
    assert (np.transpose(moves[:5]).tolist(), moves.is_dated) == (rows, False)
    coarser = es.Patches(source=PLACES, transfers=write("moves.csv", text)).coarsen()
    assert "3 births and 4 deaths are lost" in Structure(coarser).notices[0]
    dated = strata(transfers={"source": ["a"], "destination": ["b"], "t": [dt.date(1970, 1, 2)]})
    assert (dated.transfers.time[0], dated.transfers.number[0]) == (86_400, 1)
    assert dated.transfers.is_dated


def test_doubtful_travel_draws_notices():
    years = {"from": ["a", "a"], "to": ["b", "b"], "count": [5, 6], "year": [2011, 2021]}
    space = es.Patches(source=PLACES, contact={"flows": years})
    (repeated,) = Structure(space).cautions(until=100)
    assert "year = 2021" in repeated


EVENTS = {
    "event": ["extTrans", "intTrans", "enter", "exit"],
    "time": [1] * 4,
    "node": [1, 1, 2, 1],
    "dest": [2, 0, 0, 0],
    "n": [1, 2, 3, 4],
    "proportion": [0, 0.5, 0, 0],
}
HERDS = {"node": [1, 2], "S": [5, 6], "I": [1, 0]}


def test_siminfs_events_are_taken_in_its_order():
    space = es.Patches(source=HERDS, columns={"size": ["S", "I"]}, transfers=EVENTS)
    moves = Structure(space).strata.transfers
    assert space.size == 12
    assert np.transpose(moves[1:4]).tolist() == [[0, -1, 4], [-1, 1, 3], [0, 1, 1]]


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"contact": {"flows": [*FLOWS, ("a", "z", 1)]}}, 'row 4: there is no place "z"'),
        ({"contact": {"flows": [("a", "b", 60), ("a", "d", 41)]}}, '101 commute from "a"'),
        ({"contact": {"flows": [("a", "b", -1)]}}, "is -1"),
        ({"contact": {"flows": np.zeros((4, 4))}}, "4 × 4, but there are 3 places"),
        ({"contact": {"flows": FLOWS, "away": 8}}, "share from 0 to 1"),
        ({"contact": {"flows": FLOWS, "away": "out"}}, "no `groups`"),
        ({"contact": {"flows": FLOWS, "kernel": "local"}}, "not supported together"),
        ({"contact": {"flows": {"model": "gravity"}}}, "lacks `share`"),
        ({"contact": {"flows": {"model": "gravity", "share": 0.1}}}, "the coordinates"),
        ({"migration": {"model": "radiation", "rate": 1, "exponent": 2}}, 'has "exponent"'),
        ({"migration": {"from": ["a"], "to": ["b"], "count": [9]}}, "divide count by the size"),
        ({"migration": [("y", "o", 0.1)], "groups": GROUPS}, "`groups.migration`"),
        ({"transfers": [("a", "b", 1, 0.5)]}, "whole number"),
        ({"transfers": [("a", "b", -1, 1)]}, "the time is -1"),
        ({"transfers": [("a", "b", 1, 1), (None, None, 1, 1)]}, "both ends are empty"),
        ({"transfers": EVENTS | {"proportion": [0.5] * 4}}, r"proportion \(0.5\) is not supported"),
        ({"source": {"id": ["a", "b", "b"], "n": [9] * 3}, "migration": FLOWS[:1]}, "two places"),
    ],
)
def test_bad_travel_is_refused_by_name(keys, problem):
    with pytest.raises(es.EpispaceError, match=problem):
        strata(**keys)


SPACE = """kind = "patches"
source = "places.csv"
contact = {flows = "flows.csv"}
migration = "rates.csv"
transfers = {path = "moves.csv", where = "time < 9"}
groups = {source = "ages.csv", contact = {home = "home.csv"}, migration = "ageing.csv"}
"""
FILES = {
    "s.toml": SCENARIO.replace('kind = "well-mixed"\nsize = 200\n', SPACE),
    "places.csv": "id,size\na,100\nb,200\n",
    "flows.csv": "from,to,count\na,b,10\n",
    "rates.csv": "from,to,rate\na,b,0.01\n",
    "moves.csv": "from,to,time,count\na,b,1,1\n",
    "ages.csv": "group,size\nyoung,1\nold,1\n",
    "home.csv": "2,1\n1,2\n",
    "ageing.csv": "from,to,rate\nyoung,old,0.001\n",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "one").mkdir()
    for name, text in FILES.items():
        (tmp_path / "one" / name).write_text(text)
    return tmp_path / "one"


def test_every_path_leads_from_the_scenario_and_every_key_can_be_set(folder):
    scenario = es.read_scenario("one/s.toml")
    changes = {"space.contact.away": 0.2, "space.groups.contact.home.header": False}
    space = pickle.loads(pickle.dumps(scenario.replace(changes).space))
    assert Structure(space).strata.commuting.away.tolist() == [0.2, 0.2]
    written = json.loads(json.dumps(Structure(space).arguments()))
    assert written["groups"]["migration"] == str(folder / "ageing.csv")


def test_stored_pieces_follow_the_files_content(folder):
    def sweep(place):
        vary = {"space.contact.away": [0.1, 0.3]}
        es.sweep(f"{place}/s.toml", vary=vary, method="deterministic", until=2, checkpoint="kept")

    sweep("one")
    shutil.move(folder, "two")
    sweep("two")
    (folder.parent / "two" / "home.csv").write_text("3,1\n1,2\n")
    with pytest.raises(es.EpispaceError, match="kept"):
        sweep("two")


def test_gravity_has_the_known_part_of_new_yorks_commuters():
    counties = pl.read_csv(shared("commuting/NY_counties_2011.csv"))
    path = shared("commuting/NY_commuting_flows_2011.csv")
    real = es.Patches(source=counties, contact={"flows": path}).flows
    assert (real.height, real["count"].sum()) == (1892, 2_978_046)
    leaving = real.group_by(county="origin").agg(pl.col("count").sum())
    counties = counties.join(leaving, "county").with_columns(
        out=pl.col("count") / pl.col("population")
    )
    model = {"model": "gravity", "share": "out", "exponent": 2.125, "size_exponent": 0.684}
    both = es.Patches(source=counties, contact={"flows": model}).flows.join(real, real.columns[:2])
    common = np.minimum(both["count"], both["count_right"]).sum() / 2_978_046
    assert common == pytest.approx(0.523, abs=5e-4)


def test_siminfs_events_leave_the_known_herds():
    space = es.Patches(
        source=shared("livestock/siminf_herds.csv"),
        columns={"size": [f"{state}_{age}" for state in "SI" for age in (1, 2, 3)]},
        transfers=shared("livestock/siminf_events.csv.gz"),
    )
    moves = Structure(space).strata.transfers
    herds = np.append(Structure(space).capacity, 0)
    np.add.at(herds, moves.destination, moves.number)
    np.subtract.at(herds, moves.origin, moves.number)
    assert (space.size, herds[0], herds[:-1].sum()) == (196_168, 147, 196_318)
