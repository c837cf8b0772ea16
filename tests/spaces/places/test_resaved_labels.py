import pytest

import epispace as es

PEOPLE = {"très jeune": 200, "old": 800}


@pytest.mark.parametrize(
    "text",
    [
        "group,très jeune,old,note\ntrès jeune,8,2,checked\nold,0.5,3,\n",
        ",très jeune,old,Total\ntrès jeune,8,2,10\nold,0.5,3,3.5\nTotal,8.5,5,13.5\n",
        ",Tre\u0300s\u00a0jeune,OLD\nTre\u0300s\u00a0jeune,8,2\nOLD,0.5,3\n",
    ],
)
def test_a_matrix_may_have_margins_and_other_spellings(text, write):
    assert es.Groups(PEOPLE, contact=write("m.csv", text)).matrix().tolist() == [[8, 2], [0.5, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("group,très jeune\ntrès jeune,8\nold,0.5\n", "2 rows and 1 column, but"),
        ("contactor,contactee,value\ntrès jeune,old,1\nold.,old,2\n", '"old." is one too many'),
    ],
)
def test_a_matrix_that_does_not_fit_is_refused_with_the_cause(text, message, write):
    with pytest.raises(es.EpispaceError, match=message):
        es.Groups(PEOPLE, contact=write("m.csv", text))


def test_places_match_in_any_case_unless_that_confuses_two():
    towns = {"name": ["North Bay", "Zürich", "Elm", "ELM"], "size": [100] * 4}
    flows = [("north\u00a0bay", "Zu\u0308rich", 5), ("ELM", "Elm", 7)]
    found = es.Patches(source=towns, contact={"flows": flows}).flows.rows()
    assert found == [("North Bay", "Zürich", 5), ("ELM", "Elm", 7)]
    with pytest.raises(es.EpispaceError, match='no place "elm"'):
        es.Patches(source=towns, contact={"flows": [("elm", "Zürich", 1)]})


def test_bands_of_age_may_head_the_columns_of_places(write):
    groups = {"source": ["0-17", "18+"], "contact": [[8, 2], [0.5, 3]]}
    path = write("towns.csv", "town,x,y,0-17,18+\nAsh,0,0,20,80\nElm,1,0,5,45\n")
    towns = es.Patches(source=path, groups=groups, contact="local")
    assert towns.coarsen().groups["size"].to_list() == [25, 125]
