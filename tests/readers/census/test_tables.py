"""Samples and totals, in each shape, and with what goes wrong in them."""

import pytest

from epispace.errors import EpispaceError
from epispace.readers.census.sample import read_sample
from epispace.readers.census.totals import read_totals

LONG = "zone,variable,category,count\n"


@pytest.fixture
def file(tmp_path):
    def written(text, name="a.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    "text",
    [
        LONG + "A,cars,0,1\nA,cars,1+,2\nB,cars,0,3\nB,cars,1+,0\n",
        LONG + "A,cars,0,1\nA,Cars,1+,2\nA,cars,Total,3\nB,cars,0,3\n",
        "zone,cars:0,cars: 1+\nA,1,2\nB,3,0\n",
        "zone_id,sample_geog,cars,cars\n,,0,1+\nA,1,1,2\nB,1,3,0\n",
        "zone,cars,\n,0,1+\nA,1,2\nB,3,0\n",
        "ward;cars:0;cars:1+\r\nA;1,0;2\r\nB;3;0\r\n",
    ],
)
def test_each_shape_gives_the_same_totals(file, text):
    totals = read_totals(file(text), None)
    [cars] = totals.variables
    assert totals.zones.to_list() == ["A", "B"]
    assert (cars.name, cars.categories) == ("cars", ["0", "1+"])
    assert cars.counts.tolist() == [[1, 2], [3, 0]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LONG + "A,cars,0,1\nA,cars,1,-2\n", 'line 3: the count of cars "1" in zone A is below 0'),
        (LONG + "A,cars,x,1\nA,cars,X,2\n", "line 3: .* a second time"),
        (LONG + "A,cars,0,1\nA,cars,1,many\n", 'line 3: count is "many"'),
        (LONG + "A,cars,0,1\nA,cars,,2\n", "line 3: category is empty"),
        ("zone,cars:0,cars:0\nA,1,2\n", "line 2: .* a second time"),
        ("zone,variable,category\nA,cars,0\n", "no column for the count"),
        ("zone,cars,cars,cars\n,0,,2\nA,1,2,3\n", "line 2: a column of cars has no category"),
        ("zone,cars,cars\n,0,1\nA,1,x\nB,1,2\n", 'line 3: cars:1 is "x"'),
        ("zone,cars,income\nA,1,2\n", "not those of totals by zone"),
        ("zone,puma,variable,category,count\nA,1,x,0,1\nA,2,x,1,1\n", 'has both "1" and "2"'),
    ],
)
def test_bad_totals_are_refused(file, text, words):
    with pytest.raises(EpispaceError, match=words):
        read_totals(file(text), None)


def test_zones_that_are_spelt_nearly_alike_are_noticed(file):
    totals = read_totals(file(LONG + "North,cars,0,1\nNORTH,cars,1,2\n"), None)
    assert "nearly match" in totals.remarks.notices[0]


def test_a_row_for_each_person_is_split_into_two_levels(file):
    sample = read_sample(file("hid,WGTP,cars,age\n7,2,1,40\n9,4,0,70\n7,2,1,9\n"), None)
    assert sample.households.rows() == [(0, 7, 2, 1), (1, 9, 4, 0)]
    assert sample.people.rows() == [(0, 0, 40), (1, 0, 9), (2, 1, 70)]
    assert sample.weights[1] == 2 * sample.weights[0]


def test_what_is_left_out_is_counted_and_clashing_names_give_way(file):
    households = file("id,zone,weight\n1,n,1\n2,n,1\n3,s,0\n4,s,1\n")
    people = file("id,household,age\n1,4,30\n2,1,31\n3,3,32\n4,8,33\n5,8,34\n", "b.csv")
    sample = read_sample(households, people)
    assert sample.households.columns == ["id", "sample_id", "sample_zone", "weight"]
    assert sample.people.columns == ["id", "household", "sample_id", "sample_household", "age"]
    assert sample.people.select("household", "age").rows() == [(0, 31), (1, 30)]
    said = " ".join(sample.remarks.notices)
    for words in ("1 household with nobody", "1 household with a weight of 0", "2 people under 1"):
        assert words in said


def test_words_alone_have_a_header_and_a_rare_band_is_kept(file):
    assert read_sample(file("tenure,kind\nown,flat\nrent,house\n"), None).households.height == 2
    sample = read_sample(file("cars,x\n" + "1,a\n" * 200 + "3+,b\n"), None)
    assert sample.households["cars"][-1] == "3+"


@pytest.mark.parametrize(
    ("households", "people", "words"),
    [
        ("hid,weight\n1,1\n2,-1\n", None, "line 3: weight is -1"),
        ("hid,weight\n1,0\n2,0\n", None, "no household has both"),
        ("hid,x\n" + "".join(f"{k % 20},{k}\n" for k in range(21)), None, 'line 22: hid "0" is'),
        ("hid,x\n1,1\n1,2\n", "hid,age\n1,3\n", "leave `people` out"),
        ("cars,x\n1,1\n", "hid,age\n1,3\n", "no column of ids"),
        ("hid,x\n1,1\n", "family,age\n1,3\n", "Call that one `hid`"),
        ("hid,x\n1,1\n", "hid,age\n2,3\n", "belong together"),
    ],
)
def test_bad_samples_are_refused(file, households, people, words):
    with pytest.raises(EpispaceError, match=words):
        read_sample(file(households), people and file(people, "b.csv"))
