"""What is guessed of a log or an edge list, and what draws a notice."""

import io

import numpy as np
import openpyxl
import pytest

import epispace as es
from support import sir

DAY = 86_400


def rows(*columns, header=None):
    lines = [" ".join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header] * bool(header) + lines) + "\n"


def log(size=60, people=12, seed=0):
    random = np.random.default_rng(seed)
    i = random.integers(people, size=size)
    return np.arange(size), i, (i + random.integers(1, people, size)) % people


T, I, J = log()  # noqa: E741
BY_I = np.argsort(I, kind="stable")


@pytest.mark.parametrize(
    "text",
    [
        rows(T, I, J),
        rows(I, J, T),
        rows(I[BY_I], J[BY_I], T[BY_I]),
        rows(T[BY_I], I[BY_I], J[BY_I]),
        rows([f"p{k}" for k in I], [f"p{k}" for k in J], T),
    ],
    ids=["t i j", "i j t", "i j t by i", "t i j by i", "names first"],
)
def test_the_order_of_bare_columns_is_found(text, write):
    right = es.Contacts({"t": T, "i": I, "j": J})
    found = es.Contacts(write("log", text))
    assert (found.size, found.pairs, found.contacts) == (12, right.pairs, right.contacts)


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("3 1 2\n1 2 3\n2 3 1\n", "contacts", r'`columns = \["t", "i", "j"\]` or'),
        ("1 2 7\n2 3 90\n1 3 45\n3 4 12\n", None, "could hold network or contacts.*--as"),
        ("1 DISQ\n2 DSE\n3 DSE\n", None, "goes with a log: `--people FILE`"),
        ("x,y,week\n1,2,3\n2,3,4\n", None, "analyze arrivals"),
        (
            "person,place,start,end\na,x,45319,45325\n",
            None,
            "spreadsheet's dates.*source_time_unit",
        ),
        (
            "person,place,booked,paid,start,end\na,x,2024-03-01,2024-03-02,9:00,9:30\n",
            None,
            "booked or paid could each be their date",
        ),
        ("patient,nurse,start,end\n1,ann,0,9\n", None, "could hold visits or contacts"),
        ("patient,from_ward,to_ward,date\n1,a,b,2024-03-01\n", None, "moves from place to place"),
        (",a,b,c\na,0,1,2\nb,1,0,0\nc,2,0,0\n", "network", "a matrix written as a table"),
        ("\t2\t40\n\t2\t40\n\t60\t40\n", "visits", "cannot tell which"),
    ],
    ids=range(10),
)
def test_two_plausible_readings_are_refused(text, kind, message, write):
    with pytest.raises(es.EpispaceError, match=message):
        es.inspect(write("file", text), kind=kind)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("time,cow_1,cow_2\n20,5,6\n40,7,8\n", "contacts"),
        ("date,a,b\n2024-03-01,ann,bo\n2024-03-02,bo,cy\n", "contacts"),
        ("Source,Target,Type\n1,2,Undirected\n", "network"),
        ("1 2\n2 3\n", "network"),
        ("name,lon,lat,population\na,1,2,30\n", "patches"),
        ("time,S,I\n1,99,1\n2,97,3\n", "cases"),
        ("date,cases,deaths\n2024-03-01,1,0\n2024-03-02,2,1\n", "cases"),
        ("2024-03-01,5\n2024-03-02,3\n", "cases"),
        ("Hospital No,Ward,start,end\n7,icu,0,9\n8,icu,3,9\n", "visits"),
        ("YEAR,WEEK,AGE 0-4,AGE 5-24\n2020,40,5,6\n2020,41,4,7\n", "cases"),
        ("a b {'weight': 2}\nb c {}\n", "network"),
    ],
    ids=range(11),
)
def test_inspect_works_out_the_kind(text, kind, write):
    answer = es.inspect(write("file", text))
    assert (answer.kind, answer.notices) == (kind, [])
    assert f"its kind is {kind}" in answer.assumptions[0]


@pytest.mark.parametrize(
    ("header", "first", "second", "seconds"),
    [
        ("visit_date,start,end", "2024-03-01,9:00,10:00", "2024-03-03,9:00,24:00", 63 * 3600),
        (
            "admit_date,admit_time,discharge_date,discharge_time",
            "01/03/2024,22:00,02/03/2024,6:00",
            "02/03/2024,1:00,13/03/2024,22:00",
            12 * DAY,
        ),
        (
            "date_in,time_in,date_out,time_out",
            "45319,9:00,45319,10:00",
            "45319,9:00,45320,9:00",
            DAY,
        ),
        ("birth_date,start,end", "1950-01-01,9:00,10:00", "1990-01-01,9:30,11:00", 7200),
        ("start,end", "20240228,20240229", "20240229,20240301", 2 * DAY),
        ("start_min,end_min", "0,30", "20,90", 5400),
        ("start_day,duration", "0,1", "1,2", 3 * DAY),
        ("start,end", "36000,36300", "36060,36120", 300),
    ],
    ids=range(8),
)
def test_times_as_people_save_them(header, first, second, seconds, write):
    answer = es.inspect(write("v.csv", f"person,place,{header}\na,x,{first}\nb,x,{second}\n"))
    assert (answer.span_days * DAY, answer.notices) == (pytest.approx(seconds), [])


def test_merged_cells_are_filled_and_a_merged_title_stays_a_title(write):
    book = openpyxl.Workbook()
    for row in (["Ward log"], ["person", "place", "start", "end", "hours"]):
        book.active.append(row)
    for k in range(3):
        book.active.append([f"p{k}", "icu", k, 9, "=D3-C3"])
    book.active.merge_cells("A1:E1")
    book.active.merge_cells("B3:B5")
    book.save(buffer := io.BytesIO())
    answer = es.inspect(write("v.xlsx", buffer.getvalue()))
    assert answer.pairs == 3
    assert "No value is stored for 3 formulas, such as that in E3" in answer.notices[0]


PAIRS = "t i j"


@pytest.mark.parametrize(
    ("text", "options", "notice"),
    [
        (rows(20 * T, I, J), {}, None),
        (rows(20 * T, I, J), {"resolution": "20s"}, None),
        (rows(20 * T, I, np.where(T % 9, J, 9999)), {}, "In 7 of its 60 rows an id is 9999"),
        (rows(20 * T, I, [*J[1:], "unknown"], header=PAIRS), {}, "an id is unknown"),
        (rows(np.r_[T, T], np.r_[I, J], np.r_[J, I], header=PAIRS), {}, "60 of its 60 contacts"),
        (rows(T, I, J, ["up", "down"] * 30, header="t i j state"), {}, "state is down or up"),
        (
            rows(T, I, J),
            {"resolution": "20s"},
            'If they count steps, set `source_time_unit = "20s"',
        ),
        (rows(20 * T, I, J), {"resolution": 20}, "`resolution` is 20 days"),
        (rows(300 * T, I, J), {"resolution": "20s"}, "covers 6.67% of its step"),
        (rows(np.r_[0, 1.7e9 + 20 * T[1:]], I, J, header=PAIRS), {}, "where=t >= 1700000020"),
        ("i,j,start,end\n1,2,2024-03-01,2024-03-02\n1,3,2024-03-02,9999-12-31\n", {}, "not known"),
        ("i,j,start,stay\n1,2,2024-03-01,3\n", {}, "stay is taken as seconds"),
        ("date,i,j,start,end\n2024-03-01,1,2,9,10\n2024-03-02,1,2,9,11\n", {}, "is not used"),
        ("i,j,weight\n1,2,3\n2,1,3\n2,3,1\n3,2,1\n", {"merge": "sum"}, "listed twice"),
        ("from,to\n1,2\n2,1\n", {}, None),
        (rows(I, J, 1_700_000_000 + T), {"kind": "network", "merge": "max"}, "like Unix times"),
        ("i,j,start,end\n1,2,0,9\n1,3,5,5\n", {}, "1 of its 2 contacts end as they start"),
        ("who,ward,start,end\n1,a,0,9\n", {"kind": "contacts"}, "named like a place"),
        ("date,source_cph,dest_cph,n\n2024-03-01,a,b,3\n2024-03-02,a,c,1\n", {}, "a direction"),
        ("i,j\nann,bo\nAnn,cy\n", {}, '"Ann" and "ann" are two of 2 ids'),
    ],
    ids=range(20),
)
def test_suspicious_data_draw_a_notice_and_clean_data_none(text, options, notice, write):
    notices = es.inspect(write("log", text), **options).notices
    assert [notice in each for each in notices] == [True] * bool(notice), notices


def test_a_notice_reaches_every_result_and_every_level(write):
    space = es.Contacts(write("log", rows(3600 * T, I, np.where(T % 3, J, -1))), repeat_every=3)
    options = {"initial": {"I": 1}, "until": 3, "seed": 1}
    for result in (
        es.simulate(sir(), space, **options),
        es.simulate(sir(), space.integrate(1), **options),
        es.simulate(sir(), space.coarsen().coarsen(), **options),
        es.sweep(sir(), space, vary={"beta": [1, 2]}, **options),
        es.network(space),
    ):
        assert sum("an id is -1" in each for each in es.summarize(result).notices) == 1


def test_missing_ids_leave_the_others_in_the_population(write):
    path = write("v.csv", "person,place,start,end\na,x,0,9\nb,-1,0,9\nc,-1,0,9\nNA,x,0,9\n")
    visits = es.Visits({"path": path, "missing": [-1, "NA"]})
    assert (visits.size, visits.pairs, visits.places.height) == (3, 0, 1)
    with pytest.raises(es.EpispaceError, match='"-1" is not in.*--read missing=-1'):
        es.Visits(path, places={"id": ["x"]})


def test_the_sides_of_a_bipartite_network_stay_apart(write):
    answer = es.inspect(write("out.bip", "% bip unweighted\n1 1\n1 2\n2 1\n"))
    assert (answer.people, answer.pairs) == (4, 3)


def test_people_who_are_listed_for_each_year_are_refused_with_the_condition(write):
    path = write("p.csv", "id,age,year\n1,5,2019\n2,7,2019\n1,6,2020\n2,8,2020\n")
    with pytest.raises(es.EpispaceError, match='--set "space.people.where=year = 2020"'):
        es.Network([[1, 2]], people=path)


@pytest.mark.parametrize("people", [None, {"id": [1.0, 1.5, 2.0]}])
def test_an_id_with_decimals_is_one_person_in_a_column_of_whole_numbers_too(people):
    network = es.Network({"i": [1.0, 2.0], "j": [1.5, 1.0]}, people=people)
    assert network.people["id"].to_list() == ["1.0", "1.5", "2.0"]
    assert network.degrees().tolist() == [2, 1, 1]


def test_a_layer_that_was_saved_as_text_for_a_spreadsheet_has_its_own_name(write):
    network = es.Network(write("links.csv", "i,j,layer\n1,2,'=home\n2,3,'NA\n"))
    assert network.edges()["layer"].to_list() == ["=home", "NA"]
