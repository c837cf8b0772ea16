import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import epispace as es
from epispace.spaces.places.groups import measured_groups
from epispace.spaces.structure import Structure, in_time_unit
from support import shared

SIZES = {"0-4": 100, "5-17": 200, "18+": 400}
MATRIX = np.array([[3, 2, 4], [1, 8, 6], [1, 3, 9.5]])  # reciprocal
YEARS = {"age": range(6), "size": [10, 30, 20, 20, 50, 70], "risk": [1, 2, 3, 3, 1, 1]}
FIVES = list(range(0, 80, 5))


def notices(space):
    return " ".join(Structure(space).notices)


def long_table(extra=""):
    ages = ["0 to 4", "5 to 17", "18+"]
    return "".join(
        f"{extra}{ages[i]},{ages[j]},{MATRIX[i, j]}\n" for j in range(3) for i in range(3)
    )


FILES = {
    "bare": "3,2,4\n1,8,6\n1,3,9.5\n",
    "spaces": "3e0 2e0 4e0\n1 8 6\n1 3 9.5\n",
    "numbered by R": "X1,X2,X3\n3,2,4\n1,8,6\n1,3,9.5\n",
    "with R's row names": '"","V1","V2","V3"\n"1",3,2,4\n"2",1,8,6\n"3",1,3,9.5\n',
    "without a corner": '"0-4" "5-17" "18+"\n"0-4" 3 2 4\n"5-17" 1 8 6\n"18+" 1 3 9.5\n',
    "numbered by pandas": ",0,1,2\n0,3,2,4\n1,1,8,6\n2,1,3,9.5\n",
    "lowest ages": "0,5,18\n3,2,4\n1,8,6\n1,3,9.5\n",
    "header in another order": "18+,0-4,5-17\n9.5,1,3\n4,3,2\n6,1,8\n",
    "two orders": 'age,"[5,18)","[0,5)",18+\n18 and over,3,1,9.5\n0 to 4,2,3,4\n5 to 17,8,1,6\n',
    "row labels": "5-17,8,1,6\n0-4,2,3,4\n18+,3,1,9.5\n",
    "labels last": "0-4,5-17,18+,age\n3,2,4,0-4\n1,8,6,5-17\n1,3,9.5,18+\n",
    "decimal commas": "3;2;4\n1;8;6\n1;3;9,5\n",
    "long": "contactor,contactee,value\n" + long_table(),
}


@pytest.mark.parametrize("form", FILES)
def test_a_matrix_is_read_in_each_form(form, write):
    space = es.Groups(SIZES, contact=write("matrix.csv", FILES[form]))
    np.testing.assert_array_equal(space.matrix(), MATRIX)
    assert not notices(space)


def test_a_matrix_in_memory_is_matched_by_its_labels():
    labelled = pd.DataFrame(MATRIX, SIZES, SIZES).iloc[[2, 0, 1], [1, 0, 2]]
    frame = pl.DataFrame(MATRIX, list(SIZES), orient="row")
    for contact in (MATRIX, MATRIX.tolist(), labelled, pd.DataFrame(MATRIX), frame):
        np.testing.assert_array_equal(es.Groups(SIZES, contact=contact).matrix(), MATRIX)
    assert frame.columns == list(SIZES)
    as_text_sorts = dict(sorted(SIZES.items()))
    assert es.Groups(as_text_sorts, contact=MATRIX).matrix()[1].tolist() == [1, 9.5, 3]


def test_prems_workbooks_and_long_table(write, tmp_path):
    with pd.ExcelWriter(tmp_path / "prem.xlsx") as book:
        pd.DataFrame(MATRIX, columns=["X1", "X2", "X3"]).to_excel(book, sheet_name="A", index=False)
        pd.DataFrame(2 * MATRIX).to_excel(book, sheet_name="B", index=False, header=False)
    sheets = {name: {"path": tmp_path / "prem.xlsx", "sheet": name} for name in "AB"}
    np.testing.assert_array_equal(es.Groups(SIZES, contact=sheets).matrix(), 3 * MATRIX)
    header = "iso3c,setting,location_contact,age_contactor,age_cotactee,mean_number_of_contacts\n"
    rows = [f"{c},overall,{where}," for c in ("GBR", "KEN") for where in ("all", "home", "work")]
    path = write("long.csv", header + "".join(map(long_table, rows)))
    with pytest.raises(es.EpispaceError, match="iso3c = 'KEN'"):
        es.Groups(SIZES, contact=path)
    space = es.Groups(SIZES, contact={"path": path, "where": "iso3c = 'KEN'"})
    assert Structure(space).layers == ("home", "work")
    np.testing.assert_array_equal(space.matrix("work"), MATRIX)


@pytest.mark.parametrize(
    "text",
    [
        "group_name,value\n0,10\n1,20\n2+,30\n",
        "0.0,10.2\n1.0,19.9\n2.0,29.9\n",
        "0.000e+00,1.000e+01\n1.000e+00,2.000e+01\n2.000e+00,3.000e+01\n",
        "place,age,n\na,0,4\nb,0,6\na,1,20\nb,2,30\n",
    ],
)
def test_ages_are_read_as_they_are_published(text, write):
    groups = es.Groups(write("ages.csv", text), contact=MATRIX).groups
    assert groups.select("age", "size").rows() == [(0, 10), (1, 20), (2, 30)]


def test_bands_keep_the_meetings_of_single_years():
    matrix = np.random.default_rng(1).random((6, 6))
    years = es.Groups(YEARS, contact=matrix)
    bands = es.Groups(YEARS, contact=matrix, bands=[0, 2, 5])
    assert bands.groups.rows() == [("0-1", 40, 1.75, 0), ("2-4", 90, 17 / 9, 2), ("5+", 70, 1, 5)]
    assert bands.matrix()[0, 1] == pytest.approx([0.25, 0.75] @ matrix[:2, 2:5].sum(axis=1))
    assert bands.mean_contacts == pytest.approx(years.mean_contacts)
    assert bands.coarsen().mean_contacts == bands.mean_contacts
    in_bands = pd.DataFrame(bands.matrix(), *[["0-1", "2-4", "5+"]] * 2).iloc[::-1, [1, 2, 0]]
    np.testing.assert_allclose(
        es.Groups(YEARS, contact=in_bands, bands=[0, 5]).matrix(),
        es.Groups(YEARS, contact=matrix, bands=[0, 5]).matrix(),
    )


def test_doubtful_matrices_draw_notices():
    assert "looks transposed" in notices(es.Groups(SIZES, contact=MATRIX.T))
    assert "counts twice" in notices(es.Groups(SIZES, contact={"all": MATRIX, "home": MATRIX}))
    assert "into a date" in notices(es.Groups({"0-4": 1, "09-May": 2, "18+": 4}, contact=MATRIX))
    sizes, uneven = {"a": 100, "b": 100}, [[1, 3], [2, 1]]
    assert "differ by 40%" in notices(es.Groups(sizes, contact=uneven))
    mended = es.Groups(sizes, contact=uneven, reciprocal=True)
    assert (mended.matrix().tolist(), notices(mended)) == ([[1, 2.5], [2.5, 1]], "")


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"contact": np.ones((2, 2))}, "it is 2 × 2, but there are 3 groups"),
        ({"contact": np.ones((3, 5))}, "3 rows and 5 columns"),
        ({"contact": -MATRIX}, "row 1: column 3 is -4"),
        ({"contact": [[1, 1, 1], [1, None, 1], [1, 1, 1]]}, "row 2: column 2 is empty"),
        ({"contact": pl.DataFrame(MATRIX, ["0-4", "5-17", "65+"])}, 'it has "65\\+"'),
        ({"contact": {"kernel": "local"}}, "groups need a matrix"),
        ({"bands": [0, 10]}, "`bands` has 10"),
        ({"bands": [5, 0]}, "rising order"),
        ({"source": {"a": 1, "b": 2, "c": 3}, "bands": [0]}, "`bands` joins ages"),
        ({"source": {"a": 0.2, "b": 0.3, "c": 0.5}}, "like shares"),
        ({"source": {"a": 1, "b": -2, "c": 3}}, "the size is -2"),
        ({"source": [("a", 1), ("b", 2), ("a", 3)]}, '"a" is listed again'),
        ({"source": {"age": range(15), "size": [9] * 15}}, r"`bands = \[0, 5, 10\]`"),
        ({"migration": [("0-4", "5-18 ", 0.2), ("old", "0-4", 1)]}, "there is no group"),
        ({"migration": [("0-4", "5-17", 0.2), ("18+", None, 1)]}, "deaths as transitions"),
        ({"migration": [("0-4", "5-17", -0.2)]}, "is -0.2"),
    ],
)
def test_what_does_not_fit_is_refused(keys, problem):
    with pytest.raises(es.EpispaceError, match=problem):
        es.Groups(**{"source": SIZES, "contact": MATRIX, **keys})


def test_groups_merge_by_an_attribute_and_can_be_made_again():
    table = {"group": list(SIZES), "size": list(SIZES.values()), "stage": ["child", "child", "up"]}
    ageing = [("0-4", "5-17", 0.2), ("5-17", "18+", 0.09)]
    space = es.Groups(table, contact={"home": MATRIX}, migration=ageing)
    assert Structure(space).strata.ageing[1, 0] == 0.2
    merged = Structure(pickle.loads(pickle.dumps(space.coarsen(by="stage"))))
    assert merged.membership.tolist() == [0, 0, 1]
    assert merged.attributes.rows() == [("child", 300, "child"), ("up", 400, "up")]
    np.testing.assert_allclose(merged.strata.contact.matrices, [[[23 / 3, 16 / 3], [4, 9.5]]])
    np.testing.assert_allclose(merged.strata.ageing.toarray(), [[0, 0], [0.06, 0]])
    assert json.loads(json.dumps(merged.arguments()))["contact"] == {"home": "<DataFrame>"}
    again = Structure(es.Groups(**merged.given)).strata
    np.testing.assert_array_equal(again.contact.matrices, merged.strata.contact.matrices)
    np.testing.assert_array_equal(again.ageing.toarray(), merged.strata.ageing.toarray())


def test_measured_groups_keep_what_their_members_share():
    people = {"id": range(4), "team": ["b", "a", "b", None], "floor": [1, 2, 1, 3], "age": range(4)}
    network = es.Network([(0, 1), (0, 2)], people=people)

    def contact(membership, groups):
        totals = np.zeros((groups, groups))
        np.add.at(totals, (membership[[0, 0, 1, 2]], membership[[1, 2, 0, 0]]), 1)
        return totals

    space = measured_groups(network, "team", contact)
    assert space.groups.rows() == [("a", 1, "a", 2), ("b", 2, "b", 1), ("unknown", 1, None, 3)]
    assert space.matrix().tolist() == [[0, 1, 0], [0.5, 1, 0], [0, 0, 0]]
    assert space.mean_contacts == network.mean_contacts
    assert in_time_unit(space, "day") is space
    with pytest.raises(es.EpispaceError, match='Did you mean "team"'):
        measured_groups(network, "teams", contact)


@pytest.mark.parametrize(
    ("folder", "bands", "radii", "shows_a_transpose"),
    [
        ("United_Kingdom/prem_2017", FIVES, (11.67943, 11.83181), False),
        ("United_Kingdom/mistry_2021", None, (14.54613, 14.57302), True),
        ("Kenya/prem_2017", FIVES, (23.15671, 23.34575), True),
    ],
)
def test_the_public_matrices(folder, bands, radii, shows_a_transpose):
    ages = shared(f"age/{folder}").parent / "age_distribution.csv"
    for reciprocal in (True, None):
        space = es.Groups(ages, contact=shared(f"age/{folder}"), bands=bands, reciprocal=reciprocal)
        radius = abs(np.linalg.eigvals(space.matrix())).max()
        assert radius == pytest.approx(radii[bool(reciprocal)], abs=5e-6)
    assert "not reciprocal" in notices(space)
    assert "transposed" not in notices(space)
    turned = es.Groups(ages, contact=space.matrix().T, bands=bands)
    assert ("transposed" in notices(turned)) == shows_a_transpose
